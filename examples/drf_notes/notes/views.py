from rest_framework import mixins, viewsets

from pep_middleware.drf import KeycloakFilter, KeycloakPermission

from .models import Note
from .serializers import NoteSerializer


class NoteViewSet(mixins.DestroyModelMixin, viewsets.ReadOnlyModelViewSet):
    queryset = Note.objects.order_by("id")
    serializer_class = NoteSerializer
    permission_classes = (KeycloakPermission,)
    filter_backends = (KeycloakFilter,)
    keycloak_resource = "/notes/{pk}"  # init names a resource after its route.

    def keycloak_claims(self, note):
        return {"status": note.status}
