"""What `policy-sync` reports of itself."""

from typing import NamedTuple


class SyncStatus(NamedTuple):
    """`age` is the seconds since the last good read began, and is infinite before the first."""

    realm: str
    client_id: str
    age: float
    failures: int
    differences: int
