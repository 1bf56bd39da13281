"""Which of the guard's entries a resource's URI falls under."""

from collections.abc import Collection, Iterable
from urllib.parse import unquote

from mcp.shared.uri_template import UriTemplate


class Uris:
    """The guard's entries, beside the URIs and templates that the server lists.

    The entries alone would not do: a template among them could open a resource that was left out.
    """

    def __init__(self, entries: Collection[str], uris: Collection[str], templates: Collection[str]) -> None:
        self._entries = entries
        self._uris = uris
        # A template that only the guard has is there to cover resources that the server lists one by one.
        self._patterns = parsed(each for each in entries if each not in templates)
        self._templates = parsed(templates) | self._patterns
        self._by_spelling: dict[str, list[str]] = {}
        for uri in dict.fromkeys([*uris, *entries]):
            self._by_spelling.setdefault(unquote(uri), []).append(uri)

    def entries_for(self, uri: str) -> list[str]:
        """The entries that must all be granted. There is at least one, which the guard may lack."""
        if uri not in self._uris:
            # The server may hand it to any template that matches, or to a resource that is spelt another way.
            decoded = unquote(uri)
            templates = _matching(self._templates, uri) + _matching(self._templates, decoded)
            return list(dict.fromkeys(templates + self._by_spelling.get(decoded, []))) or [uri]
        if uri in self._entries:
            return [uri]
        return _matching(self._patterns, uri) or [uri]


def parsed(texts: Iterable[str]) -> dict[str, UriTemplate]:
    """Those of `texts` that are templates."""
    return {text: UriTemplate.parse(text) for text in texts if UriTemplate.is_template(text)}


def _matching(templates: dict[str, UriTemplate], uri: str) -> list[str]:
    return [text for text, template in templates.items() if template.match(uri) is not None]
