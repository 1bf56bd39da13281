"""What only Django's middleware has to do."""

import io
import logging

import pytest
from django import http
from django.conf import settings
from django.core import mail
from django.test import RequestFactory
from django.test.client import encode_multipart
from django.utils.log import AdminEmailHandler

from pep_middleware.django import PolicyEnforcerMiddleware
from tests.attributes.sites import AsyncDjango, Django, Reply
from tests.support.attribute_rules import ALL_BUT_SECRETS, config, guarded

RULES = config(ALL_BUT_SECRETS)


@pytest.fixture(params=[Django, AsyncDjango], ids=lambda site: site.__name__)
def framework(request):
    return request.param


@pytest.fixture
def outbox(monkeypatch):
    """The handler that Django's default logging has."""
    handler = AdminEmailHandler(email_backend="django.core.mail.backends.locmem.EmailBackend")
    handler.setLevel(logging.ERROR)
    monkeypatch.setattr(settings, "ADMINS", [("Admin", "admin@example.com")])
    monkeypatch.setattr(mail, "outbox", [], raising=False)
    monkeypatch.setattr(logging.getLogger("django.request"), "handlers", [handler])
    return mail.outbox


@pytest.mark.parametrize("on_deny", [None, lambda *_: http.HttpResponse(status=503)], ids=["ours", "on_deny"])
def test_an_outage_is_logged_and_not_mailed(framework, authority, outbox, caplog, on_deny):
    rules = config(ALL_BUT_SECRETS, paths=[guarded("/accounts/*")]) | {"realm": "gone"}
    site = authority.protect(framework, rules, on_deny=on_deny)
    assert site.get(token=authority.token("alice")).status == 503
    assert "answered 503" in caplog.text
    assert outbox == []


def test_a_withheld_response_is_not_mailed(framework, outbox):
    site = framework(RULES)
    site.reply = Reply(b"<p>", "text/html")
    assert (site.get().status, outbox) == (500, [])


def test_the_apps_own_errors_are_mailed_once(framework, outbox):
    site = framework(RULES)
    for count, site.reply in enumerate([lambda _: 1 / 0, Reply(b"<table>", "text/html", 503)], 1):
        assert site.get().status >= 500
        assert len(outbox) == count


def test_an_upload_over_djangos_limit_names_it(framework, monkeypatch):
    site = framework(RULES)
    upload = {"body": encode_multipart("b", {"photo": io.BytesIO(b"x" * 3_000_000)})}
    upload["media_type"] = "multipart/form-data; boundary=b"
    status, reason, detail = site.refusal("POST", **upload)
    assert (status, reason, "DATA_UPLOAD_MAX_MEMORY_SIZE" in detail) == (413, "body_too_large", True)
    monkeypatch.setattr(settings, "DATA_UPLOAD_MAX_MEMORY_SIZE", 4 * 2**20)
    assert site.denied("POST", **upload) is None


def test_conditional_get_outside_the_enforcer(framework):
    site = framework(RULES)
    settings.MIDDLEWARE.reverse()
    site.app.load_middleware(is_async=site.is_async)
    tag = site.get().headers["ETag"]
    assert site.get(headers={"If-None-Match": tag}).status == 304
    assert "if-none-match" not in site.seen[-1].headers
    assert site.get(headers={"If-None-Match": '"other"'}).status == 200


def test_the_file_behind_a_filtered_response_is_closed_with_it(tmp_path):
    (tmp_path / "alice.json").write_text("{}")
    settings.POLICY_ENFORCER = {"config": RULES}
    with (tmp_path / "alice.json").open("rb") as file:
        middleware = PolicyEnforcerMiddleware(lambda _: http.FileResponse(file))
        response = middleware(RequestFactory().get("/accounts/alice"))
        assert (response.content, file.closed) == (b"{}", False)
        response.close()
        assert file.closed
