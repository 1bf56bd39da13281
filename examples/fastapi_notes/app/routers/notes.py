from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException
from pydantic import BaseModel

from pep_middleware import AuthorizationContext, authorization_context

router = APIRouter(prefix="/notes", tags=["notes"])

Authz = Annotated[AuthorizationContext, Depends(authorization_context)]


class Note(BaseModel):
    id: int
    text: str
    status: str


RESOURCE = "/notes/{pk}"  # init names a resource after its route.
NOTES = {
    1: Note(id=1, text="Buy milk", status="published"),
    2: Note(id=2, text="Plan the party", status="draft"),
}


def claims(note: Note):
    return {"status": note.status}


@router.get("/")
async def list_notes(authz: Authz) -> list[Note]:
    return await authz.aselect(NOTES.values(), RESOURCE, "view", claims=claims)


@router.get("/{pk}/")
async def read_note(pk: int, authz: Authz) -> Note:
    if pk not in NOTES:
        raise HTTPException(404)
    await authz.arequire(RESOURCE, "view", claims=claims(NOTES[pk]))
    return NOTES[pk]


@router.delete("/{pk}/", status_code=204)
async def delete_note(pk: int) -> None:
    NOTES.pop(pk, None)
