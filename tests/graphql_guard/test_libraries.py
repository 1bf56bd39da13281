"""Each library's own view on each framework, sync and async, and its subscriptions."""

import asyncio
import json
from contextlib import ExitStack
from types import ModuleType

import ariadne.asgi
import ariadne.wsgi
import flask
import pytest
import strawberry.django.views
import strawberry.fastapi
import strawberry.flask.views
import werkzeug.test
from ariadne.asgi.handlers import GraphQLTransportWSHandler
from asgiref.sync import async_to_sync
from django.test import AsyncClient, Client, override_settings
from django.urls import path
from fastapi import FastAPI, Request
from graphql import GraphQLError, build_schema, graphql
from starlette.testclient import TestClient
from strawberry import relay
from strawberry.dataloader import DataLoader

from pep_middleware import asgi, wsgi
from pep_middleware.graphql import guard
from tests.graphql_guard.callers import VIEW, codes, settings
from tests.graphql_guard.libraries import in_ariadne, in_graphene, in_strawberry
from tests.support.attribute_rules import allow, rule_list
from tests.support.configs import bearer

RULES = rule_list(allow("read update", "account.userName"))
VISIBLE = {"userName": "alice", "passWord": None}
UPDATE = """mutation($second: Changes!) {
  a: updateAccount(newValues: {userName: "first"}) { userName }
  b: updateAccount(newValues: $second) { userName }
}"""


class Sites:
    """Each method serves a schema behind the middleware, and returns a function that posts to it."""

    def __init__(self, pdp, stack):
        self.pdp = pdp
        self.stack = stack
        self.log = []

    def over_asgi(self, app):
        app = asgi.PolicyEnforcerMiddleware(app, settings(RULES), pdp=self.pdp)
        self.client = TestClient(app)
        return lambda body, headers: self.client.post("/graphql", json=body, headers=headers).json()

    def over_wsgi(self, app):
        client = werkzeug.test.Client(wsgi.PolicyEnforcerMiddleware(app, settings(RULES), pdp=self.pdp))
        return lambda body, headers: client.post("/graphql", json=body, headers=headers).json

    def over_django(self, view, client):
        urls = ModuleType("urls")
        urls.urlpatterns = [path("graphql", view)]
        changed = override_settings(
            ROOT_URLCONF=urls,
            MIDDLEWARE=["pep_middleware.django.PolicyEnforcerMiddleware"],
            POLICY_ENFORCER={"config": settings(RULES), "pdp": self.pdp},
        )
        self.stack.enter_context(changed)

        async def post_async(*arguments, **keywords):
            return await client.post(*arguments, **keywords)

        post = async_to_sync(post_async) if isinstance(client, AsyncClient) else client.post
        return lambda body, headers: post(
            "/graphql", json.dumps(body), "application/json", headers=headers
        ).json()

    def strawberry_fastapi(self):
        app = FastAPI()
        app.include_router(strawberry.fastapi.GraphQLRouter(in_strawberry(self.log)), prefix="/graphql")
        return self.over_asgi(app)

    def strawberry_flask(self, view=strawberry.flask.views.GraphQLView):
        app = flask.Flask(__name__)
        app.add_url_rule("/graphql", view_func=view.as_view("graphql", schema=in_strawberry(self.log)))
        return self.over_wsgi(app)

    def strawberry_flask_async(self):
        return self.strawberry_flask(strawberry.flask.views.AsyncGraphQLView)

    def strawberry_django(self):
        view = strawberry.django.views.GraphQLView.as_view(schema=in_strawberry(self.log))
        return self.over_django(view, Client())

    def strawberry_django_async(self):
        view = strawberry.django.views.AsyncGraphQLView.as_view(schema=in_strawberry(self.log))
        return self.over_django(view, AsyncClient())

    def ariadne_asgi(self):
        handler = GraphQLTransportWSHandler()
        return self.over_asgi(ariadne.asgi.GraphQL(in_ariadne(self.log), websocket_handler=handler))

    def ariadne_wsgi(self):
        return self.over_wsgi(ariadne.wsgi.GraphQL(in_ariadne(self.log)))

    def ariadne_flask(self):
        app, schema = flask.Flask(__name__), in_ariadne(self.log)

        @app.post("/graphql")
        def serve():
            return ariadne.graphql_sync(schema, flask.request.json, context_value=flask.request)[1]

        return self.over_wsgi(app)

    def graphene_django(self, client=Client):
        from graphene_django.views import GraphQLView  # It reads Django's settings.

        return self.over_django(GraphQLView.as_view(schema=in_graphene(self.log)), client())

    def graphene_django_under_asgi(self):
        return self.graphene_django(AsyncClient)

    def graphene_fastapi(self, is_async=True):
        app, schema = FastAPI(), in_graphene(self.log)

        @app.post("/graphql")
        async def serve(request: Request, body: dict):
            keywords = {"variable_values": body.get("variables"), "context_value": request}
            if is_async:
                return (await schema.execute_async(body["query"], **keywords)).formatted
            return schema.execute(body["query"], **keywords).formatted

        return self.over_asgi(app)

    def graphene_sync_on_the_event_loop(self):
        return self.graphene_fastapi(is_async=False)


