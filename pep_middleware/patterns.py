"""ForgeRock AM's URL patterns, for use outside the enforcer."""

from typing import Literal

from .config.syntax.am_patterns import AmPattern

__all__ = ["am_match"]


def am_match(
    pattern: str, url: str, *, mode: Literal["agent", "rest"] = "agent", case_sensitive: bool = False
) -> bool:
    """Whether AM would match `url`, which may also be a path or a name. It takes time linear in its length.

    A final `*` after `?` needs a character for an agent, and none over REST. Like AM, this decodes no
    percent sign, so do not guard a router with it. A malformed pattern raises `ValueError`.
    """
    if mode not in ("agent", "rest"):
        raise ValueError("mode must be 'agent' or 'rest'")
    try:
        parsed = AmPattern.parse(pattern, case_sensitive)
    except ValueError as error:
        raise ValueError(f"the pattern {error}") from None
    return parsed.matches(url, rest=mode == "rest")
