"""What all of AM's REST collections have in common: verbs, revisions and errors."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any, Generic, TypeVar

from ...engine.document import Node
from .._endpoints.messages import Call, Reply
from .._errors import Refusal
from .queries import Field, answer_query

T = TypeVar("T")
Json = dict[str, Any]


def error_reply(status: int, message: str) -> Reply:
    return Reply({"code": status, "reason": HTTPStatus(status).phrase, "message": message}, status)


def json_object(call: Call) -> Node:
    body = call.json()
    if not isinstance(body.value, dict):
        raise Refusal(400, "The body must be a JSON object.")
    return body


class Collection(ABC, Generic[T]):
    """A collection of ForgeRock's Common REST API (CREST). `id_key` is the member that holds an item's id.

    The caller holds the PDP's lock, so checking a revision and writing are one step.
    """

    filter_fields: Mapping[str, Field]
    sort_keys: tuple[str, ...]
    id_key: str

    @abstractmethod
    def listed(self) -> list[Json]: ...

    @abstractmethod
    def find(self, key: str) -> T | None: ...

    @abstractmethod
    def not_found(self, key: str) -> str: ...

    @abstractmethod
    def to_json(self, item: T) -> Json:
        """Return an item's JSON, with `_id` and `_rev`."""

    @abstractmethod
    def create(self, key: str, body: Node) -> Json:
        """Create an item and return its JSON. `key` is empty if neither the URL nor the body gives one."""

    @abstractmethod
    def update(self, item: T, body: Node) -> Json: ...

    @abstractmethod
    def delete(self, item: T) -> None: ...

    def mismatch(self) -> str:
        return f"The {self.id_key} in the URL does not match the {self.id_key} in the body."

    def serve(self, method: str, key: str, call: Call) -> Reply:
        match method, bool(key):
            case "GET", False:
                return Reply(answer_query(call, self.listed(), self.filter_fields, self.sort_keys))
            case "GET", True:
                return Reply(self.to_json(self._existing(key)))
            case "POST", False:
                if call.query.text("_action") != "create":
                    raise Refusal(400, f"The _action {call.query.text('_action')!r} is not supported here.")
                body = json_object(call)
                return self._create(body[self.id_key].text(), body)
            case "PUT", True:
                return self._put(key, call)
            case "DELETE", True:
                self.delete(self._unchanged(key, call))
                return Reply({})
        raise Refusal(405, f"{method} is not supported here.")

    def _put(self, key: str, call: Call) -> Reply:
        body, absent = json_object(call), call.headers.get("if-none-match")
        if body[self.id_key].text(key) != key:
            raise Refusal(400, self.mismatch())
        if absent is not None and (absent.strip() != "*" or "if-match" in call.headers):
            raise Refusal(400, "If-None-Match must be *, and cannot go with If-Match.")
        if absent or ("if-match" not in call.headers and self.find(key) is None):
            return self._create(key, body)
        return Reply(self.update(self._unchanged(key, call), body))

    def _create(self, key: str, body: Node) -> Reply:
        if self.find(key) is not None:
            raise Refusal(409, f"{key!r} exists already.")
        return Reply(self.create(key, body), 201)

    def _existing(self, key: str) -> T:
        item = self.find(key)
        if item is None:
            raise Refusal(404, self.not_found(key))
        return item

    def _unchanged(self, key: str, call: Call) -> T:
        item, expected = self._existing(key), call.headers.get("if-match", "*").strip()
        if expected != "*" and expected.strip('"') != self.to_json(item)["_rev"]:
            raise Refusal(412, "The revision in If-Match is not the current one. Read it again.")
        return item
