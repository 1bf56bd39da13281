"""The parts of a realm export."""

import json

SECRET = "a-secret-that-is-long-enough-for-hs256"
FAST_PASSWORDS = "hashAlgorithm(pbkdf2-sha256) and hashIterations(1)"


def user(username, **more):
    """Their password is their name. Keycloak lets nobody sign in whose profile is incomplete."""
    return {
        "username": username,
        "enabled": True,
        "firstName": username.title(),
        "lastName": "Tester",
        "email": f"{username}@example.org",
        "credentials": [{"type": "password", "value": username}],
        **more,
    }


def policy(name, kind, logic="POSITIVE", strategy="UNANIMOUS", **config):
    written = {key: value if isinstance(value, str) else json.dumps(value) for key, value in config.items()}
    return {"name": name, "type": kind, "logic": logic, "decisionStrategy": strategy, "config": written}


def resource(name, *scopes, **more):
    return {"name": name, "scopes": [{"name": scope} for scope in scopes], **more}


def mapper(kind, config):
    return {
        "name": kind,
        "protocol": "openid-connect",
        "protocolMapper": f"oidc-{kind}-mapper",
        "config": config,
    }


def resource_server(client_id, secret, settings, **more):
    switches = {"serviceAccountsEnabled": True, "authorizationServicesEnabled": True}
    return {
        "clientId": client_id,
        "enabled": True,
        "secret": secret,
        **switches,
        "authorizationSettings": settings,
        **more,
    }
