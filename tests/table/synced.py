"""The table under `policy-sync`: its sites and realms, and the few entries whose answers change."""

from dataclasses import replace

from tests.table.answers import ADMITTED, DENIED, admitted, also
from tests.table.model import Row, Scenario
from tests.table.requester import Requester

# Rows count the calls to the server, so nothing is read or compared after the first read.
SYNC = {"policy-sync": {"interval": 3_600_000, "max-age": -1, "verify": False}, "recheck-interval": 0}
RIGHTS = {"realm-management": ["view-authorization", "view-realm"]}

_OUTSIDE_CHANGE = "a change in Keycloak counts only after the next read"
LEFT_OUT = {
    "resources: loaded resources are refreshed as the cache expires": _OUTSIDE_CHANGE,
    "resources: with the cache off a public catch-all yields to a new resource": _OUTSIDE_CHANGE,
    "resources: with the cache off a change shows at once": _OUTSIDE_CHANGE,
    "failures: the server is too slow": "the sync's first read would use up the one slow answer",
}

_WITH_NO_CALL = admitted(calls=0)
# One album has a resource of its own, so any other may have got one.
_AFTER_A_LOOKUP = admitted("Album", calls=1, decisions=0)
# By entry, and in a scenario by row.
ANSWERS = {
    # Keycloak is not asked.
    "deciding: a grant is remembered for its token, resource, scopes and claims": {
        "first": admitted(decisions=0),
        "again": _AFTER_A_LOOKUP,
        "with claims": _WITH_NO_CALL,
    },
    "deciding: a UMA round trip yields what the ticket asked for and no more": {"the retry": _AFTER_A_LOOKUP},
    "deciding: a denial is asked for": also(DENIED, decisions=0),
    "deciding: with the decision cache off each request asks": admitted(decisions=0),
    # So it cannot tell of a logout.
    "tokens: a logged-out token is invalid": ADMITTED,
    "deciding: a remembered grant expires": {"after": _WITH_NO_CALL},
    # And its outage does not matter.
    "config: calls go through proxy-url": {"proxy down": _WITH_NO_CALL},
    "failures: a failed lookup is not a path without a resource": {"during": also(DENIED, calls=0)},
    **{
        f"failures: the server is {condition} after a good start": {
            "a decision": _WITH_NO_CALL,
            "a path not yet resolved": also(DENIED, calls=0),
        }
        for condition in ("down", "failing", "html")
    },
}

_NEW_RESOURCE = "the resource is newer than the copy"
ASKED = {
    "failures: an app that starts before the server recovers by itself": "the first read fails",
    "context: a change through the context's client takes effect at once on notes": _NEW_RESOURCE,
    "context: a change through the context's client takes effect at once on lazy-notes": _NEW_RESOURCE,
}
"""The only entries in which Keycloak grants anything."""


def site_with_sync(site):
    parts = site.config if isinstance(site.config, list) else [site.config]
    *others, last = parts
    if "policy-enforcer" in last:
        last = last | {"policy-enforcer": _with_sync(last["policy-enforcer"])}
    else:
        last = _with_sync(last)
    return replace(site, config=[*others, last] if others else last)


def _with_sync(keys):
    if "lazy-load-paths" not in keys:
        return keys | SYNC
    # That key cannot be used with the sync. `path-cache` too has every path looked up.
    return {"path-cache": {}} | {key: value for key, value in keys.items() if key != "lazy-load-paths"} | SYNC


def give_rights(realm):
    for user in realm["users"]:
        if "serviceAccountClientId" in user:
            user["clientRoles"] |= RIGHTS


def entry_with_sync(name, entry):
    answers = ANSWERS.get(name, {})
    if isinstance(entry, Row):
        return replace(entry, expect=answers or entry.expect)
    steps = [
        replace(step, expect=answers.get(step.title, step.expect)) if isinstance(step, Row) else step
        for step in entry.steps
    ]
    return Scenario(entry.title, steps)


class SyncedRequester(Requester):
    """Sends a row only when the first read is over. `sources` are those of the admitted rows."""

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.sources = []

    def send(self, row):
        host = row.headers.get("Host")  # It may choose a tenant, which has its own sync.
        self.once((self._port, host, *self._routing.values()), lambda _: self._await_sync(row.site, host))
        outcome = super().send(row)
        if outcome.receipt is not None:
            self.sources.append(outcome.receipt["source"])
        return outcome

    def _await_sync(self, site, host):
        tenant = {"Host": host} if host else {}
        for headers in (tenant, tenant | {"X-Await-Sync": "1"}):
            self._send_once(Row("starts the sync", site, f"GET {site.mount}/", None, None, headers=headers))
