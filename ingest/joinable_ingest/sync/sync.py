"""One pass over some files: the writes that bring an index in step with them.

For each file, in an order that may be cut short anywhere:

1. Record an entry with its old and new columns and no digest. No column is now unaccounted for,
   and the file will be read again whatever it holds by then.
2. Write its columns, and delete those that it lost.
3. Once those writes are confirmed, record the entry with its digest.
"""

import os
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from joinable_index.definition import Definition
from joinable_ingest.sources.disk import Stamp, digest_of, is_deleted, mount_of
from joinable_ingest.sync.manifest import Entry, Manifest
from joinable_ingest.sync.pool import cores, read_all
from joinable_ingest.sync.reader import Outcome, Reader
from joinable_ingest.sync.report import Report
from joinable_ingest.tables import Dialect, Unreadable, table_name
from joinable_ingest.writes import Write

# Raise this when a reader comes to give other columns, values or profiles for the same bytes.
READERS_VERSION = 3

_CHECKPOINT_SECONDS = 2.0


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
    """A file that must be read, as it stood before that."""

    file: Path
    name: str
    entry: Entry
    stamp: Stamp | None


class Sync:
    """`flush` must return only once every write taken so far is confirmed."""

    def __init__(
        self,
        manifest: Manifest,
        flush: Callable[[], None],
        rules: Rules,
        report: Report,
        definition: Definition | None = None,
    ) -> None:
        self._manifest, self._flush, self._rules, self._report = manifest, flush, rules, report
        self._definition = definition
        self._recipe = rules.recipe()
        self._entries = manifest.entries()
        self._unconfirmed: dict[str, Entry | None] = {}
        self._confirmed_at = time.monotonic()
        self._mount_of = cache(mount_of)

    def updates(self, files: Sequence[Path], on_file: Callable[[Path], None]) -> Iterator[Write]:
        """The writes of new and changed files. `on_file` hears of each file that is done."""
        names = [table_name(file, self._rules.root) for file in files]
        known = [entry for name in names if (entry := self._entries.get(name))]
        absent = self._manifest.absent([id for entry in known for id in entry.ids])
        due: list[_Due] = []
        for file, name in zip(files, names, strict=True):
            if changed := self._compare(file, name, absent):
                due.append(changed)
            else:
                on_file(file)
        rules = self._rules
        reader = Reader(rules.root, rules.dialect, rules.ttl, self._definition)
        sized = [(one.file, one.stamp.size_bytes if one.stamp else 0) for one in due]
        with closing(read_all(reader, sized, rules.jobs or cores())) as outcomes:
            for one, outcome in zip(due, outcomes, strict=True):
                yield from self._take(one, outcome)
                on_file(one.file)
                if time.monotonic() - self._confirmed_at > _CHECKPOINT_SECONDS:
                    self._confirm()
        self._confirm()

    def removals(self, paths: Iterable[Path], spared: Iterable[Path] = ()) -> Iterator[Write]:
        """The deletes for files that are gone from those of `paths` that can be listed."""
        folders = [Path(os.path.realpath(path)) for path in paths if _can_list(path)]
        present = set(map(_whereabouts, spared))
        for name, entry in list(self._entries.items()):
            file = Path(entry.path)
            if file in present or not any(map(file.is_relative_to, folders)):
                continue
            if is_deleted(file):
                yield from self._remove(name, entry)
        self._confirm()

    def _remove(self, name: str, entry: Entry) -> Iterator[Write]:
        if not self._rules.prune:
            self._report.unpruned_files += 1
        elif not os.path.ismount(entry.mount) and not self._rules.force:
            warning = f"Kept, as the disk at {entry.mount} is not mounted. --force prunes it."
            self._report.warnings.append((name, warning))
        else:
            self._manifest.record({name: replace(entry, digest=None)})
            yield from (Write(id, None, "delete") for id in entry.ids)
            self._unconfirmed[name] = None
            self._report.pruned_files += 1
            self._report.pruned_columns += len(entry.ids)

    def _compare(self, file: Path, name: str, absent: set[str]) -> _Due | None:
        old, path, stamp = self._entries.get(name), _whereabouts(file), Stamp.of(file)
        trusted = stamp if stamp and stamp.is_old() else None
        new = Entry(str(path), self._mount_of(path.parent), [], self._recipe, stamp=trusted)
        standing = old if old and self._stands(old, absent) else None
        if standing and trusted and (standing.path, standing.stamp) == (new.path, trusted):
            digest = standing.digest
        else:
            digest = digest_of(file, stamp) if stamp else None
        if not standing or standing.digest != digest:
            return _Due(file, name, replace(new, digest=digest), stamp)
        self._report.unchanged_files += 1
        if (new := replace(new, ids=standing.ids, digest=digest)) != standing:
            self._unconfirmed[name] = new
        return None

    def _stands(self, entry: Entry, absent: set[str]) -> bool:
        """Whether the same bytes would need no write. Only a write renews a lifetime."""
        if self._rules.force or self._rules.ttl is not None:
            return False
        return bool(entry.digest) and entry.recipe == self._recipe and absent.isdisjoint(entry.ids)

    def _take(self, due: _Due, tables: Outcome) -> Iterator[Write]:
        if isinstance(tables, Unreadable):
            self._report.skipped.append(tables)
            return
        file, name, new, stamp = due
        ids = dict.fromkeys(write.id for table in tables for write in table.writes)
        lost = self._lost(name, new, ids)
        if Stamp.of(file) != stamp:  # What was read may not be what was digested.
            new = replace(new, digest=None)
        self._manifest.record({name: Entry(new.path, new.mount, [*ids, *lost])})
        for table in tables:
            self._report.count(table)
            yield from table.writes
        yield from (Write(id, None, "delete") for id in lost)
        self._report.read_files += 1
        self._report.lost_columns += len(lost)
        self._unconfirmed[name] = replace(new, ids=list(ids))

    def _lost(self, name: str, new: Entry, ids: dict[str, None]) -> list[str]:
        if (old := self._entries.get(name)) is None:
            return self._manifest.unrecorded(name, ids)
        if old.path != new.path and old.digest != new.digest and os.path.lexists(old.path):
            warning = (
                f"It replaces the table of the same name from {old.path}. To keep both, give a "
                "--root that is above both."
            )
            self._report.warnings.append((name, warning))
        return [id for id in old.ids if id not in ids]

    def _confirm(self) -> None:
        self._flush()
        self._manifest.record(self._unconfirmed)
        self._entries.update({name: entry for name, entry in self._unconfirmed.items() if entry})
        self._unconfirmed = {}
        self._confirmed_at = time.monotonic()


def _whereabouts(file: Path) -> Path:
    return Path(os.path.realpath(file.parent), file.name)


def _can_list(folder: Path) -> bool:
    try:
        os.scandir(folder).close()
    except OSError:
        return False
    return True
