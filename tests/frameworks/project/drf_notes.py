from notes.models import Note
from notes.serializers import NoteSerializer
from rest_framework import viewsets

from pep_middleware.drf import KeycloakFilter, KeycloakPermission


class NoteViewSet(viewsets.ModelViewSet):
    queryset = Note.objects.all()
    serializer_class = NoteSerializer
    permission_classes = (KeycloakPermission,)
    filter_backends = (KeycloakFilter,)
    keycloak_resource = "Notes"

    def keycloak_claims(self, note):
        return {"team": note.team}
