"""An app from which `explain` takes the table's claim providers."""

from flask import Flask

from pep_middleware.wsgi import PolicyEnforcerMiddleware
from tests.table.sections.hooks import providers


def create_app():
    app = Flask(__name__)
    app.wsgi_app = PolicyEnforcerMiddleware(app.wsgi_app, **providers.keywords())
    return app
