"""One pipeline for each config that the user's function picks."""

import json
import os
from collections.abc import Callable, Hashable, Mapping
from typing import Any, Generic, TypeVar

from ...config.errors import ConfigError
from ...config.reading import MissingFileError
from ...config.sources import ConfigSource, list_sources
from ...runtime.caches import LruCache
from ...runtime.flows import Call, Flow
from ...runtime.single_flight import SingleFlight
from ..decision import Reason, Refused
from ..request.public import Request, view_of
from ..request.raw import RawRequest

MAX_TENANTS = 1000

Pipeline = TypeVar("Pipeline")


class Tenants(Generic[Pipeline]):
    """Pipelines are kept by the config's content, so a changed config takes effect with the next request."""

    def __init__(
        self,
        choose: Callable[[Request], Any],
        build: Callable[[ConfigSource], Pipeline],
        stop: Callable[[Pipeline], None],
    ) -> None:
        self._choose = choose
        self._build = build
        self._stop = stop
        self._pipelines: LruCache[tuple[Hashable, Pipeline]] = LruCache(MAX_TENANTS)
        """By the config's sources, each with the version of its files."""
        self._single_flight = SingleFlight()

    def pipelines(self) -> list[Pipeline]:
        return [pipeline for _, (_, pipeline) in self._pipelines.items()]

    def pipeline_for(self, raw: RawRequest) -> Flow[Pipeline]:
        request = view_of(raw)
        try:
            config = yield Call(self._choose, request)
        except KeyError:
            config = None
        if config is None:
            raise Refused(Reason.UNKNOWN_TENANT, f"the config function knows no tenant for {request.host!r}")
        key: Hashable = None
        try:
            sources = list_sources(config)
            files = [source for source in sources if not isinstance(source, Mapping)]
            key = _key(sources)
            version = (yield Call(_versions, files)) if files else ()
            if (known := self._pipelines.get(key)) is not None and known[0] == version:
                return known[1]
            return (
                yield from self._single_flight.run((key, version), lambda: self._load(key, version, config))
            )
        except MissingFileError as error:
            self._keep(key, None)
            raise Refused(Reason.UNKNOWN_TENANT, f"the tenant has no config: {str(error)[:500]!r}") from None
        except ConfigError as error:
            self._keep(key, None)
            raise Refused(Reason.INTERNAL_ERROR, f"the tenant's config is bad: {str(error)!r}") from None

    def _load(self, key: Hashable, version: Hashable, config: ConfigSource) -> Flow[Pipeline]:
        pipeline: Pipeline = yield Call(self._build, config)
        self._keep(key, (version, pipeline))
        return pipeline

    def _keep(self, key: Hashable, entry: tuple[Hashable, Pipeline] | None) -> None:
        """Store a config's pipeline, or with None forget it, and stop the one that it had."""
        replaced = self._pipelines.get(key)
        self._pipelines.put(key, entry)
        if replaced is not None:
            self._stop(replaced[1])


def _key(sources: list[Any]) -> Hashable:
    return tuple(
        json.dumps(source, default=_plain) if isinstance(source, Mapping) else os.fspath(source)
        for source in sources
    )


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    return os.fspath(value) if isinstance(value, os.PathLike) else id(value)


def _versions(files: list[Any]) -> Hashable:
    return tuple(map(_version, files))


def _version(path: str | os.PathLike[str]) -> Hashable:
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return os.fspath(path)  # Loading it will say what is wrong.
    return os.fspath(path), status.st_ino, status.st_size, status.st_mtime_ns
