import json

import pytest
from jsonschema import Draft202012Validator

from pep_middleware.config.reading import read_json
from tests.support.commands import run
from tests.support.configs import CONNECTION
from tests.support.fake_keycloak import rule
from tests.support.paths import ROOT
from tests.table.sections import SITES
from tools import write_schema

SCHEMA = json.loads(run("schema").output)
VALIDATOR = Draft202012Validator(SCHEMA)
FILES = [*ROOT.glob("config-samples/**/*.json"), *ROOT.glob("examples/**/keycloak.json")]


def test_the_shipped_schema_is_the_models():
    Draft202012Validator.check_schema(SCHEMA)
    assert write_schema.schema() == SCHEMA, "run `python -m tools.write_schema`"


@pytest.mark.parametrize("file", FILES, ids=lambda file: str(file.relative_to(ROOT)))
def test_it_takes_every_sample(file):
    VALIDATOR.validate(read_json(file))


def test_it_takes_the_configs_of_the_request_table():
    faulty = [
        site.name for site in SITES if isinstance(site.config, dict) and not VALIDATOR.is_valid(site.config)
    ]
    assert faulty == ["own-keys"]  # The loader warns of an app's own key, and so does an editor.


@pytest.mark.parametrize(
    "keys",
    [
        {"lazy-load": True},
        {"policy-enforcer": {"enforcement-mode": "OPEN"}},
        {"policy-enforcer": {"path": []}},
        {"paths": [{"name": "No path"}]},
        {"paths": [rule("/a", GET={"scope": "view"})]},
        {"paths": [rule("/a", claim_information_point={"http": {}})]},
        {"connection-pool-size": 0},
        {"bearer-only": "perhaps"},
    ],
    ids=str,
)
def test_it_refuses_a_mistake(keys):
    assert VALIDATOR.is_valid(CONNECTION | {"$schema": "./keycloak.schema.json"})
    assert not VALIDATOR.is_valid(CONNECTION | keys)
