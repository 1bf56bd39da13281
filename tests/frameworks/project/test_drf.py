"""The classes for Django REST framework."""

import functools

import pytest
from django.contrib.auth.models import User
from django.core.exceptions import ImproperlyConfigured
from django.test import Client
from django.urls import include, path
from drf_notes import NoteViewSet
from notes.models import Note
from rest_framework import generics, pagination, permissions, routers, views, viewsets
from rest_framework.decorators import action
from rest_framework.response import Response
from rest_framework.test import APIRequestFactory, force_authenticate

from pep_middleware.drf import KeycloakPermission


class Me(views.APIView):
    permission_classes = (permissions.IsAuthenticated,)

    def get(self, request):
        return Response(
            [str(request.user), isinstance(request.user, User), request.auth.can("Notes", "create")]
        )

    post = get


def routed(prefix="notes", **members):
    router = routers.DefaultRouter()
    router.register(prefix, type("Notes", (NoteViewSet,), members))
    return path("", include(router.urls))


ASKING = {
    name: getattr(NoteViewSet, name)
    for name in dir(NoteViewSet)
    if name.startswith("keycloak_")
    or name in ("queryset", "serializer_class", "permission_classes", "filter_backends")
}


def view_on(base, **members):
    return type("View", (base,), ASKING | members).as_view()


@pytest.fixture
def ask(realm):
    def ask(client, method, url, user="bob", **headers):
        return getattr(client, method)(url, headers=(realm.headers(user) if user else {}) | headers)

    return ask


def ids(response):
    return [note["id"] for note in response.json()]


def test_is_authenticated_passes_for_a_valid_token(serve, ask):
    client = serve(path("open", Me.as_view()))
    assert ask(client, "get", "/open", "alice").json() == ["alice", False, True]
    assert ask(client, "get", "/open", None).status_code == 401


def test_the_user_is_djangos_if_asked_for(serve, ask):
    client = serve(path("open", Me.as_view()), POLICY_ENFORCER={"user": True})
    assert ask(client, "get", "/open").json()[1:] == [True, False]
    User.objects.update(is_active=False)
    assert ask(client, "get", "/open").status_code == 401


def test_a_token_from_a_cookie_gets_the_csrf_check(realm, serve, ask):
    client = serve(path("open", Me.as_view()), client=functools.partial(Client, enforce_csrf_checks=True))
    client.cookies["token"] = realm.token("alice")
    assert [client.get("/open").status_code, client.post("/open").status_code] == [200, 403]
    assert ask(client, "post", "/open").status_code == 200


def test_list_detail_create_and_delete(realm, serve, ask):
    client = serve(routed())
    assert ids(ask(client, "get", "/notes/")) == [1, 3]
    assert [ask(client, "get", f"/notes/{id}/").status_code for id in (1, 2, 9)] == [200, 403, 404]
    assert ask(client, "get", "/notes/2/").json()["reason"] == "denied"
    for user, created, deleted in (("bob", 403, 403), ("alice", 201, 204)):
        assert client.post("/notes/", {"team": "red"}, headers=realm.headers(user)).status_code == created
        assert ask(client, "delete", "/notes/2/", user).status_code == deleted
    assert ask(client, "get", "/").status_code == 200


def test_one_object_costs_no_question_about_the_others(realm, serve, ask):
    ask(serve(routed()), "get", "/notes/1/")
    assert len(realm.evaluations) == 2  # The path's, and the object's.


def test_pages_are_counted_after_the_filter(serve, ask):
    pages = type("Pages", (pagination.PageNumberPagination,), {"page_size": 1})
    page = ask(
        serve(routed(pagination_class=pages, queryset=Note.objects.order_by("-id"))), "get", "/notes/?page=2"
    ).json()
    assert (page["count"], page["results"][0]["id"]) == (2, 1)


def test_what_forgets_to_check_the_object_is_checked_anyway(serve, ask):
    @action(detail=True)
    def text(self, request, pk):
        return Response(pk)

    def get_object(view):
        return Note.objects.get(pk=next(iter(view.kwargs.values())))

    generic = view_on(generics.RetrieveDestroyAPIView, get_object=get_object)
    client = serve(routed(text=text, get_object=get_object), path("own/<note_id>", generic))
    urls = ["/notes/1/text/", "/notes/2/text/", "/notes/2/", "/own/1", "/own/2"]
    assert [ask(client, "get", url).status_code for url in urls] == [200, 403, 403, 200, 403]


@pytest.mark.parametrize("members", [{}, {"get_object": lambda view, pk: None}])
def test_a_view_whose_object_cannot_be_found_does_not_run(serve, ask, members):
    def destroy(view, request, pk):
        Note.objects.filter(pk=pk).delete()

    router = routers.SimpleRouter()
    router.register("set", type("Set", (viewsets.ViewSet,), ASKING | members | {"destroy": destroy}), "set")
    client = serve(path("plain/<pk>/", view_on(views.APIView, delete=destroy, **members)), *router.urls)
    for url in ("/set/2/", "/plain/2/"):
        with pytest.raises(ImproperlyConfigured, match="get_object"):
            ask(client, "delete", url, "alice")
    assert Note.objects.count() == 3


@pytest.mark.parametrize("members", [{"filter_backends": []}, {"list": lambda view, request: Response([2])}])
def test_a_list_that_is_not_filtered_is_not_sent(serve, ask, members):
    with pytest.raises(ImproperlyConfigured, match="listed objects unchecked"):
        ask(serve(routed(**members)), "get", "/notes/")


