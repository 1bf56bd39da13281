"""The keys of a policy file. The models check a file and give its JSON Schema; the code reads plain dicts."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

Entry = dict[str, Any]
"""A policy file, or one of its scopes, resources, policies or permissions."""

STRATEGY_OF = {"any": "AFFIRMATIVE", "all": "UNANIMOUS", "most": "CONSENSUS"}
SWITCHES = {
    "enforcement-mode": "ENFORCING",
    "decision-strategy": "UNANIMOUS",
    "remote-resource-management": True,
}
KEYS_OF_TYPE = {
    "role": ("roles", "required-roles", "fetch-roles"),
    "user": ("users",),
    "client": ("clients",),
    "group": ("groups", "groups-with-children", "groups-claim"),
    "client-scope": ("client-scopes", "required-client-scopes"),
    "regex": ("claim", "pushed-claim", "matches"),
    "time": ("time",),
    "aggregate": tuple(STRATEGY_OF),
}
TIME_KEYS = {
    "not-before": "nbf",
    "not-on-or-after": "noa",
    "year": "year",
    "year-end": "yearEnd",
    "month": "month",
    "month-end": "monthEnd",
    "day": "dayMonth",
    "day-end": "dayMonthEnd",
    "hour": "hour",
    "hour-end": "hourEnd",
    "minute": "minute",
    "minute-end": "minuteEnd",
}

Text = Annotated[str, Field(max_length=255)]  # The width of Keycloak's columns.
Name = Annotated[str, Field(min_length=1, max_length=255)]
Moment = Annotated[str, Field(pattern=r"^\d{4}-\d\d?-\d\d?( \d\d?:\d\d?:\d\d?)?$")]


class _Section(BaseModel):
    model_config = ConfigDict(
        defer_build=True, extra="forbid", strict=True, alias_generator=lambda key: key.replace("_", "-")
    )


class Scope(_Section):
    """A scope that no resource has, or that has more than a name."""

    display_name: Text = ""
    icon_uri: Text = ""


class Resource(_Section):
    """Something to protect."""

    scopes: list[Name] = []
    uris: list[Name] = []
    type: Text = ""
    display_name: Text = ""
    icon_uri: Text = ""
    attributes: dict[Name, list[Text]] = {}
    owner_managed_access: bool = False
    owner: Text = Field("", description="A username. Without it, the resource server owns the resource.")
    name: Text = Field("", description="Its name in Keycloak, where that is not its key.")


class Time(_Section):
    """Bounds on Keycloak's local time. All must hold, and each includes its end."""

    not_before: Moment = ""
    not_on_or_after: Moment = ""
    year: int = 0
    year_end: int = 0
    month: int = 0
    month_end: int = 0
    day: int = 0
    day_end: int = 0
    hour: int = 0
    hour_end: int = 0
    minute: int = 0
    minute_end: int = 0


class _Applying(_Section):
    description: Text = ""
    any: list[Name] = Field([], description="Policies of which one must grant.")
    all: list[Name] = Field([], description="Policies that must all grant.")
    most: list[Name] = Field([], description="Policies of which more than half must grant.")


class Policy(_Applying):
    """A condition on the caller. It has the keys of one type."""

    negative: bool = Field(False, description="Grant whoever does not meet the condition.")
    roles: list[Name] = Field([], description="Any of these roles. A client's role is CLIENT/ROLE.")
    required_roles: list[Name] = Field([], description="All of these roles.")
    fetch_roles: bool = Field(False, description="Read the roles from the database, not the token.")
    users: list[Name] = []
    clients: list[Name] = []
    groups: list[Name] = Field([], description="A direct member of any of these groups, by path.")
    groups_with_children: list[Name] = Field([], description="A member of these, or of a group below.")
    groups_claim: Text = ""
    client_scopes: list[Name] = []
    required_client_scopes: list[Name] = []
    claim: Name = Field("", description="A claim of the token.")
    pushed_claim: Name = Field("", description="A claim that the app pushes.")
    matches: str = Field("true", description="The Java regular expression that the whole claim must match.")
    time: Time = Time()
    type: Name = Field("", description="Any other policy type, such as script-NAME.js.")
    config: dict[str, str] = Field({}, description="That type's config, as Keycloak exports it.")


class Permission(_Applying):
    """The policies that guard some resources or scopes."""

    resource: Name = ""
    resources: list[Name] = []
    resource_type: Name = ""
    scopes: list[Name] = []
    type: Literal["resource", "scope", "uma"] = Field(
        "resource", description="Seldom needed: with `scopes` it is scope, and without them resource."
    )


class PolicyFile(_Section):
    """A policy file for pep-middleware."""

    json_schema: str = Field("", alias="$schema")
    version: Literal[1]
    enforcement_mode: Literal["ENFORCING", "PERMISSIVE", "DISABLED"] = "ENFORCING"
    decision_strategy: Literal["UNANIMOUS", "AFFIRMATIVE", "CONSENSUS"] = "UNANIMOUS"
    remote_resource_management: bool = True
    scopes: dict[Name, Scope] = {}
    resources: dict[str, Resource] = {}
    policies: dict[Name, Policy] = {}
    permissions: dict[Name, Permission] = {}


def is_policy_file(value: object) -> bool:
    """Tell a policy file, even a faulty one, from a realm, a client and Keycloak's settings."""
    if not isinstance(value, dict) or "realm" in value or "clientId" in value:
        return False
    return "version" in value or "permissions" in value


def policy_type(policy: Entry) -> str:
    if "type" in policy:
        return str(policy["type"])
    return next(kind for kind, keys in KEYS_OF_TYPE.items() if not policy.keys().isdisjoint(keys))


def permission_type(permission: Entry) -> str:
    return str(permission.get("type", "scope" if "scopes" in permission else "resource"))


def applying_key(entry: Entry) -> str:
    """Return which of `any`, `all` and `most` an aggregate or a permission has."""
    return next((key for key in STRATEGY_OF if key in entry), "all")


def applied(entry: Entry) -> list[str]:
    return list(entry.get(applying_key(entry), ()))


def named_resources(permission: Entry) -> list[str]:
    if "resource" in permission:
        return [permission["resource"]]
    return list(permission.get("resources", ()))


def all_scopes(file: Entry) -> dict[str, Entry]:
    """Return the scopes that the file lists, and those that its resources have."""
    resources = file.get("resources", {}).values()
    in_use: dict[str, Entry] = {scope: {} for each in resources for scope in each.get("scopes", ())}
    return {**in_use, **file.get("scopes", {})}
