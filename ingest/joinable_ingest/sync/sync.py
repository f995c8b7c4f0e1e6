"""One pass over some sources: the writes that bring an index in step with them.

For each item (a file, a dataset or a database's table), in an order that may be cut short anywhere:

1. Record an entry with its old and new columns and no digest. No column is now unaccounted for,
   and the item will be read again whatever it holds by then.
2. Write its columns, and delete those that it lost.
3. Once those writes are confirmed, record the entry with its digest.

An item that is gone or cannot be read loses its digest before its tables are marked, so that even
the same bytes are read again, which takes the marks away.
"""

import os
import time
from collections.abc import Callable, Container, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from joinable_index.definition import Definition
from joinable_index.processes import cores
from joinable_index.store.absences import Absence
from joinable_ingest.cleaning.dialect import Signing
from joinable_ingest.sources.disk import mount_of
from joinable_ingest.sources.source import Item, Source
from joinable_ingest.sync.manifest import Entry, Manifest
from joinable_ingest.sync.marks import Marks, storable
from joinable_ingest.sync.names import keep_names
from joinable_ingest.sync.pool import REMOTE_THREADS, read_all
from joinable_ingest.sync.reader import Outcome, Reader
from joinable_ingest.sync.report import Report
from joinable_ingest.tables import Dialect, Unreadable
from joinable_ingest.writes import Write

# Raise this when a reader comes to give other columns, values or profiles for the same bytes.
READERS_VERSION = 12

_CHECKPOINT_SECONDS = 2.0
# The writes of small files go out together, since an index need not merge what came at once.
_QUICK_BYTES, _GATHERED_VALUES = 2**22, 1_000_000


@dataclass(frozen=True, slots=True)
class Rules:
    root: Path | None = None
    dialect: Dialect = field(default_factory=Dialect)
    ttl: float | None = None
    prune: bool = False
    force: bool = False
    jobs: int | None = None

    def recipe(self) -> str:
        """All that decides a file's columns, besides its name and its bytes."""
        return f"{version('joinable')} {READERS_VERSION} {self.dialect!r} ttl={self.ttl}"


class _Due(NamedTuple):
    """An item that must be read, with its entry as it stood before that."""

    item: Item
    entry: Entry


