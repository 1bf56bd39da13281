"""Back-channel logouts as Keycloak sends them, signed by a `SigningServer`."""

from tests.support.app_calls import Visit

PATH = "/logout"
EVENTS = {"http://schemas.openid.net/event/backchannel-logout": {}}


def logout_token(server, **changes):
    usual = {"typ": "Logout", "aud": "web", "sid": "one", "events": EVENTS, "exp": server.now() + 120}
    return server.sign(**usual | changes)


def post_logout(site, token, **details):
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    target = details.get("mount", "") + PATH
    return site.call(Visit("POST", target, headers=form, body=f"logout_token={token}".encode(), **details))
