"""`/resourcetypes`, `/applications` and `/policies`, which are for administrators."""

from ...engine.document import Node, no_such
from .._am.conditions import Environment
from .._am.store import DEFAULT_SET, NOUNS, POLICIES, SETS, TYPES, Definition
from .._endpoints.messages import Call, Reply
from .._errors import Refusal
from .._realm.model import User, new_id
from .._state import State
from .crest import Collection, Json, json_object
from .queries import member
from .sessions import user_of

_FILTERS = {
    TYPES: ("name", "uuid", "description"),
    SETS: ("name", "description"),
    POLICIES: ("name", "description", "applicationName", "resourceTypeUuid"),
}


class Definitions(Collection[Definition]):
    """The REST collection of resource types, policy sets or policies."""

    def __init__(self, state: State, kind: str) -> None:
        self._state, self._kind = state, kind
        self.id_key = "uuid" if kind == TYPES else "name"
        self.sort_keys = _FILTERS[kind]
        self.filter_fields = {name: member(name) for name in _FILTERS[kind]}

    def listed(self) -> list[Json]:
        return list(map(self.to_json, self._state.am.of(self._kind).values()))

    def find(self, key: str) -> Definition | None:
        return self._state.am.of(self._kind).get(key)

    def not_found(self, key: str) -> str:
        return f"There is no {NOUNS[self._kind]} {key!r}."

    def to_json(self, item: Definition) -> Json:
        return {"_id": item.id, "_rev": str(self._state.am.revisions[self._kind, item.id]), **item.to_json()}

    def create(self, key: str, body: Node) -> Json:
        return self._save(key or (new_id() if self._kind == TYPES else ""), body)

    def update(self, item: Definition, body: Node) -> Json:
        return self._save(item.id, body)

    def delete(self, item: Definition) -> None:
        if dependent := self._state.am.dependent_of(self._kind, item.id):
            raise Refusal(409, f"The {NOUNS[self._kind]} cannot be deleted, because {dependent} uses it.")
        self._state.am.delete(self._kind, item.id)

    def _save(self, key: str, body: Node) -> Json:
        body.value[self.id_key] = key
        namesake = self._state.am.type_called(body["name"].text()) if self._kind == TYPES else None
        if namesake and namesake.id != key:
            raise Refusal(409, f"The resource type {namesake.name!r} exists already.")
        self._state.am = self._state.am.with_changes(body, [(self._kind, body)])
        return self.to_json(self._state.am.of(self._kind)[key])


def evaluate(state: State, caller: User, call: Call) -> Reply:
    body = json_object(call)
    urls, set_id = [item.name() for item in body["resources"].items()], body["application"].text(DEFAULT_SET)
    if not urls:
        body["resources"].fault("needs at least one resource")
    if set_id not in state.am.sets:
        body["application"].fault(no_such("policy set", set_id, state.am.sets))
    clients = body["environment"].attributes().get("clientId", [])
    if len(clients) > 1:
        body["environment"]["clientId"].fault("must name one client")
    environment = Environment(state.issuer.now(), "".join(clients), _claims(state, caller, body["subject"]))
    body.raise_faults()
    decisions = ({"resource": url, "actions": state.am.actions(set_id, url, environment)} for url in urls)
    return Reply([{**decision, "attributes": {}, "advices": {}} for decision in decisions])


def _claims(state: State, caller: User, subject: Node) -> Json:
    if not subject.present:
        return {"sub": caller.username}
    subject.refuse_other_keys(("ssoToken", "claims"))
    claims = dict(subject["claims"].members())
    if not subject["ssoToken"].present:
        return claims | {"sub": subject["claims"]["sub"].name()}
    user = user_of(state, subject["ssoToken"].text())
    if user is None:
        subject["ssoToken"].fault("is not a live tokenId")
    return claims | {"sub": user.username if user else ""}
