from django.db.models import Q
from rest_framework import serializers, viewsets

from pep_middleware.django import RowGuard
from pep_middleware.drf import KeycloakFilter, KeycloakPermission

from .models import Note


class NoteSerializer(serializers.ModelSerializer):
    class Meta:
        model = Note
        fields = ("id", "owner", "team", "text")
        read_only_fields = ("owner",)


def facts(authz):
    return {
        "is_owner": Q(owner=authz.subject),
        "in_team": Q(team__in=authz.claims.get("groups", [])),
    }


class NoteViewSet(viewsets.ModelViewSet):
    queryset = Note.objects.order_by("id")
    serializer_class = NoteSerializer
    permission_classes = (KeycloakPermission,)
    filter_backends = (KeycloakFilter,)
    keycloak_guard = RowGuard("Notes", facts)

    def perform_create(self, serializer):
        serializer.save(owner=self.request.auth.subject)
