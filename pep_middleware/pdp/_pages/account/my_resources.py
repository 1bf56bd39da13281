"""The overview of My resources, and the answers to requests for access."""

from werkzeug.wrappers import Response

from ..._authz.sharing import approve_request, withdraw
from ..common import contains, slice_of
from ..context import Route
from .resource_views import AccessRequest, Holding
from .session import TITLE, Account, signed_in

_PAGE_SIZE = 10


@signed_in
def _overview(account: Account) -> Response:
    visit, holdings = account.visit, account.holdings
    wanted = visit.request.args.get("q", "")

    def fits(holding: Holding, *people: str) -> bool:
        texts = (holding.resource.name, holding.title, *map(account.name_of, people))
        return any(contains(text, wanted) for text in texts)

    lists: dict[str, list[Holding] | list[AccessRequest]] = {
        "requests": [each for each in holdings.to_approve() if fits(each.holding, each.requester)],
        "owned": [each for each in holdings.owned() if fits(each, *each.recipients)],
        "shared": [each for each in holdings.shared_with_me() if fits(each, each.resource.owner)],
        "waiting": [each for each in holdings.waiting() if fits(each.holding, each.holding.resource.owner)],
    }
    slices = {name: slice_of(visit, items, _PAGE_SIZE, name) for name, items in lists.items()}
    return account.page("account/my_resources.html", wanted=wanted, **slices)


@signed_in
def _answer_request(account: Account) -> Response:
    request, known = account.visit.request, account.holdings.shares()
    key, approves = request.args.get("key"), request.form.get("answer") == "approve"
    ticked = set(request.form.getlist("share"))
    if not ticked:
        return account.report("unticked", key)
    chosen = [known[each] for each in known if each in ticked and not known[each][1].granted]
    # What belongs to someone else looks the same as what is gone.
    if len(chosen) < len(ticked) or (approves and not all(holding.is_mine for holding, _ in chosen)):
        return account.report("gone", key)
    for holding, share in chosen:
        if approves:
            approve_request(account.visit.state.realm, holding.server, share)
        else:
            withdraw(holding.server, share)
    return account.report("approved" if approves else "denied" if holding.is_mine else "cancelled", key)


ROUTES = (
    Route("account", "account/resources", _overview, menu=TITLE),
    Route("account.answer", "account/requests", _answer_request, ("POST",)),
)
