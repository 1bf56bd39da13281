import httpx

from pep_middleware.pdp import ReferencePDP
from tests.attributes import example
from tests.support.proxy import front


def test_the_accounts_app_on_the_reference_pdp(monkeypatch, caplog):
    pdp = ReferencePDP(example.REALM)
    with front(httpx.Client(transport=pdp.transport, base_url="http://127.0.0.1")) as server:
        example.assert_answers(server.url, monkeypatch)
    assert caplog.messages == []
