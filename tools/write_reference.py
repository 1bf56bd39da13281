"""Writes docs/api.md from the docstrings of the public names.

Run `python -m tools.write_reference` after changing one. A test fails until you do.
"""

import ast
import importlib
import inspect
import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

FILE = Path(__file__).parent.parent / "docs" / "api.md"
MODULES = (
    "",
    ".asgi",
    ".fastapi",
    ".wsgi",
    ".flask",
    ".django",
    ".drf",
    ".client",
    ".testing",
    ".testing.plugin",
    ".pdp",
    ".patterns",
)

_HEAD = """# API reference

Every public name. `python -m tools.write_reference` writes this page from the docstrings.

<!-- fmt:off -->

"""
_WIDTH = 100
_INDENTED_BLOCK = re.compile(r"(?<=\n\n)    .*(?:\n+    .*)*")


@dataclass
class Entry:
    """A public name, such as `AuthzClient`, or a public member, such as `AuthzClient.refresh`."""

    name: str
    signature: str
    doc: str
    is_field: bool = False


def entries(module_name: str) -> Iterator[Entry]:
    """The names in a module's `__all__` or else its pytest fixtures. Members follow their class."""
    module = importlib.import_module(module_name)
    if not hasattr(module, "__all__"):
        for node in _parse(module).body:
            if isinstance(node, ast.FunctionDef) and node.decorator_list and not node.name.startswith("_"):
                yield Entry(node.name, "", _doc(node))
    for name in getattr(module, "__all__", ()):
        value = getattr(module, name)
        node = _parse(value).body[0]
        if isinstance(node, ast.ClassDef):
            yield Entry(name, _class_signature(node), _doc(node))
            yield from _members(value)
        else:
            yield Entry(name, _signature(node), _doc(node))


def _parse(value: object) -> ast.Module:
    # The source, and not the object, so that annotations appear as written, on every version of Python.
    return ast.parse(inspect.getsource(value))


def _doc(node: ast.AST) -> str:
    """A docstring as Markdown. An indented block after an empty line is a Python example."""
    # The dot stands where the closing quotes do, so that a lone example keeps its indentation.
    doc = inspect.cleandoc((ast.get_docstring(node, clean=False) or "") + ".")[:-1].strip()
    parts = re.split(r"(```.*?```)", doc, flags=re.DOTALL)
    parts[::2] = [_INDENTED_BLOCK.sub(_fenced, part) for part in parts[::2]]
    return "".join(parts).replace("::\n", ":\n")


def _fenced(block: re.Match[str]) -> str:
    return f"```python\n{textwrap.dedent(block[0])}\n```"


def _members(cls: type) -> Iterator[Entry]:
    """The fields, properties and methods of a class. What it inherits is listed under its base."""
    for node, following in pairwise([*_parse(cls).body[0].body, None]):
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            decorators = [ast.unparse(each) for each in node.decorator_list]
            if node.name.startswith("_") or any(
                each.endswith(("overload", ".setter")) for each in decorators
            ):
                continue
            if any(each.endswith("property") for each in decorators):
                signature = f"{node.name}: {ast.unparse(node.returns)}"
            else:
                signature = _signature(node)
            yield Entry(f"{cls.__name__}.{node.name}", signature, _doc(node))
        elif isinstance(node, ast.Assign | ast.AnnAssign) and not ast.unparse(node).startswith("_"):
            has_doc = isinstance(following, ast.Expr) and isinstance(following.value, ast.Constant)
            doc = " ".join(following.value.value.split()) if has_doc else ""
            signature = re.sub(r" = (dataclasses\.)?field\(.*", "", ast.unparse(node))
            yield Entry(f"{cls.__name__}.{re.match(r'[A-Za-z0-9_]+', signature)[0]}", signature, doc, True)


def _class_signature(node: ast.ClassDef) -> str:
    for member in node.body:
        if isinstance(member, ast.FunctionDef) and member.name == "__init__":
            return _call(f"class {node.name}", member.args, "")
    bases = ", ".join(map(ast.unparse, node.bases))
    return f"class {node.name}({bases})" if bases else f"class {node.name}"


def _signature(node: ast.FunctionDef | ast.AsyncFunctionDef) -> str:
    keyword = "async def" if isinstance(node, ast.AsyncFunctionDef) else "def"
    return _call(f"{keyword} {node.name}", node.args, f" -> {ast.unparse(node.returns)}")


def _call(start: str, arguments: ast.arguments, end: str) -> str:
    parameters = [""]
    for piece in re.sub(r"(?<=[\w\]'])=", " = ", ast.unparse(arguments)).split(", "):
        if parameters[-1].count("[") == parameters[-1].count("]"):
            parameters.append(piece)
        else:
            parameters[-1] += f", {piece}"
    parameters = [each for each in parameters if each not in ("", "self", "cls")]
    line = f"{start}({', '.join(parameters)}){end}"
    if len(line) <= _WIDTH:
        return line
    return "\n".join([f"{start}(", *(f"    {each}," for each in parameters), f"){end}"])


def _section(module_name: str) -> Iterator[str]:
    found = list(entries(module_name))
    docs = {entry.name: entry.doc for entry in found}
    yield f"\n## {module_name}\n\n{inspect.getdoc(importlib.import_module(module_name))}\n"
    gap = "\n"
    for entry in found:
        twin = entry.name.removeprefix("Async")
        if entry.is_field:
            yield f"{gap}- `{entry.signature}`{': ' if entry.doc else ''}{entry.doc}\n"
            gap = ""
        elif twin != entry.name and docs.get(twin) == entry.doc.replace("await ", ""):
            yield f"{gap}- `{entry.name}` is [`{twin}`](#{_anchor(twin)}) with `await`.\n"
            gap = ""
        else:
            yield f"\n{'####' if '.' in entry.name else '###'} {entry.name}\n"
            yield f"\n```python\n{entry.signature}\n```\n" if entry.signature else ""
            yield f"\n{entry.doc}\n"
            gap = "\n"


def _anchor(heading: str) -> str:
    return heading.lower().replace(".", "")


def module_names() -> list[str]:
    return [f"pep_middleware{suffix}" for suffix in MODULES]


def text() -> str:
    contents = "".join(f"- [`{name}`](#{_anchor(name)})\n" for name in module_names())
    return _HEAD + contents + "".join(part for name in module_names() for part in _section(name))


if __name__ == "__main__":
    FILE.write_text(text(), encoding="utf-8")
