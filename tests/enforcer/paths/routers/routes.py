"""The routes that every app has, each with the values that are guarded and one that is not."""

from dataclasses import dataclass
from decimal import Decimal
from uuid import UUID

ID = UUID("0a1b2c3d-0000-4000-8000-00000000abcd")
ALL_DIGITS = UUID("12345678-1234-4234-8234-123456789012")
LIKE_A_FLOAT = UUID("00000000-0000-4000-8000-0000000000e1")
OTHER_ID = UUID("0a1b2c3d-0000-4000-8000-00000000abce")


@dataclass(frozen=True)
class Route:
    template: str
    """`{}` stands for the value, in the path or as the query parameter `id`."""
    type: object = None
    """The value's type, or "path" for any number of segments."""
    guarded: tuple = ()
    free: tuple = ()
    by_router: bool = True
    """Whether the router converts the value. If not, it passes text to the framework's validation."""

    @property
    def path(self):
        return self.template.partition("?")[0]

    @property
    def has_query(self):
        return "?" in self.template

    def url(self, value):
        return self.template.format(value)


@dataclass(frozen=True)
class Run:
    """A handler ran, and got this value."""

    route: Route
    value: object


def _both_ways(template, *details):
    return Route(template, *details), Route("/checked" + template, *details, by_router=False)


ADMIN = Route("/admin", guarded=(None,))
USER = Route("/users/{}", str, free=("ann", "api"))
STATIC = Route("/static/{}", "path", free=("site.css", "api/admin", "js/app-1.02.js"))

ROUTES = (
    Route("/", guarded=(None,)),
    ADMIN,
    Route("/users", guarded=(None,)),
    Route("/settings/", guarded=(None,)),
    Route("/api/keys", guarded=(None,)),
    Route("/apiary", free=(None,)),
    USER,
    STATIC,
    Route("/files/{}", "path", ("key.pem", "hr/pay.csv"), ("hr/menu.txt",)),
    *_both_ways("/notes/{}", int, (7, 0, -3, 1000, 2**53 + 1), (8,)),
    *_both_ways("/albums/{}/tags", int, (7,), (70,)),
    *_both_ways("/exports/{}.json", int, (7, 1000), (8,)),
    *_both_ways("/v{}/status", int, (7,), (2,)),
    *_both_ways("/pages/page-{}", int, (7, 0), (8,)),
    *_both_ways("/icons/{}em", int, (16,), (32,)),
    *_both_ways("/weights/{}", float, (7.5, 7, 0.1, 12), (8.5,)),
    *_both_ways("/maps/{}.png", float, (7.5,), (8.5,)),
    *_both_ways("/prices/{}", Decimal, (Decimal("7.5"), Decimal(100)), (Decimal("8.5"),)),
    *_both_ways("/things/{}", UUID, (ID, ALL_DIGITS, LIKE_A_FLOAT), (OTHER_ID,)),
    *_both_ways("/scans/scan-{}.pdf", UUID, (ID, ALL_DIGITS), (OTHER_ID,)),
    Route("/notes?id={}", int, (7, 1000), (8,), by_router=False),
    Route("/weights?id={}", float, (7.5, 12), (8.5,), by_router=False),
    Route("/prices?id={}", Decimal, (Decimal("7.5"),), (Decimal("8.5"),), by_router=False),
    Route("/things?id={}", UUID, (ID, ALL_DIGITS), (OTHER_ID,), by_router=False),
)
