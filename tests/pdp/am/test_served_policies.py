"""AM's manual on resource types, against `pep-middleware serve`."""

import uuid

import pytest

from tests.pdp.am.clinic import refusal

LIGHTS = {"patterns": ["light://*/*"], "actions": {"switch_on": True, "switch_off": False}}
SITE = "https://www.example.com"


def create(served, kind, **body):
    return served.admin("POST", f"{kind}?_action=create", {"name": str(uuid.uuid4()), **body})


def make_set(served, kind="URL"):
    return create(served, "applications", resourceTypeUuids=[kind]).raise_for_status().json()["name"]


def make_policy(served, application, kind="URL", **body):
    usual = {"active": True, "subject": {"type": "AuthenticatedUsers"}, "actionValues": {"GET": True}}
    return create(served, "policies", applicationName=application, resourceTypeUuid=kind, **usual | body)


def test_create_modify_and_delete_a_resource_type(served):
    created = create(served, "resourcetypes", name="Light", **LIGHTS)
    light = created.json()
    path = f"resourcetypes/{light['uuid']}"
    assert created.status_code == 201
    assert served.admin("GET", path).json() == light == light | LIGHTS | {"name": "Light"}
    assert refusal(create(served, "resourcetypes", name="LIGHT", **LIGHTS))[0] == 409

    revision = {"If-Match": light["_rev"]}
    assert served.admin("PUT", path, light | {"name": "Lamp"}, headers=revision).json()["name"] == "Lamp"
    assert refusal(served.admin("PUT", path, light, headers=revision))[0] == 412
    found = served.admin("GET", "resourcetypes", params={"_queryFilter": 'name eq "Lamp"'}).json()
    assert [row["uuid"] for row in found["result"]] == [light["uuid"]]

    home = make_set(served, light["uuid"])
    policy = make_policy(
        served, home, light["uuid"], resources=["light://kitchen/*"], actionValues={"switch_on": True}
    ).json()["name"]
    for blocked, user in ((path, home), (f"applications/{home}", policy)):
        status, message = refusal(served.admin("DELETE", blocked))
        assert (status, user in message) == (409, True)
    for each in (f"policies/{policy}", f"applications/{home}", path):
        assert served.admin("DELETE", each).status_code == 200
        assert refusal(served.admin("GET", each))[0] == 404


@pytest.mark.parametrize("character", '"+,<=>\\/;\0')
def test_forbidden_characters_in_names(served, character):
    name = f"a{character}b"
    expected = (400, f"name: must not contain {character!r}")
    assert refusal(create(served, "resourcetypes", name=name, **LIGHTS)) == expected
    assert refusal(create(served, "applications", name=name, resourceTypeUuids=["URL"])) == expected
    assert refusal(make_policy(served, make_set(served), name=name, resources=[f"{SITE}/*"])) == expected


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"patterns": []}, "patterns: needs at least one pattern"),
        ({"actions": {}}, "actions: needs at least one action"),
        ({"patterns": [f"{SITE}/*/-*-"]}, "patterns[0]: "),
    ],
)
def test_what_a_resource_type_needs(served, change, cause):
    status, message = refusal(create(served, "resourcetypes", **LIGHTS | change))
    assert (status, message[: len(cause)]) == (400, cause)


QUERY = "subject=SPBnfm+t5PlP+ISyQhVlplE22A8="
PAGES = [f"{SITE}/index.html", f"{SITE}/company/resource.html", f"{SITE}/company/images/logo.png"]


@pytest.mark.parametrize(
    ("pattern", "matching", "others"),
    [
        (
            "*://*:*/*",
            [
                "http://www.example.com:80/index.html",
                f"{SITE}:443/index.html",
                "http://www.example.net:8080/index.html",
            ],
            [f"{SITE}/users?_action=create"],
        ),
        ("http://www.example.com/*", ["http://www.example.com:80/a"], ["http://www.example.com:443/a"]),
        (f"{SITE}/*", [f"{SITE}:443/a", f"{SITE}/", f"{SITE.upper()}/A", *PAGES], [f"{SITE}:80/a"]),
        (f"{SITE}/-*-", PAGES[:1], PAGES[1:]),
        ("http://www.example.com//path/", ["http://www.example.com/path//"], ["http://www.example.com/path"]),
        (f"{SITE}/path", [f"{SITE}/path"], [f"{SITE}/path/"]),
        (f"{SITE}/*?*", [f"{SITE}/users?_action=create", f"{SITE}/users?"], [f"{SITE}/users"]),
        (f"{SITE}/a?{QUERY}&action=get", [f"{SITE}/a?action=get&{QUERY}"], [f"{SITE}/a?action=get"]),
        (f"{SITE}:443/forst%C3%A5/*", [f"{SITE}/forst%C3%A5/a"], [f"{SITE}/forsta/a"]),
        (f"{SITE}:443/forst%C3%A5/*?*", [f"{SITE}/forst%C3%A5/a?b"], [f"{SITE}/forst%C3%A5/a"]),
    ],
)
def test_the_manuals_patterns(served, pattern, matching, others):
    application = make_set(served)
    make_policy(served, application, resources=[pattern]).raise_for_status()
    body = {"resources": matching + others, "application": application}
    body["subject"] = {"ssoToken": served.session("bob")}
    rows = served.admin("POST", "policies?_action=evaluate", body).json()
    expected = [(url, {"GET": True}) for url in matching] + [(url, {}) for url in others]
    assert [(row["resource"], row["actions"]) for row in rows] == expected
