from flask import Flask

from pep_middleware.wsgi import PolicyEnforcerMiddleware

from . import views


def create_app():
    app = Flask(__name__, static_folder=None)
    app.register_blueprint(views.bp)
    app.wsgi_app = PolicyEnforcerMiddleware(app.wsgi_app, config="keycloak.json")
    return app
