"""The page that tells a person what went wrong with a sign-in, and how to go on."""

from typing import NamedTuple

from .rendering import encoded, environment, page_headers


class Action(NamedTuple):
    """A link, or with the method `post` a button."""

    label: str
    url: str
    method: str = "get"


class Notice:
    """Every notice links to `home_url`."""

    def __init__(self, home_url: str) -> None:
        self.headers = page_headers()
        self._template = environment().get_template("notice.html", globals={"home_url": home_url})

    def render(
        self,
        title: str,
        text: str,
        action: Action | None,
        *,
        reference: str = "",
        has_unsaved_form: bool = False,
    ) -> bytes:
        page = self._template.render(
            title=title, text=text, action=action, reference=reference, has_unsaved_form=has_unsaved_form
        )
        return encoded(page)
