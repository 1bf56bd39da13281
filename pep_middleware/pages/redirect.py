"""The page that sends a browser on at once, where an HTTP redirect would not arrive."""

from .rendering import content_policy, encoded, environment


class RedirectPage:
    """Like the redirect that it stands for, it works in a frame, and does not become the `Referer`."""

    def __init__(self) -> None:
        self.headers = (
            ("Content-Type", "text/html; charset=utf-8"),
            ("Content-Security-Policy", content_policy()),
            ("Referrer-Policy", "no-referrer"),
        )
        self._template = environment().get_template("redirect.html")

    def render(self, url: str) -> bytes:
        return encoded(self._template.render(url=url))
