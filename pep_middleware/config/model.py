"""Every config key, its type and its default."""

from functools import cached_property
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from . import fields
from .attribute_model import PathAttributes
from .fields import Choice, Section, one_of

# These keys configure Java's own login or the servlet container.
IGNORED_KEYS = (
    "$schema",
    "adapter-state-cookie-path",
    "always-refresh-token",
    "autodetect-bearer-only",
    "confidential-port",
    "enable-basic-auth",
    "enable-pkce",
    "expose-token",
    "ignore-oauth-query-parameter",
    "principal-attribute",
    "public-client",
    "redirect-rewrite-rules",
    "register-node-at-startup",
    "register-node-period",
    "token-cookie-path",
    "token-minimum-time-to-live",
    "token-store",
    "turn-off-change-session-id-on-login",
    "use-resource-role-mappings",
)

_YEARS_IN_MILLIS = 10**12
Millis = Annotated[fields.Number, Field(ge=-1, le=_YEARS_IN_MILLIS)]
Count = Annotated[fields.Number, Field(ge=0, le=_YEARS_IN_MILLIS)]


class Mode(Choice):
    ENFORCING = "ENFORCING"
    PERMISSIVE = "PERMISSIVE"
    DISABLED = "DISABLED"


class MethodMode(Choice):
    ENFORCING = "ENFORCING"
    DISABLED = "DISABLED"


class ScopesMode(Choice):
    ALL = "ALL"
    ANY = "ANY"
    DISABLED = "DISABLED"


class UnlistedMethods(Choice):
    ALLOW = "ALLOW"
    DENY = "DENY"


class TokenValidation(Choice):
    LOCAL = "LOCAL"
    INTROSPECT = "INTROSPECT"


class PatternSyntax(Choice):
    KEYCLOAK = "KEYCLOAK"
    AM = "AM"


class SslRequired(Choice):
    ALL = "ALL"
    EXTERNAL = "EXTERNAL"
    NONE = "NONE"


class ProviderMethod(Choice):
    GET = "GET"
    POST = "POST"


class SharedSecretAlgorithm(Choice):
    HS256 = "HS256"
    HS384 = "HS384"
    HS512 = "HS512"


class Server(Section):
    realm: fields.SingleLine
    auth_server_url: fields.BaseUrl
    resource: fields.SingleLine
    ssl_required: Annotated[SslRequired, one_of(SslRequired)] = SslRequired.EXTERNAL
    issuer: fields.Names = ()
    connection_pool_size: Annotated[fields.Number, Field(ge=1, le=10_000)] = 20
    connection_timeout_millis: Millis = -1
    socket_timeout_millis: Millis = -1
    connection_ttl_millis: Millis = -1
    proxy_url: fields.SecretUrl | None = None


class Tls(Section):
    truststore: fields.Text | None = None
    truststore_password: fields.Password | None = None
    client_keystore: fields.Text | None = None
    client_keystore_password: fields.Password | None = None
    client_key_password: fields.Password | None = None
    disable_trust_manager: bool = False
    allow_any_hostname: bool = False


class SecretJwt(Section):
    secret: fields.Secret
    algorithm: Annotated[SharedSecretAlgorithm, one_of(SharedSecretAlgorithm)] = SharedSecretAlgorithm.HS256


class SignedJwt(Section):
    client_keystore_file: fields.Text
    client_keystore_type: fields.Text | None = None  # Unused: the file's content shows its type.
    client_keystore_password: fields.Password | None = None
    client_key_password: fields.Password | None = None
    client_key_alias: fields.Text | None = None
    algorithm: fields.SingleLine | None = None
    token_timeout: Count | None = None
    token_expiration: Count | None = None


class Credentials(Section):
    provider: fields.SingleLine | None = None
    secret: fields.Secret | None = None
    secret_jwt: SecretJwt | None = None
    jwt: SignedJwt | None = None

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        kinds = {"secret": self.secret, "secret-jwt": self.secret_jwt, "jwt": self.jwt}
        given = [kind for kind, value in kinds.items() if value is not None]
        if self.provider is not None and self.provider not in given:
            raise ValueError("'provider' must name one of the credentials given: secret, secret-jwt or jwt")
        if self.provider is None and len(given) != 1:
            raise ValueError("needs exactly one of 'secret', 'secret-jwt' and 'jwt'")
        return self


class TokenSource(Section):
    cookie: fields.HeaderName | None = None
    header: fields.HeaderName | None = None

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if (self.cookie is None) == (self.header is None):
            raise ValueError("needs exactly one of 'cookie' and 'header'")
        return self


class ResourceMetadata(Section):
    resource: fields.OwnUrl
    scopes: fields.Words = ()


class SignIn(Section):
    base_url: fields.AppUrl
    secret: fields.LongSecrets
    path: fields.ExactPath = "/auth"
    scopes: fields.Words = ()

    @cached_property
    def routes(self) -> tuple[str, ...]:
        """The paths for signing in, the callback and signing out, without the mount point."""
        return tuple(f"{self.path.rstrip('/')}/{name}" for name in ("sign-in", "callback", "sign-out"))

    @model_validator(mode="after")
    def _check_secret(self) -> Self:
        if not self.secret:
            raise ValueError("needs at least one 'secret'")
        return self


class Browsers(Section):
    sign_in: SignIn | None = None
    sign_in_url: fields.RedirectTarget | None = None


