"""A write is judged on the row that it saves, and a refused one is rolled back."""

import contextlib
import logging

import anyio
import ninja
import pytest
from django.core.signals import got_request_exception
from django.db import IntegrityError, connection, transaction
from django.db.models import F
from django.db.models.signals import post_save
from django.test import AsyncClient
from django.urls import path
from drf_notes import NoteViewSet
from notes.models import Label, Note
from rest_framework import generics, permissions, serializers, views
from rest_framework.decorators import action
from rest_framework.response import Response
from test_drf import IsAlice, routed, view_on

from pep_middleware import PermissionDeniedError, authorization_context
from pep_middleware.drf import KeycloakPermission

UNCHANGED = ["red", "blue", "red"]


def teams():
    return list(Note.objects.order_by("id").values_list("team", flat=True))


@pytest.fixture
def send(realm):
    """Anyone may update and create red notes, and no others."""
    for scope in ("update", "create"):
        realm.resource_server().set_permission(scope, resources=["Notes"], scopes=[scope], policies=["Red"])

    def send(client, method, url, body, user="bob", **headers):
        headers |= realm.headers(user)
        return getattr(client, method)(url, body, content_type="application/json", headers=headers)

    return send


@pytest.fixture(params=[False, True], ids=["autocommit", "atomic"])
def either_way(request, monkeypatch):
    monkeypatch.setitem(connection.settings_dict, "ATOMIC_REQUESTS", request.param)


@pytest.mark.parametrize("method", ["patch", "put"])
@pytest.mark.parametrize("url", ["/notes/1/", "/generic/1"])
def test_a_row_cannot_be_moved_out_of_reach(serve, send, either_way, method, url):
    saved = []

    def note_save(instance, **_):
        saved.append(instance.team)

    post_save.connect(note_save, Note)
    client = serve(routed(), path("generic/<pk>", view_on(generics.UpdateAPIView)))
    refusal = send(client, method, url, {"team": "blue"})
    assert (refusal.status_code, refusal.json()["reason"], teams(), saved) == (403, "denied", UNCHANGED, [])
    assert send(client, method, url, {"team": "red"}).status_code == 200
    assert send(client, method, url, {"team": "red"}, accept="text/html").status_code == 200
    assert send(client, method, url, {"team": "x" * 21}).status_code == 400
    assert send(client, method, url.replace("1", "2"), {"team": "red"}).status_code == 403


def by_keyword(view, serializer):
    serializer.save(team="blue")


def by_query(view, serializer):
    Note.objects.filter(pk=serializer.save().pk).update(team="blue")


def by_query_and_crash(view, serializer):
    by_query(view, serializer)
    raise ZeroDivisionError


@pytest.mark.parametrize("perform", [by_keyword, by_query, by_query_and_crash])
def test_what_the_view_sets_counts(serve, send, either_way, perform):
    client = serve(routed(perform_update=perform, perform_create=perform))
    client.raise_request_exception = False
    for method, url in (("patch", "/notes/1/"), ("post", "/notes/")):
        status = send(client, method, url, {"team": "red"}).status_code
        assert status == 403 or (status == 500 and perform is by_query_and_crash)
        assert (teams(), connection.in_atomic_block) == (UNCHANGED, False)


def test_under_asgi(serve, send):
    async def statuses():
        urls = ("/notes/1/", "/plain/1/")
        return [(await send(client, "patch", url, {"team": "red"})).status_code for url in urls]

    client = serve(routed(perform_update=by_query), routed("plain"), client=AsyncClient)
    assert (anyio.run(statuses), teams()) == ([403, 200], UNCHANGED)


def test_claims_from_other_tables(serve, send):
    class Labelled(serializers.ModelSerializer):
        class Meta:
            model = Note
            fields = ("labels",)

    def claims(view, note):
        return {"team": [label.name for label in note.labels.all()]}

    red, also_red, blue = (Label.objects.create(name=name).pk for name in ("red", "red", "blue"))
    note = Note.objects.get(pk=1)
    note.labels.set([red])
    queryset = Note.objects.prefetch_related("labels")
    client = serve(routed(serializer_class=Labelled, keycloak_claims=claims, queryset=queryset))
    assert send(client, "patch", "/notes/1/", {"labels": [blue]}).status_code == 403
    assert note.labels.get().pk == red
    assert send(client, "patch", "/notes/1/", {"labels": [also_red]}).status_code == 200


