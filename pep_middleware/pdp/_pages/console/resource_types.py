"""Lists the realm's own resource types, and edits AM's. The store decides what is valid."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from werkzeug.exceptions import NotFound
from werkzeug.wrappers import Response

from ....config.errors import ConfigError, Problem
from ....config.syntax.am_patterns import AmPattern, Url
from ....engine.document import Node
from ..._am.definitions import ResourceType, read_patterns
from ..._am.store import TYPES, PolicyStore
from ..._am_endpoints.admin_routes import Definitions
from ..._errors import PDPError
from ..._realm.model import new_id
from ..context import PageContext, Route, contains, field_error, lines_of, paginate, sentence
from .vote_tree import some_names

_PAGE_SIZE = 25
_FIELDS = ("name", "description", "patterns", "actions", "url", "revision")
_SUBJECTS = {"name": "The name", "patterns": "A resource type", "actions": "A resource type"}
_PRESET = re.compile(r"(.*)=\s*(allow|deny)")


def _list(ctx: PageContext) -> Response:
    query, types = ctx.request.args, ctx.state.am.types
    url = query.get("url", "").strip()
    errors: dict[str, str] = {}
    listed = sorted(
        (each for each in types.values() if contains(each.name, query.get("find", ""))),
        key=lambda each: each.name.casefold(),
    )
    matching = None
    if url:
        with field_error(errors, "url"):
            matching = _matching(url, (pattern for each in listed for pattern in each.patterns.values()))
            listed = [each for each in listed if not matching.isdisjoint(each.patterns)]
    page, saved = paginate(ctx, listed, _PAGE_SIZE), types.get(query.get("saved", ""))
    values = {"query": query, "errors": errors, "page": page, "matching": matching, "saved": saved}
    values["own_types"] = _own_types(ctx)
    return ctx.page("console/resource_types.html", 400 if errors else 200, **values)


def _own_types(ctx: PageContext) -> list[dict[str, Any]]:
    """Return the types of the realm's Keycloak resources, each with its resources and its permissions."""
    rows = []
    for client_id, server in ctx.state.servers.items():
        holders = [each.type for each in server.resources.values()]
        names = {*holders, *(each.resource_type for each in server.policies.values())}
        rows += [
            {
                "name": name,
                "server": client_id,
                "resources": some_names([each.name for each in server.resources_of_type(name)]),
                "permissions": some_names([each.name for each in server.permissions_on_type(name)]),
            }
            for name in sorted(filter(None, names))
        ]
    return rows


def _matching(url: str, patterns: Iterable[AmPattern]) -> set[str]:
    """Return the patterns that match a URL in REST mode, as when a policy is evaluated."""
    try:
        Url.split(url)
    except ValueError as error:
        raise PDPError(f"the URL {error}") from None
    return {pattern.text for pattern in patterns if pattern.matches(url, rest=True)}


def _edit(ctx: PageContext) -> Response:
    """Show or submit the form for a resource type. With no `id` the type is new."""
    store, request = ctx.state.am, ctx.request
    key = request.args.get("id")
    if request.method != "POST":
        if key is not None and key not in store.types:
            raise NotFound("There is no such resource type. It may have been deleted.")
        return _form_page(ctx, _as_typed(store, store.types[key]) if key else dict.fromkeys(_FIELDS, ""), {})

    form = {name: request.form.get(name, "") for name in _FIELDS}
    errors: dict[str, str] = {}
    action = request.form.get("do")
    if action == "try":
        return _form_page(ctx, form, errors, _try_url(form, errors))
    if key is not None and form["revision"] != (revision := _revision(store, key)):
        change = "changed" if revision else "deleted"
        errors["form"] = (
            f"This type was {change} after you opened it. To go ahead anyway, press the button again."
        )
        form["revision"] = revision
    elif action == "delete":
        with field_error(errors, "form"):
            if existing := store.types.get(key or ""):
                Definitions(ctx.state, TYPES).delete(existing)
            return ctx.redirect_to("resource-types", deleted="yes")
    else:
        key = key or new_id()
        if changed := _with_type(store, key, form, errors):
            ctx.state.am = changed
            return ctx.redirect_to("resource-types", saved=key)
    return _form_page(ctx, form, errors)


def _form_page(
    ctx: PageContext, form: Mapping[str, str], errors: Mapping[str, str], tried: dict[str, bool] | None = None
) -> Response:
    existing = ctx.state.am.types.get(ctx.request.args.get("id", ""))
    values = {"existing": existing, "form": form, "errors": errors, "tried": tried}
    return ctx.page("console/resource_type.html", 400 if errors else 200, **values)


def _revision(store: PolicyStore, key: str) -> str:
    return str(store.revisions.get((TYPES, key), ""))


def _as_typed(store: PolicyStore, kind: ResourceType) -> dict[str, str]:
    actions = (f"{name} = {'allow' if allowed else 'deny'}" for name, allowed in kind.actions.items())
    return {
        "name": kind.name,
        "description": kind.description,
        "patterns": "\n".join(kind.patterns),
        "actions": "\n".join(actions),
        "url": "",
        "revision": _revision(store, kind.id),
    }


def _try_url(form: Mapping[str, str], errors: dict[str, str]) -> dict[str, bool] | None:
    """Match the form's URL against the patterns as they are typed, saved or not."""
    draft = Node({"patterns": lines_of(form["patterns"])})
    patterns = read_patterns(draft["patterns"])
    try:
        draft.raise_faults()
    except ConfigError as error:
        _place(error, draft.value, errors)
    with field_error(errors, "url"):
        if not form["url"].strip():
            raise PDPError("nothing was saved. Enter a URL to try, or press Save")
        matching = _matching(form["url"].strip(), patterns.values())
        return {text: text in matching for text in patterns}
    return None


def _with_type(
    store: PolicyStore, key: str, form: Mapping[str, str], errors: dict[str, str]
) -> PolicyStore | None:
    draft = Node(
        {
            "uuid": key,
            "name": form["name"].strip(),
            "description": form["description"].strip(),
            "patterns": lines_of(form["patterns"]),
            "actions": {},
        }
    )
    for line in lines_of(form["actions"]):
        found = _PRESET.fullmatch(line)
        name = found[1].strip() if found else line
        if "=" in line and not found:
            errors["actions"] = f"In {line!r}, write allow or deny after the equals sign."
        elif name in draft.value["actions"]:
            errors["actions"] = f"The action {name!r} is listed twice."
        draft.value["actions"][name] = not found or found[2] == "allow"
    try:
        changed = store.with_changes(draft, [(TYPES, draft)])
    except ConfigError as error:
        _place(error, draft.value, errors)
        return None
    return None if errors else changed


def _place(error: ConfigError, draft: Mapping[str, Any], errors: dict[str, str]) -> None:
    """Make a sentence of each problem, and put it beside its field."""
    for problem in dict.fromkeys(each for each in error.args if isinstance(each, Problem)):
        match problem.location:
            case ("patterns", int(index)):
                field, message = "patterns", f"The pattern {draft['patterns'][index]!r} {problem.message}"
            case (str(field), *_) if problem.message.startswith(("is ", "must ", "needs ")):
                message = f"{_SUBJECTS[field]} {problem.message}"
            case (str(field), *_):
                message = problem.message
            case _:
                field, message = "form", problem.message
        errors[field] = f"{errors.get(field, '')} {sentence(message)}".lstrip()


ROUTES = (
    Route("resource-types", "console/resource-types", _list, menu="Resource types"),
    Route("resource-types-edit", "console/resource-types/edit", _edit, ("GET", "POST")),
)
