"""One pipeline for each config that the user's function picks."""

import json
import os
from collections.abc import Callable, Hashable, Mapping
from typing import Any

from ..config.errors import ConfigError
from ..config.reading import MissingFileError
from ..config.sources import ConfigSource, list_sources
from ..runtime.caches import LruCache
from ..runtime.flows import Call, Flow
from ..runtime.single_flight import SingleFlight
from .decision import Reason, Refused
from .pipeline import Pipeline
from .request.public import Request, view_of
from .request.raw import RawRequest

MAX_TENANTS = 1000


class Tenants:
    """Pipelines are kept by the config's content, so a changed config takes effect with the next request."""

    def __init__(self, choose: Callable[[Request], Any], build: Callable[[ConfigSource], Pipeline]) -> None:
        self._choose = choose
        self._build = build
        self._pipelines: LruCache[Pipeline] = LruCache(MAX_TENANTS)
        self._single_flight = SingleFlight()

    def pipelines(self) -> list[Pipeline]:
        return [pipeline for _, pipeline in self._pipelines.items()]

    def pipeline_for(self, raw: RawRequest) -> Flow[Pipeline]:
        request = view_of(raw)
        try:
            config = yield Call(self._choose, request)
        except KeyError:
            config = None
        if config is None:
            raise Refused(Reason.UNKNOWN_TENANT, f"the config function knows no tenant for {request.host!r}")
        try:
            sources = list_sources(config)
            has_files = not all(isinstance(source, Mapping) for source in sources)
            key = (yield Call(_fingerprint, sources)) if has_files else _fingerprint(sources)
            return self._pipelines.get(key) or (
                yield from self._single_flight.run(key, lambda: self._load(key, config))
            )
        except MissingFileError as error:
            raise Refused(Reason.UNKNOWN_TENANT, f"the tenant has no config: {str(error)[:500]!r}") from None
        except ConfigError as error:
            raise Refused(Reason.INTERNAL_ERROR, f"the tenant's config is bad: {str(error)!r}") from None

    def _load(self, key: Hashable, config: ConfigSource) -> Flow[Pipeline]:
        pipeline: Pipeline = yield Call(self._build, config)
        self._pipelines.put(key, pipeline)
        return pipeline


def _fingerprint(sources: list[Any]) -> Hashable:
    return tuple(
        json.dumps(source, default=_plain) if isinstance(source, Mapping) else _version(source)
        for source in sources
    )


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    return os.fspath(value) if isinstance(value, os.PathLike) else id(value)


def _version(path: str | os.PathLike[str]) -> Hashable:
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return os.fspath(path)  # Loading it will say what is wrong.
    return os.fspath(path), status.st_ino, status.st_size, status.st_mtime_ns
