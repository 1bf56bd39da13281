"""The page that tells a refused person what to do."""

from dataclasses import asdict, dataclass, fields
from itertools import product

from jinja2 import Environment, StrictUndefined, TemplateSyntaxError

from .rendering import encoded, environment, page_headers

_SAMPLES: dict[object, tuple[object, ...]] = {str: ("", "0"), bool: (False, True)}


@dataclass(frozen=True, kw_only=True)
class DenyValues:
    """What the template gets. Each text but `home_url` may be empty."""

    reference: str
    needs_sign_in: bool
    has_unsaved_form: bool
    user: str
    home_url: str
    sign_in_url: str
    sign_out_url: str


class DenyTemplate:
    """The deny page's template: the built-in one, or the user's own."""

    def __init__(self, own_text: str | None) -> None:
        """Compile and try the template. Raise `ValueError` if a user's template would fail on a visitor."""
        self.headers = page_headers(has_own_assets=own_text is not None)
        samples = {field.name: _SAMPLES[field.type] for field in fields(DenyValues)}
        try:
            self._template = (
                environment().get_template("deny.html")
                if own_text is None
                else Environment(autoescape=True, undefined=StrictUndefined).from_string(own_text)
            )
            for values in product(*samples.values()):
                self._template.render(dict(zip(samples, values, strict=True)))
        except TemplateSyntaxError as error:
            raise ValueError(f"line {error.lineno}: not a valid Jinja template: {error.message}") from None
        except Exception as error:
            names = ", ".join(samples)
            raise ValueError(f"cannot be shown: {error}; it must be one file, using only {names}") from None

    def render(self, values: DenyValues) -> bytes:
        return encoded(self._template.render(asdict(values)))
