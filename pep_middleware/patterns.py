"""ForgeRock AM's URL patterns, for use outside the enforcer."""

from typing import Literal

from .config.syntax.am_patterns import AmPattern

__all__ = ["am_match"]


def am_match(
    pattern: str, url: str, *, mode: Literal["agent", "rest"] = "agent", case_sensitive: bool = False
) -> bool:
    """Whether ForgeRock AM would match `url`, which may also be a path or a name, with `pattern`.

    `mode` says which part of AM to follow: a final `*` after `?` needs a character for an `"agent"`, and none
    over `"rest"`. The time taken is linear in the URL's length. Like AM, this function decodes no percent
    sign, so do not guard a router with it. Raises `ValueError` for a malformed pattern or an unknown mode.

        assert am_match("https://example.com/docs/-*-", "https://example.com/docs/a")
        assert not am_match("https://example.com/docs/-*-", "https://example.com/docs/a/b")
    """
    if mode not in ("agent", "rest"):
        raise ValueError("mode must be 'agent' or 'rest'")
    try:
        parsed = AmPattern.parse(pattern, case_sensitive)
    except ValueError as error:
        raise ValueError(f"the pattern {error}") from None
    return parsed.matches(url, rest=mode == "rest")