class Tokens(Section):
    token_sources: tuple[TokenSource, ...] = ()
    token_validation: Annotated[TokenValidation, one_of(TokenValidation)] = TokenValidation.LOCAL
    recheck_interval: Count = 10_000
    verify_token_audience: bool = False
    audience: fields.Names | None = None
    allowed_clients: fields.Names | None = None
    resource_metadata: ResourceMetadata | None = None
    clock_skew_seconds: Annotated[fields.Number, Field(ge=0, le=300)] = 5
    realm_public_key: fields.Text | None = None
    min_time_between_jwks_requests: Count = 10
    public_key_cache_ttl: Count = 86_400


class Cors(Section):
    enable_cors: bool = False
    cors_max_age: Millis = -1
    cors_allowed_methods: fields.HeaderValue | None = None
    cors_allowed_headers: fields.HeaderValue | None = None
    cors_exposed_headers: fields.HeaderValue | None = None


class PathCache(Section):
    lifespan: Millis = 10_000
    max_entries: Count = 1000


class DecisionCache(Section):
    lifespan: Count = 5000
    max_entries: Count = 10_000


def _time_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(
            "must be a time zone such as 'UTC' or 'Europe/Paris' that this machine knows"
        ) from None
    return name


class PolicySync(Section):
    interval: Annotated[fields.Number, Field(ge=100, le=_YEARS_IN_MILLIS)] = 10_000
    max_age: Millis = 600_000
    policies: bool = True
    time_zone: Annotated[fields.SingleLine, AfterValidator(_time_zone)] | None = None
    verify: bool = True

    @property
    def zone(self) -> ZoneInfo | None:
        return None if self.time_zone is None else ZoneInfo(self.time_zone)

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        if 0 <= self.max_age <= self.interval:
            raise ValueError("'max-age' must be longer than 'interval', or -1")
        return self


def _switch(value: Any) -> Any:
    # Java turns the feature on with an empty object.
    if isinstance(value, dict) and value:
        raise ValueError("takes no settings; write {}")
    return True if value == {} else value


class Enforcement(Section):
    enforcement_mode: Annotated[Mode, one_of(Mode)] = Mode.ENFORCING
    user_managed_access: Annotated[bool, BeforeValidator(_switch)] = False
    bearer_only: bool = False
    on_deny_redirect_to: fields.RedirectTarget | None = None
    deny_page: bool = False
    deny_page_template: fields.Text | None = None
    http_method_as_scope: bool = False
    unlisted_methods: Annotated[UnlistedMethods, one_of(UnlistedMethods)] | None = None
    lazy_load_paths: bool = False
    path_cache: PathCache | None = None
    decision_cache: DecisionCache | None = None
    policy_sync: PolicySync | None = None
    close_connections: bool = True


class Matching(Section):
    pattern_syntax: Annotated[PatternSyntax, one_of(PatternSyntax)] = PatternSyntax.KEYCLOAK
    case_sensitive: bool | None = None


class SharedCache(Section):
    url: fields.RedisUrl
    secret: fields.Secret | None = None


class Operations(Section):
    dry_run: bool = False
    log_claim_values: bool = False
    shared_cache: SharedCache | None = None
    backchannel_logout_path: fields.ExactPath | None = None
    ready_path: fields.ExactPath | None = None


SECTIONS = (Server, Tls, Tokens, Browsers, Cors, Enforcement, Matching, Operations)
"""The groups of top-level keys."""


class Authentication(Section):
    acr: fields.Words = ()
    max_age: Annotated[fields.Number, Field(ge=1, le=_YEARS_IN_MILLIS // 1000)] | None = None

    @model_validator(mode="after")
    def _check_demand(self) -> Self:
        if not self.acr and self.max_age is None:
            raise ValueError("needs 'acr' or 'max-age'")
        return self


class MethodEntry(Section):
    method: fields.Method
    scopes: fields.Names = ()
    scopes_enforcement_mode: Annotated[ScopesMode, one_of(ScopesMode)] = ScopesMode.ALL
    enforcement_mode: Annotated[MethodMode, one_of(MethodMode)] | None = None
    authentication: Authentication | None = None


def _or_false(value: Any) -> Any:
    return None if value is False else value


class PathEntry(Section):
    path: fields.PathPattern
    name: fields.Text | None = None
    name_template: fields.NameTemplate | None = None
    methods: tuple[MethodEntry, ...] = ()
    scopes: fields.Names = ()
    enforcement_mode: Annotated[Mode, one_of(Mode)] = Mode.ENFORCING
    unlisted_methods: Annotated[UnlistedMethods, one_of(UnlistedMethods)] | None = None
    claim_information_point: Any = Field(default=None, repr=False)  # Checked by provider.
    authentication: Annotated[Authentication | None, BeforeValidator(_or_false)] = None
    attributes: Annotated[PathAttributes | None, BeforeValidator(_or_false)] = None
    id: fields.Text | None = None  # Java reads `id` and `type`, and decides by neither.
    type: fields.Text | None = None

    def states(self, key: str) -> bool:
        """Whether the key is given. With `false`, a broader rule's value is not inherited."""
        return key in self.model_fields_set


class AmPathEntry(PathEntry):
    path: fields.AmPathPattern


class HttpClaims(Section):
    url: fields.ServiceUrl = Field(repr=False)
    method: Annotated[ProviderMethod, one_of(ProviderMethod)] = ProviderMethod.GET
    headers: dict[fields.HeaderName, fields.Templates] = Field(default_factory=dict)
    parameters: dict[str, fields.Templates] = Field(default_factory=dict)
    claims: dict[str, fields.Pointers] | None = None


class BuiltInClaims(Section):
    claims: dict[str, fields.Templates] | None = None
    http: HttpClaims | None = None
