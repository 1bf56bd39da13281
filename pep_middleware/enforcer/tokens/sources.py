"""Finding the caller's token in a request."""

from collections.abc import Callable, Sequence
from typing import Any

from ...config.model import TokenSource
from ...runtime.flows import Call, Flow
from ..request import Request
from ..request.parsing import parse_cookies
from ..request.public import view_of
from ..request.raw import RawRequest
from .token import invalid


def bearer_token(header: str | None) -> str | None:
    """The token in an `Authorization` header. Another scheme, such as Basic, is no token."""
    if header is None:
        return None
    scheme, _, token = header.strip().partition(" ")
    return token.strip() or None if scheme.lower() == "bearer" else None


def find_token(request: RawRequest, sources: Sequence[TokenSource]) -> str | None:
    """The first of `token-sources` that has a token decides: a bad one is not passed over for the next."""
    token: str | None
    for source in sources:
        if source.header is not None:
            value = request.header(source.header.lower())
            token = bearer_token(value) or (value or "").strip()
        else:
            values = set(parse_cookies(request.header("cookie")).getlist(source.cookie or ""))
            if len(values) > 1:
                raise invalid("The token's cookie was sent twice, with different values.")
            token = values.pop() if values else None
        if token:
            return token
    return None


def token_from_hook(request: RawRequest, hook: Callable[[Request], Any]) -> Flow[str | None]:
    found = yield Call(hook, view_of(request))
    if not isinstance(found, str | None):
        raise TypeError(f"token_source must return a string or None, not {type(found).__name__}")
    return found or None
