"""The one handler behind every path. It leaves a receipt in a file, where no response can hide it.

`X-Ask` may hold a question for the authorization context: a JSON list of a name and arguments.
"""

import hashlib
import json
import os
from pathlib import Path

from pep_middleware.client import Resource


def handle(headers, body, get_context):
    question = _begin(headers, body)
    context = get_context()
    match question:
        case ["fetch_permissions"]:
            answer = _names(context.fetch_permissions())
        case ["permitted", *arguments]:
            answer = context.permitted(*arguments)
        case ["create_resource", resource]:
            answer = context.client.create_resource(Resource(**resource)).name
        case ["delete_resource"]:
            answer = context.client.delete_resource(context.permissions[0].resource_id)
        case _:
            answer = _answer_at_hand(context, question)
    _finish(headers, body, context.permissions, answer, context.decision.source)


async def handle_async(headers, body, get_context):
    question = _begin(headers, body)
    context = get_context()
    match question:
        case ["fetch_permissions"]:
            answer = _names(await context.afetch_permissions())
        case ["permitted", *arguments]:
            answer = await context.apermitted(*arguments)
        case ["create_resource", resource]:
            answer = (await context.async_client.create_resource(Resource(**resource))).name
        case ["delete_resource"]:
            answer = await context.async_client.delete_resource(context.permissions[0].resource_id)
        case _:
            answer = _answer_at_hand(context, question)
    _finish(headers, body, context.permissions, answer, context.decision.source)


def _answer_at_hand(context, question):
    match question:
        case []:
            return None
        case ["caller"]:
            if context.subject is None and not context.claims:
                return "anonymous"
            return context.claims["preferred_username"] if context.subject == context.claims["sub"] else "?"
        case [name, *arguments]:
            return getattr(context, name)(*arguments)


def _names(permissions):
    return sorted(permission.resource_name for permission in permissions if permission.resource_name)


def _begin(headers, body):
    # Written before anything can fail, so that a handler that crashes still counts as having run.
    _finish(headers, body, (), None)
    return json.loads(headers["X-Ask"])


def _finish(headers, body, permissions, answer, source=None):
    receipt = {
        "body": hashlib.sha256(body).hexdigest(),
        "answer": answer,
        "source": source,
        "permissions": [
            {
                "name": each.resource_name,
                "claims": {name: list(values) for name, values in each.claims.items()},
            }
            for each in permissions
        ],
    }
    Path(os.environ["TABLE_FOLDER"], "receipts", headers["X-Receipt"]).write_text(json.dumps(receipt))
