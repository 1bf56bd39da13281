"""`init --update`: adding an app's new routes and methods to the files. Nothing in them is changed."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...config.errors import Location
from ...config.loading import Settings, load
from ...config.model import MethodEntry, Mode, PatternSyntax, UnlistedMethods
from ...config.rules import Rule
from ...config.sources import DEFAULT_FILE
from ...config.syntax.patterns import Pattern
from ...enforcer.paths.matcher import AccessLevel, PathMatcher
from ...engine.document import Node
from ..apps.loading import App
from ..apps.scaffold import Scaffold, ScaffoldPath, method_entry, resources_of
from ..console import BadInput
from ..lint.coverage import Coverage
from ..resources.reading import SETTINGS_FILE, read_resources, scopes_key
from ..wording import describe_requirement, resource_of
from .dev_realm import DEV_REALM_FILE
from .json_file import JsonFile
from .policy_yaml import POLICY_FILE, PolicyYaml

_NO_SECRET = "no server is asked"


class Update:
    """What `init --update` adds to a folder's files, and what it leaves to the user."""

    def __init__(self, app: App, scaffold: Scaffold, folder: Path) -> None:
        self.added: list[str] = []
        self.left_out = list(scaffold.left_out)
        """Routes that need the user's hand."""
        self.covered: list[str] = []
        """Routes that a broader rule or setting of the user's decides."""
        self.originals: dict[Path, bytes] = {}
        """What each file held when it was read."""
        self._app, self._folder = app, folder
        self._config = JsonFile(folder / DEFAULT_FILE)
        self.settings = self._load()
        self._matcher = PathMatcher(self.settings)
        self._by_shape = {rule.pattern.rank: rule for rule in self.settings.rules}
        self._paths = self._paths_location()
        self._resources = _resources_file(folder)
        self.resources_path = self._resources.path
        self._client_id = self.settings.server.resource
        known = read_resources(Node(self._resources.value, str(self._resources.path)), self._client_id)
        self._known = {resource.name: resource for resource in known if resource.owner is None}
        self._needed: list[ScaffoldPath] = []
        self._add_routes(scaffold.paths)

    def files(self) -> dict[Path, bytes]:
        """The new content of each file that changes.

        Write them in this order. Each follows from the one before, so a rerun finishes an interrupted run.
        """
        files: list[JsonFile | PolicyYaml] = [self._config, self._resources]
        needed = [
            # A resource that the user named may exist in Keycloak alone, with a type and URIs of its own.
            each if each["name"].startswith("/") else {"name": each["name"], "scopes": each["scopes"]}
            for each in resources_of(self._needed, self._client_id)
        ]
        if isinstance(self._resources, PolicyYaml):
            self._resources.add_resources(needed)
        else:
            _add_resources(self._resources, (), needed, self._client_id)
        if (self._folder / DEV_REALM_FILE).exists():
            files.append(realm := JsonFile(self._folder / DEV_REALM_FILE))
            shared = _own_resources(self._resources.value, self._client_id).values()
            _add_resources(realm, self._settings_in(realm), [each for _, each in shared], self._client_id)
        self.originals = {file.path: file.original for file in files}
        return {file.path: content for file in files if (content := file.content()) != file.original}

    def _load(self, *paths: ScaffoldPath) -> Settings:
        more = [{"paths": [path.entry() for path in paths]}] if paths else []
        return load([self._config.path, *more], self._app.claim_providers, fallback_secret=_NO_SECRET)

    def _paths_location(self) -> Location:
        settings, config = self.settings, self._config.value
        nested = (config.get("policy-enforcer") or {}).get("paths") is not None
        has_catch_all = any(rule.pattern.is_catch_all for rule in settings.rules)
        cause = None
        if settings.matching.pattern_syntax is PatternSyntax.AM:
            cause = "has AM patterns, which init does not write"
        elif (
            settings.enforcement.lazy_load_paths
            or not (nested or "paths" in config)
            or (self._matcher.defers_to_server and has_catch_all)
        ):
            cause = "lets the server's resources decide, and new rules would override them"
        if cause:
            raise BadInput(f"{self._config.path} {cause}; see what is unguarded with check --app")
        return ("policy-enforcer", "paths") if nested else ("paths",)

    def _add_routes(self, paths: Iterable[ScaffoldPath]) -> None:
        caught = {id(route) for route, _, _ in Coverage(self.settings, self._app, None).caught()}
        new: list[ScaffoldPath] = []
        new_names: set[str] = set()
        for path in paths:
            route, text = path.routes[0], path.pattern.text
            rule = self._matcher.rule_for(route.sample)
            if rule and rule.pattern.rank == path.pattern.rank:
                self._add_methods(path, rule)
            elif rule and (id(route) not in caught or path.pattern.rank in self._by_shape):
                self._note_covered(path, rule)
            elif path.name in self._known and text in (path.name, *self._known[path.name].uris):
                fix = f"to get it back, remove it from {self.resources_path.name} too"
                self.left_out.append(f"{text} had a rule, which was removed; {fix}")
            elif text == path.name or path.name in new_names or self._is_unedited(path):
                new.append(path)
                new_names.add(path.name)
            else:
                self.left_out.append(f"{text} repeats {path.name}; give it a copy of that path's rule")
        for path in self._taking_nothing_over(new):
            entry = path.entry()
            if self.settings.enforcement.unlisted_methods is not UnlistedMethods.DENY:
                entry["unlisted-methods"] = "DENY"
            self._config.append(self._paths, entry)
            self._note_added(path)

    def _is_unedited(self, suffixed: ScaffoldPath) -> bool:
        """Whether the path without the format suffix still has the rule that init wrote."""
        rule = self._by_shape.get(Pattern.parse(suffixed.name).rank)
        if rule is None or rule.claim_points or rule.attributes:
            return False
        methods = {m: MethodEntry.model_validate(method_entry(m, s)) for m, s in suffixed.methods.items()}
        return (rule.name, rule.mode, rule.methods) == (suffixed.name, Mode.ENFORCING, methods)

    def _taking_nothing_over(self, new: list[ScaffoldPath]) -> Iterable[ScaffoldPath]:
        """The new paths, less those whose rules would decide requests to an older route."""
        routes = {id(route) for path in new for route in path.routes}
        taken = {
            rule.pattern.rank: guard.route
            for guard in (Coverage(self._load(*new), self._app, None).guards if new else ())
            for rule in (guard.rule, *guard.exceptions)
            if rule and id(guard.route) not in routes
        }
        for path in new:
            if older := taken.get(path.pattern.rank):
                fault = f"would also decide requests to {older.shown}"
                self.left_out.append(f"{path.pattern.text} {fault}; write its rule by hand")
            else:
                yield path

    def _add_methods(self, path: ScaffoldPath, rule: Rule) -> None:
        if (
            rule.mode is Mode.DISABLED
        ):  # A new method cannot be told from an old one, so all writes are named.
            writes = (method for method in path.methods if method not in ("GET", "HEAD", "OPTIONS"))
            self.covered += (f"{method} {rule.pattern.text}: no token is needed" for method in writes)
            return
        in_use = {scope for entry in rule.methods.values() for scope in entry.scopes}
        in_settings = self._known[path.name].scopes if rule.name == path.name in self._known else ()
        resource = self._known.get(rule.name or "")
        added = {}
        for method, scope in path.methods.items():
            requirement, what = self._matcher.requirement(method, rule), f"{method} {rule.pattern.text}"
            if method in rule.methods:
                if scope in rule.methods[method].scopes and (
                    resource is None or scope not in resource.scopes
                ):
                    added[method] = scope  # Only to the settings, which an interrupted run did not reach.
                continue
            if requirement.access is not AccessLevel.CLOSED:
                self.covered.append(f"{what}: {describe_requirement(requirement, [resource_of(rule)])}")
            elif not rule.methods:
                continue  # Closed on purpose.
            elif scope in in_settings and scope not in in_use:
                self.left_out.append(f"{what} was removed from its rule; list it there to get it back")
            elif rule.name is None:
                self.left_out.append(f"{what} is not in its rule, which has no 'name'; list it by hand")
            else:
                self._config.append((*rule.place.location, "methods"), method_entry(method, scope))
                added[method] = scope
        if added and rule.name:
            self._note_added(replace(path, pattern=rule.pattern, name=rule.name, methods=added))

    def _note_added(self, path: ScaffoldPath) -> None:
        self.added += (f"{method} {path.pattern.text}" for method in path.methods)
        self._needed.append(path)

    def _note_covered(self, path: ScaffoldPath, rule: Rule) -> None:
        for method in path.methods:
            what, requirement = f"{method} {path.pattern.text}", self._matcher.requirement(method, rule)
            if rule.mode is Mode.DISABLED:
                self.covered.append(f"{what}, under {rule.pattern.text}: no token is needed")
            elif requirement.access is not AccessLevel.CLOSED:
                needs = describe_requirement(requirement, [resource_of(rule)])
                self.covered.append(f"{what}, under {rule.pattern.text}: {needs}")
            elif rule.methods:
                self.left_out.append(f"{what} is under {rule.pattern.text}, which lacks it; list it by hand")

    def _settings_in(self, realm: JsonFile) -> Location:
        document = Node(realm.value, str(realm.path))
        for index, client in enumerate(document["clients"].items()):
            if client["clientId"].text() == self._client_id and client["authorizationSettings"].present:
                read_resources(client["authorizationSettings"], self._client_id)
                return "clients", index, "authorizationSettings"
        raise BadInput(f"{realm.path} has no resource server {self._client_id!r}; correct it, or remove it")


