"""One protected app in each framework. It answers what the test tells it to, in the framework's own way."""

import functools
import json
from dataclasses import dataclass, field
from pathlib import Path

import fastapi
import flask
from django import http
from fastapi import responses
from fastapi.middleware.gzip import GZipMiddleware

from pep_middleware import AuthorizationContext, asgi, authorization_context, wsgi
from tests.support.app_calls import RequestSpec, call
from tests.support.attribute_rules import ACCOUNT
from tests.support.sites import django_app

METHODS = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "PURGE")
JSON = "application/json"
NOTHING = object()


@dataclass
class Reply:
    """`body` is bytes, a file's `Path`, or an iterable of chunks to stream."""

    body: object
    media_type: str = JSON
    status: int = 200
    headers: dict = field(default_factory=dict)

    @classmethod
    def of(cls, document, **details):
        return cls(json.dumps(document).encode(), **details)


@dataclass
class Seen:
    """What the handler got."""

    context: AuthorizationContext
    headers: dict
    body: bytes
    fields: set


class Site:
    is_async = False

    def __init__(self, config, gzip=None, **keywords):
        """`gzip` puts the framework's own middleware `inside` or `outside` the enforcer."""
        self.reply = Reply.of(ACCOUNT)
        self.seen = []
        self.app = self.build({"config": config, **keywords}, gzip)

    def handle(self, request, headers, body, fields=()):
        headers = {name.lower(): value for name, value in headers.items()}
        self.seen.append(Seen(authorization_context(request), headers, body, set(fields)))
        return self.reply(self.seen[-1]) if callable(self.reply) else self.reply

    def send(
        self,
        method,
        target="/accounts/alice",
        token=None,
        *,
        document=NOTHING,
        body=b"",
        media_type=JSON,
        headers=None,
    ):
        body = body if document is NOTHING else json.dumps(document).encode()
        typed = {"Content-Type": media_type} if body and media_type else {}
        spec = RequestSpec(method, target, token, typed | (headers or {}), body)
        return call(self.app, spec, is_async=self.is_async)

    get = functools.partialmethod(send, "GET")

    def read(self, *arguments, **details):
        answer = self.get(*arguments, **details)
        assert answer.status == 200, answer.body
        return json.loads(answer.body)

    def refusal(self, *arguments, **details):
        """The status, reason and detail of a request that must not reach the handler."""
        before = len(self.seen)
        answer = self.send(*arguments, **details)
        assert len(self.seen) == before, f"the handler ran, and saw the fields {self.seen[-1].fields}"
        return answer.status, answer.problem["reason"], answer.problem["detail"]

    def denied(self, *arguments, **details):
        """The attribute that a 403 names, or None if the handler ran."""
        before = len(self.seen)
        answer = self.send(*arguments, **details)
        if len(self.seen) > before:
            assert answer.status == 200, answer.body
            return None
        assert (answer.status, answer.problem["reason"]) == (403, "attribute_denied"), answer.body
        return answer.problem["detail"].split("'")[1]


async def _one_by_one(chunks):
    for chunk in chunks:
        yield chunk


class Wsgi(Site):
    """No framework, for what is the same in all of them."""

    def build(self, keywords, gzip):
        def app(environ, start_response):
            reply = self.handle(environ, {}, environ["wsgi.input"].read())
            start_response(
                f"{reply.status} Status", [("Content-Type", reply.media_type), *reply.headers.items()]
            )
            return [reply.body] if isinstance(reply.body, bytes) else reply.body

        return wsgi.PolicyEnforcerMiddleware(app, **keywords)


class Flask(Site):
    def build(self, keywords, gzip):
        def view(rest):
            request = flask.request
            reply = self.handle(request, request.headers, request.get_data(), [*request.form, *request.files])
            if isinstance(reply.body, Path):
                return flask.send_file(reply.body, reply.media_type)
            response = flask.Response(reply.body, reply.status, reply.headers, content_type=reply.media_type)
            response.set_cookie("one", "1")
            response.set_cookie("two", "2")
            return response.make_conditional(request) if "ETag" in reply.headers else response

        app = flask.Flask(__name__, static_folder=None)
        app.add_url_rule("/<path:rest>", "view", view, methods=METHODS)
        app.wsgi_app = wsgi.PolicyEnforcerMiddleware(app.wsgi_app, **keywords)
        return app


class FastApi(Site):
    is_async = True

    def build(self, keywords, gzip):
        async def endpoint(request: fastapi.Request):
            body = await request.body()
            async with request.form() as form:
                reply = self.handle(request, request.headers, body, form)
            if isinstance(reply.body, Path):
                return responses.FileResponse(reply.body, media_type=reply.media_type)
            details = reply.status, reply.headers, reply.media_type
            if isinstance(reply.body, bytes):
                response = responses.Response(reply.body, *details)
            else:
                response = responses.StreamingResponse(_one_by_one(reply.body), *details)
            response.set_cookie("one", "1")
            response.set_cookie("two", "2")
            return response

        app = fastapi.FastAPI(openapi_url=None)
        app.add_api_route("/{rest:path}", endpoint, methods=METHODS)
        if gzip == "inside":
            app.add_middleware(GZipMiddleware)
        app.add_middleware(asgi.PolicyEnforcerMiddleware, **keywords)
        if gzip == "outside":
            app.add_middleware(GZipMiddleware)
        return app


class Django(Site):
    def build(self, keywords, gzip):
        def view(request, rest):
            reply = self.handle(request, request.headers, request.body, [*request.POST, *request.FILES])
            details = {"content_type": reply.media_type, "status": reply.status, "headers": reply.headers}
            if isinstance(reply.body, Path):
                response = http.FileResponse(reply.body.open("rb"), **details)
            elif isinstance(reply.body, bytes):
                response = http.HttpResponse(reply.body, **details)
            else:
                chunks = _one_by_one(reply.body) if self.is_async else reply.body
                response = http.StreamingHttpResponse(chunks, **details)
            response.set_cookie("one", "1")
            response.set_cookie("two", "2")
            return response

        async def async_view(request, rest):
            return view(request, rest)

        compressor = ["django.middleware.gzip.GZipMiddleware"]
        return django_app(
            {"<path:rest>": async_view if self.is_async else view},
            keywords,
            is_async=self.is_async,
            outer=compressor if gzip == "outside" else [],
            inner=[
                *(compressor if gzip == "inside" else []),
                "django.middleware.http.ConditionalGetMiddleware",
            ],
        )


class AsyncDjango(Django):
    is_async = True


FRAMEWORKS = (Flask, FastApi, Django, AsyncDjango)
