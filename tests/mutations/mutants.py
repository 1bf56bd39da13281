"""The mutants, and an importer that compiles all of them into the package, each behind a switch."""

import ast
import copy
import re
import sys
from collections import Counter
from dataclasses import dataclass
from importlib.machinery import PathFinder, SourceFileLoader
from pathlib import Path

from tests.support.paths import ROOT

PACKAGE = ROOT / "pep_middleware"

# Files or patterns, and the functions in them. None means all.
TARGETS = {
    "asgi.py": None,
    "wsgi.py": None,
    "fastapi.py": "requires __call__",
    "flask.py": "requires can",
    "django/_guards.py": None,
    "django/_middleware.py": None,
    "enforcer/enforcer.py": None,
    "enforcer/pipeline.py": None,
    "enforcer/admissions/*.py": None,
    "enforcer/callers/*.py": None,
    "enforcer/connections/*.py": None,
    "enforcer/context/*.py": None,
    "enforcer/steps/*.py": None,
    "enforcer/tokens/*.py": None,
    "enforcer/permissions/authorizer.py": None,
    "enforcer/permissions/grant_cache.py": None,
    "enforcer/permissions/matching.py": None,
    "enforcer/permissions/required.py": None,
    "enforcer/permissions/source.py": None,
    "enforcer/permissions/name_templates.py": None,
    "enforcer/permissions/step_up.py": None,
    "enforcer/sign_in/addresses.py": "within_app is_own_origin",
    "enforcer/sign_in/attempts.py": "read is_waiting",
    "enforcer/sign_in/callback.py": "redeem _check_issuer _check_id_token",
    "enforcer/sign_in/routes.py": "answer check_for_loop _finish _after_sign_in _sign_out",
    "enforcer/sign_in/sessions.py": "access_token check_origin _renew",
    "enforcer/resources/copied.py": None,
    "enforcer/resources/looked_up.py": None,
    "enforcer/resources/recorded.py": None,
    "enforcer/resources/records.py": None,
    "enforcer/resources/resolver.py": None,
    "enforcer/resources/search.py": None,
    "enforcer/resources/listing.py": None,
    "enforcer/resources/listing_cache.py": None,
    "enforcer/resources/names.py": None,
    "enforcer/resources/uris.py": "pattern_of names_variant reaches",
    "enforcer/policy_sync/comparison.py": "step _compare _close",
    "enforcer/policy_sync/copy.py": None,
    "enforcer/policy_sync/decisions.py": None,
    "enforcer/policy_sync/evaluation.py": (
        "__init__ answer _outcome _evaluate _identity _leaves _check_certain _is_whole"
    ),
    "enforcer/policy_sync/policies.py": (
        "leave_to_server check_resource _compile_all _compile _mark_wildcard_types"
    ),
    "enforcer/policy_sync/refresher.py": "mark_stale step _read _publish _allow_until _outage",
    "enforcer/policy_sync/rules.py": None,
    "enforcer/paths/normalization.py": None,
    "enforcer/paths/ids.py": None,
    "enforcer/paths/matcher.py": None,
    "enforcer/request/mount_points.py": None,
    "keycloak/paging.py": None,
    "keycloak/token_endpoint.py": "_ask  _raise_refusal _check_long_tokens_are_read",
    "keycloak/realm.py": "call_as_client read _parse _call_with_secret _refuses_client",
    "keycloak/wire.py": "read_rpt_of",
}

# These only word a message, or serve the `check` command.
_NOT_DECIDING = {"_lacks", "unusual_id"}

# Calls that are made only to raise, to recheck a token, or to end the life of something cached.
_GUARD = re.compile(r"_?(check|raise|require|forget|discard|recheck|note_use|catch_up|on_dead|poll|apply)\w*")

_FUNCTIONS = ast.FunctionDef, ast.AsyncFunctionDef

TRUE, FALSE, NONE = ast.Constant(True), ast.Constant(False), ast.Constant(None)


@dataclass
class Removal:
    """`new` takes the place of `old`. That matters only where `watched` is evaluated, with this `truth`."""

    old: ast.expr
    new: ast.expr
    watched: ast.expr | None = None
    truth: bool | None = None
    words: str | None = None


@dataclass
class Mutant:
    file: str
    key: str
    """The function and the change, which stay the same when lines move."""
    removal: Removal

    def __str__(self):
        return f"{self.file}:{self.removal.old.lineno} {self.key}"

    @property
    def watched(self):
        return id(self.removal.watched or self.removal.old)


