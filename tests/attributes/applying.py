"""Writes as real serializers and models apply them. Each app serves one account."""

import importlib
from typing import Annotated

import anyio
import fastapi
import pydantic

from pep_middleware.asgi import PolicyEnforcerMiddleware
from tests.support.app_calls import call_asgi


def stored():
    return {
        "title": "stored-title",
        "role": "stored-role",
        "active": True,
        "name": {"given": "stored-given", "verified": True},
        "cards": [{"label": "stored-label", "number": "stored-number"}],
    }


def merged(old, new):
    if not isinstance(new, dict):
        return new
    return old | {key: merged(old.get(key), value) for key, value in new.items()}


def in_drf(*arguments):
    """To be called in another process."""
    return importlib.import_module("tests.attributes.drf_site").outcomes(*arguments)


def in_fastapi(config, specs):
    """For each request to a fresh record, the answer and what is then stored."""

    class Name(pydantic.BaseModel):
        given: str = ""
        verified: bool = False

    class Card(pydantic.BaseModel):
        label: str = ""
        number: str = ""

    class Account(pydantic.BaseModel):
        title: str = pydantic.Field("", max_length=40)
        role: str | None = None
        active: bool = False
        name: Name = Name()
        cards: list[Card] = []

    class Changes(pydantic.BaseModel):
        title: str | None = pydantic.Field(None, max_length=40)
        role: str | None = None
        active: bool | None = None
        name: pydantic.Json[Name] | None = None

    class WithCheckBox(Changes):
        active: bool = False

    app, record = fastapi.FastAPI(openapi_url=None), {}

    @app.put("/{rules}/json/accounts/7/")
    async def put(body: Account) -> Account:
        record.update(body.model_dump(include=body.model_fields_set))
        return record

    @app.patch("/{rules}/json/accounts/7/")
    async def patch(body: Account) -> Account:
        record.update(merged(record, body.model_dump(exclude_unset=True)))
        return record

    @app.put("/{rules}/form/accounts/7/")
    async def put_form(body: Annotated[WithCheckBox, fastapi.Form()]) -> Account:
        record.update(body.model_dump(exclude_none=True))
        return record

    @app.patch("/{rules}/form/accounts/7/")
    async def patch_form(body: Annotated[Changes, fastapi.Form()]) -> Account:
        record.update(body.model_dump(exclude_none=True))
        return record

    app.add_middleware(PolicyEnforcerMiddleware, config=config)

    async def send_all():
        found = []
        for spec in specs:
            record.update(stored())
            found.append((await call_asgi(app, spec), dict(record)))
        return found

    return anyio.run(send_all)
