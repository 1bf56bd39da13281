"""The service that the `http` claim information point calls. It describes the request that it received."""

import json
from urllib.parse import parse_qs, urlsplit

import jwt


def respond(method, target, headers, body):
    url = urlsplit(target)
    if url.path == "/failing":
        return 500, "application/json", b'{"org": "acme"}'
    if url.path == "/html":
        return 200, "text/html", b"<h1>acme</h1>"
    if url.path == "/fixed":
        return 200, "application/json", b'{"org": "acme", "teams": ["red", "blue"]}'
    parameters = parse_qs(url.query if method == "GET" else body.decode())
    token = headers.get("Authorization", "").removeprefix("Bearer ")
    username = jwt.decode(token, options={"verify_signature": False})["preferred_username"] if token else ""
    description = {
        "method": method,
        "parameters": parameters,
        "parameter-names": sorted(parameters),
        "notes": [note.strip() for value in headers.get_all("X-Note", []) for note in value.split(",")],
        "account": {"org": "acme" if username == "alice" else "globex"},
    }
    return 200, "application/json", json.dumps(description).encode()
