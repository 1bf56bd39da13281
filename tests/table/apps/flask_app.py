from flask import Flask, Response, request
from werkzeug.routing import Rule

from pep_middleware import authorization_context
from pep_middleware.wsgi import PolicyEnforcerMiddleware
from tests.table.apps import handler
from tests.table.apps.dispatch import Sites


def view(rest=""):
    handler.handle(request.headers, request.get_data(), lambda: authorization_context(request))
    return "served"


def build(keywords):
    app = Flask(__name__, static_folder=None)
    app.url_map.merge_slashes = False
    # A rule that names no method takes them all, OPTIONS too.
    app.url_map.add(Rule("/", endpoint="view"))
    app.url_map.add(Rule("/<path:rest>", endpoint="view"))
    app.view_functions["view"] = view
    app.wsgi_app = PolicyEnforcerMiddleware(app.wsgi_app, **keywords)
    return app


def application():
    return Sites(build, Response).wsgi
