"""Rows for the Keycloak project's quickstarts, whose realms and configs are used as they were published."""

from tests.conformance.published.files import FILES
from tests.table.answers import ADMITTED, DENIED, admitted, redirected
from tests.table.callers import ANONYMOUS, user
from tests.table.model import Row, Site

REALM = "quickstart"
MOUNT = "/jakarta-servlet-authz-client"

rest = Site("rest-quickstart", [FILES / "rest-quickstart" / "policy-enforcer.json"])
servlet = Site(
    "servlet-quickstart",
    [FILES / "servlet-quickstart" / "oidc.json", FILES / "servlet-quickstart" / "policy-enforcer.json"],
    mount=MOUNT,
)
SITES = [rest, servlet]
TO_DENY_PAGE = redirected(f"{MOUNT}/accessDenied.jsp")


def get(site, name, path, expect):
    # Both realms have the same name, so each gets a login client named after its site.
    caller = user(name, client=site.name, realm=REALM) if name else ANONYMOUS
    return Row(f"{name or 'nobody'} gets {path}", site, f"GET {site.mount}{path}", caller, expect)


ROWS = {
    rest.name: [
        get(rest, "alice", "/", admitted("Protected Resource")),
        get(rest, "alice", "/protected/premium", DENIED),
        get(rest, "jdoe", "/", admitted("Protected Resource")),
        get(rest, "jdoe", "/protected/premium", admitted("Premium Resource")),
    ],
    servlet.name: [
        get(servlet, "alice", "/index.jsp", admitted("Protected Resource")),
        get(servlet, "alice", "/protected/premium/onlyPremium.jsp", TO_DENY_PAGE),
        get(servlet, "jdoe", "/protected/premium/onlyPremium.jsp", admitted("Premium Resource")),
        get(servlet, "jdoe", "/protected/admin/onlyAdmin.jsp", TO_DENY_PAGE),
        get(servlet, "admin", "/protected/admin/onlyAdmin.jsp", admitted("Admin Resource")),
        get(servlet, None, "/index.jsp", TO_DENY_PAGE),
        get(servlet, None, "/accessDenied.jsp", ADMITTED),
    ],
}
