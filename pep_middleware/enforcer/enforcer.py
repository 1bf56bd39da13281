"""Decides requests under one config, and remembers the admissions that can be repeated."""

import functools
import time
from collections.abc import Hashable

from ..config.loading import Settings
from ..config.model import Mode
from ..runtime.flows import Flow
from .components import Components
from .decision import Decision
from .decision_cache import KEY_BYTES, Admission
from .observability import log
from .options import Options
from .pipeline import Pipeline
from .state import EvaluationState
from .tokens.sources import bearer_token

_RECENT_PATHS = 2048
_SHORT_PATH = 256


class Enforcer:
    def __init__(self, settings: Settings, options: Options) -> None:
        self._parts = parts = Components(settings, options)
        self._flow = Pipeline(parts)
        self._warm, self._keys, self._fleet = parts.warm, parts.verifier.keys, parts.fleet
        self._recent_kinds = functools.lru_cache(_RECENT_PATHS)(self._flow.kind_of)
        self.realm = parts.realm
        self.invalidate = parts.invalidate
        self.refuse = self._flow.refuse
        self.names = parts.resolver.names
        self.rule_book = parts.rule_book
        is_disabled = settings.enforcement.enforcement_mode is Mode.DISABLED
        self.enforces_attributes = not is_disabled and not settings.operations.dry_run
        log.warnings(settings.warnings)

    def recall(self, path: str, caller: Hashable) -> Admission | None:
        by_kind = self._warm.by_caller.get(caller)
        admission = None if by_kind is None else by_kind.get(self._kind_of(path))
        if (
            admission is not None
            and self.realm.now() < admission.expires
            and admission.token.verified_by is self._keys.current
            and (self._fleet is None or time.monotonic() < self._fleet.fresh_until)
        ):
            return admission
        return None

    def decide(self, case: EvaluationState, caller: Hashable | None) -> Flow[Decision]:
        by_caller = self._warm.by_caller
        decision = yield from self._flow.decide(case)
        token, request = case.token, case.request
        if (
            caller is not None
            and self._parts.router.reads_only_the_path
            and decision.allowed
            and token is not None
            and self.realm.now() < case.expires
            and request.method != "OPTIONS"  # Another header can make it a preflight.
            and bearer_token(request._header("authorization")) == token.raw
            and len(repr(caller)) <= len(token.raw) + KEY_BYTES
        ):
            admission = Admission(decision, token, case.resources, case.namesakes, case.expires)
            self._warm.keep(by_caller, caller, self._kind_of(request.path), admission)
        return decision

    def _kind_of(self, path: str) -> Hashable:
        return self._recent_kinds(path) if len(path) <= _SHORT_PATH else self._flow.kind_of(path)

    async def close_async(self) -> None:
        await self.realm.channel.close_async()
        await self._parts.claim_channel.close_async()
