"""A lease, by which one of several monitors does a job while the others stand by."""

import secrets

from joinable_index.store import Store

_LEASE_MS = 5_000


class Lease:
    """The right to do a job that only one process may do.

    It lapses if its holder does not take it again within five seconds.
    """

    def __init__(self, store: Store, job: str) -> None:
        self._shard, self._job, self._name = store.shards[0], job, secrets.token_hex(8)

    def take(self) -> bool:
        """Take or keep it, and tell whether that worked."""
        return bool(self._shard.run("lead", self._name, _LEASE_MS, self._job))

    def give_up(self) -> None:
        self._shard.run("lead", self._name, 0, self._job)
