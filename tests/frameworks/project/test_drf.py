"""The classes for Django REST framework."""

import functools

import jwt
import pytest
from django.contrib.auth.models import User
from django.core.cache import cache
from django.core.exceptions import ImproperlyConfigured
from django.http import HttpResponse, JsonResponse
from django.test import Client
from django.urls import include, path
from django.utils.decorators import method_decorator
from django.views.decorators.cache import cache_page
from django.views.decorators.http import etag
from django.views.decorators.vary import vary_on_headers
from drf_notes import NoteViewSet
from notes.models import Note
from rest_framework import (
    authentication,
    generics,
    pagination,
    permissions,
    renderers,
    routers,
    throttling,
    views,
    viewsets,
)
from rest_framework.decorators import action
from rest_framework.response import Response
from rest_framework.schemas import get_schema_view
from rest_framework.test import APIRequestFactory, force_authenticate

from pep_middleware.drf import KeycloakAuthentication, KeycloakPermission


class Me(views.APIView):
    permission_classes = (permissions.IsAuthenticated,)

    def get(self, request):
        return Response(
            [str(request.user), isinstance(request.user, User), request.auth.can("Notes", "create")]
        )

    post = get


class IsAlice(permissions.BasePermission):
    def has_permission(self, request, view):
        return str(request.user) == "alice"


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


@pytest.mark.parametrize(
    "members",
    [
        {"filter_backends": []},
        {"list": lambda view, request: Response([2])},
        {"list": lambda view, request: JsonResponse({"id": 2})},
    ],
)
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


def own_get_object(view):
    note = generics.get_object_or_404(view.filter_queryset(view.get_queryset()), **view.kwargs)
    view.check_object_permissions(view.request, note)
    return note


@pytest.mark.parametrize("either", [KeycloakPermission | IsAlice, IsAlice | KeycloakPermission])
@pytest.mark.parametrize("members", [{}, {"get_object": own_get_object}])
def test_it_combines_with_other_permissions(serve, ask, either, members):
    client = serve(routed(permission_classes=[either], **members))
    assert [ask(client, "get", "/notes/2/", user).status_code for user in ("alice", "bob")] == [200, 403]


def test_the_filter_hides_an_object_that_nothing_else_checks(serve, ask):
    def get_object(view):
        return generics.get_object_or_404(view.filter_queryset(view.get_queryset()), **view.kwargs)

    either = permissions.IsAuthenticated | KeycloakPermission
    client = serve(
        routed(permission_classes=[]), routed("own", permission_classes=[either], get_object=get_object)
    )
    urls = ("/notes/1/", "/notes/2/", "/own/1/", "/own/2/")
    assert [ask(client, "get", url).status_code for url in urls] == [200, 404, 200, 404]


NO_BASIC_SCOPE = {"clientId": "old", "publicClient": True, "defaultClientScopes": ["profile", "roles"]}


@pytest.mark.parametrize("pdp_realm", [{"realm": "notes", "clients": [NO_BASIC_SCOPE]}])
def test_a_token_with_no_sub_is_still_a_token(realm, serve):
    def get_object(view):
        return Note.objects.get(**view.kwargs)

    realm.resource_server().set_permission("delete", resources=["Notes"], scopes=["delete"], policies=["Red"])
    token = realm.token("bob", client="old")
    assert jwt.decode(token, options={"verify_signature": False}).get("sub") is None
    headers = {"Authorization": f"Bearer {token}"}
    either = [KeycloakAuthentication, authentication.SessionAuthentication]
    for enforcer in ({}, {"user": True}):
        client = serve(
            routed(get_object=get_object),
            routed("each", get_object=get_object, keycloak_resource=lambda view, note: "Notes"),
            path("me", Me.as_view(authentication_classes=either)),
            path("who", lambda request: HttpResponse(str(request.user))),
            POLICY_ENFORCER=enforcer,
        )
        client.force_login(User.objects.get_or_create(username="admin")[0])
        for url in ("/each/2/", "/notes/2/"):
            assert client.get(url, headers=headers).status_code == 403
            assert client.delete(url, headers=headers).status_code == 403
        assert client.get("/notes/1/", headers=headers).status_code == 200
        assert ids(client.get("/notes/", headers=headers)) == [1, 3]
        assert client.get("/me", headers=headers).status_code == 403
    assert client.get("/who", headers=headers).content == b"AnonymousUser"


@pytest.mark.parametrize(
    ("scopes", "methods"),
    [
        ({"update": "publish", "destroy": "publish"}, "put patch delete"),
        ({"partial_update": "publish"}, "put patch"),
        ({"PUT": "publish", "DELETE": "publish"}, "put patch delete"),
        ({"update": "publish", "PATCH": "update"}, "put"),
        ({"update": "update", "partial_update": "publish"}, "patch"),
        ({"retrieve": "publish"}, "get head options"),
    ],
)
@pytest.mark.parametrize("url", ["/notes/1/", "/generic/1"])
def test_a_scope_covers_each_way_to_its_action(realm, serve, scopes, methods, url):
    realm.resource_server().set_permission("update", resources=["Notes"], scopes=["update"], policies=["Red"])
    generic = view_on(generics.RetrieveUpdateDestroyAPIView, keycloak_scopes=scopes)
    client = serve(routed(keycloak_scopes=scopes), path("generic/<pk>", generic))
    refused = {
        method
        for method in ("get", "head", "options", "put", "patch", "delete")
        if client.generic(
            method.upper(), url, headers=realm.headers("alice"), CONTENT_TYPE="application/json"
        ).status_code
        == 403
    }
    assert refused == set(methods.split())


