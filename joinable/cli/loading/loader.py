"""Taking a command's sources into an index or topic, with a progress bar."""

import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import count, takewhile
from pathlib import Path

from joinable.api.base import BaseIndex
from joinable.api.index import Index
from joinable.cli.output.summary import Summary
from joinable.counting.indexing import with_counts
from joinable.counting.keeping import keep_keys_after
from joinable_index import limits, progress
from joinable_index.errors import InvalidInput
from joinable_ingest.sources.files import Location
from joinable_ingest.sources.source import Item
from joinable_ingest.sync.load import Existing, Load
from joinable_ingest.sync.manifest import Manifest
from joinable_ingest.sync.polling import Round
from joinable_ingest.sync.reader import ReadTable
from joinable_ingest.sync.report import Report
from joinable_ingest.sync.sync import Rules
from joinable_ingest.tables import read_tables
from joinable_ingest.writes import Write

STANDARD_INPUT = "-"


class Loader:
    def __init__(
        self,
        locations: Iterable[Location],
        rules: Rules,
        *,
        list_name: str | None = None,
        may_be_empty: bool = False,
        existing: Existing | None = None,
        dbt_project: Path | None = None,
    ) -> None:
        self._descriptions = None
        if dbt_project:
            from joinable.api.descriptions import Descriptions  # It brings a parser of SQL.

            self._descriptions = Descriptions(dbt_project)
        given = list(locations)
        named = [one for one in given if str(one) != STANDARD_INPUT]
        self._list_name = _checked_list_name(list_name) if named != given else None
        self.load = Load(
            named, rules, may_be_empty=may_be_empty or named != given, existing=existing
        )

    def run(
        self,
        target: BaseIndex,
        manifest: Manifest,
        work: Round | None = None,
        stopping: Callable[[], bool] = lambda: False,
    ) -> Summary:
        """Take in everything, or one round of a watch."""
        started, report = time.monotonic(), Report()
        work = work or self.load.everything
        with progress.task("Storing the tables"):
            with closing(self._writes(target, manifest, work, report)) as writes:
                target.write(takewhile(lambda _: not stopping(), writes))
            target.flush()
            if isinstance(target, Index) and not stopping():
                keep_keys_after(target.store, self.load, work.changed, report)
        return Summary(report, time.monotonic() - started, self.load.is_remote)

    def _writes(
        self, target: BaseIndex, manifest: Manifest, work: Round, report: Report
    ) -> Generator[Write, None, None]:
        if self._list_name:
            yield from self._list_writes(self._list_name, report)
        store = target.store if isinstance(target, Index) else None
        definition = store.definition if store else None
        with progress.task("Looking for changes") as task:
            on_item = _tracker(task, work.changed, report)
            writes = self.load.writes(manifest, target.flush, report, definition, work, on_item)
            if self._descriptions:
                writes = self._descriptions.after(writes, work.changed, manifest, report, store)
            yield from with_counts(writes, self.load, report, store)

    def _list_writes(self, name: str, report: Report) -> Iterator[Write]:
        dialect, skip = self.load.rules.dialect, report.skipped.append
        for table in read_tables(STANDARD_INPUT, dialect=dialect, on_error=skip):
            columns = [replace(column, id=f"{name}#{column.name}") for column in table.columns]
            named = ReadTable.of(replace(table, name=name, columns=columns), self.load.rules.ttl)
            report.count(named)
            yield from named.writes


def _checked_list_name(name: str | None) -> str:
    if name is None:
        raise InvalidInput("A list on standard input needs a name. Give --list-name NAME.")
    return limits.checked_name(name, "list name")


def _tracker(task: progress.Task, items: Sequence[Item], report: Report) -> Callable[[Item], None]:
    sizes, done = {item: item.size_bytes or 1 for item in items}, count(1)
    task.total = sum(sizes.values())

    def on_item(item: Item) -> None:
        counts = {
            "read": report.read_files,
            "unchanged": report.unchanged_files,
            "skipped": len(report.skipped),
            "columns removed": report.lost_columns,
        }
        so_far = "".join(f", {number:,} {what}" for what, number in counts.items() if number)
        task.title = f"File {next(done):,} of {len(sizes):,}{so_far}"
        task.done += sizes[item]

    return on_item
