import pytest

from pep_middleware.pdp.internal import backend_of
from tests.pdp.pages.console import Console, text_of

LIGHT = {
    "name": "Light",
    "description": "Lamps",
    "patterns": "light://*/*\r\n\r\n/l/-*-",
    "actions": "on\r\noff = deny",
}


def types(console):
    return {kind.name: kind.to_json() for kind in backend_of(console.pdp).state.am.types.values()}


def names(page):
    return [text_of(link) for link in page.root.iterfind(".//h3/a")]


def create(console, **typed):
    return console.post(console.open("resource-types/edit"), do="save", **LIGHT | typed)


def edit(console, name):
    listing = console.open("resource-types")
    return console.follow(listing, listing.link(name))


@pytest.fixture
def console():
    made = Console()
    assert "Light was saved" in create(made).text
    return made


def test_it_says_what_am_is_and_lists_the_realms_own_types():
    console = Console()
    api = console.pdp.resource_server()
    api.set_permission("All albums", resource_type="urn:album", policies=["Readers"])
    api.set_permission("Misspelt", resource_type="urn:albums", policies=["Readers"])
    page = console.open("resource-types")
    assert "AM is ForgeRock Access Management" in page.text
    assert "urn:album At the resource server api Resources: Album Permissions: All albums" in page.text
    assert "urn:albums At the resource server api Resources: none Permissions: Misspelt" in page.text


def test_a_type_is_created_changed_and_deleted(console):
    created = types(console)["Light"]
    assert (created["patterns"], created["actions"]) == (
        ["light://*/*", "/l/-*-"],
        {"on": True, "off": False},
    )
    assert names(console.post(edit(console, "Light"), do="save", name="Lamp")) == ["Lamp", "URL"]
    assert types(console)["Lamp"] == created | {"name": "Lamp"}
    assert names(console.post(edit(console, "Lamp"), do="delete")) == ["URL"]
    assert console.open("resource-types/edit", id=created["uuid"]).status == 404
    assert "no resource types yet" in console.post(edit(console, "URL"), do="delete").text


@pytest.mark.parametrize(
    ("field", "typed", "message"),
    [
        ("name", " ", "The name is required."),
        ("name", "a/b", "The name must not contain '/'."),
        ("name", "LIGHT", "The name is taken by the resource type 'Light'"),
        ("patterns", "", "A resource type needs at least one pattern."),
        ("patterns", "/ok\n\n/*/-*-", "The pattern '/*/-*-' mixes '*' and '-*-' in its path"),
        ("actions", "", "A resource type needs at least one action."),
        ("actions", "= deny", "An action needs a name."),
        ("actions", "on = maybe", "In 'on = maybe', write allow or deny"),
        ("actions", "on\non = deny", "The action 'on' is listed twice."),
    ],
)
def test_an_error_stands_beside_its_field_and_the_text_is_kept(console, field, typed, message):
    before, form = types(console), LIGHT | {"name": "Other", field: typed}
    page = create(console, **form)
    assert (page.status, list(page.errors)) == (400, [field])
    assert page.errors[field].startswith(message)
    assert {name: page.value(name) for name in form} == form
    assert types(console) == before


def test_all_errors_come_at_once(console):
    assert create(console, name="", patterns="", actions="").errors.keys() == {"name", "patterns", "actions"}


def test_a_type_in_use_is_neither_deleted_nor_made_to_misfit(console):
    kitchen = {"name": "Kitchen", "applicationName": "home", "resourceTypeUuid": "Light"}
    kitchen |= {"resources": ["light://kitchen/*"], "actionValues": {"off": True}}
    home = {"name": "home", "resourceTypeUuids": ["Light"]}
    console.pdp.import_am({"applications": [home], "policies": [kitchen]})
    before, form = types(console), edit(console, "Light")
    assert "the policy set 'home' uses it" in console.post(form, do="delete").text
    assert "The policy 'Kitchen' would no longer fit" in console.post(form, do="save", actions="on").text
    assert types(console) == before


@pytest.mark.parametrize(("meanwhile", "message"), [("save", "was changed"), ("delete", "was deleted")])
def test_a_stale_form_warns_before_it_overwrites(console, meanwhile, message):
    stale = edit(console, "Light")
    console.post(stale, do=meanwhile, description="Theirs")
    before = types(console)
    warned = console.post(stale, do="save", description="Mine")
    assert (message in warned.text, types(console)) == (True, before)
    console.post(warned, do="save")
    assert types(console)["Light"]["description"] == "Mine"


def test_a_url_is_tried_against_patterns_that_are_not_saved(console):
    before, form = types(console), edit(console, "Light")
    page = console.post(form, do="try", patterns="/a/*\n/a/-*-\n/a/*?*", url="https://x.example/A/b/c")
    assert "Matches /a/* No match /a/-*- No match /a/*?*" in page.text
    assert console.post(form, do="try", patterns="/*/-*-", url="").errors.keys() == {"patterns", "url"}
    assert console.post(form, do="try", url="http://a:b/").errors == {
        "url": "The URL has a malformed host or port."
    }
    assert types(console) == before


def test_the_list_is_paged_and_finds_types_by_name_or_url():
    console = Console()
    many = [{"name": f"T{n:02}", "patterns": [f"/t/{n}/*"], "actions": {"a": True}} for n in range(30)]
    console.pdp.import_am({"resourcetypes": many})
    first = console.open("resource-types")
    assert names(console.follow(first, first.link("Next types"))) == [
        "T25",
        "T26",
        "T27",
        "T28",
        "T29",
        "URL",
    ]
    assert names(console.open("resource-types", find="ur")) == ["URL"]
    found = console.open("resource-types", url="https://x.example/t/7/a")
    assert names(found) == ["T07", "URL"]
    assert "*://*:*/* Matches *://*:*/*?* GET" in found.text


def test_enter_in_the_name_says_that_nothing_was_saved():
    console = Console()
    page = console.open("resource-types/edit")
    default = page.root.find(".//form//button").get("value")
    page = console.post(page, name="Door", patterns="/doors/*", actions="open", do=default)
    assert page.errors == {"url": "Nothing was saved. Enter a URL to try, or press Save."}
    assert page.value("name") == "Door"
