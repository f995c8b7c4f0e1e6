"""Noticing, by polling, the tables that have changed and come to rest."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

from joinable_ingest.sources.locations import list_all
from joinable_ingest.sources.source import Item, Source
from joinable_ingest.tables import Unreadable

_LOOKS_BEFORE_RETRY = 10


class Round(NamedTuple):
    """`listed` has every item's address.

    `present` also has those of files that vanished just now: an editor may be at work.
    """

    changed: list[Item]
    listed: set[str]
    present: set[str]
    unreadable: list[Unreadable]


class Poller:
    """A change to a file counts once two looks in a row agree on it."""

    def __init__(self, sources: Sequence[Source]) -> None:
        self._sources = sources
        self._seen = {item.address: item.mark() for item in list_all(sources).items}
        self._handled: dict[str, Hashable] = {}
        self._retries: dict[str, int] = {}
        self._closed: set[str] = set()
        self._afresh = True

    def start_over(self) -> None:
        """Count everything as changed."""
        self._handled, self._afresh = {}, True

    def retry(self, work: Round, failed: Sequence[Unreadable]) -> None:
        """A server's failure may pass, and leave no sign of that. A damaged file's does not."""
        labels = {error.path for error in failed}
        for item in work.changed:
            if item.label in labels and "://" in item.address:
                self._retries[item.address] = _LOOKS_BEFORE_RETRY

    def poll(self) -> Round | None:
        """What there is to do, if anything. It is handed out once."""
        self._retries = {address: left - 1 for address, left in self._retries.items() if left}
        for address in (address for address, left in self._retries.items() if not left):
            self._handled.pop(address, None)
        items, errors = list_all(self._sources)
        before, now = self._seen, {item.address: item.mark() for item in items}
        changed = [
            item
            for item in items
            if (mark := (item.address, now[item.address])) not in self._handled.items()
            and (item.is_atomic or mark in before.items())
        ]
        present = now.keys() | before.keys()
        gone = self._handled.keys() - present
        unreadable = [error for error in errors if str(error.path) not in self._closed]
        self._handled.update({item.address: now[item.address] for item in changed})
        for address in gone:
            del self._handled[address]
        closed = {str(error.path) for error in errors}
        due = self._afresh or changed or gone or closed != self._closed
        self._seen, self._closed, self._afresh = now, closed, False
        return Round(changed, set(now), present, unreadable) if due else None
