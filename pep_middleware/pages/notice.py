"""The page that tells a person what went wrong with a sign-in, and how to go on."""

from typing import NamedTuple

from .rendering import encoded, environment, page_headers


class Action(NamedTuple):
    """A link, or with the method `post` a button."""

    label: str
    url: str
    method: str = "get"


class Notice:
    def __init__(self) -> None:
        self.headers = page_headers()
        self._template = environment().get_template("notice.html")

    def render(self, title: str, text: str, reference: str, action: Action | None) -> bytes:
        return encoded(self._template.render(title=title, text=text, reference=reference, action=action))
