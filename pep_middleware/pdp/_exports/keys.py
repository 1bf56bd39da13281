"""Checks an export's keys. Keycloak refuses an unknown one, and ignoring it here could change an answer."""

from collections.abc import Collection

from ...config.errors import nearest
from ...engine.document import Node
from ...engine.policies import POLICY_TYPES
from ...engine.settings import PERMISSION_TYPES
from .values import check_values

# The keys of each kind of object. `key:kind` holds one object or a list, and `key:*kind` lists by client id.
# `developmentOnly` is ours: `init` writes it so that Keycloak refuses users whose passwords are public.
_KEYS = {
    "realm": """realm enabled keycloakVersion attributes accessTokenLifespan accessCodeLifespan
        ssoSessionIdleTimeout ssoSessionMaxLifespan revokeRefreshToken refreshTokenMaxReuse verifyEmail
        loginWithEmailAllowed duplicateEmailsAllowed organizationsEnabled users:user groups:group roles:roles
        defaultRole:role defaultRoles defaultGroups clients:client applications:client oauthClients:client
        clientScopes:scope clientTemplates:scope defaultDefaultClientScopes defaultOptionalClientScopes
        scopeMappings:mapping clientScopeMappings:*mapping applicationScopeMappings:*mapping""",
    "user": """id username firstName lastName email emailVerified enabled attributes credentials:credential
        requiredActions realmRoles clientRoles applicationRoles groups serviceAccountClientId createdTimestamp
        self origin totp federationLink disableableCredentialTypes federatedIdentities clientConsents access
        notBefore socialLinks userProfileMetadata verifiableCredentials issuedVerifiableCredentials
        developmentOnly""",
    "credential": """id type value temporary secretData credentialData userLabel createdDate priority device
        hashedSaltedValue salt hashIterations algorithm counter digits period config federationLink""",
    "group": """id name description path parentId subGroupCount subGroups:group attributes realmRoles
        clientRoles access""",
    "roles": "realm:role client:*role application:*role",
    "role": """id name description composite composites:composites clientRole containerId attributes
        scopeParamRequired""",
    "composites": "realm client application",
    "mapping": "self client clientScope clientTemplate roles",
    "client": """id clientId name description type enabled secret protocol attributes rootUrl adminUrl baseUrl
        redirectUris webOrigins publicClient bearerOnly consentRequired standardFlowEnabled
        directAccessGrantsEnabled directGrantsOnly serviceAccountsEnabled authorizationServicesEnabled
        authorizationSettings:settings fullScopeAllowed defaultRoles defaultClientScopes optionalClientScopes
        protocolMappers:mapper clientAuthenticatorType clientTemplate useTemplateConfig useTemplateScope
        useTemplateMappers surrogateAuthRequired alwaysDisplayInConsole registrationAccessToken notBefore
        frontchannelLogout authenticationFlowBindingOverrides nodeReRegistrationTimeout registeredNodes access
        origin claims implicitFlowEnabled""",
    "scope": "id name description protocol attributes protocolMappers:mapper",
    "mapper": "id name protocol protocolMapper config consentRequired consentText",
    "settings": """id clientId name allowRemoteResourceManagement policyEnforcementMode decisionStrategy
        resources:resource policies:policy scopes:action authorizationSchema""",
    "resource": """_id name displayName type uri uris scopes:action resource_scopes:action icon_uri
        owner:owner ownerManagedAccess attributes""",
    "action": "id name displayName iconUri policies resources",  # An authorization scope.
    "owner": "id name",
    "policy": """id name description type logic decisionStrategy config policies resources scopes owner
        resourceType resourcesData scopesData""",
}
_MEMBERS = {kind: dict(key.partition(":")[::2] for key in keys.split()) for kind, keys in _KEYS.items()}
# A realm's other keys are no typos, and no typo of one of them can change an answer.
_OTHER_REALM_KEYS = """id displayName displayNameHtml notBefore defaultSignatureAlgorithm
    accessTokenLifespanForImplicitFlow ssoSessionIdleTimeoutRememberMe ssoSessionMaxLifespanRememberMe
    offlineSessionIdleTimeout offlineSessionMaxLifespanEnabled offlineSessionMaxLifespan
    clientSessionIdleTimeout clientSessionMaxLifespan clientOfflineSessionIdleTimeout
    clientOfflineSessionMaxLifespan accessCodeLifespanUserAction accessCodeLifespanLogin
    actionTokenGeneratedByAdminLifespan actionTokenGeneratedByUserLifespan oauth2DeviceCodeLifespan
    oauth2DevicePollingInterval sslRequired passwordCredentialGrantAllowed registrationAllowed
    registrationEmailAsUsername rememberMe resetPasswordAllowed editUsernameAllowed userCacheEnabled
    realmCacheEnabled bruteForceProtected permanentLockout maxTemporaryLockouts bruteForceStrategy
    maxFailureWaitSeconds minimumQuickLoginWaitSeconds waitIncrementSeconds quickLoginCheckMilliSeconds
    maxDeltaTimeSeconds failureFactor maxSecondaryAuthFailures privateKey publicKey certificate codeSecret
    adminPermissionsClient requiredCredentials passwordPolicy otpPolicyType otpPolicyAlgorithm
    otpPolicyInitialCounter otpPolicyDigits otpPolicyLookAheadWindow otpPolicyPeriod otpPolicyCodeReusable
    otpSupportedApplications localizationTexts webAuthnPolicyRpEntityName webAuthnPolicySignatureAlgorithms
    webAuthnPolicyRpId webAuthnPolicyAttestationConveyancePreference webAuthnPolicyAuthenticatorAttachment
    webAuthnPolicyRequireResidentKey webAuthnPolicyResidentKey webAuthnPolicyUserVerificationRequirement
    webAuthnPolicyCreateTimeout webAuthnPolicyAvoidSameAuthenticatorRegister webAuthnPolicyAcceptableAaguids
    webAuthnPolicyExtraOrigins webAuthnPolicyPasswordlessRpEntityName
    webAuthnPolicyPasswordlessSignatureAlgorithms webAuthnPolicyPasswordlessRpId
    webAuthnPolicyPasswordlessAttestationConveyancePreference
    webAuthnPolicyPasswordlessAuthenticatorAttachment webAuthnPolicyPasswordlessRequireResidentKey
    webAuthnPolicyPasswordlessResidentKey webAuthnPolicyPasswordlessUserVerificationRequirement
    webAuthnPolicyPasswordlessCreateTimeout webAuthnPolicyPasswordlessAvoidSameAuthenticatorRegister
    webAuthnPolicyPasswordlessAcceptableAaguids webAuthnPolicyPasswordlessExtraOrigins
    webAuthnPolicyPasswordlessPasskeysEnabled webAuthnPolicyPasswordlessMediation clientProfiles
    clientPolicies federatedUsers browserSecurityHeaders smtpServer userFederationProviders
    userFederationMappers loginTheme accountTheme adminTheme emailTheme eventsEnabled eventsExpiration
    eventsListeners enabledEventTypes adminEventsEnabled adminEventsDetailsEnabled identityProviders
    identityProviderMappers protocolMappers components internationalizationEnabled supportedLocales
    defaultLocale authenticationFlows authenticatorConfig requiredActions browserFlow registrationFlow
    directGrantFlow resetCredentialsFlow clientAuthenticationFlow dockerAuthenticationFlow
    firstBrokerLoginFlow userManagedAccessAllowed organizations verifiableCredentialsEnabled
    adminPermissionsEnabled social updateProfileOnInitialSocialLogin socialProviders scimApiEnabled"""
