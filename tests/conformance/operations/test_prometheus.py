"""The manual's snippet serves the metrics that its alerts ask about, through the real exporter."""

import json
import re
import sys
from contextlib import closing, contextmanager

import httpx
import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests.conformance.operations.relay import Fault, Relay
from tests.conformance.operations.synced_realm import imported_for_sync
from tests.conformance.operations.workers import Caller, eventually, write_site
from tests.support.docs import DOCS, blocks, named_blocks
from tests.support.processes import accepts_connections, free_port, running

(ALERTS,) = blocks((DOCS / "monitoring.md").read_text("utf-8"), "yaml")


@contextmanager
def serving_the_snippet(folder, config):
    """Yields a caller of the app, and the port of its metrics."""
    port, metrics_port = free_port(), free_port()
    snippet = named_blocks("monitoring.md")["metrics.py"].replace("9464", f"{metrics_port}, '127.0.0.1'")
    (folder / "main.py").write_text(f"import fastapi\napp = fastapi.FastAPI()\n{snippet}")
    write_site(folder, "keycloak", config)
    command = [sys.executable, "-m", "uvicorn", "main:app", "--host=127.0.0.1", f"--port={port}"]
    with (
        running(command, log=folder / "app.log", ready=lambda: accepts_connections(port), cwd=folder),
        closing(Caller(port)) as caller,
    ):
        yield caller, metrics_port


def scrape(port):
    text = httpx.get(f"http://127.0.0.1:{port}/metrics", trust_env=False).text
    families = text_string_to_metric_families(text)
    return [sample for family in families for sample in family.samples if sample.name.startswith("pep_")]


def test_an_outage_reaches_prometheus_under_the_names_in_the_alerts(keycloak, tmp_path):
    with imported_for_sync(keycloak, "operations-metrics") as realm, closing(Relay(keycloak.url)) as relay:
        config = realm.config(relay.url, {"ready-path": "/ready", "policy-sync": {"interval": 1000}})
        with serving_the_snippet(tmp_path, config) as (caller, port):
            eventually(lambda: caller.ask("/ready").status == 200, 30, "it is ready")
            assert caller.ask("/albums/a-private-id", realm.token("carol")).status == 403
            relay.become(Fault.DOWN)

            def degraded():
                samples = [each for each in scrape(port) if each.name == "pep_degraded" and each.value]
                return {each.labels["pep_part"] for each in samples}

            eventually(lambda: degraded() == {"keycloak", "copy"}, 15, "the outage shows")
            samples = scrape(port)

    for alert in yaml.safe_load(ALERTS)["groups"][0]["rules"]:
        names = set(re.findall(r"pep_\w+", alert["expr"]))
        assert any(each.name in names and names <= {each.name, *each.labels} for each in samples), names
    by_rule = [each.labels for each in samples if each.name == "pep_rule_decisions_total"]
    assert [(labels["pep_rule"], labels["pep_outcome"]) for labels in by_rule] == [
        ("/albums/{id}", "refused")
    ]
    assert "a-private-id" not in json.dumps(samples)
