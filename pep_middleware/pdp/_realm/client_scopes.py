"""Reads the client scopes of an export, and gives them to clients."""

from ...engine.document import Node, with_effect
from . import stock
from .model import OPENID_CONNECT, Client, ClientScope, Mapper, Realm


def add_stock_scopes(realm: Realm, export: Node) -> None:
    """Add Keycloak's own client scopes, unless the export brings its list. Existing clients get them too."""
    if export["clientScopes"].present and not export["attributes"]["CreateDefaultClientScopes"].switch():
        return
    for name in stock.client_scopes():
        ensure_stock_scope(realm, name)
    realm.saml_scopes.update(stock.SAML_SCOPES)
    for client in realm.clients.values():
        give_default_scopes(realm, client)


def ensure_stock_scope(realm: Realm, name: str) -> ClientScope:
    if name not in realm.client_scopes:
        scope = realm.client_scopes[name] = stock.client_scopes()[name]
        if name in stock.DEFAULT_SCOPES:
            realm.default_scopes.append(scope)
        elif name in stock.OPTIONAL_SCOPES:
            realm.optional_scopes.append(scope)
    return realm.client_scopes[name]


def read_client_scopes(realm: Realm, export: Node) -> None:
    declared = {}
    for node in export.first_of("clientTemplates", "clientScopes").items():
        name, protocol = scope_name(node["name"].name()), node["protocol"].text()
        if protocol not in ("", OPENID_CONNECT):
            realm.saml_scopes.add(name)
            continue
        if name in realm.client_scopes:
            node["name"].warn_of_refusal(f"the client scope {name!r} exists already")
        listed = node["attributes"]["include.in.token.scope"].switch(True)
        scope = ClientScope(name, listed, read_mappers(node), has_protocol=bool(protocol))
        for scopes in (realm.default_scopes, realm.optional_scopes):
            scopes[:] = [scope if each.name == name else each for each in scopes]
        declared[name] = realm.client_scopes[name] = realm.client_scopes_by_id[node["id"].text(name)] = scope
    # Only a scope that the export defines can be made a default.
    for key, scopes in (
        ("defaultDefaultClientScopes", realm.default_scopes),
        ("defaultOptionalClientScopes", realm.optional_scopes),
    ):
        scopes += [scope for scope in _named(realm, export[key].items()) if scope.name in declared]


def scope_name(written: str) -> str:
    return written.replace(" ", "_")


def give_default_scopes(realm: Realm, client: Client) -> None:
    for scopes, is_default in ((realm.default_scopes, True), (realm.optional_scopes, False)):
        for scope in scopes:
            if scope.has_protocol:
                client.add_scope(scope, is_default)


def give_listed_scopes(realm: Realm, client: Client, node: Node) -> None:
    """Give a client the scopes that its entry lists, or else the realm's defaults and its old template."""
    default, optional = node["defaultClientScopes"], node["optionalClientScopes"]
    if default.present or optional.present:
        listed = [(default.items(), True), (optional.items(), False)]
    else:
        give_default_scopes(realm, client)
        template = node["clientTemplate"]
        listed = [([template.holding(scope_name(template.text()))] if template.present else [], True)]
    for names, is_default in listed:
        for scope in _named(realm, names):
            scope.has_protocol = True  # Keycloak fills it in, which makes it a default for later clients.
            client.add_scope(scope, is_default)


def _named(realm: Realm, names: list[Node]) -> list[ClientScope]:
    scopes = []
    for name in names:
        if scope := realm.client_scopes.get(name.text()):
            scopes.append(scope)
        elif name.text() not in (*realm.saml_scopes, *stock.SAML_SCOPES):
            fault = name.no_such("client scope", name.text(), realm.client_scopes)
            name.warn(with_effect(fault, "Keycloak leaves it out"), is_advice=True)
    return scopes


def read_mappers(owner: Node) -> list[Mapper]:
    mappers, names = [], set()
    for node in owner["protocolMappers"].items():
        name, protocol = node["name"].text(), node["protocol"].text(OPENID_CONNECT)
        if not node["protocol"].present:
            node.warn_of_refusal("the mapper has no protocol; set it to openid-connect")
        elif (protocol, name) in names:
            node["name"].warn_of_refusal(f"two mappers have the name {name!r}")
        names.add((protocol, name))
        if protocol == OPENID_CONNECT:
            config = {key: text for key, value in node["config"].entries() if (text := value.text())}
            mappers.append(Mapper(node["protocolMapper"].text(), config, name))
    return mappers
