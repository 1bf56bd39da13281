"""The reference PDP in the place of whichever server an app's config names."""

import re
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from ..pdp import ReferencePDP
from ..pdp.internal import SECRET_METHOD, Call, Reply, State, Transport, backend_of
from ..runtime import process_state

_CHANGING_PATH = re.compile(
    r"/authz/protection/(resource_set|permission/ticket|uma-policy)|/logout$|/users/[^/]+/(uma/)?policies"
)
_SERVER_PREFIX = re.compile(
    r".*?(?=/json/realms/root/|/admin/realms/[^/]+/(?:clients|client-scopes|groups|roles-by-id)/|/realms/)"
)
_KEPT_REFUSALS = 10


@dataclass(frozen=True, slots=True)
class _Server:
    transport: Transport
    now: Callable[[], float]


class StandInPDP(ReferencePDP):
    """The `ReferencePDP` that the `pdp` fixture gives. Every enforcer sees a change to it at once.

    An enforcer caches decisions and resources for some seconds, so each change to this PDP empties those
    caches. The constructor takes the arguments of `ReferencePDP`.

        def test_bob_may_not_delete(client, pdp):
            assert client.delete("/notes/1", headers=pdp.headers("bob")).status_code == 403
    """

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        backend_of(self).on_change = process_state.reset_all
        backend_of(self).reply_listeners.append(_reset_after_change)

    def headers(
        self,
        username: str,
        *permissions: str,
        claims: Mapping[str, str | Sequence[str]] | None = None,
        audience: str | None = None,
        client: str | None = None,
        scope: str | None = None,
        acr: str | None = None,
    ) -> dict[str, str]:
        """Make an `Authorization` header with the user's access token or, given `permissions`, with an RPT.

        The arguments are those of `token` and `rpt`. Raises `PDPError` where those do, as for an unknown
        user, and `TypeError` for `claims` or `audience` with no permissions, or for `acr` with some.

            response = client.get("/notes/1", headers=pdp.headers("alice", "Notes#view"))
        """
        if permissions and acr is not None:
            raise TypeError("acr belongs to an access token; name no permissions")
        if permissions:
            token = self.rpt(
                username, *permissions, claims=claims, audience=audience, client=client, scope=scope
            )
        elif claims is None and audience is None:
            token = self.token(username, client=client, scope=scope, acr=acr)
        else:
            raise TypeError("claims and audience belong to an RPT; name its permissions too")
        return {"Authorization": f"Bearer {token}"}

    def logout(self, username: str) -> None:
        """End the user's sessions, and empty the enforcers' caches."""
        super().logout(username)
        process_state.reset_all()

    def advance(self, seconds: float) -> None:
        """Move the clock of the PDP and the enforcers. Moving it back empties the enforcers' caches."""
        super().advance(seconds)
        if seconds < 0:  # Caches expire by this clock, so setting it back would prolong them.
            process_state.reset_all()

    def rotate_keys(self, *, keep_old: bool = True) -> None:
        """Sign with a new key from now on. With `keep_old=False`, enforcers refuse older tokens at once."""
        super().rotate_keys(keep_old=keep_old)
        if not keep_old:
            process_state.reset_all()

    def reset(self) -> None:
        """Return to the realm as it was loaded, and empty the enforcers' caches."""
        super().reset()
        process_state.reset_all()


def _reset_after_change(method: str, raw_path: str, reply: Reply) -> None:
    if reply.status < 300 and method != "GET" and _CHANGING_PATH.search(raw_path):
        process_state.reset_all()


@contextmanager
def serving(pdp: StandInPDP) -> Iterator[Sequence[str]]:
    """Make every enforcer and client that was given no `pdp=` ask this PDP. Yield the PDP's latest errors."""
    backend = backend_of(pdp)
    refusals: deque[str] = deque(maxlen=_KEPT_REFUSALS)

    def note_refusal(method: str, raw_path: str, reply: Reply) -> None:
        is_for_the_sync = raw_path.startswith("/admin/")  # It logs what it may not read, and does without.
        if (
            reply.status >= 400
            and not is_for_the_sync
            and (body := reply.body or {}).get("error") != "access_denied"
        ):
            refusals.append(f"{method} {raw_path}: {reply.status} {': '.join(map(str, body.values()))}")

    def answer_app(method: str, raw_path: str, call: Call) -> Reply | None:
        prefix = _SERVER_PREFIX.match(raw_path)
        with backend.lock, _credentials_waived(backend.state, call):
            return backend.answer(method, raw_path[prefix.end() :] if prefix else raw_path, call)

    backend.reply_listeners.append(note_refusal)
    before, process_state.stand_in = process_state.stand_in, _Server(Transport(answer_app), pdp.now)
    process_state.reset_all()
    try:
        yield refusals
    finally:
        process_state.stand_in = before
        process_state.reset_all()


@contextmanager
def _credentials_waived(state: State, call: Call) -> Iterator[None]:
    """Accept any credentials from the calling client, so that a test run needs no real secret."""
    client = state.realm.clients.get(call.form.text("client_id"))
    if client is None:
        yield
        return
    call.form.lists.pop("client_assertion", None)
    call.form.lists["client_secret"] = ["any"]
    before = client.secret, client.authenticator, client.attributes
    client.secret, client.authenticator = None, "client-secret"
    client.attributes = {**client.attributes, SECRET_METHOD: ""}
    try:
        yield
    finally:
        client.secret, client.authenticator, client.attributes = before
