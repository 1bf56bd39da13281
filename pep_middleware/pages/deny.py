"""The page that tells a refused person what to do."""

from itertools import product

from jinja2 import Environment, StrictUndefined, TemplateSyntaxError

from .rendering import encoded, environment, page_headers


class DenyTemplate:
    """The deny page's template: the built-in one, or the user's own."""

    def __init__(self, own_text: str | None) -> None:
        """Compile and try the template. Raise `ValueError` if a user's template would fail on a visitor."""
        self.headers = page_headers(has_own_assets=own_text is not None)
        try:
            self._template = (
                environment().get_template("deny.html")
                if own_text is None
                else Environment(autoescape=True, undefined=StrictUndefined).from_string(own_text)
            )
            for reference, needs_sign_in, *rest in product(("", "0"), (False, True), *[("", "a")] * 3):
                self.render(str(reference), bool(needs_sign_in), *map(str, rest))
        except TemplateSyntaxError as error:
            raise ValueError(f"line {error.lineno}: not a valid Jinja template: {error.message}") from None
        except Exception as error:
            names = "reference, needs_sign_in, user, sign_in_url and sign_out_url"
            raise ValueError(f"cannot be shown: {error}; it must be one file, using only {names}") from None

    def render(
        self,
        reference: str,
        needs_sign_in: bool,
        user: str = "",
        sign_in_url: str = "",
        sign_out_url: str = "",
    ) -> bytes:
        links = {"sign_in_url": sign_in_url, "sign_out_url": sign_out_url}
        return encoded(
            self._template.render(reference=reference, needs_sign_in=needs_sign_in, user=user, **links)
        )
