"""Who last signed in in this browser, so that the app's own session never passes to another user."""

import hashlib

from ..responses.exchange import Exchange
from ..tokens.token import Token
from .cookies import Cookies, encode, parse

_LIFESPAN_SECONDS = 400 * 86_400  # The longest that browsers allow, since the app's session may last as long.


class LastUser:
    """A cookie with a digest of the subject. It outlasts our session, and ends only at sign-out."""

    def __init__(self, cookies: Cookies) -> None:
        self._cookies = cookies
        self._name = cookies.name("user")

    def sign_in(self, exchange: Exchange, token: Token) -> None:
        """An anonymous visitor's session goes on, and so does the same user's."""
        user = f"{self._name} {token.subject or token.session}"
        digest = encode(hashlib.sha256(user.encode()).digest()[:16])
        last = parse(exchange.request.header("cookie"), self._name).get(self._name)
        exchange.ends_app_session = last not in (None, digest)
        exchange.set_cookies(self._cookies.set(self._name, digest, _LIFESPAN_SECONDS))

    def sign_out(self, exchange: Exchange) -> None:
        exchange.ends_app_session = True
        exchange.set_cookies(self._cookies.delete(self._name))
