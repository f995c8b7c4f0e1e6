"""Marking the tables that a pass finds gone, unreadable or empty, and unmarking those it reads."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace

from joinable_index.store.absences import Absence
from joinable_ingest.sync.manifest import Manifest
from joinable_ingest.sync.reader import ReadTable


class Marks:
    """The marks of one pass. Only a table that the index has held gets one."""

    def __init__(self, manifest: Manifest) -> None:
        self._manifest = manifest
        self._by_item: defaultdict[str, dict[str, Absence]] = defaultdict(dict)
        for table, mark in manifest.absences().items():
            self._by_item[mark.item][table] = mark
        self._unsaved: dict[str, Absence | None] = {}

    def is_gone(self, item: str) -> bool:
        return any(one.kind == "gone" and one.keeps_columns for one in self._by_item[item].values())

    def mark(self, item: str, ids: Collection[str], absence: Absence) -> None:
        """Mark each table of an item that was not read. Its columns, `ids`, stay."""
        for table, mark in self._tables_of(item, ids).items():
            self._set(item, table, replace(mark, kind=absence.kind, reason=absence.reason))

    def update(
        self, item: str, unwritten: Collection[str], tables: list[ReadTable], *, prune: bool
    ) -> None:
        """Mark what an item that was read has lost, given the old columns that it did not write."""
        found, losing = {table.name: table for table in tables}, dict[str, Absence]()
        for name, mark in self._tables_of(item, unwritten).items():
            table = found.get(name)
            if table is None and prune:
                self._set(item, name, None)
            elif table is None:
                losing[name] = replace(mark, kind="gone", reason="", keeps_columns=False)
            elif table.unread:
                reason = storable(table.unread)
                self._set(item, name, replace(mark, kind="unreadable", reason=reason))
            elif table.writes:
                self._set(item, name, None)
            elif table.unread is None:
                losing[name] = replace(mark, kind="empty", reason="", keeps_columns=False)
        # These go ahead of the deletes, so that no reader sees a table vanish without a mark.
        self._manifest.record_absences(
            {name: mark for name, mark in losing.items() if mark != self._by_item[item].get(name)}
        )
        self._by_item[item] |= losing

    def prune(self, item: str) -> None:
        """Forget the tables that an item no longer has."""
        for table, mark in list(self._by_item[item].items()):
            if mark.kind == "gone" and not mark.keeps_columns:
                self._set(item, table, None)

    def forget(self, item: str) -> None:
        self._unsaved |= dict.fromkeys(self._by_item.pop(item, ()))

    def save(self) -> None:
        """Call it once the writes so far are confirmed, as a mark must outlast its cause."""
        self._manifest.record_absences(self._unsaved)
        self._unsaved = {}

    def _tables_of(self, item: str, ids: Collection[str]) -> dict[str, Absence]:
        """The item's marked tables and those of these columns, each with a mark to start from."""
        held = self._manifest.last_written(ids).items()
        return self._by_item[item] | {table: Absence("gone", "", item, ms) for table, ms in held}

    def _set(self, item: str, table: str, mark: Absence | None) -> None:
        own = self._by_item[item]
        if mark != own.pop(table, None):
            self._unsaved[table] = mark
        if mark:
            own[table] = mark


def storable(reason: str) -> str:
    """Our own words of a reason. After a colon come a library's, which may quote a cell."""
    ours, colon, _ = reason.partition(":")
    if not colon:
        return reason
    return f"{ours}." if ours.startswith("It ") else ""
