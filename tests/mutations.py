"""Removes each check of tokens, keys, permissions and the server's answers, and expects a test to fail.

    python tests/mutations.py [--list] [WORD ...]

It works on a temporary copy of the package. Words pick the mutants whose description has one of them.
It exits with 1 if a mutant survives: then a test is missing, or the check is redundant.
"""

import argparse
import ast
import compileall
import copy
import gc
import importlib
import importlib.util
import os
import shutil
import signal
import sys
import tempfile
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent

TOKENS, KEYS, MATCH, ANSWERS, *_ = TESTS = (
    "tokens/test_verifier.py",
    "tokens/test_keys.py",
    "permissions/test_matching.py",
    "permissions/test_server_answers.py",
    "permissions/test_dropped_parameters.py",
    "test_set_up_mistakes.py",
)

# The file, the functions in it (none means all of it), and the tests that are tried first.
TARGETS = [
    ("enforcer/tokens/verifier.py", (), TOKENS),
    ("enforcer/tokens/keys.py", (), KEYS),
    ("enforcer/permissions/matching.py", (), MATCH),
    ("enforcer/paths/matcher.py", ("is_met_by",), MATCH),
    ("enforcer/permissions/check.py", ("check_permissions", "own_permissions"), MATCH),
    ("enforcer/permissions/cache.py", ("obtain", "confirm", "_expiry", "_entitlements"), ANSWERS),
    ("keycloak/token_endpoint.py", ("_ask", "is_unknown_name_error", "_raise_refusal"), ANSWERS),
    ("keycloak/realm.py", ("call_as_client", "read"), ANSWERS),
]

# Lines about the shared cache, the pytest plugin and field-level rules, which these tests do not turn on.
OTHER_FEATURES = ("fleet", "uses_stand_in", "if found is None:", "on_each")

# Removals that no caller can notice, and why. They are counted apart, and not run.
EQUIVALENT = {
    "claims  ->  True": "it only saves a hash",
    "reply.body  ->  True": "an empty answer makes no sense either way",
    "json.JSONDecodeError | UnicodeError)  ->  ": "it only words the message",
    "self._search_failure or ''  ->  ": "it only words the message",
    "is not known  ->  self.current is not known": "the other half is there for the type checker",
}

# Imported once, so that each mutant's process starts in a moment.
LIBRARIES = (
    "django.core.handlers.asgi",
    "django.core.handlers.wsgi",
    "fastapi",
    "flask",
    "httpx",
    "jwt",
    "pytest",
)
UNMUTATED = ("pep_middleware.config", "pep_middleware.pdp")
SECONDS_PER_MUTANT = 120
TESTS_PASSED, TESTS_FAILED = 0, 1


@dataclass
class Mutant:
    file: str
    description: str
    source: str
    first_tests: str


def removals(node):
    """The ways to take a check out of this node: a part of it, and what takes that part's place."""
    true, false = ast.Constant(True), ast.Constant(False)
    match node:
        case ast.If(test=test, body=[ast.Raise()], orelse=[]):
            yield test, false
        case ast.If(test=test) | ast.IfExp(test=test):
            yield from ((test, true), (test, false))
        case ast.comprehension(ifs=tests):
            yield from ((test, true) for test in tests)
        case ast.BoolOp(op=op, values=values):
            for value in values:
                rest = [other for other in values if other is not value]
                yield node, ast.BoolOp(op, rest) if len(rest) > 1 else rest[0]
        case ast.Compare(left=left, ops=[low, high], comparators=[middle, right]):
            yield from (
                (node, ast.Compare(left, [low], [middle])),
                (node, ast.Compare(middle, [high], [right])),
            )
        case ast.Return(value=value) | ast.Assign(value=value) if is_test(value):
            yield value, true
        case ast.ExceptHandler(type=caught) if caught is not None:
            yield caught, ast.Tuple([], ast.Load())
        case ast.Assign(targets=[ast.Name("key")], value=ast.Tuple(elts=parts)):
            yield from ((part, ast.Constant(None)) for part in parts)
        case ast.Call(func=ast.Name("all" | "any" as name)):
            yield node.func, ast.Name("any" if name == "all" else "all", ast.Load())
        case ast.Call(func=ast.Name("min" | "max"), args=[one, other]):
            yield from ((node, one), (node, other))
        case ast.Call(func=ast.Attribute(attr="expect") | ast.Name("_time"), args=[checked, *_]):
            yield node, checked
        case ast.Call(func=ast.Attribute(attr="fullmatch", value=pattern)):
            yield node.func, ast.Attribute(pattern, "search", ast.Load())


