"""Random patterns and paths over few words, so that they often meet; and a slow, plain model of matching."""

import re

WORDS = ("a", "b", "ab", "c")


def random_pattern(random):
    names = iter("pqr")
    segments = [
        f"{{{next(names)}}}" if random.random() < 0.3 else random.choice(WORDS)
        for _ in range(random.randint(0, 3))
    ]
    tail = random.choice(["", "", "", "/*", "/*", "/*.x", "/a*"])
    return "".join(f"/{segment}" for segment in segments) + tail or "/"


def random_patterns(random, most):
    return sorted({random_pattern(random) for _ in range(random.randint(2, most))})


def random_path(random, patterns):
    """Mostly one that a pattern matches, or nearly."""
    path = random.choice([*patterns, random_pattern(random)])
    path = re.sub(r"\{\w+\}", lambda _: random.choice([*WORDS, "b.x"]), path)
    path = path.replace("*", random.choice(["", *WORDS, "a/b", "b/c.x"]))
    return path.rstrip("/") + random.choice(["", "", "", "/", "/a", "/b.x"]) or "/"


def matches(pattern, path):
    expression = re.escape(pattern.rstrip("/"))
    expression = re.sub(r"\\\{\w+\\\}", "[^/]+", expression)
    expression = re.sub(r"/\\\*$", "(/.*)?", expression).replace(r"\*", ".*")
    return re.fullmatch(expression, path.removesuffix("/")) is not None


def outranks(one, other):
    """Whether precedence puts `one` first. Between some patterns it says nothing, and neither outranks."""
    if _kind(one) != _kind(other):
        return _kind(one) < _kind(other)
    mine, theirs = _literals(one), _literals(other)
    if len(mine) != len(theirs):
        return len(mine) > len(theirs)
    return mine != theirs and all(a >= b for a, b in zip(mine, theirs, strict=True))


def _kind(pattern):
    """Exact, template, suffix, prefix."""
    return 2 if "*." in pattern else 3 if "*" in pattern else 1 if "{" in pattern else 0


def _literals(pattern):
    """How much of each segment before the wildcard is fixed: nothing, its start, or all."""
    segments = [segment for segment in pattern.split("/") if segment and not segment.startswith("*")]
    return [0 if "{" in segment else 1 if "*" in segment else 2 for segment in segments]


def acceptable(patterns, path):
    """The matching patterns that no other matching pattern outranks."""
    matching = [pattern for pattern in patterns if matches(pattern, path)]
    return {one for one in matching if not any(outranks(other, one) for other in matching)}
