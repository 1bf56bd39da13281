from flask import Blueprint, Flask

from pep_middleware.wsgi import PolicyEnforcerMiddleware


def handler(**_):
    return "ok"


def create_app():
    print("Noise that must stay out of the JSON")
    app, admin = Flask(__name__), Blueprint("admin", __name__, url_prefix="/admin")
    app.add_url_rule("/health", "health", handler)
    app.add_url_rule("/notes/<int(min=1):number>", "note", handler, methods=["GET", "DELETE"])
    app.add_url_rule("/files/<path:name>", "file", handler)
    admin.add_url_rule("/users/<name>/", "user", handler, methods=["PUT"])
    app.register_blueprint(admin)
    providers = {"tenant": lambda *_: {"tenant": ["acme"]}}
    app.wsgi_app = PolicyEnforcerMiddleware(app.wsgi_app, claim_providers=providers)
    return app
