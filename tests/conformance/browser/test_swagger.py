"""FastAPI's `/docs` signs in through Keycloak, after `document_security`."""

import re

import fastapi
from playwright.sync_api import expect

from pep_middleware.asgi import PolicyEnforcerMiddleware
from pep_middleware.fastapi import document_security
from tests.conformance.browser.looks import npm_package
from tests.conformance.in_a_thread import serving_asgi
from tests.conformance.sign_in.sites import site_config, site_realm
from tests.support.fake_keycloak import public
from tests.support.processes import free_port

REALM, SWAGGER_VERSION = "swagger", "5.36.0"


def test_the_authorize_button(keycloak, new_page, request):
    url = f"http://127.0.0.1:{(port := free_port())}"
    realm = site_realm(REALM) | {"accessTokenLifespan": 300}
    docs = {"redirectUris": [f"{url}/docs/oauth2-redirect"], "webOrigins": [url]}
    realm["clients"].append({"clientId": "docs", "publicClient": True, **docs})
    keycloak.import_realm(realm)
    request.addfinalizer(lambda: keycloak.delete_realm(REALM))
    config = site_config(keycloak.url, REALM, url, **{"sign-in": None})
    app = fastapi.FastAPI()
    app.add_middleware(
        PolicyEnforcerMiddleware, config=[config, {"paths": [public("/docs/*"), public("/openapi.json")]}]
    )
    document_security(app, client_id="docs")
    app.get("/")(lambda: "public")
    app.get("/notes")(lambda: "the notes")

    page, files = new_page(), npm_package("swagger-ui-dist", SWAGGER_VERSION)

    def from_the_package(route):  # Nothing is fetched from the page's CDN.
        file = files / route.request.url.rpartition("/")[2]
        route.fulfill(path=file) if file.is_file() else route.abort()

    page.context.route(re.compile("^https://"), from_the_package)
    with serving_asgi(app, port):
        page.goto(f"{url}/docs")
        expect(page.locator(".opblock")).to_have_count(2, timeout=20_000)
        expect(page.locator(".opblock .authorization__btn")).to_have_count(1)
        page.locator(".auth-wrapper .authorize").click()
        with page.context.expect_page() as opened:
            page.get_by_label("Apply given OAuth2 credentials").click()
        for name in ("username", "password"):
            opened.value.locator(f"[name={name}]").fill("bob")
        opened.value.locator("[type=submit]").first.click(no_wait_after=True)
        expect(page.get_by_text("Authorized", exact=True)).to_be_visible(timeout=20_000)
        page.get_by_role("button", name="Close").first.click()
        page.locator(".opblock-summary-control").last.click()
        page.get_by_role("button", name="Try it out").click()
        page.get_by_role("button", name="Execute").click()
        expect(page.get_by_text('"the notes"')).to_be_visible(timeout=20_000)
