"""`authentication`, for API callers and for browsers."""

import httpx
import pytest
from werkzeug.datastructures import WWWAuthenticate

from pep_middleware import ConfigError
from tests.enforcer.sign_in.web import APP, OWN, Web, asked_of_keycloak
from tests.support.fake_keycloak import rule
from tests.support.signing import ABSENT, SigningKeycloak, permission
from tests.support.sites import Wsgi
from tests.support.visitor import FETCH, NAVIGATION, link_on

GOLD, RECENT = {"acr": ["gold", "platinum"]}, {"max-age": 60}


@pytest.fixture
def signing():
    server = SigningKeycloak()
    server.album = server.add("Album")
    return server


def holder(server, **claims):
    return server.holding(permission(server.album), **claims)


@pytest.mark.parametrize("acr", [ABSENT, "1", "Gold", "gol", ["gold"], None], ids=str)
def test_a_weak_token_gets_the_challenge(signing, driver, acr):
    site = driver(signing.config(rule("/a/*", "Album", authentication=GOLD)), signing)
    assert site.get("/a/1", holder(signing, acr="platinum")).status == 200
    refused = site.get("/a/1", holder(signing, acr=acr))
    parameters = WWWAuthenticate.from_header(refused.challenge).parameters
    assert (refused.status, refused.problem["reason"]) == (401, "insufficient_user_authentication")
    assert (parameters["error"], parameters["acr_values"]) == (
        "insufficient_user_authentication",
        "gold platinum",
    )
    assert "max_age" not in parameters


def test_no_cached_decision_outlives_max_age(signing):
    site = Wsgi(signing.config(rule("/a", "Album", authentication=RECENT)), signing)
    token = holder(signing, auth_time=signing.now() - 58)
    for status in (200, 200, 401):
        answer = site.get("/a", token)
        assert answer.status == status
        signing.advance(1)
    assert answer.challenge.endswith('max_age="60"')


@pytest.mark.parametrize("auth_time", [ABSENT, "9999999999", True, float("nan")], ids=str)
def test_a_token_with_no_usable_auth_time_is_never_recent(signing, auth_time):
    site = Wsgi(signing.config(rule("/a", "Album", authentication=RECENT)), signing)
    assert site.get("/a", holder(signing, auth_time=auth_time)).status == 401


def test_an_auth_time_in_the_future_counts_from_the_tokens_issue(signing):
    site = Wsgi(signing.config(rule("/a", "Album", authentication=RECENT)), signing)
    token = holder(signing, auth_time=signing.now() + 1000)
    signing.advance(60)
    assert site.get("/a", token).status == 401


def test_the_paths_demand_and_the_methods_both_apply(signing):
    methods = {"GET": {"authentication": {"max-age": 600}}, "POST": {"authentication": {"acr": "platinum"}}}
    entry = rule("/a", "Album", authentication=GOLD | RECENT, PUT={"enforcement_mode": "DISABLED"}, **methods)
    site = Wsgi(signing.config(entry), signing)

    def statuses(acr, age):
        token = holder(signing, acr=acr, auth_time=signing.now() - age)
        return [site.send(method, "/a", token).status for method in ("HEAD", "POST", "DELETE", "PUT")]

    assert statuses("platinum", 0) == [200, 200, 200, 200]
    assert statuses("gold", 0) == [200, 401, 200, 200]
    assert statuses("platinum", 100) == statuses("1", 0) == [401, 401, 401, 200]


@pytest.mark.parametrize(
    "entry",
    [
        rule("/a/*", "Missing", enforcement_mode="PERMISSIVE", authentication=GOLD),
        rule("/a/*", GET={"scopes_enforcement_mode": "DISABLED", "authentication": GOLD}),
    ],
)
def test_it_applies_where_no_permission_is_needed(signing, entry):
    site = Wsgi(signing.config(entry, rule("/*", enforcement_mode="DISABLED")), signing)
    for path in ("/a/1", "//a/1", "/a;x/1"):
        tokens = None, signing.sign(acr="1"), signing.sign(acr="gold")
        assert [site.get(path, token).status for token in tokens] == [401, 401, 200]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"authentication": {}}, "needs 'acr' or 'max-age'"),
        ({"authentication": {"max-age": 0}}, "max-age"),
        ({"authentication": {"acr": "a b"}}, "as a list"),
        ({"authentication": GOLD, "enforcement_mode": "DISABLED"}, "on a DISABLED path"),
        ({"GET": {"authentication": GOLD, "enforcement_mode": "DISABLED"}}, "of a DISABLED method"),
        ({"GET": {"authentication": GOLD}, "enforcement_mode": "DISABLED"}, "of a DISABLED method"),
        ({"GET": {"authentication": {"acr": "silver"}}, "authentication": GOLD}, "among the path's"),
    ],
)
def test_a_demand_that_cannot_apply_is_an_error(signing, keys, words):
    with pytest.raises(ConfigError, match=words):
        Wsgi(signing.config(rule("/a", "Album", **keys)), signing)


