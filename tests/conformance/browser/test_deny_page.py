import threading

import pytest
from werkzeug.serving import make_server
from werkzeug.wrappers import Response

from pep_middleware.wsgi import PolicyEnforcerMiddleware
from tests.conformance.browser.looks import check_looks
from tests.support.fake_keycloak import FakeKeycloak, rule


@pytest.mark.parametrize(("user", "heading"), [(None, "You need to sign in"), ("bob", "Access was refused")])
def test_a_refused_browser_is_told_what_to_do(new_page, user, heading):
    server, decisions = FakeKeycloak(), []
    server.add("Album", to=["alice"])
    keys = {"on_deny_redirect_to": "/denied", "deny_page": True, "token_sources": [{"cookie": "token"}]}
    app = PolicyEnforcerMiddleware(
        Response("the album"),
        server.config(rule("/album", "Album"), **keys),
        pdp=server,
        on_decision=lambda _, decision: decisions.append(decision),
    )
    site = make_server("127.0.0.1", 0, app, threaded=True)
    threading.Thread(target=site.serve_forever, daemon=True).start()
    try:
        page, url = new_page(), f"http://127.0.0.1:{site.port}"
        if user:
            page.context.add_cookies([{"name": "token", "value": server.token(user), "url": url}])
        assert page.goto(f"{url}/album").status == 403
    finally:
        site.shutdown()
    assert page.get_by_role("heading").inner_text() == heading
    assert page.locator("pre").inner_text() == decisions[0].id
    check_looks(page, f"deny-{user}")
