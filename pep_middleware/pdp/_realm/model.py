"""A realm's directory. Everything compares by identity and is found by name in constant time."""

import hashlib
import uuid
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from ...engine.policies.directory import Entity

OPENID_CONNECT = "openid-connect"
_LONGEST_NAME = 255


def stable_id(*names: str) -> str:
    """Derive an id from names, so that it is the same on every load."""
    digest = hashlib.sha256(repr(names).encode()).digest()
    return str(uuid.UUID(bytes=digest[:16], version=4))


def new_id() -> str:
    return str(uuid.uuid4())


@dataclass(eq=False, slots=True, repr=False)
class Role:
    """A realm role, or a role of the client with the id `client`."""

    name: str
    client: str | None = None
    composites: list["Role"] = field(default_factory=list)

    @property
    def qualified_name(self) -> str:
        return f"{self.client}/{self.name}" if self.client else self.name


def with_composites(roles: Iterable[Role]) -> dict[Role, None]:
    """Return the roles and all that they include, as an ordered set. Composites may form a cycle."""
    found = dict.fromkeys(roles)
    pending = list(found)
    while pending:
        for role in pending.pop().composites:
            if role not in found:
                found[role] = None
                pending.append(role)
    return found


@dataclass(eq=False, slots=True, repr=False)
class Group:
    """A group of users."""

    name: str
    path: str
    parent: "Group | None" = None
    roles: list[Role] = field(default_factory=list)
    attributes: dict[str, list[str]] = field(default_factory=dict)

    def with_ancestors(self) -> Iterator["Group"]:
        """Yield the group, and then its ancestors."""
        group: Group | None = self
        while group:
            yield group
            group = group.parent


@dataclass(eq=False, slots=True, repr=False)
class User:
    """A user or a service account.

    As in Keycloak, `attributes` also holds `username`, `email`, `firstName` and `lastName`. A placeholder is
    a user whom a partial export names in its policies, and does not define.
    """

    id: str
    username: str
    enabled: bool = True
    email_verified: bool = False
    attributes: dict[str, list[str]] = field(default_factory=dict)
    roles: list[Role] = field(default_factory=list)
    groups: list[Group] = field(default_factory=list)
    password: Mapping[str, str] | None = None
    has_required_actions: bool = False
    is_placeholder: bool = False

    @property
    def placeholder_error(self) -> str:
        return f"the export names the user {self.username!r} but holds no users; add them with add_user"

    def effective_roles(self) -> dict[Role, None]:
        inherited = (role for own in self.groups for group in own.with_ancestors() for role in group.roles)
        return with_composites((*self.roles, *inherited))


@dataclass(frozen=True, slots=True)
class Mapper:
    """A protocol mapper, which puts claims into tokens."""

    type: str
    config: Mapping[str, str]
    name: str = ""

    def __str__(self) -> str:
        return f"{self.name!r} ({self.type})" if self.name else self.type

    def is_on(self, key: str) -> bool:
        return self.config.get(key) == "true"


@dataclass(eq=False, slots=True, repr=False)
class ClientScope:
    """A client scope: mappers and roles that clients share. One with no protocol is nobody's default."""

    name: str
    in_token_scope: bool = True
    mappers: list[Mapper] = field(default_factory=list)
    roles: list[Role] = field(default_factory=list)
    has_protocol: bool = True


@dataclass(eq=False, slots=True, repr=False)
class Client:
    """An OAuth client. `secret` is None when the export masks or omits it."""

    id: str
    client_id: str
    enabled: bool = True
    is_openid: bool = True
    public: bool = False
    bearer_only: bool = False
    secret: str | None = None
    authenticator: str = "client-secret"
    direct_grants: bool = False
    standard_flow: bool = True
    needs_consent: bool = False
    full_scope: bool = True
    token_lifespan: int = 300
    attributes: dict[str, str] = field(default_factory=dict)
    root_url: str = ""
    redirect_uris: list[str] = field(default_factory=list)
    web_origins: list[str] = field(default_factory=list)
    default_scopes: list[ClientScope] = field(default_factory=list)
    optional_scopes: list[ClientScope] = field(default_factory=list)
    mappers: list[Mapper] = field(default_factory=list)
    roles: dict[str, Role] = field(default_factory=dict)
    scope_roles: list[Role] = field(default_factory=list)
    service_account: User | None = None

    def add_scope(self, scope: ClientScope, is_default: bool) -> None:
        """Add a default or an optional client scope, unless the client has it as either."""
        if scope not in self.default_scopes and scope not in self.optional_scopes:
            (self.default_scopes if is_default else self.optional_scopes).append(scope)