class Sync:
    """`flush` must return only once every write taken so far is confirmed."""

    def __init__(
        self,
        sources: Sequence[Source],
        manifest: Manifest,
        flush: Callable[[], None],
        rules: Rules,
        report: Report,
        definition: Definition | None = None,
    ) -> None:
        self._manifest, self._flush, self._rules, self._report = manifest, flush, rules, report
        self._sources, self._definition = sources, definition
        self._recipe = rules.recipe()
        self._entries = manifest.entries()
        self._marks = Marks(manifest)
        self._names: dict[str, str] = {}  # Of this pass's items, by their addresses.
        # Recorded before their writes go out, so that a pass that is killed leaves no stray column.
        self._begun: dict[str, Entry] = {}
        self._unconfirmed: dict[str, Entry | None] = {}
        self._confirmed_at = time.monotonic()
        self._mount_of = cache(mount_of)

    def updates(
        self, items: Sequence[Item], listed: Container[str], on_item: Callable[[Item], None]
    ) -> Iterator[Write]:
        """The writes of new and changed items. `on_item` hears of each that is done."""
        self._report.warnings += keep_names(items, listed, self._entries, self._marks.is_gone)
        self._names = {item.address: item.name for item in items}
        known = [entry for item in items if (entry := self._entries.get(item.name))]
        absent = self._manifest.absent([id for entry in known for id in entry.ids])
        standing = {
            item: entry
            for item in items
            if (entry := self._entries.get(item.name)) and self._stands(entry, absent)
        }
        due: list[_Due] = []
        for item, entry in zip(items, self._as_they_are(items, standing), strict=True):
            if (old := standing.get(item)) and old.digest == entry.digest:
                self._report.unchanged_files += 1
                if (entry := replace(entry, ids=old.ids)) != old:
                    self._unconfirmed[item.name] = entry
                if self._rules.prune:
                    self._marks.prune(item.name)
                on_item(item)
            else:
                due.append(_Due(item, entry))
        rules, named = self._rules, {item.name for item in items}
        dialect = replace(rules.dialect, signing=Signing(self._definition, rules.jobs))
        reader = Reader(dialect, rules.ttl)
        with closing(
            read_all(reader, [one.item for one in due], rules.jobs or cores())
        ) as outcomes:
            gathered, values = list[Write](), 0
            for at, (one, outcome) in enumerate(zip(due, outcomes, strict=True), 1):
                gathered += self._take(one, outcome, named)
                on_item(one.item)
                values += sum(table.values for table in outcome) if isinstance(outcome, list) else 0
                is_due = time.monotonic() - self._confirmed_at > _CHECKPOINT_SECONDS
                is_next_quick = at < len(due) and 0 < due[at].item.size_bytes < _QUICK_BYTES
                if is_due or values >= _GATHERED_VALUES or not is_next_quick:
                    self._manifest.record(self._begun)
                    yield from gathered
                    gathered, values, self._begun = [], 0, {}
                if is_due:
                    self._confirm()
        self._confirm()

    def removals(self, present: Container[str]) -> Iterator[Write]:
        """Mark the items that have left the sources, or give their deletes where those prune."""
        for name, entry in list(self._entries.items()):
            if (own := self._names.get(entry.path, name)) != name:
                self._report.warnings.append((name, reason := f"Its file is indexed as {own}."))
                yield from self._prune(name, entry, reason)
            elif entry.path in present:
                continue
            elif any(source.is_gone(entry.path) for source in self._sources):
                yield from self._prune(name, entry)
            elif absence := self._absence_of(entry):
                self._mark(name, entry, absence)
        self._confirm()

    def _prune(self, name: str, entry: Entry, reason: str = "") -> Iterator[Write]:
        if not self._rules.prune:
            self._report.unpruned_files += 1
            if _is_mounted(entry):
                self._mark(name, entry, Absence("gone", reason))
        elif not _is_mounted(entry) and not self._rules.force:
            warning = f"Kept, as the disk at {entry.mount} is not mounted. --force prunes it."
            self._report.warnings.append((name, warning))
        else:
            yield from self._remove(name, entry)
            self._report.pruned_files += 1
            self._report.pruned_columns += len(entry.ids)

    def _remove(self, name: str, entry: Entry) -> Iterator[Write]:
        self._manifest.record({name: replace(entry, digest=None)})
        yield from (Write(id, None, "delete") for id in entry.ids)
        self._marks.forget(name)
        self._unconfirmed[name] = None
        del self._entries[name]

    def _absence_of(self, entry: Entry) -> Absence | None:
        found = next(filter(None, (one.absence_of(entry.path) for one in self._sources)), None)
        return found if found and _is_mounted(entry) else None

    def _mark(self, name: str, entry: Entry, absence: Absence) -> None:
        if entry.digest:
            self._entries[name] = replace(entry, digest=None)
            self._manifest.record({name: self._entries[name]})
        self._marks.mark(name, entry.ids, absence)

    def _mark_unread(self, due: _Due, error: Unreadable) -> None:
        (item, new), unreadable = due, Absence("unreadable", storable(error.reason))
        if not (old := self._entries.get(item.name)):
            # A path with no digest may be a missing folder, whose files are not its tables.
            ids = self._lost(item, new, {}) if new.digest or "://" in new.path else []
            self._marks.mark(item.name, ids, unreadable)
        elif old.path == new.path or not os.path.lexists(old.path):  # Else it is a namesake.
            self._mark(item.name, old, self._absence_of(old) or unreadable)

    def _as_they_are(self, items: Sequence[Item], standing: dict[Item, Entry]) -> Iterator[Entry]:
        """Each item's entry. Its digest is taken only where its stamp does not vouch for it."""

        def entry_of(item: Item) -> Entry:
            old, stamp, address = standing.get(item), item.stamp(), item.address
            is_vouched = old and stamp and (old.path, old.stamp) == (address, stamp)
            digest = old.digest if old and is_vouched else item.digest()
            mount = "" if "://" in address else self._mount_of(Path(f"{address}_").parent)
            return Entry(address, mount, [], self._recipe, digest, stamp)

        if not any(item.is_remote_file for item in items):
            yield from map(entry_of, items)
            return
        with ThreadPoolExecutor(REMOTE_THREADS) as threads:
            yield from threads.map(entry_of, items)

    def _stands(self, entry: Entry, absent: set[str]) -> bool:
        """Whether the same bytes would need no write. Only a write renews a lifetime."""
        if self._rules.force or self._rules.ttl is not None:
            return False
        return bool(entry.digest) and entry.recipe == self._recipe and absent.isdisjoint(entry.ids)

    def _take(self, due: _Due, tables: Outcome, named: Container[str]) -> Iterator[Write]:
        if isinstance(tables, Unreadable):
            self._report.skipped.append(tables)
            self._mark_unread(due, tables)
            return
        item, new = due
        ids = dict.fromkeys(write.id for table in tables for write in table.writes)
        lost = unwritten = self._lost(item, new, ids)
        # The tables of a database file that were not read keep what they had.
        if unread := tuple(f"{table.name}#" for table in tables if table.unread is not None):
            ids |= dict.fromkeys(id for id in lost if id.startswith(unread))
            lost = [id for id in lost if id not in ids]
        failed = [Unreadable(table.name, table.unread) for table in tables if table.unread]
        self._report.skipped += failed
        if failed or item.has_changed():  # What was read may not be what was digested.
            new = replace(new, digest=None)
        self._begun[item.name] = Entry(new.path, new.mount, [*ids, *lost])
        self._marks.update(item.name, unwritten, tables, prune=self._rules.prune)
        for table in tables:
            if table.unread is None:
                self._report.count(table)
                yield from table.writes
        yield from (Write(id, None, "delete") for id in lost)
        yield from self._parts_replaced_by(item, named)
        self._report.read_files += 1
        self._report.lost_columns += len(lost)
        self._unconfirmed[item.name] = replace(new, ids=list(ids))

    def _parts_replaced_by(self, item: Item, named: Container[str]) -> Iterator[Write]:
        """A dataset takes the place of the tables that were made of its files one by one."""
        if item.address.endswith("/"):
            for name, entry in list(self._entries.items()):
                path = entry.path.removeprefix(item.address)
                if path and path != entry.path and name not in named and item.replaces(path):
                    yield from self._remove(name, entry)
                    self._report.replaced_parts += 1

    def _lost(self, item: Item, new: Entry, ids: dict[str, None]) -> list[str]:
        name, is_dataset = item.name, item.address.endswith("/")
        if (old := self._entries.get(name)) is None:
            return self._manifest.unrecorded(name, ids, item.replaces if is_dataset else None)
        if old.path != new.path and old.digest != new.digest and os.path.lexists(old.path):
            warning = (
                f"It replaces the table of the same name from {old.path}. To keep both, give a "
                "--root that is above both."
            )
            self._report.warnings.append((name, warning))
        return [id for id in old.ids if id not in ids]

    def _confirm(self) -> None:
        self._flush()
        self._marks.save()
        self._manifest.record(self._unconfirmed)
        self._entries.update({name: entry for name, entry in self._unconfirmed.items() if entry})
        self._unconfirmed = {}
        self._confirmed_at = time.monotonic()


def _is_mounted(entry: Entry) -> bool:
    return not entry.mount or os.path.ismount(entry.mount)
