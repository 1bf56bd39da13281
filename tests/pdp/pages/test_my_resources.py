import html
import re
from datetime import UTC, datetime

import pytest

from pep_middleware.pdp import ReferencePDP
from tests.pdp.pages.albums import AM, album, id_of, realm_with, request_access, scopes_granted
from tests.pdp.pages.browser import Browser, Forms, served

HOME = "/account/resources"
MARKUP = "<img src=x>\"'&"


class Person(Browser):
    def __init__(self, realm_client, username):
        super().__init__(realm_client)
        self.submit(self.get(HOME), username=username, password=username)

    def act(self, page, action, **typed):
        """The page that follows the form."""
        answer = self.submit(page, action, **typed)
        return self.get(answer.url.join(answer.headers["Location"])) if answer.is_redirect else answer

    def open(self, title):
        home = self.get(HOME, q=title)
        return self.get(home.url.join(re.search(r'href="([^"]*/account/resources/[^"]+)"', home.text)[1]))

    def share(self, title, person, *scopes, expiry=""):
        page = self.open(title)
        return self.post(page, page.url, person=person, scope=list(scopes), expiry=expiry)

    def revoke(self, title, number=0):
        page = self.open(title)
        action, fields = [form for form in Forms(page).found if form[0].endswith("/revoke")][number]
        return self.post(page, action, **fields)

    def post(self, page, address, **fields):
        """With the page's form token, but any address and fields."""
        token = {"form-token": Forms(page).found[0][1]["form-token"]}
        answer = self.send("POST", page.url.join(address), data=fields | token)
        return self.get(answer.url.join(answer.headers["Location"])) if answer.is_redirect else answer


def words(page, section=None):
    text = page.text.partition("<main")[2]
    if section:
        text = text.partition(f'aria-labelledby="{section}-title">')[2].partition("</section>")[0]
    return html.unescape(" ".join(re.sub(r"<[^>]*>", " ", text).split()))


def in_an_hour(pdp):
    return f"{datetime.fromtimestamp(pdp.now() + 3600, UTC):%Y-%m-%dT%H:%M}"


@pytest.fixture
def pdp():
    albums = [album("Trip"), album("Key", scopes=()), album("Fixed", ownerManagedAccess=False)]
    realm = realm_with(*albums, album("Pets", owner="bob"))
    return ReferencePDP(realm | {"ssoSessionIdleTimeout": 36000})


@pytest.fixture
def realm_client(pdp):
    return served(pdp)


@pytest.fixture
def alice(realm_client):
    return Person(realm_client, "alice")


@pytest.fixture
def bob(realm_client):
    return Person(realm_client, "bob")


def test_the_owner_approves_part_of_a_request_and_denies_the_rest(realm_client, alice, bob):
    request_access(realm_client, "bob", "Trip", "view", "edit")
    assert "Trip waits for alice view edit" in words(bob.get(HOME), "waiting")
    page = alice.get(HOME)
    assert "bob asks for Trip view edit" in words(page, "requests")
    view, _ = next(fields["share"] for _, fields in Forms(page).found if "share" in fields)

    assert "Tick at least one" in words(alice.act(page, "requests", share=[], answer="approve"))
    page = alice.act(page, "requests", share=view, answer="approve")
    assert "is approved" in words(page)
    assert "is approved" not in words(alice.get(HOME))
    page = alice.act(page, "requests", answer="deny")

    assert "Nobody is waiting" in words(page, "requests")
    assert "Trip Shared with bob" in words(page, "owned")
    assert words(bob.get(HOME), "shared").endswith("Trip owned by alice view")
    assert scopes_granted(realm_client, "bob", "Trip") == {"view"}


def test_a_requester_can_cancel_but_not_approve_and_a_stranger_can_do_neither(realm_client, alice, bob):
    request_access(realm_client, "bob", "Trip", "view")
    page, carol = bob.get(HOME), Person(realm_client, "carol")
    action, fields = Forms(page).found[-1]

    assert "Nothing was changed" in words(bob.act(page, "requests", answer="approve"))
    for answer in ("approve", "deny"):
        assert "no longer there" in words(carol.post(carol.get(HOME), action, **fields, answer=answer))
    assert scopes_granted(realm_client, "bob", "Trip") is None
    assert bob.get(alice.open("Trip").url).status_code == 404

    stale = alice.get(HOME)
    assert "is cancelled" in words(bob.act(page, "requests"))
    assert "no longer there" in words(alice.act(stale, "requests", answer="approve"))
    assert scopes_granted(realm_client, "bob", "Trip") is None


