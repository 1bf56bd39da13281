"""Finding the caller's token in a request."""

from collections.abc import Callable, Sequence
from typing import Any

from ...config.model import TokenSource
from ...runtime.flows import Call, Flow
from ..request import Request
from ..request.parsing import parse_cookies
from ..request.recorded import RecordedRequest
from .verifier import invalid


def bearer_token(header: str | None) -> str | None:
    """The token in an `Authorization` header. Another scheme, such as Basic, is no token."""
    if header is None:
        return None
    scheme, _, token = header.strip().partition(" ")
    return token.strip() or None if scheme.lower() == "bearer" else None


def token_headers(sources: Sequence[TokenSource]) -> list[str]:
    """The headers, other than `Authorization`, that `find_token` may read."""
    return list(dict.fromkeys((source.header or "cookie").lower() for source in sources))


def find_token(request: RecordedRequest, sources: Sequence[TokenSource]) -> str | None:
    """The first source that has a token decides: a bad token is not passed over for the next."""
    if token := bearer_token(request.authorization()):
        return token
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


def token_from_hook(request: RecordedRequest, hook: Callable[[Request], Any]) -> Flow[str | None]:
    found = yield Call(hook, request.for_hook())
    if not isinstance(found, str | None):
        raise TypeError(f"token_source must return a string or None, not {type(found).__name__}")
    return found or None