@dataclass(eq=False, repr=False)
class Realm:
    """A realm's token settings and directory. Adding a user replaces their entry in `placeholders`."""

    name: str
    enabled: bool = True
    token_lifespan: int = 300
    session_idle: int = 1800
    session_lifespan: int = 36000
    code_lifespan: int = 60
    revokes_refresh_tokens: bool = False
    refresh_token_max_reuse: int = 0
    login_with_email: bool = True
    verifies_email: bool = False
    allows_duplicate_emails: bool = False
    declares_roles: bool = False
    users: dict[str, User] = field(default_factory=dict)
    users_by_id: dict[str, User] = field(default_factory=dict)
    users_by_email: dict[str, User] = field(default_factory=dict)
    placeholders: dict[str, User] = field(default_factory=dict)
    late_accounts: set[User | None] = field(default_factory=set)
    """While an export's settings are read, the service accounts that Keycloak has not made yet."""
    groups: dict[str, Group] = field(default_factory=dict)
    groups_by_name: dict[tuple[Group | None, str], Group] = field(default_factory=dict)  # With the parent.
    groups_by_id: dict[str, Group] = field(default_factory=dict)
    roles: dict[str, Role] = field(default_factory=dict)
    roles_by_id: dict[str, Role] = field(default_factory=dict)
    clients: dict[str, Client] = field(default_factory=dict)
    clients_by_id: dict[str, Client] = field(default_factory=dict)
    client_scopes: dict[str, ClientScope] = field(default_factory=dict)
    client_scopes_by_id: dict[str, ClientScope] = field(default_factory=dict)
    saml_scopes: set[str] = field(default_factory=set)
    default_scopes: list[ClientScope] = field(default_factory=list)
    optional_scopes: list[ClientScope] = field(default_factory=list)
    default_roles: list[Role] = field(default_factory=list)
    default_groups: list[Group] = field(default_factory=list)

    def add_user(self, user: User) -> None:
        self.placeholders.pop(user.username, None)
        self.users[user.username] = self.users_by_id[user.id] = user
        for email in user.attributes.get("email", ()):
            self.users_by_email[email] = user

    def ensure_role(self, name: str, client: Client | None = None) -> Role:
        roles = client.roles if client else self.roles
        if name not in roles:
            roles[name] = Role(name, client.client_id if client else None)
        return roles[name]

    def ensure_group(self, name: str, parent: Group | None) -> Group:
        if (parent, name) not in self.groups_by_name:
            group = Group(name, f"{parent.path if parent else ''}/{name}", parent)
            self.groups_by_name[parent, name] = group
            self.groups.setdefault(group.path, group)  # A name with a slash can give two groups one path.
        return self.groups_by_name[parent, name]

    def find_user(self, id_or_name: str) -> User | None:
        name = id_or_name.lower()
        return self.users_by_id.get(id_or_name) or self.users.get(name) or self.placeholders.get(name)

    def find_by_login(self, name_or_email: str) -> User | None:
        name = name_or_email.strip().lower()
        return (self.users_by_email.get(name) if self.login_with_email else None) or self.users.get(name)

    def identity_of(self, user: User) -> str:
        """Return the id that shares and owners use: the user's, or for a service account its client's."""
        return next((c.id for c in self.clients.values() if c.service_account is user), user.id)

    def user_with_identity(self, identity: str) -> User:
        client = self.clients_by_id.get(identity)
        return (client and client.service_account) or self.users_by_id[identity]

    def name_of(self, identity: str) -> str:
        user = self.users_by_id.get(identity)
        return user.username if user else self.clients_by_id[identity].client_id

    def find_client(self, name_or_id: str) -> Client | None:
        return self.clients.get(name_or_id) or self.clients_by_id.get(name_or_id)

    def find_group(self, path: str, *, slashes_in_names: bool = True) -> Group | None:
        """Follow a path. As in Keycloak the shortest name that fits is taken, with no second try."""
        group: Group | None = None
        steps: list[str] = []
        for step in path.strip("/").split("/"):
            steps.append(step)
            if child := self.groups_by_name.get((group, "/".join(steps))):
                group, steps = child, []
            elif not slashes_in_names or len(steps) > _LONGEST_NAME:
                break
        return None if steps else group

    def find_role(self, reference: str) -> Role | None:
        """Find a role by `name`, `client/name` or id."""
        client_id, slash, name = reference.partition("/")
        if slash and client_id in self.clients:
            return self.clients[client_id].roles.get(name)
        return self.roles.get(reference) or self.roles_by_id.get(reference)

    def resolve(self, kind: str, reference: str) -> Entity | None:
        """Look up what a policy refers to. With `names`, this makes the realm the engine's `Directory`."""
        match kind:
            case "user" if user := self.find_user(reference):
                return Entity(user.username, id=user.id)
            case "role" if role := self.find_role(reference):
                return Entity(role.name, client_id=role.client)
            case "client" if client := self.find_client(reference):
                return Entity(client.client_id)
            case "client scope":
                scope = self.client_scopes.get(reference) or self.client_scopes_by_id.get(reference)
                return Entity(scope.name) if scope else None
            case "group" if group := self.find_group(reference, slashes_in_names=False):
                return Entity(group.name, path=group.path)
            case "group id" if group := self.groups_by_id.get(reference):
                return Entity(group.name, path=group.path)
        return None

    def names(self, kind: str) -> Iterable[str]:
        """Return the names of all users, roles, clients, client scopes or groups."""
        if kind == "role":
            holders = (self.roles, *(client.roles for client in self.clients.values()))
            return (role.qualified_name for roles in holders for role in roles.values())
        if kind.startswith("group"):
            return self.groups
        return self.users if kind == "user" else self.clients if kind == "client" else self.client_scopes
