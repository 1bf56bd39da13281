"""Writes the config's JSON Schema from its model, with the manual's descriptions.

Run `python -m tools.write_schema` after changing a key. A test fails until you do.
"""

import json
import re
from pathlib import Path
from typing import Any

from pydantic import create_model
from pydantic.json_schema import GenerateJsonSchema

from pep_middleware.config import model
from pep_middleware.config.attribute_model import AttributeAuthorization
from pep_middleware.config.fields import Section
from pep_middleware.config.model import SECTIONS

ROOT = Path(__file__).parent.parent
FILE = ROOT / "pep_middleware" / "keycloak.schema.json"

_VARIABLE = {"type": "string", "pattern": r"\$\{env\."}
_QUOTED = {"integer": r"^\s*[+-]?[0-9]+\s*$", "boolean": "^([Tt]rue|[Ff]alse|TRUE|FALSE)$"}
_BOUNDS = {"ge": "minimum", "le": "maximum"}
_CLAIMS = {"$ref": "#/$defs/BuiltInClaims"}


class _AsPeopleWriteIt(GenerateJsonSchema):
    """Takes what the loader takes: variables, quoted numbers, any letter case, a lone value for a list."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def int_schema(self, schema: Any) -> Any:
        return _or_quoted(super().int_schema(schema))

    def bool_schema(self, schema: Any) -> Any:
        return _or_quoted(super().bool_schema(schema))

    def enum_schema(self, schema: Any) -> Any:
        words = [str(member.value) for member in schema["members"]]
        any_case = "|".join("".join(map(_either_case, word)) for word in words)
        return {"anyOf": [{"enum": words}, {"type": "string", "pattern": f"^({any_case})$"}, _VARIABLE]}

    def function_before_schema(self, schema: Any) -> Any:
        made = super().function_before_schema(schema)
        name = getattr(schema["function"]["function"], "__name__", "")
        if name in ("as_list", "_some"):
            return {"anyOf": [made, made["items"]]}
        if name == "_or_false":
            return {"anyOf": [made, {"const": False}]}
        return {"anyOf": [{"type": "object", "maxProperties": 0}, made]} if name == "_switch" else made

    def function_plain_schema(self, schema: Any) -> Any:
        return {"type": _PLAIN_TYPES.get(schema["function"]["function"].__name__, "string")}

    def default_schema(self, schema: Any) -> Any:
        made = super().default_schema(schema)
        kept = {key: value for key, value in made.items() if key != "default" or value not in (None, [])}
        return {_BOUNDS.get(key, key): value for key, value in kept.items()}

    def dataclass_schema(self, schema: Any) -> Any:
        return {}  # What a text is parsed into.

    def nullable_schema(self, schema: Any) -> Any:
        return self.generate_inner(schema["schema"])


_PLAIN_TYPES = {
    "_text": ["string", "integer"],
    "_line": ["string", "integer"],
    "_template": ["string", "number", "boolean"],
    "_header_value": ["string", "array"],
}


def _or_quoted(made: Any) -> Any:
    return {"anyOf": [made, {"type": "string", "pattern": _QUOTED[made["type"]]}, _VARIABLE]}


def _either_case(character: str) -> str:
    return f"[{character.upper()}{character.lower()}]" if character.isalpha() else "[-_]"


def schema() -> dict[str, Any]:
    everything = create_model(
        "Keys",
        __base__=Section,
        **{name: (field.annotation, field) for part in SECTIONS for name, field in part.model_fields.items()},
        credentials=(model.Credentials, ...),
        paths=(tuple[model.PathEntry, ...], ()),
        claim_information_point=(model.BuiltInClaims | None, None),
        attribute_authorization=(AttributeAuthorization | None, None),
    )
    made = everything.model_json_schema(schema_generator=_AsPeopleWriteIt)
    definitions, keys = made["$defs"], made["properties"]
    definitions["PathEntry"]["properties"]["claim-information-point"] = dict(_CLAIMS)
    del definitions["BuiltInClaims"]["additionalProperties"]  # The user's own providers.
    for definition in definitions.values():
        definition.pop("title", None)
    _describe(keys, definitions)
    keys |= {key: {"description": "Accepted, and not used."} for key in model.IGNORED_KEYS}
    # Nothing is required at the top, because a config may be split over several files.
    closed = {"type": "object", "additionalProperties": False}
    inner = {key: {"$ref": f"#/properties/{key.replace('$', '%24')}"} for key in keys}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "keycloak.json for pep-middleware",
        "allowComments": True,
        "allowTrailingCommas": True,
        **closed,
        "properties": keys | {"policy-enforcer": closed | {"properties": inner}},
        "$defs": definitions,
    }


def _describe(top: dict[str, Any], definitions: dict[str, Any]) -> None:
    """Each table of keys in the manual describes the object whose keys it lists most of."""
    objects = [top, *(each["properties"] for each in definitions.values() if "properties" in each)]
    pages = ("configuration.md", "local-decisions.md", "sign-in.md")
    page = "".join((ROOT / "docs" / name).read_text("utf-8") for name in pages)
    for table in re.findall(r"^\| Key.*\| Meaning \|\n(?:\|.*\n)+", page, re.MULTILINE):
        rows = [row.split(" | ") for row in table.splitlines()[2:]]
        meanings = {key: row[-1].rstrip(" |") for row in rows for key in re.findall("`(.+?)`", row[0])}
        described = max(objects, key=lambda keys: len(keys.keys() & meanings.keys()))
        for key in described.keys() & meanings.keys():
            described[key]["description"] = re.sub(r"\[(.+?)\]\(.+?\)", r"\1", meanings[key])


def text() -> str:
    return json.dumps(schema(), indent=1) + "\n"


if __name__ == "__main__":
    FILE.write_text(text(), encoding="utf-8")
