"""`resource-metadata`: the document by which a client finds Keycloak (RFC 9728)."""

import json
from urllib.parse import quote, unquote, urlsplit

from ...config import model
from ...keycloak.realm import Realm
from ...runtime.flows import Flow
from ..decision import Reason
from ..request.raw import RawRequest
from .exchange import OwnResponse

_WELL_KNOWN = "/.well-known/oauth-protected-resource"
_HEADERS = (
    ("Content-Type", "application/json"),
    ("Cache-Control", "max-age=3600"),
    ("Access-Control-Allow-Origin", "*"),
    ("Access-Control-Allow-Headers", "*"),
)


class ResourceMetadata:
    """The RFC puts the document at the host's root. An app beneath a mount point serves it beneath that."""

    def __init__(self, config: model.ResourceMetadata) -> None:
        self._config = config
        url = urlsplit(config.resource)
        self._origin, self._path = f"{url.scheme}://{url.netloc}", unquote(url.path).rstrip("/")
        segments = self._path.split("/")
        tails = ("/".join(["", *segments[start:]]) for start in range(1, len(segments) + 1))
        self.paths = tuple(_WELL_KNOWN + tail + slash for tail in tails for slash in ("", "/"))

    def answer(self, realm: Realm) -> Flow[OwnResponse]:
        document = {
            "resource": self._config.resource,
            "authorization_servers": (yield from realm.issuers())[:1],
            "bearer_methods_supported": ["header"],
            **({"scopes_supported": self._config.scopes} if self._config.scopes else {}),
        }
        detail = "the resource's metadata, served in the app's place"
        return OwnResponse(Reason.RESOURCE_METADATA, detail, 200, _HEADERS, json.dumps(document).encode())

    def challenge_parameters(self, request: RawRequest) -> dict[str, str]:
        mount_point = request.mount_point()
        if not f"{self._path}/".startswith(
            f"{mount_point}/"
        ):  # So a forwarding header cannot choose the URL.
            mount_point = ""
        url = self._origin + quote(mount_point + _WELL_KNOWN + self._path.removeprefix(mount_point))
        return {"resource_metadata": url} | (
            {"scope": " ".join(self._config.scopes)} if self._config.scopes else {}
        )
