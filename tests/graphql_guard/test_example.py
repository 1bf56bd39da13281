import httpx

from pep_middleware.pdp import ReferencePDP
from tests.attributes.example import REALM
from tests.graphql_guard import example
from tests.support.loopback import forwarding


def test_the_example_on_the_reference_pdp(monkeypatch, caplog):
    pdp = ReferencePDP(REALM)
    with forwarding(httpx.Client(transport=pdp.transport, base_url="http://127.0.0.1")) as server:
        example.assert_answers(server.url, monkeypatch)
    assert [record for record in caplog.records if record.name == "pep_middleware" or record.exc_info] == []