def test_a_browser_signs_in_again_and_comes_back(server):
    web = Web(server, Wsgi, rule("/pay", "Notes", authentication=RECENT))
    assert "prompt" not in asked_of_keycloak(web.visitor().send("GET", f"{APP}/pay"))
    bob = web.visitor("bob")
    assert bob.send("GET", f"{APP}/pay").status_code == 200
    server.advance(61)
    assert 'max_age="60"' in bob.send("GET", f"{APP}/pay", FETCH).headers["WWW-Authenticate"]
    form = bob.send("POST", f"{APP}/pay", NAVIGATION | OWN)
    assert (form.status_code, "max_age=60&prompt=login" in link_on(form)) == (401, True)
    page = bob.sign_in(f"{APP}/pay?sum=7", "bob")
    assert (page.status_code, str(page.url)) == (200, f"{APP}/pay?sum=7")


def test_single_sign_on_is_followed_by_a_password_if_the_acr_needs_one(server):
    web = Web(server, Wsgi, rule("/pay", "Notes", authentication={"acr": "1"}))
    bob = web.visitor("bob")
    bob.open(f"{APP}/auth/sign-in")
    assert web.site.context.claims["acr"] == "0"
    assert bob.sign_in(f"{APP}/pay", "bob").status_code == 200


@pytest.mark.parametrize("user", [None, "bob"])
def test_a_level_that_keycloak_does_not_reach_gets_a_page(server, user, caplog):
    bob = Web(server, Wsgi, rule("/pay", "Notes", authentication=GOLD)).visitor(user)
    assert asked_of_keycloak(bob.send("GET", f"{APP}/pay"))["acr_values"] == "gold platinum"
    page = bob.sign_in(f"{APP}/pay", "bob")
    assert (page.status_code, "that you were not offered" in page.text) == (403, True)
    assert "['gold', 'platinum'], and got '1'" in caplog.text
    assert bob.send("GET", f"{APP}/notes/1").status_code == 200


def test_the_pdp_gives_a_token_for_step_up(server):
    site = Wsgi(server.config(rule("/pay", "Notes", authentication=GOLD | RECENT)), server)
    tokens = [server.just_issued(server.pdp.token("bob", acr=acr)) for acr in (None, "silver", "gold")]
    assert [site.get("/pay", token).status for token in tokens] == [401, 401, 200]


def test_a_server_that_always_answers_with_single_sign_on_is_asked_twice_only(server):
    bob = Web(server, Wsgi, rule("/pay", "Notes", authentication=GOLD)).visitor("bob")
    answer = bob.send("GET", f"{APP}/pay")
    for _ in range(2):
        without_prompt = httpx.URL(answer.headers["Location"]).copy_remove_param("prompt")
        answer = bob.send("GET", bob.send("GET", without_prompt).headers["Location"])
    assert answer.status_code == 403


def test_one_methods_demand_holds_beside_other_methods_and_paths(signing):
    entry = rule("/a", "Album", GET=[], POST={"authentication": GOLD})
    site, token = Wsgi(signing.config(entry), signing), holder(signing, acr="1")
    statuses = [
        site.send(*request, token).status for request in (("GET", "/a"), ("POST", "/a"), ("GET", "/b"))
    ]
    assert statuses == [200, 401, 403]


def test_signing_in_again_and_again_by_hand_is_no_loop(server):
    bob = Web(server, Wsgi, rule("/pay", "Notes", authentication={"max-age": 3})).visitor("bob")
    for _ in range(5):
        server.advance(4)
        assert bob.sign_in(f"{APP}/pay", "bob").status_code == 200


def test_a_clock_that_runs_ahead_of_keycloaks_does_not_ask_for_the_password_for_ever(server, caplog):
    bob = Web(server, Wsgi, rule("/pay", "Notes", authentication=RECENT)).visitor("bob")
    keycloaks_now = server.now()
    server.now = lambda: keycloaks_now + 100
    page = bob.sign_in(f"{APP}/pay", "bob")
    assert (page.status_code, "a more recent sign-in" in page.text) == (403, True)
    assert "check the clocks" in caplog.text
