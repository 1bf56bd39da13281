"""Which resources have changed since a place in the event stream."""

import threading
from collections import OrderedDict
from collections.abc import Iterable

from .events import EntryId

MAX_RESOURCES = 10_000


class ChangeIndex:
    """The last change of each resource. One that is forgotten counts as a change of all."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._last_change: OrderedDict[str, EntryId] = OrderedDict()
        self._last_change_of_all: EntryId = (0, 0)

    def record(self, resource_id: str, entry_id: EntryId) -> None:
        with self._lock:
            self._last_change[resource_id] = entry_id
            self._last_change.move_to_end(resource_id)
            if len(self._last_change) > MAX_RESOURCES:
                self._last_change_of_all = self._last_change.popitem(last=False)[1]

    def record_all(self, entry_id: EntryId) -> None:
        with self._lock:
            self._last_change.clear()
            self._last_change_of_all = entry_id

    def has_changed(self, resource_ids: Iterable[str], after: EntryId) -> bool:
        with self._lock:
            return any(self._last_change.get(each, self._last_change_of_all) > after for each in resource_ids)
