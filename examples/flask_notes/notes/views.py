from flask import Blueprint, abort, request

from pep_middleware import authorization_context

bp = Blueprint("notes", __name__, url_prefix="/notes")

RESOURCE = "/notes/{pk}"  # init names a resource after its route.
NOTES = {
    1: {"id": 1, "text": "Buy milk", "status": "published"},
    2: {"id": 2, "text": "Plan the party", "status": "draft"},
}


def claims(note):
    return {"status": note["status"]}


@bp.get("/")
def list_notes():
    return authorization_context(request).select(NOTES.values(), RESOURCE, "view", claims=claims)


@bp.get("/<int:pk>/")
def read_note(pk):
    note = NOTES.get(pk) or abort(404)
    authorization_context(request).require(RESOURCE, "view", claims=claims(note))
    return note


@bp.delete("/<int:pk>/")
def delete_note(pk):
    NOTES.pop(pk, None)
    return "", 204
