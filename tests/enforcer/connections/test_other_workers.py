"""An open connection hears of another worker's logout, though no request comes to its own worker."""

from pep_middleware.wsgi import PolicyEnforcerMiddleware
from tests.enforcer.shared_cache.test_use_in_decisions import StandIn
from tests.support.app_calls import RequestSpec, call
from tests.support.fake_keycloak import rule
from tests.support.signing import SigningKeycloak, permission


def test_another_workers_logout_closes_an_event_stream(monkeypatch):
    shared = StandIn()
    monkeypatch.setattr("pep_middleware.enforcer.components.SharedCache", shared.connect)
    monkeypatch.setattr("pep_middleware.enforcer.connections.watch.INTERVAL_SECONDS", 0.0)
    server = SigningKeycloak()
    rpt = server.holding(permission(server.add("Feed")), sid="one")

    def app(environ, start_response):
        start_response("200 OK", [("Content-Type", "text/event-stream")])
        yield b"before"
        shared.polls.append(shared.logout(server))
        yield b"after"

    config = server.config(rule("/feed", "Feed"), shared_cache={"url": "redis://127.0.0.1"})
    protected = PolicyEnforcerMiddleware(app, config, pdp=server)
    assert call(protected, RequestSpec("GET", "/feed", rpt), is_async=False).body == b"before"
