"""`POLICY_ENFORCER["user"]`."""

import anyio
import django_users
import jwt
import pytest
from django.conf import settings
from django.contrib.auth.models import User
from django.http import HttpResponse
from django.test import AsyncClient
from django.urls import path

from pep_middleware import ConfigError

WHO = path("open", lambda request: HttpResponse(str(request.user)))
ON = {"POLICY_ENFORCER": {"user": True}}


def sub(realm, name):
    return jwt.decode(realm.token(name), options={"verify_signature": False})["sub"]


def who(client, realm, name):
    return client.get("/open", headers=realm.headers(name) if name else {}).content.decode()


def test_it_is_off_unless_asked_for(realm, serve):
    assert who(serve(WHO), realm, "alice") == "AnonymousUser"


@pytest.mark.parametrize("order", [[0, 1, 2], [0, 2, 1], [1]])
def test_the_user_is_made_once_and_named_by_sub(realm, serve, order):
    client = serve(WHO, MIDDLEWARE=[settings.MIDDLEWARE[number] for number in order], **ON)
    expected = [sub(realm, "alice"), sub(realm, "bob"), sub(realm, "alice"), "AnonymousUser"]
    assert [who(client, realm, name) for name in ("alice", "bob", "alice", None)] == expected
    assert [(user.has_usable_password(), user.is_staff) for user in User.objects.all()] == [
        (False, False)
    ] * 2


def test_an_async_view_awaits_the_user(realm, serve):
    async def view(request):
        return HttpResponse(str(await request.auser()))

    async def get():
        return await client.get("/open", headers=realm.headers("alice"))

    client = serve(path("open", view), client=AsyncClient, **ON)
    assert anyio.run(get).content.decode() == sub(realm, "alice")


@pytest.mark.parametrize("password", [None, "local"])
def test_no_local_account_is_taken_over(realm, serve, password, caplog):
    client = serve(WHO, **ON)
    User.objects.create_superuser("alice", "alice@example.org", password)
    User.objects.create_superuser(sub(realm, "bob"), password=password)
    assert [who(client, realm, name) for name in ("alice", "bob")] == [sub(realm, "alice"), "AnonymousUser"]
    assert "was not made for that token's subject" in caplog.text


@pytest.mark.parametrize("is_verified", [False, True])
def test_the_profile_follows_the_token(realm, serve, is_verified):
    from pep_middleware.django.users import read_option

    find, claims = (
        read_option(True, has_tenants=False),
        {"sub": "1", "email": "a@example.org", "email_verified": is_verified},
    )
    find(claims | {"given_name": "Al"})
    find(claims | {"given_name": "Alice", "family_name": "x" * 200})
    expected = ("Alice", "", "a@example.org" * is_verified)
    assert User.objects.values_list("first_name", "last_name", "email").get() == expected


def test_an_inactive_account_is_anonymous(realm, serve):
    client = serve(WHO, **ON)
    who(client, realm, "alice")
    User.objects.update(is_active=False)
    assert who(client, realm, "alice") == "AnonymousUser"


def test_djangos_own_session_counts_only_without_a_token(realm, serve):
    client = serve(WHO, **ON)
    client.force_login(User.objects.create_superuser("admin"))
    assert [who(client, realm, name) for name in (None, "bob")] == ["admin", sub(realm, "bob")]


def test_a_function_of_the_apps(realm, serve):
    client = serve(WHO, POLICY_ENFORCER=django_users.POLICY_ENFORCER)
    user = User.objects.create_user(f"keycloak-{sub(realm, 'alice')}")
    assert [who(client, realm, name) for name in ("alice", "bob")] == [user.username, "AnonymousUser"]


@pytest.mark.parametrize(
    ("keywords", "words"),
    [({"user": "yes"}, "must be True"), ({"user": True, "config": print}, "two realms")],
)
def test_a_bad_option(serve, keywords, words):
    with pytest.raises(ConfigError, match=words):
        serve(WHO, POLICY_ENFORCER=keywords).get("/open")


def impersonating(get_response):
    def middleware(request):
        request.user = f"someone else, for {request.user}"
        return get_response(request)

    return middleware


@pytest.mark.parametrize("order", [[0, 1, 2], [0, 2, 1]])
def test_later_middleware_sees_the_user_and_may_replace_it(realm, serve, order):
    middleware = [settings.MIDDLEWARE[number] for number in order]
    client = serve(WHO, MIDDLEWARE=[*middleware, "test_users.impersonating"], **ON)
    assert who(client, realm, "alice") == f"someone else, for {sub(realm, 'alice')}"

    verified = path("open", lambda request: HttpResponse(f"{request.user} {request.user.is_verified()}"))
    client = serve(verified, MIDDLEWARE=[*middleware, "django_otp.middleware.OTPMiddleware"], **ON)
    assert who(client, realm, "alice") == f"{sub(realm, 'alice')} False"


def test_a_user_model_whose_email_is_unique(realm, serve):
    from notes.models import Account

    from pep_middleware.django.users import read_option

    client = serve(WHO, AUTH_USER_MODEL="notes.Account", **ON)
    assert [who(client, realm, name) for name in ("alice", "bob")] == [sub(realm, "alice"), sub(realm, "bob")]
    find = read_option(True, has_tenants=False)
    claims = {"email": "a@example.org", "email_verified": True}
    first, second = (find(claims | {"sub": subject}).email for subject in "12")
    assert (first, second.partition("@")[2], Account.objects.count()) == (
        "a@example.org",
        "keycloak.invalid",
        4,
    )
