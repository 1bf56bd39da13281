import httpx

from pep_middleware.pdp import ReferencePDP
from tests.attributes import example
from tests.support.loopback import forwarding


def test_the_accounts_app_on_the_reference_pdp(monkeypatch, caplog):
    pdp = ReferencePDP(example.REALM)
    with forwarding(httpx.Client(transport=pdp.transport, base_url="http://127.0.0.1")) as server:
        example.assert_answers(server.url, monkeypatch)
    assert caplog.messages == []
