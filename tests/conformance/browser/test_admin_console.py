"""docs/getting-started.md by way of Keycloak's admin console, with every label that the page gives."""

import re

from playwright.sync_api import expect

from tests.conformance.getting_started import PAGE, Reader
from tests.support.docs import code

REALM = "getting-started-console"


class Console:
    def __init__(self, page, url):
        self.page, self.labels = page, set()
        page.goto(f"{url}/admin/")
        page.fill("#username", "admin")
        page.fill("#password", "admin")
        page.click("#kc-login")

    def find(self, role, label):
        self.labels.add(label)
        return self.page.get_by_role(role, name=label, exact=True).last

    def text(self, label):
        self.labels.add(label)
        return self.page.get_by_text(label, exact=True).last

    def click(self, role, *labels):
        for label in labels:
            self.find(role, label).click()

    def fill(self, values):
        for label, value in values.items():
            self.find("textbox", label).fill(value)

    def choose(self, label, option):
        expect(self.text(label)).to_be_visible()
        field = self.page.locator("main form [class*=form__group]", has=self.text(label)).first
        field.get_by_role("combobox").click()
        field.get_by_role("combobox").fill(option)
        self.page.get_by_role("option", name=option, exact=True).click()
        self.page.get_by_role("heading", level=1).first.click()

    def submit(self, label):
        """Waits until the server has taken the change."""
        with self.page.expect_response(
            lambda reply: reply.request.method != "GET" and "/admin/" in reply.url
        ):
            self.click("button", label)


def create_realm_and_user(console):
    console.click("link", "Manage realms")
    console.click("button", "Create realm")
    console.fill({"Realm name": REALM})
    console.submit("Create")
    console.page.wait_for_url(f"**/#/{REALM}**")
    console.click("link", "Users")
    console.click("button", "Create new user")
    console.fill({"Username": "alice", "Email": "alice@example.org", "First name": "A", "Last name": "E"})
    console.submit("Create")
    console.click("tab", "Credentials")
    console.click("button", "Set password")
    console.fill({"Password": "alice", "Password confirmation": "alice"})
    console.find("checkbox", "Temporary").uncheck(force=True)
    console.click("button", "Save")
    console.submit("Save password")


def create_client(console, settings):
    console.click("link", "Clients")
    console.text("Create client").click()
    console.fill({"Client ID": "myapp"})
    console.click("button", "Next")
    for switch in ("Client authentication", "Authorization", "Direct access grants"):
        console.find("checkbox", switch).check(force=True)
    console.click("button", "Next")
    console.submit("Save")
    console.click("tab", "Credentials")
    secret = console.find("textbox", "Client Secret")
    expect(secret).not_to_be_empty()
    secret = secret.input_value()
    console.click("tab", "Authorization")
    expect(console.find("tab", "Settings")).to_be_visible()
    console.click("button", "Import")
    expect(console.text("Resource file")).to_be_visible()
    console.page.locator("input[type=file]").set_input_files(settings)
    console.page.get_by_text("will be imported").wait_for()
    console.submit("Confirm")
    return secret


def permit(console):
    authorization = console.page.url
    console.click("tab", "Policies")
    console.click("button", "Create client policy")
    console.text("User").click()
    console.fill({"Name": "Alice"})
    console.choose("Users", "alice")
    console.submit("Save")
    console.page.wait_for_url("**/policy/*-*/user")
    console.page.goto(authorization)
    console.click("tab", "Permissions")
    console.click("button", "Create resource-based permission")
    console.fill({"Name": "List notes"})
    console.choose("Resource", "/notes")
    console.choose("Policies", "Alice")
    console.submit("Save")


def let_it_view(console):
    console.page.goto(console.page.url.partition("/authorization")[0] + "/settings")
    console.click("tab", "Service account roles")
    console.click("button", "Assign role")
    console.click("menuitem", "Client roles")
    search = console.page.get_by_role("dialog").get_by_role("textbox")
    search.fill("view-authorization")
    search.press("Enter")
    expect(console.page.get_by_role("dialog").get_by_role("row")).to_have_count(2)
    console.page.get_by_role("row", name="view-authorization").get_by_role("checkbox").check()
    console.submit("Assign")


def test_the_console_does_what_kcadm_does(keycloak, new_page, tmp_path):
    reader = Reader("Flask", tmp_path, keycloak.url, REALM)
    console = Console(new_page(viewport={"width": 1400, "height": 1100}), keycloak.url)

    def set_up():
        create_realm_and_user(console)
        reader.terminal.run(
            next(each for each in code(PAGE.rpartition("\n## ")[2]) if each.startswith("pep-middleware pull"))
        )
        secret = create_client(console, tmp_path / "settings.json")
        reader.terminal.environment["KEYCLOAK_SECRET"] = secret

    try:
        reader.follow_all(set_up, lambda: permit(console), lambda: let_it_view(console))
    finally:
        keycloak.delete_realm(REALM)
    assert set(re.findall(r"\*\*(.+?)\*\*", PAGE)) - console.labels == set()
