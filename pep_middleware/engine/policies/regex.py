"""The regex policy: a Java pattern against one claim."""

import json
import re

from ..document import Node
from ..request import Attributes, PolicyError, as_text, claim_path
from ..settings import PolicyQuestion
from .directory import Compiled, Directory, failing_rule

_POSIX_CLASSES = {
    "Lower": "a-z",
    "Upper": "A-Z",
    "Alpha": "a-zA-Z",
    "Digit": "0-9",
    "Alnum": "a-zA-Z0-9",
    "XDigit": "0-9a-fA-F",
    "Punct": r"!-/:-@\[-`{-~",
    "Blank": r" \t",
    "Space": r"\s",
    "ASCII": r"\x00-\x7f",
}
_TOKEN = re.compile(r"\\Q.*?(?:\\E|\Z)|\\p\{\w+\}|\\k<\w+>|\\.|\(\?<(?=[a-zA-Z])|\[\^?\]?|&&|.", re.DOTALL)
_OUTSIDE_CLASS = {"(?<": "(?P<", r"\z": r"\Z", r"\Z": r"(?=\n?\Z)"}
_JAVA_DOT = r"[^\n\r\x85\u2028\u2029]"


def compile_regex(config: Node, directory: Directory) -> Compiled:
    """Compile a regex policy. A pattern that Python cannot read fails only when the policy is asked."""
    target, source = config["targetClaim"].text(), config["pattern"].text()
    from_context, has_pattern = config["targetContextAttributes"].switch(), config["pattern"].present
    if not has_pattern:
        config["pattern"].tolerate("a pattern is required", "it fails wherever the claim has a value")
    if not target:
        config["targetClaim"].tolerate("a claim is required", "a request that reaches it fails")
        return failing_rule("it has no targetClaim"), {}
    pattern = _compile(source)
    path = [step.partition("[")[0] for step in claim_path(target)]

    def rule(question: PolicyQuestion) -> bool:
        if isinstance(pattern, str):
            raise PolicyError(f"its pattern is invalid or uses Java syntax that Python lacks: {pattern}")
        if not from_context:
            question.identity.require_known(path)
        value = _claim((question.request if from_context else question.identity).attributes, target)
        if value is not None and not has_pattern:
            raise PolicyError("it has no pattern")
        return value is not None and pattern.fullmatch(value) is not None

    return rule, {}


def _compile(java: str) -> re.Pattern[str] | str:
    """Return the compiled pattern, or the reason why it cannot be compiled."""
    try:
        return re.compile(_translate(java), re.ASCII)
    except (re.error, OverflowError, RecursionError) as error:
        return str(error)


def _translate(java: str) -> str:
    pieces: list[str] = []
    in_class = False
    dot_all = re.search(r"\(\?[a-z]*s", java)
    for token in _TOKEN.findall(java):
        if token.startswith(r"\Q"):
            token = re.escape(token[2:].removesuffix(r"\E"))
        elif token.startswith(r"\p{") and token[3:-1] in _POSIX_CLASSES:
            token = _POSIX_CLASSES[token[3:-1]] if in_class else f"[{_POSIX_CLASSES[token[3:-1]]}]"
        elif in_class:
            # Python would read these as plain characters, and so match other strings than Java.
            if token == "&&" or token.startswith("["):
                raise re.error("a union or intersection of character classes")
            in_class = token != "]"
            # Python warns that a doubled one may become an operator.
            if token in ("~", "|") or (token == "-" and pieces[-1] == "-" and pieces[-2][0] != "["):
                token = "\\" + token
        elif token.startswith(r"\k<"):
            token = f"(?P={token[3:-1]})"
        elif token == "." and not dot_all:
            token = _JAVA_DOT
        else:
            in_class = token.startswith("[")
            token = _OUTSIDE_CLASS.get(token, token)
        pieces.append(token)
    return "".join(pieces)


def _claim(attributes: Attributes, target: str) -> str | None:
    """Return the first value of a claim. `a.b[0].c` looks inside a claim that holds JSON."""
    name, *steps = claim_path(target) or [target]
    values = attributes.get(name if steps else target)
    if not values or not steps:
        return values[0] if values else None
    try:
        found = json.loads(values[0])
    except (ValueError, RecursionError):
        raise PolicyError(f"the claim {name!r} holds no JSON to look into") from None
    for step in steps:
        indexed = re.fullmatch(r"(.*?)\[(\d{1,9})\]", step)
        found = found.get(indexed[1] if indexed else step) if isinstance(found, dict) else None
        if indexed and isinstance(found, list):
            found = found[int(indexed[2])] if int(indexed[2]) < len(found) else None
        if not isinstance(found, dict):
            break
    if isinstance(found, list):
        return f"[{', '.join(map(as_text, found))}]" if found else None
    return None if found is None else as_text(found).strip() or None
