"""Exports and imports a resource server's settings."""

import json
from collections.abc import Sequence
from contextlib import suppress

from werkzeug.exceptions import NotFound
from werkzeug.utils import secure_filename
from werkzeug.wrappers import Response

from ....config.errors import ConfigError
from ....config.reading import TextError, decode, parse_json
from ....engine.document import Node
from ....engine.settings import PERMISSION_TYPES
from ..._authz.exporting import export_settings
from ..._authz.importing import import_settings
from ..._authz.server import Server
from ..._exports.exports import is_settings
from ..._exports.keys import check_keys
from ..context import PageContext, Route, chosen_server


def _settings(ctx: PageContext) -> Response:
    server, request = chosen_server(ctx), ctx.request
    if server is None:
        return ctx.page("console/no_server.html")
    if request.method != "POST":
        return _page(ctx, server)
    typed = request.form.get("settings", "")
    file = request.files.get("file")
    data = file.read() if file else typed.encode()
    try:
        changes = import_settings(server, _document(data))
    except ConfigError as error:
        # A browser forgets the file, so its text is kept for mending, unless that would replace typed text.
        kept = typed
        if not typed.strip():
            with suppress(TextError):
                kept = decode(data)
        return _page(ctx, server, kept, error.problems, (file and file.filename) or None)
    number = str(len(server.imports) + 1)
    server.imports[number] = changes
    return ctx.redirect_to("settings", server=server.client.client_id, imported=number)


def _document(data: bytes) -> Node:
    if not data.strip():
        raise ConfigError("there is nothing to import; choose a file, or paste the settings")
    document = Node(parse_json(data))
    if not (isinstance(document.value, dict) and is_settings(document)):
        raise ConfigError(
            "these are not a resource server's settings, which have 'resources' or 'policies'; "
            "from a realm export, take one client's 'authorizationSettings'"
        )
    check_keys(document, "settings")
    return document


def _page(
    ctx: PageContext, server: Server, typed: str = "", problems: Sequence[str] = (), file: str | None = None
) -> Response:
    settings = export_settings(server)
    return ctx.page(
        "console/settings.html",
        400 if problems else 200,
        server=server,
        settings=settings,
        permissions=sum(policy["type"] in PERMISSION_TYPES for policy in settings["policies"]),
        scripts=sorted({p["type"] for p in settings["policies"] if p["type"].startswith("script-")}),
        exported=json.dumps(settings, indent=2),
        changes=server.imports.get(ctx.request.args.get("imported", "")),
        typed=typed,
        problems=problems,
        file=file,
    )


def _download(ctx: PageContext) -> Response:
    server = chosen_server(ctx)
    if server is None:
        raise NotFound("This realm has no resource server.")
    text = json.dumps(export_settings(server), indent=2) + "\n"
    name = secure_filename(f"{server.client.client_id}-authz-config.json")
    headers = {"Content-Disposition": f'attachment; filename="{name}"', "X-Content-Type-Options": "nosniff"}
    return Response(text, headers=headers, mimetype="application/json")


ROUTES = (
    Route("settings", "console/settings", _settings, ("GET", "POST"), menu="Settings"),
    Route("settings-download", "console/settings.json", _download),
)
