"""A server-rendered site. Signing in is one key in keycloak.json, and none of this code."""

from pathlib import Path

from flask import Flask, redirect, render_template, request, url_for

from pep_middleware import authorization_context
from pep_middleware.wsgi import PolicyEnforcerMiddleware

app = Flask(__name__, static_folder=None)
app.wsgi_app = PolicyEnforcerMiddleware(app.wsgi_app, config=Path(__file__).with_name("keycloak.json"))

notes = ["Order more paper"]


@app.context_processor
def signed_in_user():
    return {"user": authorization_context(request).claims.get("preferred_username")}


@app.get("/")
def home():
    return render_template("page.html", title="Welcome", text="Everyone may see this page.")


@app.get("/notes")
def list_notes():
    return render_template("notes.html", title="Notes", notes=notes)


@app.post("/notes")
def add_note():
    notes.append(request.form["text"])
    return redirect(url_for("list_notes"), 303)


@app.get("/admin")
def admin():
    return render_template("page.html", title="Administration", text="Only editors may see this page.")


@app.get("/payments")
def payments():
    return render_template("page.html", title="Payments", text="This page needs a one-time code.")
