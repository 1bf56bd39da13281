"""Compares what Keycloak and the reference PDP make of one realm: every token, and what each is granted."""

import json
import random

from tests.conformance.pdp.sides import outcome, without_ids
from tests.support.realm_client import UMA
from tests.support.realms import user

NEWCOMER = "newcomer"


def add_newcomer(keycloak, pdp):
    """Add a user on both sides, who has nothing but the realm's default roles and groups."""
    entry = user(NEWCOMER)
    keycloak.admin("POST", f"{pdp.realm}/users", json=entry)
    profile = {key: entry[key] for key in ("email", "firstName", "lastName")}
    pdp.add_user(NEWCOMER, attributes=profile, password=NEWCOMER)


def compare(sides, logins, server, resources, tally, questions_each=8):
    """Yield each difference. A login is a form for the token endpoint. `tally` counts Keycloak's statuses."""
    rng = random.Random(0)
    for login in logins:
        responses = [side.grant(**login) for side in sides]
        yield from _difference(f"the token for {login}", map(outcome, responses))
        tally["token", responses[0].status_code] += 1
        if not all(response.is_success for response in responses):
            continue
        tokens = [response.json()["access_token"] for response in responses]
        for permission in ([], *rng.sample(resources, min(len(resources), questions_each))):
            form = {"audience": server, "permission": permission, "response_mode": "permissions"}
            answers = [side.grant(UMA, token, **form) for side, token in zip(sides, tokens, strict=True)]
            yield from _difference(
                f"{login} asks for {permission or 'everything'}", map(without_ids, answers)
            )
            tally["question", answers[0].status_code] += 1


def _difference(description, answers):
    real, reference = answers
    if real != reference:
        yield f"{description}\n  Keycloak: {json.dumps(real)}\n  PDP:      {json.dumps(reference)}"