def test_a_share_by_email_counts_until_it_expires_and_renewing_it_revives_only_what_is_ticked(
    pdp, realm_client, alice
):
    end = in_an_hour(pdp)
    page = alice.share("Trip", " BOB@example.org ", "view", "edit", expiry=end)
    assert f"bob view edit Expires {end.replace('T', ' ')} UTC" in words(page, "people")
    assert scopes_granted(realm_client, "bob", "Trip") == {"view", "edit"}
    changing = alice.get(page.url.join(re.search(r'href="([^"#]*change=[^"#]*)', page.text)[1]))
    assert {"person": ["bob"], "scope": ["view", "edit"], "expiry": [end]}.items() <= (
        Forms(changing).found[-1][1].items()
    )

    pdp.advance(3600)
    assert scopes_granted(realm_client, "bob", "Trip") is None
    assert "Deactivated Expired" in words(alice.open("Trip"), "people")
    request_access(realm_client, "bob", "Trip", "view")

    assert "asks for" not in words(alice.share("Trip", "bob", "view"))
    assert scopes_granted(realm_client, "bob", "Trip") == {"view"}
    assert "is revoked" in words(alice.revoke("Trip"))
    assert scopes_granted(realm_client, "bob", "Trip") is None


def test_a_resource_with_no_scopes_is_shared_whole(realm_client, alice):
    assert "bob whole resource" in words(alice.share("Key", "bob"), "people")
    assert scopes_granted(realm_client, "bob", "Key") == set()


def test_changing_a_share_keeps_the_conditions_that_the_page_cannot_show(pdp, realm_client, alice):
    am, only_web = AM(realm_client, "alice"), {"type": "ClientId", "clientIds": ["web"]}
    am.share("Trip", bob=["view"], carol=["view"])
    am.set_terms("bob", condition=only_web, active=False)
    assert "Switched off. Has further conditions" in words(alice.open("Trip"), "people")

    for expiry in (in_an_hour(pdp), ""):
        alice.share("Trip", "bob", "edit", expiry=expiry)
        assert [scopes_granted(realm_client, "bob", "Trip", client) for client in ("web", "api")] == [
            {"edit"},
            None,
        ]
    assert [terms.get("condition") for terms in am.terms()] == [only_web, None]


def test_a_chain_is_deactivated_with_its_first_link_and_comes_back_with_it(realm_client, alice, bob):
    alice.share("Trip", "bob", "view")
    assert "you do not hold it" in words(bob.share("Trip", "carol", "view", "edit"))
    bob.share("Trip", "carol", "view")
    assert scopes_granted(realm_client, "carol", "Trip") == {"view"}
    assert re.search(r"<b>bob</b>((?!</li>).)*<ul>((?!</li>).)*<b>carol</b>", alice.open("Trip").text, re.S)

    page = alice.revoke("Trip")
    assert "Shared on by bob carol view (deactivated) Deactivated bob no longer holds it" in words(page)
    assert scopes_granted(realm_client, "carol", "Trip") is None
    assert "Trip owned by alice Deactivated" in words(bob.get(HOME), "shared")
    assert "Nothing was shared" in words(bob.share("Trip", "frank", "view"))

    warning = alice.share("Trip", "bob", "view")
    assert "carol gets view back, from bob" in words(warning)
    assert scopes_granted(realm_client, "bob", "Trip") is None
    assert "Deactivated" not in words(alice.act(warning, "/resources/"))
    assert scopes_granted(realm_client, "carol", "Trip") == {"view"}
    alice.revoke("Trip", 1)
    assert [scopes_granted(realm_client, name, "Trip") for name in ("bob", "carol")] == [{"view"}, None]


def test_a_long_chain_that_ends_in_a_cycle_shows_every_share_once():
    names = [f"user{number}" for number in range(12)]
    realm_client = served(ReferencePDP(realm_with(album("Trip"), users=names)))
    for giver, recipient in zip(["alice", *names], [*names, names[0]], strict=True):
        AM(realm_client, giver).share("Trip", **{recipient: ["view"]})
    alice = Person(realm_client, "alice")

    links = re.findall(r"Revoke the share from (\w+) to", alice.open("Trip").text)
    assert links == ["alice", *names]
    assert words(alice.revoke("Trip")).count("Deactivated") == len(names)


