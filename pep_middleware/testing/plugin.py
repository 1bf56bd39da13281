"""The module that pytest loads in every run. It declares the options, the marker and the fixtures."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

try:
    import pytest
except ModuleNotFoundError as error:
    from ..config.extras import needs_package

    raise ModuleNotFoundError(f"{__name__} {needs_package('pytest', 'pytest')}", name=error.name) from error

if TYPE_CHECKING:
    from ._stand_in import StandInPDP

_SERVING = "_pep_middleware_pdp"


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addini("pdp_realm", "the Keycloak realm export that the `pdp` fixture loads")
    parser.addini("pdp_scripts", "folders, files or jars of its JavaScript policies", type="linelist")
    parser.addini("pdp_url", "the server's public address, which the tokens' issuer starts with")


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers",
        "pdp(realm, realm_name=..., scripts=..., policy_types=..., url=...): "
        "answer the app's calls to Keycloak from a realm export. Every argument is optional.",
    )


def pytest_itemcollected(item: pytest.Item) -> None:
    # First of all fixtures, because another may start the app, and the app may call the server as it starts.
    if isinstance(item, pytest.Function) and (
        _SERVING in item.fixturenames or item.get_closest_marker("pdp")
    ):
        item.fixturenames = [_SERVING, *(name for name in item.fixturenames if name != _SERVING)]


@pytest.fixture
def pdp_realm(pytestconfig: pytest.Config) -> Any:
    """The realm export that `pdp` loads. By default, the file that the ini option `pdp_realm` names.

    Override this fixture to return a path or a mapping.

        @pytest.fixture
        def pdp_realm():
            return "realms/shop.json"
    """
    return pytestconfig.getini("pdp_realm") or None


@pytest.fixture
def pdp_options() -> dict[str, Any]:
    """Keywords for building `pdp`. Override it to give `realm_name`, `scripts`, `policy_types` or `url`."""
    return {}


@pytest.fixture
def pdp(_pep_middleware_pdp: StandInPDP) -> StandInPDP:
    """A fresh `StandInPDP`, which answers in Keycloak's place until the test ends.

    The test fails at set-up if no realm is named, or if the realm cannot be loaded.

        def test_alice_may_read(client, pdp):
            assert client.get("/notes/1", headers=pdp.headers("alice")).status_code == 200
    """
    return _pep_middleware_pdp


@pytest.fixture
def admit_all(request: pytest.FixtureRequest) -> Iterator[dict[str, Any]]:
    """Admits every request and grants every question, for tests that are not about authorization.

    Views that are called with no middleware pass too. The fixture's value is the caller's claims, empty at
    first. It does nothing in a test that uses `pdp`, so `usefixtures = admit_all` can cover a whole project.

        def test_the_profile(client, admit_all):
            admit_all["sub"] = "alice"
            assert client.get("/me").json == {"id": "alice"}
    """
    from ._admit_all import admit_all

    claims: dict[str, Any] = {}
    with pytest.MonkeyPatch.context() as patch:
        if _SERVING not in request.fixturenames and not request.node.get_closest_marker("pdp"):
            admit_all(patch, claims)
        yield claims


@pytest.fixture
def _pep_middleware_pdp(
    request: pytest.FixtureRequest, pdp_realm: Any, pdp_options: dict[str, Any]
) -> Iterator[StandInPDP]:
    # Apart from `pdp`, so that a project's own fixture of that name is neither moved nor mistaken for ours.
    from ._loading import load_pdp
    from ._report import reporting
    from ._stand_in import serving

    pdp = load_pdp(request, pdp_realm, pdp_options)
    with serving(pdp) as refusals, reporting(request.config, pdp, refusals):
        yield pdp
