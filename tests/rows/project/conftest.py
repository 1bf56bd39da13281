from contextlib import ExitStack, closing

import cases
import django
import mapped
import pytest
from cases import OPTIONS, PROJECTS, ROWS, SUBJECTS
from django.conf import settings
from django.db import connections, transaction
from django.db.models import F
from sqlalchemy import create_engine, select
from sqlalchemy.orm import Session

from pep_middleware import PolicyEnforcer
from pep_middleware import django as for_django
from pep_middleware import sqlalchemy as for_sqlalchemy
from pep_middleware.client import AuthzClient
from pep_middleware.pdp import ReferencePDP
from tests.conformance.keycloak_server import Keycloak
from tests.support.realms import SECRET

DATABASES = {"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": OPTIONS["sqlite"]}}
URLS = {"default": f"sqlite:///{OPTIONS['sqlite']}"}
if port := OPTIONS.get("postgresql"):
    server = {"HOST": "127.0.0.1", "PORT": port, "USER": "postgres", "NAME": "postgres"}
    DATABASES["postgresql"] = {"ENGINE": "django.db.backends.postgresql", **server}
    URLS["postgresql"] = f"postgresql+psycopg://postgres@127.0.0.1:{port}/postgres"
if port := OPTIONS.get("mariadb"):
    import pymysql

    pymysql.install_as_MySQLdb()
    server = {"HOST": "127.0.0.1", "PORT": port, "USER": "root", "NAME": "test"}
    DATABASES["mariadb"] = {"ENGINE": "django.db.backends.mysql", **server}
    URLS["mariadb"] = f"mariadb+pymysql://root@127.0.0.1:{port}/test"

settings.configure(
    INSTALLED_APPS=["notes"], DATABASES=DATABASES, DEFAULT_AUTO_FIELD="django.db.models.AutoField"
)
django.setup()

from notes import models  # noqa: E402


@pytest.fixture(scope="session")
def setup():
    """The arguments of an enforcer or a client."""
    realm = cases.realm()
    config = {"realm": realm["realm"], "resource": "api", "credentials": {"secret": SECRET}}
    if "keycloak" not in OPTIONS:
        yield {"config": config | {"auth-server-url": "http://pdp.invalid"}, "pdp": ReferencePDP(realm)}
        return
    with closing(Keycloak(OPTIONS["keycloak"])) as keycloak:
        keycloak.import_realm(realm)
        yield {"config": config | {"auth-server-url": keycloak.url}}
        keycloak.delete_realm(realm["realm"])


@pytest.fixture(scope="session")
def client(setup):
    with AuthzClient(**setup) as client:
        yield client


@pytest.fixture(scope="session")
def callers(setup, client):
    with PolicyEnforcer(**setup) as enforcer:
        yield {name: enforcer.context_for(client.obtain_token(name, name).access_token) for name in SUBJECTS}


@pytest.fixture(scope="session")
def alice(callers):
    return callers["alice"]


@pytest.fixture(scope="session")
def engines():
    engines = {alias: create_engine(url) for alias, url in URLS.items()}
    for alias in DATABASES:
        with connections[alias].schema_editor() as editor:
            if alias == "postgresql":
                options = "provider = icu, locale = 'und-u-ks-level1', deterministic = false"
                editor.execute(f"CREATE COLLATION loose ({options})")
            for model in (models.Project, models.Note, models.Member, models.Memo):
                editor.create_model(model)
        for id, (name, owner) in PROJECTS.items():
            models.Project.objects.using(alias).create(id=id, name=name, owner=owner)
        for row in ROWS:
            note = models.Note.objects.using(alias).create(**{k: v for k, v in row.items() if k != "members"})
            for subject in row["members"]:
                note.members.create(subject=subject)
    yield engines
    for engine in engines.values():
        engine.dispose()
    connections.close_all()


class Django:
    """One way to use either ORM, in a transaction that is rolled back."""

    number = 0
    models = models
    RowGuard = for_django.RowGuard
    column = F

    def __init__(self, alias, engine, cleanup):
        self.alias = alias
        self.notes = models.Note.objects.using(alias).order_by("id")
        self.keywords = {}
        cleanup.enter_context(transaction.atomic(using=alias))
        cleanup.callback(transaction.set_rollback, True, using=alias)

    def run(self, query):
        return list(query)

    def new(self, model="Note", **values):
        row = getattr(models, model)(**values)
        row._state.db = self.alias
        return row

    def insert(self, model="Note", **values):
        return getattr(models, model).objects.using(self.alias).create(**values)

    def sql(self, query):
        return str(query.query)


class SQLAlchemy:
    number = 1
    models = mapped
    RowGuard = for_sqlalchemy.RowGuard

    def __init__(self, alias, engine, cleanup):
        self.alias = alias
        self.session = cleanup.enter_context(Session(engine))
        self.notes = select(mapped.Note).order_by(mapped.Note.id)
        self.keywords = {"session": self.session}

    def column(self, name):
        return getattr(mapped.Note, name)

    def run(self, query):
        return list(self.session.scalars(query))

    def new(self, model="Note", **values):
        return getattr(mapped, model)(**values)

    def insert(self, model="Note", **values):
        row = self.new(model, **values)
        self.session.add(row)
        self.session.flush()
        return row

    def sql(self, query):
        return str(query)


@pytest.fixture(params=DATABASES)
def open_orm(request, engines):
    with ExitStack() as cleanup:
        yield lambda kind: kind(request.param, engines[request.param], cleanup)


@pytest.fixture(params=[Django, SQLAlchemy])
def orm(request, open_orm):
    return open_orm(request.param)


@pytest.fixture
def in_django(open_orm):
    return open_orm(Django)


@pytest.fixture
def in_sqlalchemy(open_orm):
    return open_orm(SQLAlchemy)