@pytest.fixture
def sites(pdp, django_settings):
    with ExitStack() as stack:
        yield Sites(pdp, stack)


@pytest.mark.parametrize(
    "site", [name for name in vars(Sites) if name.startswith(("straw", "aria", "graph"))]
)
def test_queries_and_mutations(sites, site, pdp):
    post = getattr(sites, site)()
    alice, carol = bearer(pdp.token("alice")), bearer(pdp.token("carol"))
    query = {
        "query": "query($yes: Boolean! = true) { audit @include(if: $yes) account { userName passWord } }"
    }

    result = post(query, alice)
    assert result["data"] == {"audit": None, "account": VISIBLE}
    assert codes(result) == {"audit": "denied", "account.passWord": "attribute_denied"}
    assert post(query, carol)["data"] == {"audit": "log", "account": VISIBLE}

    result = post({"query": UPDATE, "variables": {"second": {"userName": "x", "passWord": "x"}}}, alice)
    assert (codes(result), sites.log) == ({"a": "attribute_denied", "b": "attribute_denied"}, [])
    result = post({"query": UPDATE, "variables": {"second": {"userName": "second"}}}, alice)
    assert (codes(result), sites.log) == ({}, ["first", "second"])


def test_each_operation_of_a_batch_is_judged_by_itself(sites, pdp):
    seconds = [{"passWord": "x"}, {"userName": "second"}, {"passWord": "x"}]
    batch = [{"query": UPDATE, "variables": {"second": each}} for each in seconds]
    results = sites.strawberry_fastapi()(batch, bearer(pdp.token("alice")))
    assert ([len(codes(each)) for each in results], sites.log) == ([2, 0, 2], ["first", "second"])


@pytest.mark.parametrize("site", ["strawberry_fastapi", "ariadne_asgi"])
class TestOverWebSockets:
    @pytest.fixture
    def subscribe(self, sites, site, pdp):
        getattr(sites, site)()

        def subscribe(field):
            """Each event's data, or else the code of its error."""
            headers = bearer(pdp.token("alice"))
            with sites.client.websocket_connect(
                "/graphql", ["graphql-transport-ws"], headers=headers
            ) as socket:
                socket.send_json({"type": "connection_init"})
                assert socket.receive_json()["type"] == "connection_ack"
                payload = {"query": f"subscription {{ event: {field} {{ userName passWord }} }}"}
                socket.send_json({"type": "subscribe", "id": "1", "payload": payload})
                while (message := socket.receive_json())["type"] == "next":
                    result = message["payload"]
                    yield (result.get("data") or {}).get("event") or result["errors"][0]["extensions"]["code"]
                if message["type"] == "error":
                    yield message["payload"][0]["extensions"]["code"]

        return lambda field: list(subscribe(field))

    def test_each_event_is_filtered(self, subscribe):
        assert subscribe("changed") == [VISIBLE] * 3

    def test_a_denied_stream_is_never_opened(self, subscribe, sites):
        assert (subscribe("audited"), sites.log) == (["denied"], [])

    def test_a_stream_ends_with_its_token(self, subscribe, sites, pdp):
        sites.log.append(lambda: pdp.advance(3600))
        assert subscribe("anyone") == [VISIBLE, "invalid_token"]