def test_an_extra_action_on_many_is_filtered_by_its_own_scope(realm, serve, ask):
    @action(detail=False, methods=["get", "delete"])
    def many(self, request):
        return Response(self.filter_queryset(self.get_queryset()).values("id"))

    realm.resource_server().set_policy(
        "Not red", "regex", logic="NEGATIVE", targetClaim="team", pattern="red", targetContextAttributes=True
    )
    realm.resource_server().set_permission(
        "publish", resources=["Notes"], scopes=["publish"], policies=["Not red"]
    )
    client = serve(routed(many=many, keycloak_scopes={"many": "publish"}), routed("other", many=many))
    assert [ids(ask(client, "delete", "/notes/many/")), ids(ask(client, "get", "/other/many/"))] == [
        [2],
        [1, 3],
    ]
    assert ask(client, "delete", "/other/many/").status_code == 403


def test_a_list_beneath_an_object_is_filtered(serve, ask):
    @action(detail=True)
    def others(self, request, pk):
        self.get_object()
        return Response(self.filter_queryset(Note.objects.exclude(pk=pk)).values("id"))

    assert ids(ask(serve(routed(others=others)), "get", "/notes/1/others/")) == [3]


@pytest.mark.parametrize(
    ("scopes", "status"), [({}, 403), ({"POST": "create"}, 403), ({"publish": "delete"}, 200)]
)
def test_an_extra_action_needs_a_scope_of_its_own(serve, ask, scopes, status):
    @action(detail=True, methods=["post"])
    def publish(self, request, pk):
        return Response()

    client = serve(routed(publish=publish, keycloak_scopes=scopes))
    assert ask(client, "post", "/notes/1/publish/", "alice").status_code == status


def test_a_resource_for_each_object_in_generic_views(realm, serve, ask):
    realm.resource_server().set_resource("note-2", scopes=["view"])
    realm.resource_server().set_permission("2", resources=["note-2"], policies=["Members"])
    listing, detail = (
        view_on(base, keycloak_resource=lambda view, note: f"note-{note.pk}")
        for base in (generics.ListAPIView, generics.RetrieveAPIView)
    )
    client = serve(path("teams/<pk>", listing), path("notes/<pk>", detail), path("open/<pk>", detail))
    assert ids(ask(client, "get", "/teams/1")) == [2]
    assert [ask(client, "get", f"/notes/{id}").status_code for id in (1, 2)] == [403, 200]
    assert ask(client, "get", "/open/2", None).status_code == 401


def test_it_combines_with_other_permissions(serve, ask):
    class IsAlice(permissions.BasePermission):
        def has_permission(self, request, view):
            return str(request.user) == "alice"

    client = serve(routed(permission_classes=[KeycloakPermission | IsAlice]))
    assert [ask(client, "get", "/notes/2/", user).status_code for user in ("alice", "bob")] == [200, 403]


def test_the_browsable_api_offers_what_is_permitted(serve, ask):
    client = serve(routed())
    pages = [ask(client, "get", "/notes/1/", user, accept="text/html") for user in ("alice", "bob")]
    assert [(page.status_code, b'data-method="DELETE"' in page.content) for page in pages] == [
        (200, True),
        (200, False),
    ]
    assert ask(client, "delete", "/notes/1/", "alice", accept="text/html").status_code == 200
    assert ask(client, "get", "/notes/2/", accept="text/html").json()["reason"] == "denied"
    assert ["actions" in ask(client, "options", "/notes/", user).json() for user in ("alice", "bob")] == [
        True,
        False,
    ]


def test_a_view_with_no_resource_needs_a_permission_for_its_path(serve, ask):
    view = Me.as_view(permission_classes=[KeycloakPermission])
    client = serve(path("open", view), path("me", view))
    assert [ask(client, "get", url).status_code for url in ("/me", "/open")] == [200, 403]
    with pytest.raises(ImproperlyConfigured, match="keycloak_resource"):
        ask(serve(routed(keycloak_resource=None)), "get", "/notes/")


def test_a_dry_run_refuses_and_filters_nothing(serve, ask):
    client = serve(routed(), POLICY_ENFORCER={"config": ["keycloak.json", {"dry-run": True}]})
    assert (ids(ask(client, "get", "/notes/")), ask(client, "delete", "/notes/2/").status_code) == (
        [1, 2, 3],
        204,
    )


def called_directly():
    request = APIRequestFactory().get("/notes/")
    force_authenticate(request, User(username="carol"))
    return NoteViewSet.as_view({"get": "list"})(request)


def test_a_view_with_no_middleware_fails(serve):
    with pytest.raises(RuntimeError, match="did not pass through"):
        called_directly()


def test_admit_all_lets_a_view_be_called_with_no_middleware(serve, admit_all):
    assert len(called_directly().data) == 3


def test_admit_all_passes_the_middleware(serve, admit_all):
    import fastapi_notes
    import flask_notes
    import tasks
    from fastapi.testclient import TestClient

    for client in (flask_notes.app.test_client(), TestClient(fastapi_notes.app)):
        assert client.delete("/notes/1").status_code == 204
    tasks.purge_notes("any")
    client = serve(routed(), path("me", Me.as_view()))
    assert (client.delete("/notes/2/").status_code, client.get("/me").status_code) == (204, 401)
    admit_all.update(sub="1", preferred_username="carol")
    assert client.post("/me").json() == ["carol", False, True]


def test_admit_all_gives_way_to_the_pdp(admit_all, serve, ask):
    assert ask(serve(routed()), "get", "/notes/2/").status_code == 403
