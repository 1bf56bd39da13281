"""How the client proves who it is, keeps its own token alive, and reports a server that will not have it."""

import socket

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec

from pep_middleware.client import CredentialsRefusedError, Resource, ServerUnavailableError
from tests.support.client_realm import SECRET, private_key
from tests.support.keycloak_versions import V26_4
from tests.support.realm_client import RecordingTransport, granted


def key_credentials(folder, key, **members):
    plain = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    (folder / "key.pem").write_bytes(key.private_bytes(*plain))
    return {"jwt": {"client-keystore-file": str(folder / "key.pem"), **members}}


def each_authenticated_call(client, server):
    token = server.token("alice")
    yield client.obtain_token
    yield lambda: client.obtain_token("alice", "alice")
    yield lambda: client.refresh("any")
    yield lambda: client.entitlements(token)
    yield lambda: client.introspect(token)
    yield client.find_resources


class TestAuthentication:
    @pytest.mark.parametrize("client_id", ["by-secret-jwt", "by-key"])
    def test_a_signed_jwt_serves_for_every_call(self, connect, server, tmp_path, client_id):
        by_key = key_credentials(tmp_path, private_key(), **{"token-timeout": 60})
        credentials = by_key if client_id == "by-key" else {"secret-jwt": {"secret": SECRET}}
        client = connect(client_id, credentials=credentials)
        tokens = client.refresh(client.obtain_token("alice", "alice").refresh_token)

        assert granted(client.entitlements(tokens.access_token)) == {"Report": set()}
        assert client.introspect(client.authorize(tokens.access_token).access_token)
        assert [resource.name for resource in client.find_resources()] == ["Report"]

    @pytest.mark.parametrize(
        ("client_id", "kind"),
        [
            ("api", "secret"),
            ("api", "secret-jwt"),
            ("unknown", "secret"),
            ("by-secret-jwt", "secret-jwt"),
            ("by-key", "secret"),
            ("by-key", "key"),
        ],
    )
    def test_wrong_credentials_are_never_blamed_on_the_user(self, connect, server, tmp_path, client_id, kind):
        wrong = "wrong-" * 8
        credentials = {
            "secret": {"secret": wrong},
            "secret-jwt": {"secret-jwt": {"secret": wrong}},
            "key": key_credentials(tmp_path, ec.generate_private_key(ec.SECP256R1())),
        }
        for call in each_authenticated_call(connect(client_id, credentials=credentials[kind]), server):
            with pytest.raises(CredentialsRefusedError, match=f"'credentials' .* '{client_id}'") as caught:
                call()
            assert wrong not in str(caught.value)


class TestClientsThatAreNotSetUp:
    def test_without_authorization(self, connect, server):
        client = connect("plain")
        token = server.token("alice")

        for call in (
            client.find_resources,
            lambda: client.entitlements(token),
            lambda: client.authorize(token),
        ):
            with pytest.raises(CredentialsRefusedError, match="Authorization"):
                call()

    def test_without_the_grant(self, connect):
        client = connect("no-account")

        for call in (client.obtain_token, client.find_resources, lambda: client.obtain_token("bob", "bob")):
            with pytest.raises(CredentialsRefusedError):
                call()

    def test_without_remote_resource_management(self, connect, server):
        client = connect("locked")
        with pytest.raises(CredentialsRefusedError, match="Remote resource management"):
            client.create_resource(Resource("New"))
        if server.version <= V26_4:
            assert [resource.name for resource in client.find_resources()] == ["Report"]
        else:
            with pytest.raises(CredentialsRefusedError, match="Remote resource management"):
                client.find_resources()


class TestOwnToken:
    def test_it_is_kept_and_then_renewed_before_it_expires(self, connect, server):
        recorder = RecordingTransport(server)
        client = connect(pdp=recorder)
        obtained = []
        for recorder.ahead in (0, 0, 900, 1700, 1700):
            client.find_resources(name="Album")
            obtained.append(len(recorder.own_tokens()))

        assert obtained == [1, 1, 1, 2, 2]
        assert all(response.is_success for response in recorder.responses)

    def test_one_that_the_server_withdrew_is_replaced_and_the_call_made_once(self, connect, server):
        recorder = RecordingTransport(server)
        client = connect("sessions", pdp=recorder)
        client.find_resources()
        server.log_out(recorder.own_tokens()[0]["refresh_token"], "sessions")
        client.delete_resource(client.create_resource(Resource("After the logout")).id)

        assert [response.status_code for response in recorder.responses] == [200, 200, 403, 200, 201, 204]

    def test_one_that_is_always_refused_is_replaced_only_once(self, connect, server):
        recorder = RecordingTransport(server)
        recorder.before_each = lambda request: (
            request.method == "GET" and request.headers.pop("authorization")
        )

        with pytest.raises(CredentialsRefusedError):
            connect(pdp=recorder).find_resources()
        assert len(recorder.own_tokens()) == 2


class TestUnavailable:
    def test_a_realm_that_does_not_exist(self, connect, server):
        for call in each_authenticated_call(connect(realm="no-such-realm"), server):
            with pytest.raises(ServerUnavailableError, match="check 'auth-server-url' and 'realm'"):
                call()

    def test_a_wrong_path_to_the_server(self, connect, server):
        client = connect(**{"auth-server-url": f"{server.url}/elsewhere"})

        for call in each_authenticated_call(client, server):
            with pytest.raises(ServerUnavailableError, match="check 'auth-server-url' and 'realm'"):
                call()

    def test_a_port_that_nothing_listens_on(self, connect):
        with socket.socket() as reserved:
            reserved.bind(("127.0.0.1", 0))
            client = connect(pdp=None, **{"auth-server-url": f"http://127.0.0.1:{reserved.getsockname()[1]}"})

            with pytest.raises(ServerUnavailableError, match="cannot connect"):
                client.obtain_token()
