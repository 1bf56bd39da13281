from flask import Flask

from pep_middleware.wsgi import PolicyEnforcerMiddleware

app = Flask(__name__)
app.wsgi_app = PolicyEnforcerMiddleware(app.wsgi_app, config="keycloak.json")


@app.route("/<name>", methods=["GET", "POST"])
def page(name):
    return name
