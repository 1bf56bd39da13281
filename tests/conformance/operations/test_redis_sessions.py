"""A browser's session on three workers, with refresh-token rotation in real Keycloak, while Redis fails."""

import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import httpx
import pytest

from pep_middleware.wsgi import PolicyEnforcerMiddleware
from tests.conformance.operations.first_release import FirstRelease
from tests.conformance.operations.redis_server import LIMITED, RedisServer
from tests.conformance.operations.workers import eventually
from tests.conformance.sign_in.sites import site_config, site_realm
from tests.support.visitor import FETCH, NAVIGATION, Visitor

URL = "http://127.0.0.1:1"  # Requests to it go to an app in this process.
POLL_SECONDS = 0.3


def _app(environ, start_response):
    start_response("200 OK", [])
    return [b"served"]


class Site(httpx.BaseTransport):
    """The workers. As a transport it leads to the first of them, and to Keycloak."""

    def __init__(self, keycloak, realm, redis):
        self._keycloak = keycloak
        self._realm = realm
        self.redis = redis
        self.refreshes = []
        self.on_refresh = lambda: None
        self._network = httpx.HTTPTransport()
        self._http = httpx.Client(transport=self._network, event_hooks={"request": [self._note]})
        self.redis_url = redis.url

    def close(self):
        self._network.close()

    def _note(self, request):
        if b"grant_type=refresh_token" in request.content:
            self.refreshes.append(time.monotonic())
            self.on_refresh()

    def config(self):
        # A URL of its own, so that a worker shares no connection. Only Redis can tell it of a sign-out.
        url = f"{self.redis_url}?client_name={uuid.uuid4().hex}"
        keys = {"shared-cache": {"url": url}, "recheck-interval": 0, "clock-skew-seconds": 0}
        return site_config(self._keycloak.url, self._realm, URL, **keys)

    def new_worker(self):
        return httpx.WSGITransport(PolicyEnforcerMiddleware(_app, self.config(), http_client=self._http))

    def sign_in(self, token_seconds, *, rotates=True):
        settings = {"accessTokenLifespan": token_seconds, "revokeRefreshToken": rotates}
        self._keycloak.admin("PUT", self._realm, json=settings)
        self.workers = [self.new_worker() for _ in range(3)]
        assert self.statuses("") == [401] * 3
        time.sleep(1.01 - time.time() % 1)  # So that the token is younger than Redis's data.
        self.visitor = Visitor(self)
        self.visitor.sign_in(f"{URL}/notes", "alice")
        self.expires = time.monotonic() + token_seconds
        cookie = self.visitor.header_for(URL)
        assert self.statuses(cookie) == [200] * 3
        return cookie

    def sign_out(self):
        answer = self.visitor.send("POST", f"{URL}/auth/sign-out", NAVIGATION | {"Origin": URL})
        assert answer.status_code < 400

    def await_expiry(self):
        time.sleep(max(self.expires - time.monotonic(), 0))

    def statuses(self, cookie, workers=None):
        def ask(worker):
            return Visitor(worker).send("GET", f"{URL}/notes", FETCH | {"Cookie": cookie}).status_code

        with ThreadPoolExecutor(3) as pool:
            return list(pool.map(ask, workers or self.workers))

    def handle_request(self, request):
        is_for_app = str(request.url).startswith(f"{URL}/")
        return (self.workers[0] if is_for_app else self._network).handle_request(request)


@pytest.fixture(scope="module")
def realm(keycloak):
    name = f"redis-sessions-{uuid.uuid4().hex[:8]}"
    keycloak.import_realm(site_realm(name, URL))
    yield name
    keycloak.delete_realm(name)


@pytest.fixture
def site(keycloak, realm, tmp_path):
    with closing(RedisServer(tmp_path)) as redis, closing(Site(keycloak, realm, redis)) as site:
        redis.start()
        yield site


@pytest.mark.parametrize("when", ["before the lock", "before the result"])
def test_a_refresh_token_is_used_once_while_redis_pauses(site, when):
    site.redis.add_limited_user("Always", "With `client_name`")
    site.redis_url = f"redis://{LIMITED}@{site.redis.address}"
    cookie = site.sign_in(token_seconds=3)
    site.await_expiry()
    assert site.statuses("") == [401] * 3  # They have just polled, so it is the renewal that meets the pause.
    is_silent = threading.Event()

    def be_silent():
        with site.redis.silent():
            is_silent.set()
            time.sleep(2)

    def pause():
        threading.Thread(target=be_silent).start()
        is_silent.wait()

    if when == "before the lock":
        pause()
    else:
        site.on_refresh = lambda: is_silent.is_set() or pause()
    assert site.statuses(cookie) == [200] * 3
    # By now the new session may be due too. A second use of either token would have ended it.
    assert len([at for at in site.refreshes if at < site.refreshes[0] + 1.5]) == 1
    assert site.statuses(cookie) == [200] * 3
    assert site.redis.refused_commands() == set()


def test_a_rotated_refresh_token_is_not_used_while_redis_is_down(site):
    cookie = site.sign_in(token_seconds=3)
    with site.redis.down():
        site.await_expiry()
        assert site.statuses(cookie) == [503] * 3
        assert site.refreshes == []
    eventually(lambda: site.statuses(cookie) == [200] * 3, 5, "the session goes on")
    assert len(site.refreshes) == 1


def test_without_rotation_a_session_outlasts_an_outage_of_redis(site):
    cookie = site.sign_in(token_seconds=3, rotates=False)
    with site.redis.down():
        site.await_expiry()
        assert site.statuses(cookie) == [200] * 3


def test_a_copy_of_the_cookie_is_refused_after_signing_out_while_redis_is_down(site):
    copy = site.sign_in(token_seconds=300)
    with site.redis.down():
        time.sleep(POLL_SECONDS)
        assert site.statuses(copy) == [200] * 3
        site.sign_out()
        time.sleep(POLL_SECONDS)
        assert site.statuses(copy, [*site.workers, site.new_worker()]) == [401] * 4
    assert site.statuses(copy, [*site.workers, site.new_worker()]) == [401] * 4


def test_a_copy_of_the_cookie_is_refused_after_redis_has_restarted_empty(site):
    copy = site.sign_in(token_seconds=300)
    site.sign_out()
    with site.redis.down():
        time.sleep(POLL_SECONDS)
    assert site.statuses(copy, [site.new_worker()]) == [401]
    assert site.statuses(copy) == [401] * 3


def test_a_copy_of_the_cookie_is_refused_with_20_000_events_unread(site):
    copy = site.sign_in(token_seconds=300)
    FirstRelease(site.redis.client, site.config()).store_logouts(map(str, range(20_000)))
    site.sign_out()
    time.sleep(POLL_SECONDS)
    assert site.statuses(copy, [site.new_worker(), *site.workers[1:]]) == [401] * 3
