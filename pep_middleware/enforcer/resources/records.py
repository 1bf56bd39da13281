"""Which URI a record would have, if it got a resource of its own.

An app that protects `/notes/7` with a resource will do the same for `/notes/8`, perhaps in another worker. So
under a template that has had such resources, the copy cannot tell that a record has none.
"""

import threading
from collections.abc import Sequence

from ...config.rules import Rule
from ...config.syntax.patterns import Pattern, match_segment, split
from ...keycloak.values import Resource
from .listing import Listing
from .uris import ANY_QUERY, pattern_of, reaches, record_depth

_MAX_URIS = 3
_LONGEST_URI = 255  # Keycloak stores none that is longer.


class RecordUris:
    """For each template, how the URIs of its records end: mostly with nothing, or with `/*`."""

    def __init__(self, listing: Listing, rules: Sequence[Rule]) -> None:
        self._listing = listing
        self._ruled = {rule.pattern.rank for rule in rules}
        self._lock = threading.Lock()
        self._endings: dict[Pattern, tuple[str, ...]] = {}
        self._by_first_segment: dict[str, list[str]] | None = None

    def for_path(self, template: Pattern, path: str) -> list[str]:
        """The URIs that a resource for the path's record would have."""
        endings = self._endings.get(template)
        if endings is None:
            endings = self._first_endings(template)
        if not endings:
            return []
        record = "/" + "/".join(split(path)[: record_depth(template)])
        if any(mark in record for mark in "*{}"):
            return []
        uris = [record + ending for ending in endings]
        fitting = [uri for uri in uris if (pattern := pattern_of(uri)) and reaches(pattern, path)]
        return [uri for uri in fitting if len(uri) <= _LONGEST_URI][:_MAX_URIS]

    def learn(self, resource: Resource) -> None:
        """Take note of a resource that the listing has gained."""
        with self._lock:
            self._by_first_segment = None
            for template in list(self._endings):
                self._endings[template] = self._with_endings_of(
                    resource.uris, template, self._endings[template]
                )

    def _first_endings(self, template: Pattern) -> tuple[str, ...]:
        with self._lock:
            self._endings[template] = self._with_endings_of(self._uris_near(template), template, ())
            return self._endings[template]

    def _uris_near(self, template: Pattern) -> list[str]:
        """The URIs that start as the template does. Or each of many templates would go through them all."""
        if self._by_first_segment is None:
            self._by_first_segment = {}
            for resource in list(self._listing.by_id.values()):
                for uri in resource.uris:
                    first = uri.removesuffix(ANY_QUERY).partition("/")[2].partition("/")[0]
                    self._by_first_segment.setdefault(first, []).append(uri)
        if template.segments and len(template.segments[0]) == 1:
            return self._by_first_segment.get(template.segments[0][0], [])
        return [uri for uris in self._by_first_segment.values() for uri in uris]

    def _with_endings_of(
        self, uris: Sequence[str], template: Pattern, known: tuple[str, ...]
    ) -> tuple[str, ...]:
        found = dict.fromkeys(known)
        segments = template.segments[: record_depth(template)]
        for uri in uris if segments else ():
            parts = uri.removesuffix(ANY_QUERY).split("/")[1 : len(segments) + 1]
            record = "/" + "/".join(parts)
            ending = uri.removeprefix(record)
            if ending in found or len(parts) < len(segments) or any(mark in record for mark in "*{}"):
                continue
            if all(match_segment(*pair) is not None for pair in zip(segments, parts, strict=True)):
                pattern = pattern_of(uri)
                if pattern is not None and pattern.rank not in self._ruled:  # `/notes/new` is no record.
                    found[ending] = None
        return tuple(found)
