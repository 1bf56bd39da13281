"""One realm for each tenant, chosen by a function of the request."""

import json
import weakref
from types import SimpleNamespace

import httpx
import pytest

from pep_middleware.runtime.flows import done, run
from pep_middleware.runtime.scheduler import InlineScheduler
from tests.enforcer.policy_sync.charts import Charts
from tests.support.fake_keycloak import FakeKeycloak, public
from tests.support.sites import Wsgi


@pytest.fixture
def realms():
    """The same names in both, so that a shared cache would show. Alice may in a, and Bob in b."""
    realms = {"a": FakeKeycloak("a"), "b": FakeKeycloak("b")}
    for realm, user in zip(realms.values(), ["alice", "bob"], strict=True):
        realm.add("Album", "/album", to=[user])
    return realms


@pytest.fixture
def both(realms):
    transport = httpx.MockTransport(
        lambda request: realms[request.url.path.split("/")[2]].handle_request(request)
    )
    return SimpleNamespace(transport=transport, now=realms["a"].pdp.now)


def status(site, host, token=None):
    return site.get("/album", token, headers={"Host": host}).status


@pytest.mark.parametrize("is_async", [False, True], ids=["plain", "async"])
def test_each_tenant_has_its_own_keys_token_and_caches(realms, both, framework, is_async):
    def choose(request):
        return realms[request.host].config(path_cache={"lifespan": -1})

    async def choose_async(request):
        return choose(request)

    site = framework(choose_async if is_async else choose, both)
    tokens = [realm.token(user) for realm in realms.values() for user in ("alice", "bob")]
    for _ in ("cold", "warm"):
        assert [status(site, "a", token) for token in tokens] == [200, 403, 401, 401]
        assert [status(site, "B:8443", token) for token in tokens] == [401, 401, 403, 200]
    assert site.get("/album", headers={"Host": "b"}).challenge == 'Bearer realm="b"'
    assert [len(realm.made("lookup")) for realm in realms.values()] == [1, 1]
    assert [len(realm.made("own token")) for realm in realms.values()] == [1, 1]


@pytest.mark.parametrize("way", ["KeyError", "None", "no such file"])
def test_an_unknown_tenant_is_refused_without_a_call(realms, both, driver, way, tmp_path):
    choose = {
        "KeyError": lambda request: {}[request.host],
        "None": lambda request: None,
        "no such file": lambda request: tmp_path / f"{request.host}.json",
    }
    site = driver(choose[way], both)
    for host in ("c", "", "c" * 5000):
        answer = site.get("/album", realms["a"].token("alice"), headers={"Host": host})
        assert (answer.status, answer.problem["reason"]) == (403, "unknown_tenant"), host[:9]
        assert str(tmp_path) not in answer.body.decode()
    assert realms["a"].calls == realms["b"].calls == []


def test_the_host_cannot_lead_to_a_config_in_another_folder(realms, both, tmp_path):
    (tmp_path / "tenants").mkdir()
    (tmp_path / "dev.json").write_text(json.dumps(realms["a"].config(enforcement_mode="DISABLED")))
    site = Wsgi(lambda request: tmp_path / "tenants" / f"{request.host}.json", both)
    assert status(site, "../dev") in (400, 403)


@pytest.mark.parametrize("form", ["a mapping", "a file"])
def test_a_changed_config_counts_with_the_next_request(realms, both, driver, form, tmp_path):
    config, file = {}, tmp_path / "a.json"
    site = driver(lambda _: config if form == "a mapping" else file, both)
    for paths, expected in [([public("/album")], 200), ([public("/elsewhere")], 401)]:
        config.update(realms["a"].config(*paths))
        file.write_text(json.dumps(config))
        assert status(site, "a") == expected


def test_one_tenants_trouble_leaves_the_others_alone(realms, both, driver, caplog):
    def choose(request):
        if request.host == "broken":
            raise OSError
        return (
            realms["a"].config(enforcment_mode="DISABLED")
            if request.host == "typo"
            else realms[request.host].config()
        )

    site, bob = driver(choose, both), realms["b"].token("bob")
    with realms["a"].pdp.outage():
        assert [status(site, host, bob) for host in ("a", "typo", "broken", "b")] == [503, 503, 503, 200]
    assert "enforcement-mode" in caplog.text


class Recorded(InlineScheduler):
    """Keeps each job, weakly as the real one does, until it rests."""

    def __init__(self):
        self.jobs = weakref.WeakSet()

    def keep_running(self, job):
        self.jobs.add(job)
        yield from job.step()

    def run_all(self):
        for job in list(self.jobs):
            if run(job.step()) is None:
                self.jobs.discard(job)


@pytest.fixture
def charts():
    charts = Charts()
    charts.scheduler = Recorded()
    return charts


def calls_within(charts, seconds):
    """The calls that the background work makes."""
    charts.calls.clear()
    for _ in range(seconds):
        charts.advance(1)
        charts.scheduler.run_all()
    return charts.calls


@pytest.mark.parametrize("fate", ["removed", "broken"])
def test_a_tenant_whose_file_is_gone_or_bad_stops_at_once(charts, tmp_path, fate):
    file = tmp_path / "a.json"
    file.write_text(json.dumps(charts.synced(recheck_interval=1000)))
    site, carol = Wsgi(lambda _: file, charts), charts.token("carol")
    assert site.get("/charts/1", carol).status == 200
    if fate == "removed":
        file.unlink()
    else:
        file.write_text("{")
    assert site.get("/charts/1", carol).status == (403 if fate == "removed" else 503)
    site.served.clear()
    assert calls_within(charts, 12) == []


def test_only_the_last_version_of_a_file_goes_on_reading(charts, tmp_path):
    file = tmp_path / "a.json"
    site, carol = Wsgi(lambda _: file, charts), charts.token("carol")
    reads = []
    for version in range(5):
        file.write_text(json.dumps(charts.synced()) + " " * version)
        assert site.get("/charts/1", carol).status == 200
        reads.append(len(calls_within(charts, 10)))
    assert reads[0] > 0
    assert reads == reads[:1] * 5


def test_an_idle_tenant_causes_no_call_and_its_next_request_outlasts_an_outage(charts, driver):
    site, carol = driver(lambda _: charts.synced(recheck_interval=10_000), charts), charts.token("carol")
    assert site.get("/charts/1", carol).status == 200
    assert calls_within(charts, 31) != []
    assert calls_within(charts, 60) == []
    charts.scheduler.keep_running = lambda job: done(None)  # Its thread has yet to get to the job.
    with charts.pdp.outage():
        assert site.get("/charts/2", carol).status == 200