def graphenes_events(authz, log):
    async def collect():
        found = []
        query = "subscription { changed { userName passWord } }"
        try:
            async for result in await in_graphene(log).subscribe(query, context_value=authz):
                found.append(result.data["changed"] or result.errors[0].extensions["code"])
        except GraphQLError as error:
            found.append(error.extensions["code"])
        return found

    return asyncio.run(collect())


def test_a_stream_ends_with_its_permission(caller, pdp):
    log = [lambda: pdp.resource_server().set_policy("member", "role", roles=["admin"])]
    alice = caller("alice", RULES, **{"decision-cache": {"max-entries": 0}})
    assert graphenes_events(alice, log) == [VISIBLE, "denied"]
    assert log[1:] == ["opened", "closed"]


def test_an_outage_withholds_events_and_ends_no_stream(caller, pdp):
    alice = caller("alice", RULES, **{"decision-cache": {"max-entries": 0}})
    with ExitStack() as stack:
        found = graphenes_events(alice, [lambda: stack.enter_context(pdp.outage())])
    assert found == [VISIBLE, "server_unavailable", "server_unavailable"]


def test_root_fields_still_share_a_batch_of_a_data_loader(caller):
    schema = guard(build_schema("type Query { twice(n: Int): Int }"), permissions={"Query.twice": VIEW})
    alice, batches = caller("alice"), []

    async def load(keys):
        batches.append(keys)
        return [key * 2 for key in keys]

    async def execute():
        loader = DataLoader(load)
        root = {"twice": lambda _, n: loader.load(n)}
        return await graphql(schema, "{ a: twice(n: 1) b: twice(n: 2) c: twice(n: 3) }", root, alice)

    assert (asyncio.run(execute()).data, batches) == ({"a": 2, "b": 4, "c": 6}, [[1, 2, 3]])


@pytest.mark.parametrize("library", [in_strawberry, in_graphene], ids=["strawberry", "graphene"])
def test_the_printed_schema_is_unchanged(library, monkeypatch):
    printed = str(library([]))
    monkeypatch.setattr("tests.graphql_guard.libraries.guarded", lambda schema: schema)
    assert printed == str(library([]))


def test_relays_node_and_connections_in_strawberry(caller):
    @strawberry.type
    class Account(relay.Node):
        user_name: relay.NodeID[str]
        pass_word: str | None

        @classmethod
        def resolve_nodes(cls, *, node_ids, **_):
            return [cls(user_name=each, pass_word="hunter2") for each in node_ids]

    @strawberry.type
    class Query:
        node: relay.Node = relay.node()

        @relay.connection(relay.ListConnection[Account])
        def accounts(self) -> list[Account]:
            return Account.resolve_nodes(node_ids=["alice"])

    schema = guard(
        strawberry.Schema(Query),
        permissions={"Query.node": None, "Query.accounts": VIEW},
        attributes={"Account": {"context": "accounts", "prefix": "account"}},
    )
    query = """query($id: ID!) {
      node(id: $id) { ... on Account { passWord } }
      accounts { edges { node { passWord } } }
    }"""
    result = schema.execute_sync(query, {"id": relay.to_base64("Account", "alice")}, caller("alice", RULES))
    assert result.data == {"node": {"passWord": None}, "accounts": {"edges": [{"node": {"passWord": None}}]}}