def test_claims_from_an_annotation(serve, send):
    queryset = Note.objects.annotate(colour=F("team"))
    client = serve(routed(queryset=queryset, keycloak_claims=lambda view, note: {"team": note.colour}))
    found = [send(client, "patch", "/notes/1/", {"team": team}).status_code for team in ("red", "blue")]
    assert (found, teams()) == ([200, 403], UNCHANGED)


def test_a_created_row_is_judged_before_the_view_runs(serve, send):
    ran = []

    def perform_create(view, serializer):
        ran.append(serializer.save().team)

    client = serve(routed(perform_create=perform_create))
    bodies = ({"team": "blue"}, {}, [], {"team": "red"})
    assert [send(client, "post", "/notes/", body).status_code for body in bodies] == [403, 403, 403, 201]
    assert (teams(), ran) == ([*UNCHANGED, "red"], ["red"])


def grant_unless_blue(realm, scope):
    server = realm.resource_server()
    server.set_policy(
        "Not blue",
        "regex",
        logic="NEGATIVE",
        targetClaim="team",
        pattern="blue",
        targetContextAttributes=True,
    )
    server.set_permission(scope, resources=["Notes"], scopes=[scope], policies=["Not blue"])


def test_a_created_row_that_a_negative_policy_denies(realm, serve, send):
    grant_unless_blue(realm, "create")
    client = serve(routed())
    assert [send(client, "post", "/notes/", {"team": team}).status_code for team in ("blue", "a")] == [
        403,
        201,
    ]
    assert teams() == [*UNCHANGED, "a"]


def test_a_resource_that_the_row_names(realm, serve, send):
    server = realm.resource_server()
    for team, policy in (("red", "Members"), ("blue", "alice")):
        server.set_resource(f"team-{team}", scopes=["create", "update"])
        server.set_permission(team, resources=[f"team-{team}"], policies=[policy])
    client = serve(
        routed(keycloak_resource=lambda view, note: f"team-{note.team}"),
        routed("own", keycloak_resource=lambda view, note: f"note-{note.pk}"),
    )
    assert send(client, "patch", "/notes/1/", {"team": "blue"}).status_code == 403
    assert [send(client, "post", "/notes/", {"team": team}).status_code for team in UNCHANGED] == [
        201,
        403,
        201,
    ]
    assert send(client, "post", "/own/", {"team": "blue"}).status_code == 201


def test_a_bulk_update(realm, serve, send):
    @action(detail=False, methods=["patch"])
    def move(self, request):
        return Response(self.filter_queryset(self.get_queryset()).update(team=request.data["team"]))

    grant_unless_blue(realm, "publish")
    client = serve(routed(move=move, keycloak_scopes={"move": "publish"}))
    assert (send(client, "patch", "/notes/move/", {"team": "blue"}).status_code, teams()) == (403, UNCHANGED)
    assert send(client, "patch", "/notes/move/", {"team": "green"}).json() == 2


def test_an_action_of_its_own_may_change_what_it_was_judged_on(serve, send):
    @action(detail=True, methods=["post"])
    def hand_over(self, request, pk):
        note = self.get_object()
        note.team = "blue"
        note.save()
        return Response()

    client = serve(routed(hand_over=hand_over, keycloak_scopes={"hand_over": "update"}))
    assert (send(client, "post", "/notes/1/hand_over/", {}).status_code, teams()[0]) == (200, "blue")


@pytest.mark.parametrize("either", [KeycloakPermission | IsAlice, IsAlice | KeycloakPermission])
def test_another_permission_may_allow_the_row(serve, send, either):
    client = serve(routed(permission_classes=[either]))
    found = [
        send(client, "patch", "/notes/1/", {"team": "blue"}, user).status_code for user in ("bob", "alice")
    ]
    assert (found, teams()[0]) == ([403, 200], "blue")