_UNREAD = frozenset(_OTHER_REALM_KEYS.split())
_OPEN_KINDS = ("realm", "scope")  # Tools and versions add keys of their own to these.
_LINKS = (
    "resources",
    "scopes",
    "applyPolicies",
    "defaultResourceType",
    "default",
)  # The last is Keycloak 2's.
_CONFIG_KEYS = {name: (*each.config_keys, *_LINKS) for name, each in POLICY_TYPES.items()}
_CONFIG_KEYS |= dict.fromkeys((*PERMISSION_TYPES, "aggregate"), _LINKS)
# What the admin API calls a config's keys.
_API_NAMES = {
    "notBefore": "nbf",
    "notOnOrAfter": "noa",
    "policies": "applyPolicies",
    "resourceType": "defaultResourceType",
}
_TYPO_SIMILARITY = 0.8


def check_keys(node: Node, kind: str) -> None:
    """Check an object or a list of objects, and all below. Wrong types are left to the readers."""
    if isinstance(node.value, list):
        for item in node.items():
            if isinstance(item.value, dict):
                check_keys(item, kind)
    elif isinstance(node.value, dict) and kind.startswith("*"):
        for _, listed in node.entries():
            check_keys(listed, kind[1:])
    elif isinstance(node.value, dict):
        members = _MEMBERS[kind]
        for key in node.value:
            if key not in members:
                _unknown(node, str(key), kind)
            elif members[key]:
                check_keys(node[key], members[key])
        check_values(node, kind)
        if kind == "policy" and isinstance(node.value.get("config"), dict):
            _check_config(node)


def _unknown(node: Node, key: str, kind: str) -> None:
    known = _MEMBERS[kind]
    if kind == "realm" and key in _UNREAD:
        return
    if meant := nearest(key, known, cutoff=1):
        node[key].fault(f"Keycloak does not know this key; write {meant!r}")
    elif (meant := _misspelt(key, known)) and meant not in node.value:
        node[key].warn_of_refusal(f"this key is unknown; did you mean {meant!r}?")
    elif kind not in _OPEN_KINDS:
        node[key].warn("this key is ignored; Keycloak 26 refuses a key that it does not know", is_advice=True)


def _misspelt(key: str, known: Collection[str]) -> str | None:
    return nearest(key, (each for each in known if abs(len(each) - len(key)) <= 1), _TYPO_SIMILARITY)


def _check_config(policy: Node) -> None:
    known = _CONFIG_KEYS.get(str(policy.value.get("type")), ())
    for key, value in policy.value["config"].items():
        if not isinstance(value, dict | list) and (key in known or not known):
            continue
        entry = policy.about(f"the policy {policy.value.get('name')!r}")["config"][str(key)]
        if isinstance(value, dict | list):
            entry.warn_of_refusal("the value is not a string; write it as JSON in quotes")
        elif value not in (None, ""):
            entry.warn(f"this key is unknown, so Keycloak ignores it; {_config_fix(str(key), known)}")


def _config_fix(key: str, known: Collection[str]) -> str:
    if (meant := _API_NAMES.get(key) or nearest(key, known, _TYPO_SIMILARITY)) in known:
        return f"did you mean {meant!r}?"
    return "move it out of the config" if key in ("logic", "decisionStrategy", "description") else "remove it"