def removals(node):
    """The ways to take a check out of this node."""
    match node:
        case ast.If(test=test, body=[ast.Raise()], orelse=[]):
            yield Removal(test, FALSE, truth=True)
        case ast.If(test=test) | ast.IfExp(test=test):
            yield from (Removal(test, TRUE, truth=False), Removal(test, FALSE, truth=True))
        case ast.comprehension(ifs=tests):
            yield from (Removal(test, TRUE, truth=False) for test in tests)
        case ast.BoolOp(op=op, values=values):
            for value in values:
                rest = [other for other in values if other is not value]
                is_default = value is values[-1] and not _is_test(value)
                truth = None if is_default else isinstance(op, ast.Or)
                new = ast.BoolOp(op, rest) if len(rest) > 1 else rest[0]
                yield Removal(node, new, value, truth, f"without {ast.unparse(value)}")
        case ast.Compare(left=left, ops=[low, high], comparators=[middle, right]):
            yield Removal(node, ast.Compare(left, [low], [middle]), truth=False)
            yield Removal(node, ast.Compare(middle, [high], [right]), truth=False)
        case ast.Return(value=value) | ast.Assign(value=value) if _is_test(value):
            yield Removal(value, TRUE, truth=False)
        case ast.ExceptHandler(type=caught) if caught is not None:
            yield Removal(caught, ast.Tuple([], ast.Load()), words=f"without except {ast.unparse(caught)}")
        case ast.Assign(targets=[ast.Name("key" | "question")], value=ast.Tuple(elts=parts)):
            yield from (Removal(part, NONE) for part in parts if not isinstance(part, ast.Starred))
        case ast.Expr(value=ast.YieldFrom(value=call) | call) if _GUARD.fullmatch(_called(call)):
            yield Removal(node.value, NONE, call.func, words=f"without {ast.unparse(call)}")
        case ast.Call(func=ast.Name("all" | "any" as name)):
            other = "any" if name == "all" else "all"
            yield Removal(node.func, ast.Name(other, ast.Load()), words=f"{other} for {ast.unparse(node)}")
        case ast.Call(func=ast.Name("min" | "max"), args=[one, other]):
            yield from (Removal(node, one), Removal(node, other))
        case ast.Call(func=ast.Attribute(attr="expect") | ast.Name("_time"), args=[checked, *_]):
            yield Removal(node, checked, node.func)
        case ast.Call(func=ast.Attribute(attr="use" | "_use"), args=[entry]):
            value = ast.Attribute(entry, "value", ast.Load())
            yield Removal(node, value, words=f"without the expiry of {ast.unparse(entry)}")
        case ast.Call(func=ast.Attribute(attr="fullmatch", value=pattern)):
            yield Removal(node.func, ast.Attribute(pattern, "search", ast.Load()))


def _called(node):
    match node:
        case ast.Call(func=ast.Name(name) | ast.Attribute(attr=name)):
            return name
    return ""


def _is_test(node):
    match node:
        case ast.Compare() | ast.UnaryOp(op=ast.Not()):
            return True
    return _called(node) in ("all", "any", "bool") or _called(node).startswith("is")


def _target_files():
    """Each file, with the functions that `TARGETS` names for it."""
    files = {}
    for pattern, functions in TARGETS.items():
        paths = sorted(PACKAGE.glob(pattern))
        if not paths:
            sys.exit(f"there is no {pattern}; bring TARGETS up to date")
        files |= dict.fromkeys(paths, functions)
    return files


def _mutants_in(path, tree, named):
    file = path.relative_to(PACKAGE).as_posix()
    scopes = [tree, *(node for node in tree.body if isinstance(node, ast.ClassDef))]
    functions = [node for scope in scopes for node in scope.body if isinstance(node, _FUNCTIONS)]
    names = {function.name for function in functions}
    wanted = set(named.split()) if named else names - _NOT_DECIDING
    if missing := wanted - names:
        sys.exit(f"{file} no longer has {', '.join(sorted(missing))}; bring TARGETS up to date")
    seen = Counter()
    for function in (each for each in functions if each.name in wanted):
        found = [removal for node in ast.walk(function) for removal in removals(node)]
        for removal in sorted(found, key=lambda each: each.old.lineno):
            change = removal.words or f"{ast.unparse(removal.old)} -> {ast.unparse(removal.new)}"
            seen[key := f"{function.name}: {change}"] += 1
            yield Mutant(file, key if seen[key] == 1 else f"{key} #{seen[key]}", removal)


class Switchboard:
    """Imports the targets so that each mutant reads `new if it is active else old`."""

    def __init__(self):
        self._trees = {}
        self.mutants = []
        for path, functions in _target_files().items():
            self._trees[path] = ast.parse(path.read_text())
            self.mutants += _mutants_in(path, self._trees[path], functions)
        self.active = None
        """The `id` of a mutant."""
        self.seen = set()
        """Each watched expression that has been evaluated, with its truth."""

    def saw(self, watched, value):
        self.seen.add((watched, bool(value)))
        return value

    def find_spec(self, name, path, target=None):
        spec = PathFinder.find_spec(name, path) if name.startswith(PACKAGE.name) else None
        if spec is None or Path(spec.origin) not in self._trees:
            return None
        spec.loader = SourceFileLoader(name, spec.origin)
        spec.loader.exec_module = self._execute
        return spec

    def _execute(self, module):
        tree = self._with_switches(self._trees[Path(module.__file__)])
        module.__switchboard__ = self
        exec(compile(ast.unparse(tree), module.__file__, "exec"), vars(module))

    def _with_switches(self, tree):
        watched, by_node = {mutant.watched for mutant in self.mutants}, {}
        for mutant in self.mutants:
            by_node.setdefault(id(mutant.removal.old), []).append(mutant)

        def rewrite(node):
            if isinstance(node, list):
                return [rewrite(each) for each in node]
            if not isinstance(node, ast.AST):
                return node
            result = copy.copy(node)
            for field, value in ast.iter_fields(node):
                setattr(result, field, rewrite(value))
            if id(node) in watched:
                result = ast.Call(ast.Name("__switchboard__.saw"), [ast.Constant(id(node)), result], [])
            for mutant in by_node.get(id(node), ()):
                is_active = ast.parse(f"__switchboard__.active == {id(mutant)}", mode="eval").body
                result = ast.IfExp(is_active, mutant.removal.new, result)
            return result

        return rewrite(tree)
