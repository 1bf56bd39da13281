"""Opens the console's pages, and reads them as a person would."""

from html.parser import HTMLParser
from xml.etree.ElementTree import TreeBuilder

from pep_middleware.pdp import ReferencePDP
from tests.pdp.pages.browser import Browser, served
from tests.pdp.shop import settings_of, shop_realm
from tests.support.realms import policy, resource, user

_VOID = ("input", "meta", "link", "br")


class Console(Browser):
    def __init__(self, realm=None, **options):
        self.pdp = ReferencePDP(realm or shop_realm(), **options)
        super().__init__(served(self.pdp))

    def open(self, name, **query):
        return Page(self.send("GET", f"/console/{name}", params=query))

    def follow(self, page, address):
        return Page(self.get(page.response.url.join(address)))

    def post(self, page, **typed):
        """Sends the form that changes something, with its text areas, and follows a redirect."""
        form = page.root.find(".//form[@method='post']")
        areas = {area.get("name"): area.text.removeprefix("\n") for area in form.iter("textarea")}
        answer = self.submit(page.response, form.get("action"), **areas | typed)
        return self.follow(page, answer.headers["Location"]) if answer.is_redirect else Page(answer)


class Page(HTMLParser):
    """Fails on a page whose tags do not pair up."""

    def __init__(self, response):
        super().__init__()
        self.response, self.status = response, response.status_code
        self._tree = TreeBuilder()
        self.feed(response.text)
        self.root = self._tree.close()
        self.text = text_of(self.root.find(".//main"))

    def handle_starttag(self, tag, attributes):
        self._tree.start(tag, {name: value or "" for name, value in attributes})
        if tag in _VOID:
            self._tree.end(tag)

    def handle_endtag(self, tag):
        assert self._tree.end(tag).tag == tag

    def handle_data(self, data):
        self._tree.data(data)

    def by_id(self, name):
        return self.root.find(f".//*[@id='{name}']")

    def value(self, field):
        control = self.by_id(field)
        return control.text.removeprefix("\n") if control.tag == "textarea" else control.get("value")

    def link(self, words):
        return next((a.get("href") for a in self.root.iter("a") if text_of(a) == words), None)

    @property
    def errors(self):
        """By the field that is marked, and that names its error for a screen reader."""
        marked = self.root.iterfind(".//*[@aria-invalid='true']")
        described = {field.get("id"): field.get("aria-describedby").split()[-1] for field in marked}
        return {field: text_of(self.by_id(error)) for field, error in described.items()}

    @property
    def verdicts(self):
        heads = (article.find("div") for article in self.root.iter("article"))
        return {text_of(head[0]): text_of(head[1]) for head in heads}

    @property
    def votes(self):
        """The first tree's lines, indented by their depth."""

        def lines(branches, indent):
            for branch in branches:
                yield indent + text_of(branch[0])
                yield from lines(branch.iterfind("ul/li"), indent + "  ")

        return list(lines(self.root.find(".//article").iterfind("ul/li"), ""))


def text_of(element):
    return " ".join("".join(element.itertext()).split())


def large_realm():
    """The shop with 1,000 more resources and 200 more users. Readers get every other resource."""
    realm = shop_realm()
    realm["users"] += [user(f"user-{n:03}", realmRoles=["reader"] * (n % 2)) for n in range(200)]
    settings = settings_of(realm)
    settings["resources"] += [
        resource(f"Report {n:04}", "view", "edit", type=f"urn:report:{n % 2}") for n in range(1000)
    ]
    settings["policies"] += [
        policy("Read reports", "resource", defaultResourceType="urn:report:0", applyPolicies=["Readers"])
    ]
    return realm


def bare_realm():
    """A resource server, and nothing else."""
    return {"realm": "bare", "clients": [{"clientId": "api", "authorizationServicesEnabled": True}]}
