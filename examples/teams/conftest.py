from pathlib import Path

import fastapi_app
import httpx
import pytest
from django.core.management import call_command
from django.core.wsgi import get_wsgi_application
from django.db import connection
from fastapi.testclient import TestClient
from sqlalchemy import create_engine


@pytest.fixture(autouse=True)
def policies(pdp):
    pdp.add_resource_server("notes-api", settings=Path(__file__).with_name("policies.yaml"))


@pytest.fixture(params=["drf", "fastapi"])
def client(request, tmp_path, monkeypatch):
    """A client of each app, with an empty database."""
    database = tmp_path / "notes.sqlite3"
    if request.param == "fastapi":
        monkeypatch.setattr(fastapi_app, "engine", create_engine(f"sqlite:///{database}"))
        fastapi_app.Base.metadata.create_all(fastapi_app.engine)
        return TestClient(fastapi_app.app)
    monkeypatch.setenv("DJANGO_SETTINGS_MODULE", "notes.settings")
    app = get_wsgi_application()
    connection.close()
    connection.settings_dict["NAME"] = database
    call_command("migrate", run_syncdb=True, verbosity=0)
    return httpx.Client(transport=httpx.WSGITransport(app), base_url="http://localhost")