def test_nobody_sees_or_changes_a_share_between_others(realm_client, alice, bob):
    alice.share("Trip", "carol", "edit")
    page = alice.share("Trip", "bob", "view")
    request_access(realm_client, "frank", "Trip", "view")
    revoke, carols = Forms(page).found[1]

    assert "Pets" not in words(alice.get(HOME))
    assert not re.search("carol|frank|edit|Key", words(bob.open("Trip")) + words(bob.get(HOME)))
    assert "Trip" not in words(bob.get(HOME, q="carol"))
    assert "no longer there" in words(bob.post(bob.get(HOME), revoke, **carols))
    frank = Person(realm_client, "frank")
    home = frank.get(HOME)
    refused = [frank.post(home, revoke, **carols), frank.post(home, page.url, person="erin", scope="view")]
    assert [answer.status_code for answer in (frank.get(page.url), *refused)] == [404, 404, 404]
    assert scopes_granted(realm_client, "carol", "Trip") == {"edit"}


def test_a_recipient_can_give_a_share_up(realm_client, alice, bob):
    alice.share("Trip", "bob", "view")
    assert "Nothing is shared with you" in words(bob.revoke("Trip"))
    assert scopes_granted(realm_client, "bob", "Trip") is None


def test_the_owner_sees_and_revokes_a_rule_from_the_policy_api(realm_client, alice):
    rule = {"name": "For readers", "roles": ["reader"], "scopes": ["view"]}
    made = realm_client.protection(
        "POST", f"uma-policy/{id_of('Trip')}", realm_client.token("alice"), json=rule
    ).raise_for_status()
    assert scopes_granted(realm_client, "bob", "Trip") == {"view"}
    assert "Trip Shared by a rule" in words(alice.get(HOME), "owned")
    assert "For readers view" in words(alice.open("Trip"), "people")
    warning = alice.act(alice.open("Trip"), "revoke", rule=made.json()["id"])  # She is a reader too.
    alice.act(warning, "revoke")
    assert scopes_granted(realm_client, "bob", "Trip") is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"person": MARKUP}, "No user has this name"),
        ({"person": " "}, "Enter a username"),
        ({"person": "alice"}, "other than yourself"),
        ({"scope": []}, "Tick at least one scope"),
        ({"expiry": "2001-01-01T00:00"}, "Choose a time after"),
        ({"expiry": "9999-12-31T23:59"}, "before the year 6000"),
        ({"expiry": "soon"}, "Enter a date and time"),
    ],
)
def test_a_wrong_entry_is_kept_and_explained_and_shares_nothing(realm_client, alice, changes, message):
    typed = {"person": "bob", "scope": ["edit"], "expiry": "3000-01-01T00:00"} | changes
    page = alice.share("Trip", typed["person"], *typed["scope"], expiry=typed["expiry"])
    kept = Forms(page).found[-1][1]
    assert (page.status_code, message in words(page, "share")) == (400, True)
    assert {"person": kept["person"][0], "scope": kept.get("scope", []), "expiry": kept["expiry"][0]} == typed
    assert scopes_granted(realm_client, "bob", "Trip") is None


def test_what_the_owner_does_not_manage_cannot_be_shared(realm_client, alice):
    assert "ownerManagedAccess" in words(alice.share("Fixed", "bob", "view"), "share")
    assert scopes_granted(realm_client, "bob", "Fixed") is None


def test_a_form_from_another_site_or_after_signing_out_changes_nothing(realm_client, alice):
    page, typed = alice.open("Trip"), {"person": "bob", "scope": "view"}
    foreign = {"Origin": "http://localhost:9"}
    assert alice.submit(page, page.url.path, headers=foreign, **typed).status_code == 403
    assert alice.send("POST", page.url, data=typed).status_code == 403
    alice.act(page, "sign-out")
    asked = alice.submit(page, page.url.path, **typed)
    assert "You were signed out" in words(asked)
    assert scopes_granted(realm_client, "bob", "Trip") is None
    assert alice.act(asked, "sign-in", username="alice", password="alice").url == page.url


def test_names_stay_text():
    odd = album(f"Odd/{MARKUP}\ud800", scopes=[MARKUP], uris=[MARKUP])
    realm_client = served(ReferencePDP(realm_with(odd, users=[MARKUP])))
    alice = Person(realm_client, "alice")
    pages = [
        alice.share("Odd", MARKUP, MARKUP),
        alice.get(HOME, q=MARKUP),
        Person(realm_client, MARKUP).open("Odd"),
    ]
    for page in pages:
        assert (page.status_code, MARKUP in words(page), "<img" in page.text) == (200, True, False)