def _resources_file(folder: Path) -> JsonFile | PolicyYaml:
    if (folder / SETTINGS_FILE).exists():
        return JsonFile(folder / SETTINGS_FILE)
    return PolicyYaml(folder / POLICY_FILE)


def _own_resources(settings: Any, client_id: str) -> dict[str, tuple[int, Any]]:
    """The resource server's own resources by name, each with its index and as it is written."""
    read = read_resources(Node(settings), client_id)
    return {each.name: (i, settings["resources"][i]) for i, each in enumerate(read) if each.owner is None}


def _add_resources(file: JsonFile, location: Location, resources: list[Any], client_id: str) -> None:
    """Add the resources that the settings at `location` lack, and the scopes that theirs lack."""
    settings = file.value
    for step in location:
        settings = settings[step]
    present = _own_resources(settings, client_id)
    declared = set(_scope_names(settings.get("scopes")))
    for resource in resources:
        scopes = _scope_names(resource.get(scopes_key(resource)))
        if resource["name"] in present:
            index, written = present[resource["name"]]
            key = scopes_key(written)
            scopes = [scope for scope in scopes if scope not in _scope_names(written.get(key))]
            for scope in scopes:
                file.append((*location, "resources", index, key), {"name": scope})
        else:
            file.append((*location, "resources"), resource)
        for scope in (scope for scope in scopes if scope not in declared):
            file.append((*location, "scopes"), {"name": scope})
            declared.add(scope)


def _scope_names(scopes: Any) -> list[str]:
    return [scope if isinstance(scope, str) else scope["name"] for scope in scopes or ()]
