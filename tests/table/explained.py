"""Puts each request of an entry to `explain` and to a middleware that is as cold, and compares."""

import json
import uuid

from tests.support.commands import run
from tests.table.requester import Requester

# Their keywords are functions of a framework's request or response, which `explain` has no part in.
SITES_LEFT_OUT = ("session", "own-refusals", "tenants")


class ExplainingRequester(Requester):
    def _send_once(self, row):
        self._routing["X-Instance"] = uuid.uuid4().hex
        self._sent = super()._headers(row)
        condition = self.environment.relay.condition
        code, told = self._explain(row)
        self.environment.relay.become(condition)  # One call can use a fault up.
        outcome = super()._send_once(row)
        if outcome.receipt is not None:
            assert (code, told["outcome"]) == (0, "admitted"), row.title
            return outcome
        assert (told["status"], code != 0) == (outcome.status, True), row.title
        if outcome.headers.get_content_type() == "application/problem+json" and outcome.body:
            assert told["reason"] == json.loads(outcome.body)["reason"], row.title
        return outcome

    def _headers(self, row):
        return self._sent

    def _explain(self, row):
        site, (method, target) = row.site, row.request.split(" ")
        headers = {"Host": f"127.0.0.1:{self._port}"} | self._sent
        arguments = [
            *(self.environment.folder / name for name in site.file_names),
            *(method, target, "--mount", site.mount, "--body-file", "-", "--json"),
            *(f"--header={name}: {value}" for name, value in headers.items()),
            *(["--app", "tests.table.apps.with_providers"] if site.keywords else []),
        ]
        result = run(
            "explain", *arguments, input=row.body, env={"TABLE_SERVER": self.environment.fill("<server>")}
        )
        return result.exit_code, json.loads(result.stdout)