def test_a_view_can_do_without_the_transaction(serve, send):
    def perform_update(view, serializer):
        assert not connection.in_atomic_block
        serializer.save()

    view = transaction.non_atomic_requests(view_on(generics.UpdateAPIView, perform_update=perform_update))
    client = serve(path("<pk>", view))
    assert [send(client, "patch", "/1", {"team": team}).status_code for team in ("red", "blue")] == [200, 403]
    assert teams() == UNCHANGED


def test_a_write_that_a_caught_error_has_undone_is_no_success(serve, send):
    def perform_update(view, serializer):
        serializer.save()
        with contextlib.suppress(IntegrityError):
            Note.objects.create(id=2)

    with pytest.raises(transaction.TransactionManagementError, match="non_atomic_requests"):
        send(serve(routed(perform_update=perform_update)), "patch", "/notes/1/", {"team": "red"})


def test_a_dry_run_logs_it_and_saves(serve, send, caplog):
    client = serve(routed(), POLICY_ENFORCER={"config": ["keycloak.json", {"dry-run": True}]})
    with caplog.at_level(logging.INFO):
        assert send(client, "patch", "/notes/1/", {"team": "blue"}).status_code == 200
    assert teams()[0] == "blue"
    assert "requires 'update'" in caplog.text


@pytest.fixture
def crashes(monkeypatch, caplog):
    """Turns `ATOMIC_REQUESTS` on. Gives a list for crash reports, and checks that none was made."""
    monkeypatch.setitem(connection.settings_dict, "ATOMIC_REQUESTS", True)
    reports = []

    def report(**_):
        reports.append("signal")

    got_request_exception.connect(report)
    yield reports
    errors = [record for record in caplog.get_records("call") if record.levelno >= logging.ERROR]
    assert (reports, errors) == ([], [])


def save_and_require(request):
    Note.objects.create(team="new")
    authorization_context(request).require("Notes", "delete")


def assert_rolled_back(client, realm):
    refusal = client.post("/a", headers=realm.headers("bob"))
    assert (refusal.status_code, refusal.json()["reason"], teams()) == (403, "denied", UNCHANGED)
    assert client.post("/a", headers=realm.headers("alice")).status_code == 200
    assert teams() == [*UNCHANGED, "new"]


@pytest.mark.parametrize("status", [None, 500, 200])
def test_drf_with_a_catch_all_handler(realm, serve, crashes, status):
    def handle(error, context):
        if status is not None:
            return Response(status=status)
        return views.exception_handler(error, context) or crashes.append(error) or Response(status=500)

    class View(views.APIView):
        permission_classes = (permissions.IsAuthenticated,)

        def get_exception_handler(self):
            return handle

        def post(self, request):
            return Response(save_and_require(request))

    assert_rolled_back(serve(path("a", View.as_view())), realm)


@pytest.mark.parametrize("debug", [False, True])
@pytest.mark.parametrize("catches_all", [False, True])
def test_ninja(realm, serve, crashes, debug, catches_all):
    api = ninja.NinjaAPI(urls_namespace=f"atomic-{debug}-{catches_all}")
    api.post("/a")(save_and_require)
    if catches_all:

        @api.exception_handler(Exception)
        def handle(request, error):
            crashes.append(error)
            return api.create_response(request, {}, status=500)

    assert_rolled_back(serve(path("", api.urls), DEBUG=debug), realm)


def test_a_handler_that_catches_the_error_keeps_its_write(realm, serve, crashes):
    def create(view, request):
        try:
            save_and_require(request)
        except PermissionDeniedError:
            return Response(status=202)

    view = type("View", (NoteViewSet,), {"create": create, "permission_classes": ()})
    client = serve(path("a", view.as_view({"post": "create"})))
    assert (client.post("/a", headers=realm.headers("bob")).status_code, teams()[-1]) == (202, "new")