def is_test(node):
    match node:
        case ast.Compare() | ast.UnaryOp(op=ast.Not()):
            return True
        case ast.Call(func=ast.Name(name) | ast.Attribute(attr=name)):
            return name in ("all", "any", "bool") or name.startswith("is")
    return False


def with_replaced(tree, old, new):
    # A copy takes what its memo already holds for an object.
    return ast.unparse(copy.deepcopy(tree, {id(old): new}))


def mutants_of(package, file, functions, first_tests):
    source = (package / file).read_text()
    tree, lines = ast.parse(source), source.splitlines()
    scopes = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef) and node.name in functions]
    if missing := set(functions) - {scope.name for scope in scopes}:
        sys.exit(f"{file} no longer has {', '.join(sorted(missing))}; bring TARGETS up to date")
    found = [pair for scope in scopes or [tree] for node in ast.walk(scope) for pair in removals(node)]
    for old, new in sorted(found, key=lambda pair: pair[0].lineno):
        if any(word in lines[old.lineno - 1] for word in OTHER_FEATURES):
            continue
        description = f"{file}:{old.lineno}: {ast.unparse(old)}  ->  {ast.unparse(new)}"
        yield Mutant(file, description, with_replaced(tree, old, new), first_tests)


def run_tests(folder, first_tests, *, quiet=True):
    """Pytest's exit code, from a process of its own. A mutant that hangs counts as caught."""
    sys.stdout.flush()
    if child := os.fork():
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        return TESTS_FAILED if code == -signal.SIGALRM else code
    code = 70
    try:
        signal.alarm(SECONDS_PER_MUTANT)
        if quiet:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        for name in list(sys.modules):
            if name.partition(".")[0] == "pep_middleware" and not name.startswith(UNMUTATED):
                del sys.modules[name]
        assert Path(importlib.util.find_spec("pep_middleware").origin).is_relative_to(folder)
        options = ["-xq", "--tb=no" if quiet else "--tb=short", "--assert=plain", "-p", "no:cacheprovider"]
        for name in sorted(TESTS, key=lambda name: name != first_tests):
            code = sys.modules["pytest"].main([*options, f"tests/enforcer/{name}"])
            if code != TESTS_PASSED:
                break
    finally:
        sys.stdout.flush()
        os._exit(code)


def is_caught(folder, mutant):
    file = folder / "pep_middleware" / mutant.file
    original = file.read_text()
    Path(importlib.util.cache_from_source(file)).unlink(missing_ok=True)
    file.write_text(mutant.source)
    try:
        code = run_tests(folder, mutant.first_tests)
    finally:
        file.write_text(original)
    if code not in (TESTS_PASSED, TESTS_FAILED):
        sys.exit(f"the tests could not run (exit code {code}) for {mutant.description}")
    return code == TESTS_FAILED


def enter_copy(folder):
    for name in ("pep_middleware", "tests"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", folder)
    compileall.compile_dir(folder, quiet=1)
    sys.dont_write_bytecode = True
    sys.path[0] = str(folder)
    os.chdir(folder)
    os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    for name in LIBRARIES:
        importlib.import_module(name)
    importlib.import_module("tests.support.signing").private_key("RS256", "")  # Slow to make.
    gc.freeze()  # Or each process would copy all of that when it collects garbage.


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("words", nargs="*", metavar="WORD")
    parser.add_argument("--list", action="store_true", help="show the mutants and run nothing")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        enter_copy(folder)
        mutants = [
            mutant
            for target in TARGETS
            for mutant in mutants_of(folder / "pep_middleware", *target)
            if any(word in mutant.description for word in arguments.words or [""])
        ]
        if not mutants:
            sys.exit("no mutant has any of those words")
        if arguments.list:
            print(*(mutant.description for mutant in mutants), sep="\n")
            return 0
        if run_tests(folder, TOKENS, quiet=False) != TESTS_PASSED:
            sys.exit("the tests fail before anything is removed")
        outcomes = Counter()
        for mutant in mutants:
            excuses = [f"({why})" for text, why in EQUIVALENT.items() if text in mutant.description]
            outcome = "equivalent" if excuses else "caught" if is_caught(folder, mutant) else "SURVIVED"
            outcomes[outcome] += 1
            print(f"{outcome:10}", mutant.description, *excuses)
    print(f"{len(mutants)} mutants:", ", ".join(f"{count} {name}" for name, count in outcomes.items()))
    return 1 if outcomes["SURVIVED"] else 0


if __name__ == "__main__":
    sys.exit(main())