def test_an_action_keeps_its_scope_under_another_method(realm, serve, ask):
    realm.resource_server().set_permission("create", resources=["Notes"], scopes=["create"], policies=["Red"])
    client = serve(path("<pk>", NoteViewSet.as_view({"post": "destroy"})))
    assert [ask(client, "post", "/1", user).status_code for user in ("bob", "alice")] == [403, 204]


@pytest.mark.parametrize("key", ["delete", "destory", "get", "HEAD", "get_object", "view"])
def test_a_scope_for_nothing_is_an_error(serve, ask, key):
    scopes = {key: "publish"}
    generic = view_on(generics.DestroyAPIView, keycloak_scopes=scopes)
    client = serve(routed(keycloak_scopes=scopes), path("generic/<pk>", generic))
    for url in ("/notes/1/", "/generic/1"):
        with pytest.raises(ImproperlyConfigured, match=f"'{key}'.*destroy"):
            ask(client, "delete", url, "alice")
    assert Note.objects.count() == 3


def test_a_scope_for_a_read_that_the_view_lacks_is_an_error(serve, ask):
    client = serve(path("", view_on(generics.ListAPIView, keycloak_scopes={"retrieve": "publish"})))
    with pytest.raises(ImproperlyConfigured, match="'retrieve'"):
        ask(client, "get", "/")


def test_a_view_that_names_a_resource_and_forgets_the_permission(serve, ask):
    def view(base, **members):
        asking = {name: value for name, value in ASKING.items() if name != "permission_classes"}
        return path("<pk>", type("Forgetful", (base,), asking | members).as_view())

    for pattern in (view(generics.CreateAPIView), view(generics.RetrieveAPIView, filter_backends=[])):
        with pytest.raises(ImproperlyConfigured, match=r"Forgetful.*permission_classes"):
            ask(serve(pattern), "get", "/2")
    assert ask(serve(view(generics.RetrieveAPIView)), "get", "/2").status_code == 404


def test_no_view_is_patched(serve, ask):
    client = serve(routed())
    for url in ("/notes/", "/notes/1/"):
        view = ask(client, "get", url).renderer_context["view"]
        assert {"get_object", "finalize_response"}.isdisjoint(vars(view))


def test_the_schema_view(serve, ask):
    schema = get_schema_view(renderer_classes=[renderers.JSONOpenAPIRenderer])
    paths = ask(serve(routed(), path("schema", schema)), "get", "/schema").json()["paths"]
    assert "get" in paths["/notes/"]
    assert "get" in paths["/notes/{id}/"]


def test_a_nested_view_that_finds_its_parent_after_initial(serve, ask):
    throttled = []

    class Counting(throttling.BaseThrottle):
        def allow_request(self, request, view):
            throttled.append(request.path)
            return True

    def initial(self, request, *arguments, **keywords):
        NoteViewSet.initial(self, request, *arguments, **keywords)
        self.team = keywords["team"]

    @action(detail=True)
    def text(self, request, team, pk):
        return Response(pk)

    nested = routed(
        r"(?P<team>\w+)/notes",
        initial=initial,
        text=text,
        get_queryset=lambda view: Note.objects.filter(team=view.team),
        throttle_classes=[Counting],
    )
    client = serve(nested)
    for end in ("", "text/"):
        urls = [f"/{start}/{end}" for start in ("red/notes/1", "blue/notes/2", "red/notes/2")]
        assert [ask(client, "get", url).status_code for url in urls] == [200, 403, 404]
        assert throttled.count(urls[0]) == 1


def with_list(*decorators):
    return routed(list=method_decorator(decorators)(NoteViewSet.list))


def test_a_list_with_an_etag(realm, serve):
    client = serve(with_list(etag(lambda request: "1")))
    headers = realm.headers("bob")
    assert ids(client.get("/notes/", headers=headers)) == [1, 3]
    assert client.get("/notes/", headers=headers | {"If-None-Match": '"1"'}).status_code == 304


def test_a_list_in_a_cache_for_each_user(realm, serve):
    cache.clear()
    client = serve(with_list(cache_page(60), vary_on_headers("Authorization")))
    headers = realm.headers("bob")
    assert ids(client.get("/notes/", headers=headers)) == [1, 3]
    Note.objects.filter(pk=3).delete()
    assert ids(client.get("/notes/", headers=headers)) == [1, 3]
    assert ids(client.get("/notes/", headers=realm.headers("alice"))) == [1]


def kept_for_everyone():
    """A decorator that keeps a view's first response, as a cache does whose key leaves the caller out."""
    kept = []

    def decorate(view):
        def cached(*arguments, **keywords):
            if not kept:
                kept.append(view(*arguments, **keywords))
            return kept[0]

        return cached

    return decorate


def test_a_list_in_a_shared_cache_reaches_no_other_user(realm, serve, ask):
    client = serve(with_list(kept_for_everyone()))
    assert [ids(ask(client, "get", "/notes/")) for _ in range(2)] == [[1, 3]] * 2
    with pytest.raises(ImproperlyConfigured, match="cached for another caller"):
        ask(client, "get", "/notes/", "alice")


def test_a_cached_object_is_checked_for_each_caller(realm, serve, ask):
    realm.resource_server().set_permission("view", resources=["Notes"], scopes=["view"], policies=["alice"])
    client = serve(routed(retrieve=method_decorator(kept_for_everyone())(NoteViewSet.retrieve)))
    assert [ask(client, "get", "/notes/1/", user).status_code for user in ("alice", "bob")] == [200, 403]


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
