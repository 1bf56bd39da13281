"""The client's calls to `resource_set`."""

from dataclasses import replace

import pytest

from pep_middleware.client import AccessDeniedError, InvalidTokenError, KeycloakError, Resource
from tests.support.client_realm import BOOKS
from tests.support.keycloak_versions import V26_4
from tests.support.realm_client import RecordingTransport


def names(resources):
    return [resource.name for resource in resources]


def full_resource(name):
    return Resource(
        f"{name} é/#?&",
        uris=(f"/{name}/a", f"/{name}/b/*"),
        scopes=("edit", "view"),
        type="urn:photo",
        owner_managed_access=True,
        display_name="A photo",
        icon_uri="https://example.com/photo.png",
        attributes={"colour": ("blue", "red"), "size": ("large",)},
    )


class TestResources:
    def test_every_member_comes_back_however_it_is_read(self, client, name):
        created = client.create_resource(full_resource(name))

        assert created == replace(full_resource(name), id=created.id, owner=created.owner)
        assert client.get_resource(created.id) == created
        assert client.find_resources(name=created.name) == [created]

    def test_an_update_replaces_every_member(self, client, name):
        created = client.create_resource(full_resource(name))
        changed = replace(
            created, name=name, uris=("/c",), scopes=("print",), attributes={"size": ("small",)}
        )
        bare = Resource(name, id=created.id, owner=created.owner)

        for wanted in (changed, bare):
            client.update_resource(wanted)
            assert client.get_resource(created.id) == wanted

    def test_a_deleted_resource_is_not_found(self, client, name):
        created = client.create_resource(Resource(name))
        client.delete_resource(created.id)

        calls = {client.get_resource: created.id, client.update_resource: created}
        for call, argument in (calls | {client.delete_resource: created.id}).items():
            with pytest.raises(KeycloakError) as caught:
                call(argument)
            assert (caught.type, caught.value.status) == (KeycloakError, 404)

    def test_a_name_that_is_taken_is_a_conflict(self, client):
        with pytest.raises(KeycloakError) as caught:
            client.create_resource(Resource("Album"))

        assert (caught.type, caught.value.status) == (KeycloakError, 409)

    def test_an_id_is_one_segment_of_the_path(self, client, name):
        created = client.create_resource(Resource(name, id=f"a b?#%é{name[:8]}"))

        assert client.get_resource(created.id) == created
        for empty in ("", ".."):
            with pytest.raises(ValueError, match="id is empty"):
                client.delete_resource(empty)

    def test_the_caller_is_the_owner(self, client, server, name):
        ours = client.create_resource(Resource(name))
        hers = client.create_resource(Resource(name), token=server.token("alice"))

        assert ours.owner == client.get_resource(server.resource_id("Album")).owner
        assert hers.owner == server.user_id("alice")
        assert client.find_resources(owner="alice") == client.find_resources(owner=hers.owner) == [hers]

    def test_only_older_servers_take_another_owner(self, client, server, name):
        if server.version <= V26_4:
            assert client.create_resource(Resource(name, owner="alice")).owner == server.user_id("alice")
            return
        with pytest.raises(KeycloakError, match="ignores 'owner'"):
            client.create_resource(Resource(name, owner="alice"))
        assert client.find_resources(name=name) == []

    def test_the_caller_may_be_named_as_the_owner(self, client, server, name):
        ours = client.get_resource(server.resource_id("Album")).owner
        assert client.create_resource(Resource(name, owner=ours)).owner == ours
        for owner in ("alice", server.user_id("alice")):
            hers = client.create_resource(Resource(name, owner=owner), token=server.token("alice"))
            assert hers.owner == server.user_id("alice")
            client.delete_resource(hers.id)

    def test_a_user_manages_only_their_own_but_on_older_servers_all(self, client, server, diary):
        alice, bob = server.token("alice"), server.token("bob")
        resource = client.get_resource(diary, token=alice)

        if server.version <= V26_4:
            assert client.find_resources(token=bob) == client.find_resources()
            client.update_resource(replace(resource, type="urn:diary"), token=bob)
            assert client.get_resource(diary).type == "urn:diary"
            client.delete_resource(diary, token=bob)
            assert client.find_resources(owner="alice") == []
            return
        assert client.find_resources(token=alice) == [resource]
        assert client.find_resources(token=bob) == []
        with pytest.raises(AccessDeniedError):
            client.update_resource(resource, token=bob)
        with pytest.raises(AccessDeniedError):
            client.delete_resource(diary, token=bob)
        client.update_resource(replace(resource, type="urn:diary"), token=alice)
        assert client.get_resource(diary).type == "urn:diary"
        client.delete_resource(diary, token=alice)
        assert client.find_resources(token=alice) == []

    def test_a_users_token_needs_the_role_and_must_be_ours_and_alive(self, client, server):
        for token in (server.token("carol"), server.token("alice", "web")):
            with pytest.raises(AccessDeniedError):
                client.find_resources(token=token)
        for token in (server.dead_token("alice"), "broken", "", "line\nbreak"):
            with pytest.raises(InvalidTokenError):
                client.find_resources(token=token)


class TestFinding:
    def test_each_filter(self, client):
        def found(**filters):
            return names(client.find_resources(**filters))

        assert found() == ["Album", "Album archive", "Order", "Report"]
        assert found(name="album") == ["Album"]
        assert found(name="album", exact_name=False) == ["Album", "Album archive"]
        assert found(uri="/REPORTS") == ["Report"]
        assert found(type="urn:archive") == ["Album archive"]
        assert found(scope="edit") == ["Album"]
        assert found(scope="view", type="urn:album") == ["Album"]
        assert found(name="nothing") == []

    def test_a_path_finds_a_pattern_only_when_asked_to(self, client):
        assert client.find_resources(uri="/albums/7") == []
        assert names(client.find_resources(uri="/albums/7", matching_uri=True)) == ["Album"]
        assert names(client.find_resources(uri="/archive/a%20b", matching_uri=True)) == ["Album archive"]
        assert client.find_resources(uri="/elsewhere", matching_uri=True) == []

    def test_an_empty_filter_is_refused_because_it_would_list_everything(self, client):
        with pytest.raises(ValueError, match="'uri' is empty"):
            client.find_resources(uri=" ")

    def test_a_negative_position_or_limit_is_refused(self, client):
        for window in ({"first": -1}, {"limit": -1}, {"limit": -1, "uri": "/reports", "matching_uri": True}):
            with pytest.raises(ValueError, match="negative"):
                client.find_resources(**window)


class TestPaging:
    ALL = tuple(f"Book {number:03}" for number in range(BOOKS))

    def test_a_long_list_is_whole_and_in_order(self, connect):
        assert names(connect("library").find_resources()) == list(self.ALL)

    def test_a_window_may_span_pages(self, connect):
        client = connect("library")

        for first, limit in [(0, 0), (3, 2), (10, 501), (BOOKS - 2, 5), (BOOKS, None)]:
            assert names(client.find_resources(first=first, limit=limit)) == list(self.ALL[first:][:limit])

    def test_a_deletion_between_pages_skips_nothing(self, connect, server):
        recorder, other = RecordingTransport(server), server.token(client="library")
        first = server.protection("POST", "resource_set", other, json={"name": "A first"}).json()["_id"]

        def delete_after_first_page(request):
            if request.url.params.get("first", "0") != "0":
                server.protection("DELETE", f"resource_set/{first}", other)

        recorder.before_each = delete_after_first_page

        assert names(connect("library", pdp=recorder).find_resources()) == ["A first", *self.ALL]
