"""`ready-path`: the answer to a readiness probe."""

import json
from collections.abc import Collection

from ..decision import Reason
from ..observability.status import Part
from ..request.raw import RawRequest
from ..responses.exchange import OwnResponse
from ..responses.refusals import NO_STORE

_HEADERS = (*NO_STORE, ("Content-Type", "application/json"))


def is_probe(request: RawRequest, ready_path: str | None) -> bool:
    return request.path == ready_path and request.method in ("GET", "HEAD") and not request.is_websocket


def probe_response(*, waiting_for: Collection[Part], degraded: Collection[Part]) -> OwnResponse:
    """Anyone can send a probe, so the body names the parts and never their causes."""
    body = {"ready": not waiting_for, "waiting_for": list(waiting_for), "degraded": list(degraded)}
    status = 503 if waiting_for else 200
    detail = "a readiness probe, answered in the app's place"
    return OwnResponse(Reason.READINESS, detail, status, _HEADERS, json.dumps(body).encode())
