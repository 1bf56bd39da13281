"""`keycloak_guard`, and lists of every shape and size."""

import sqlite3

import pytest
from django.contrib.auth.models import User
from django.core.exceptions import ImproperlyConfigured
from django.db import connection
from django.db.models import F, Q
from django.urls import include, path
from drf_owned import NoteViewSet
from drf_spectacular.openapi import AutoSchema
from drf_spectacular.views import SpectacularAPIView
from notes.models import Note
from rest_framework import permissions, routers
from rest_framework.decorators import action
from rest_framework.response import Response
from test_drf import IsAlice, ids, routed
from test_users import sub
from test_writes import UNCHANGED, by_keyword, by_query, teams

from pep_middleware.django import RowGuard
from pep_middleware.drf import KeycloakPermission

BY_TEAM = RowGuard("Notes", lambda authz: {"team": F("team")})


def guarded(**members):
    router = routers.SimpleRouter()
    router.register("notes", type("Notes", (NoteViewSet,), {"keycloak_guard": BY_TEAM} | members))
    return path("", include(router.urls))


@pytest.fixture
def send(realm):
    """Anyone may view, update and create red notes. alice may delete any."""
    for scope in ("update", "create"):
        realm.resource_server().set_permission(scope, resources=["Notes"], scopes=[scope], policies=["Red"])

    def send(client, method, url, body=None, user="bob", **headers):
        headers |= realm.headers(user)
        return getattr(client, method)(url, body, content_type="application/json", headers=headers)

    return send


@pytest.fixture
def owners(realm):
    """Now only its owner may view a note."""
    realm.resource_server().set_policy(
        "Red", "regex", targetClaim="is_owner", pattern="true", targetContextAttributes=True
    )


def test_the_manuals_view(realm, serve, send, owners):
    Note.objects.filter(pk=2).update(owner=sub(realm, "bob"))
    client = serve(guarded(keycloak_guard=NoteViewSet.keycloak_guard))
    assert ids(send(client, "get", "/notes/")) == [2]


def test_djangos_user_in_a_fact(realm, serve, send, owners):
    Note.objects.filter(pk=2).update(owner=sub(realm, "bob"))
    guard = RowGuard("Notes", lambda authz: {"is_owner": Q(owner=authz.user.username)})
    client = serve(guarded(keycloak_guard=guard), POLICY_ENFORCER={"user": True})
    assert ids(send(client, "get", "/notes/")) == [2]
    User.objects.update(is_active=False)
    client = serve(guarded(keycloak_guard=guard, authentication_classes=()), POLICY_ENFORCER={"user": True})
    assert send(client, "get", "/notes/").status_code == 403
    with pytest.raises(RuntimeError, match="POLICY_ENFORCER"):
        send(serve(guarded(keycloak_guard=guard), POLICY_ENFORCER={}), "get", "/notes/")


@action(["post"], detail=True)
def publish(view, request, pk):
    return Response("published")


@pytest.mark.parametrize(
    "request_line", ["get /notes/{}/", "patch /notes/{}/", "delete /notes/{}/", "post /notes/{}/publish/"]
)
def test_a_hidden_row_looks_like_a_missing_one(serve, send, request_line):
    method, url = request_line.split()
    client = serve(guarded(publish=publish))
    hidden, missing = (send(client, method, url.format(pk), {}, "alice") for pk in (2, 9))
    assert (hidden.status_code, hidden.content, teams()) == (404, missing.content, UNCHANGED)


def test_a_visible_row_gets_the_actions_answer(serve, send):
    client = serve(guarded())
    assert send(client, "get", "/notes/1/", accept="text/html").status_code == 200
    assert [send(client, "delete", "/notes/1/", user=user).status_code for user in ("bob", "alice")] == [
        403,
        204,
    ]


@pytest.mark.parametrize("either", [IsAlice | KeycloakPermission, KeycloakPermission | IsAlice])
def test_another_permission_may_show_the_row(serve, send, either):
    client = serve(guarded(permission_classes=[either]))
    assert [send(client, "get", "/notes/2/", user=user).status_code for user in ("alice", "bob")] == [
        200,
        404,
    ]
    moves = [
        send(client, "patch", "/notes/1/", {"team": "blue"}, user).status_code for user in ("bob", "alice")
    ]
    assert moves == [403, 200]


@pytest.mark.parametrize("perform", [None, by_keyword, by_query])
@pytest.mark.parametrize(("method", "url"), [("patch", "/notes/1/"), ("post", "/notes/")])
def test_the_saved_row_is_judged(serve, send, perform, method, url):
    members = {"perform_update": perform, "perform_create": perform} if perform else {}
    refusal = send(serve(guarded(**members)), method, url, {"team": "red" if perform else "blue"})
    assert (refusal.status_code, teams()) == (403, UNCHANGED)
    assert send(serve(guarded()), method, url, {"team": "red"}).status_code < 300


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"filter_backends": ()}, "listed objects unchecked"),
        ({"keycloak_resource": "Notes"}, "so remove keycloak_resource"),
        ({"keycloak_guard": "Notes"}, "must be a RowGuard"),
    ],
)
def test_a_view_that_is_set_up_wrongly(serve, send, members, words):
    with pytest.raises(ImproperlyConfigured, match=words):
        send(serve(guarded(**members)), "get", "/notes/")


def test_admit_all_grants_every_row(serve, admit_all):
    client = serve(guarded())
    assert (ids(client.get("/notes/")), client.delete("/notes/2/").status_code) == ([1, 2, 3], 204)


@pytest.mark.parametrize("route", [guarded, routed])
@pytest.mark.parametrize(
    ("queryset", "expected"),
    [
        (Note.objects.order_by("id")[:2], [1]),
        (Note.objects.filter(pk=3).union(Note.objects.filter(pk=2)), [3]),
        (Note.objects.values("id", "team"), [1, 3]),
    ],
    ids=["sliced", "union", "values"],
)
def test_a_queryset_of_any_shape(serve, send, route, queryset, expected):
    assert ids(send(serve(route(queryset=queryset)), "get", "/notes/")) == expected


def test_more_rows_than_a_query_takes_parameters(serve, send):
    Note.objects.bulk_create(Note(team="red") for _ in range(30))
    before = connection.connection.setlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER, 10)
    try:
        assert len(send(serve(routed()), "get", "/notes/").json()) == 32
    finally:
        connection.connection.setlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER, before)


@pytest.mark.parametrize("is_public", [True, False])
def test_drf_spectacular(realm, serve, send, is_public):
    view = SpectacularAPIView.as_view(
        serve_public=is_public, permission_classes=[permissions.AllowAny], schema=None
    )
    client = serve(guarded(schema=AutoSchema()), path("open/schema", view), path("schema", view))
    schema = send(client, "get", "/schema?format=json").json()
    assert schema["components"]["securitySchemes"]["KeycloakToken"]["scheme"] == "bearer"
    assert {"KeycloakToken": []} in schema["paths"]["/notes/{id}/"]["get"]["security"]
    assert ("/notes/" in client.get("/open/schema?format=json").json()["paths"]) == is_public