def test_a_long_list_is_paged_and_filtered_and_an_answer_returns_to_the_same_place():
    realm_client = served(ReferencePDP(realm_with(*(album(f"Album {number:04}") for number in range(1000)))))
    request_access(realm_client, "bob", "Album 0777", "view")
    alice = Person(realm_client, "alice")

    def listed(**query):
        return re.findall(r"Album (\d+)", words(alice.get(HOME, **query), "owned"))

    assert listed() == listed(owned="x") == [f"{number:04}" for number in range(10)]
    assert listed(owned=10**9)[-1] == "0999"
    assert listed(q="album 07", owned=2)[0] == "0710"
    back = alice.act(alice.get(HOME, q="07", owned=2), "requests", answer="approve")
    assert dict(back.url.params) == {"q": "07", "owned": "2"}
    assert listed(q="bob") == ["0777"]


@pytest.mark.parametrize(
    ("answer", "notice", "granted"),
    [("approve", "The request is approved", {"view"}), ("deny", "was removed already", None)],
)
def test_a_double_click_on_an_answer_is_no_failure(realm_client, alice, answer, notice, granted):
    request_access(realm_client, "bob", "Trip", "view")
    page = alice.get(HOME)
    alice.submit(page, "requests", answer=answer)
    said = words(alice.act(page, "requests", answer=answer))
    assert (notice in said, "Nothing was changed" in said) == (True, False)
    assert scopes_granted(realm_client, "bob", "Trip") == granted


def test_nor_is_one_on_revoke(alice):
    page = alice.share("Trip", "bob", "view")
    alice.submit(page, "revoke")
    assert "was removed already" in words(alice.act(page, "revoke"))


def test_denying_what_was_approved_meanwhile_says_that_the_share_stands(realm_client, alice):
    request_access(realm_client, "bob", "Trip", "view")
    page = alice.get(HOME)
    alice.act(page, "requests", answer="approve")
    assert "was approved meanwhile" in words(alice.act(page, "requests", answer="deny"))
    assert scopes_granted(realm_client, "bob", "Trip") == {"view"}


def test_approving_someone_who_once_reshared_names_all_who_come_back_first(realm_client, alice, bob):
    alice.share("Trip", "bob", "view", "edit")
    bob.share("Trip", "carol", "view", "edit")
    AM(realm_client, "carol").share("Trip", frank=["view"], bob=["view"])
    alice.revoke("Trip")
    request_access(realm_client, "bob", "Trip", "view")

    warning = alice.act(alice.get(HOME), "requests", answer="approve")
    assert re.findall(r"(\w+) gets (\w+) back", words(warning)) == [("carol", "view"), ("frank", "view")]
    assert scopes_granted(realm_client, "bob", "Trip") is None
    assert "is approved" in words(alice.act(warning, "requests"))
    assert scopes_granted(realm_client, "frank", "Trip") == {"view"}


def test_a_recipient_is_warned_too_but_learns_no_name(realm_client, alice, bob):
    alice.share("Trip", "bob", "view")
    bob.share("Trip", "carol", "view")
    AM(realm_client, "carol").share("Trip", frank=["view"])
    bob.revoke("Trip", 1)
    warning = bob.share("Trip", "carol", "view")
    assert ("Others get access back" in words(warning), "frank" in warning.text) == (True, False)
    assert "is saved" in words(bob.act(warning, "/resources/"))


def test_the_owner_is_warned_before_she_revokes_her_own_access(realm_client, alice):
    def add_rule(name, *scopes):
        rule = {"name": name, "users": ["alice"], "scopes": scopes}
        token = realm_client.token("alice")
        return realm_client.protection("POST", f"uma-policy/{id_of('Trip')}", token, json=rule).json()["id"]

    whole, spare = add_rule("Mine", "view", "edit"), add_rule("Spare", "view")
    assert "Trip Not shared" in words(alice.get(HOME), "owned")
    assert "is revoked" in words(alice.act(alice.open("Trip"), "revoke", rule=spare))
    warning = alice.act(alice.open("Trip"), "revoke", rule=whole)
    assert "You lose your own access: edit, view" in words(warning)
    assert scopes_granted(realm_client, "alice", "Trip") == {"view", "edit"}
    assert "is revoked" in words(alice.act(warning, "revoke"))
    assert scopes_granted(realm_client, "alice", "Trip") is None
