"""What an administrator lets the resource server's service account read."""

ROLES = ("view-authorization", "view-realm", "view-users", "view-clients")


class Rights:
    """`admin` calls the admin API of one realm, whose resource server is `api`."""

    def __init__(self, admin):
        self._admin = admin
        self._server = self._client("api")
        account = admin("GET", f"/clients/{self._server}/service-account-user").json()["id"]
        management = self._client("realm-management")
        self._roles = {each["name"]: each for each in admin("GET", f"/clients/{management}/roles").json()}
        self._mappings = f"/users/{account}/role-mappings/clients/{management}"

    def each_set(self, *, has_fine_grained):
        """Gives one set of rights after another, and yields its name."""
        yield "none"
        for number, role in enumerate(ROLES):
            self._admin("POST", self._mappings, json=[self._roles[role]])
            yield f"+ {role}" if number else role
        if has_fine_grained:
            self._admin("DELETE", self._mappings, json=[self._roles[role] for role in ROLES])
            self._permit_view_of_own_client()
            yield "fine-grained view"

    def _permit_view_of_own_client(self):
        self._admin("PUT", "", json={"adminPermissionsEnabled": True})
        settings = f"/clients/{self._client('admin-permissions')}/authz/resource-server"
        self._admin("POST", f"{settings}/policy/client", json={"name": "api", "clients": [self._server]})
        target = {"resourceType": "Clients", "resources": [self._server], "scopes": ["view"]}
        self._admin(
            "POST", f"{settings}/permission/scope", json={"name": "view", "policies": ["api"], **target}
        )

    def _client(self, client_id):
        (client,) = self._admin("GET", "/clients", params={"clientId": client_id}).json()
        return client["id"]
