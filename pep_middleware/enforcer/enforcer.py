"""Decides requests under one config, and remembers the admissions that can be repeated."""

import time
from collections.abc import Hashable

from ..client._flows import Flow
from ..config.loading import Settings
from . import log
from .case import Case
from .decision import Decision
from .flow import DecisionFlow
from .options import Options
from .parts import Parts
from .token_sources import bearer_token
from .warm import Admission


class Enforcer:
    def __init__(self, settings: Settings, options: Options) -> None:
        self._parts = parts = Parts(settings, options)
        self._flow = DecisionFlow(parts)
        self._warm, self._keys, self._fleet = parts.warm, parts.verifier.keys, parts.fleet
        self.realm = parts.realm
        self.invalidate = parts.invalidate
        log.warnings(settings.warnings)

    def recall(self, key: Hashable) -> Admission | None:
        admission = self._warm.entries.get(key)
        if (
            admission is not None
            and self.realm.now() < admission.expires
            and admission.token.verified_by is self._keys.current
            and (self._fleet is None or time.monotonic() < self._fleet.fresh_until)
        ):
            return admission
        return None

    def decide(self, case: Case, key: Hashable | None) -> Flow[Decision]:
        entries = self._warm.entries
        decision = yield from self._flow.decide(case)
        token, request = case.token, case.request
        if (
            key is not None
            and decision.allowed
            and token is not None
            and self.realm.now() < case.expires
            and request.method != "OPTIONS"  # Another header can make it a preflight.
            and bearer_token(request._header("authorization")) == token.raw
        ):
            self._warm.keep(entries, key, Admission(decision, token, case.expires))
        return decision

    async def close_async(self) -> None:
        await self.realm.channel.close_async()
        await self._parts.claim_channel.close_async()
