from django.shortcuts import get_object_or_404
from ninja import Router, Schema

from pep_middleware import authorization_context

from .models import Note

router = Router()

RESOURCE = "/notes/{pk}"  # init names a resource after its route.


class NoteOut(Schema):
    id: int
    text: str
    status: str


def claims(note):
    return {"status": note.status}


@router.get("/", response=list[NoteOut])
def list_notes(request):
    return authorization_context(request).select(Note.objects.order_by("id"), RESOURCE, "view", claims=claims)


@router.get("/{int:pk}/", response=NoteOut)
def read_note(request, pk: int):
    note = get_object_or_404(Note, pk=pk)
    authorization_context(request).require(RESOURCE, "view", claims=claims(note))
    return note


@router.delete("/{int:pk}/", response={204: None})
def delete_note(request, pk: int):
    get_object_or_404(Note, pk=pk).delete()
