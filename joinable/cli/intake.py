"""Taking a command's files into an index or topic, with a progress bar."""

import os
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import count, takewhile
from pathlib import Path

from rich import progress

from joinable.cli import terminal
from joinable.cli.summary import Summary
from joinable.index import Index
from joinable.verbs import Verbs
from joinable_index import limits
from joinable_index.errors import InvalidInput
from joinable_ingest.sync.manifest import Manifest
from joinable_ingest.sync.polling import Round
from joinable_ingest.sync.reader import ReadTable
from joinable_ingest.sync.report import Report
from joinable_ingest.sync.sync import Rules, Sync
from joinable_ingest.tables import Unreadable, find_files, read_tables
from joinable_ingest.writes import Write

STANDARD_INPUT = "-"


class Intake:
    """Making one finds the files, so that a mistyped path fails before an index is created."""

    def __init__(
        self,
        paths: Iterable[Path],
        rules: Rules,
        *,
        list_name: str | None = None,
        may_be_empty: bool = False,
    ) -> None:
        given = list(paths)
        self.paths = [path for path in given if str(path) != STANDARD_INPUT]
        self.rules = rules
        self._list_name = _checked_list_name(list_name) if self.paths != given else None
        unreadable: list[Unreadable] = []
        files = find_files(self.paths, on_error=unreadable.append)
        self._everything = Round(files, files, unreadable)
        if self._list_name:
            return
        if not any(map(os.path.lexists, self.paths)):
            raise InvalidInput(f"There is no file or folder {self.paths[0]}. Check the path.")
        if not (files or unreadable or may_be_empty or rules.prune):
            raise InvalidInput("Found no table file there. Hidden ones are passed over.")

    def run(
        self,
        target: Verbs,
        manifest: Manifest,
        work: Round | None = None,
        stopping: Callable[[], bool] = lambda: False,
    ) -> Summary:
        """Take in all the files, or one round of a watch."""
        started, work = time.monotonic(), work or self._everything
        report = Report(skipped=list(work.unreadable))
        definition = target.store.definition if isinstance(target, Index) else None
        sync = Sync(manifest, target.flush, self.rules, report, definition)
        # Closing takes the progress bar down before any error is shown.
        with closing(self._writes(sync, work, report)) as writes:
            target.write(takewhile(lambda _: not stopping(), writes))
        target.flush()
        return Summary(report, time.monotonic() - started)

    def _writes(self, sync: Sync, work: Round, report: Report) -> Generator[Write, None, None]:
        if self._list_name:
            yield from self._list_writes(self._list_name, report)
        with _progress_bar() as bar:
            yield from sync.updates(work.changed, _tracker(bar, work.changed, report))
            yield from sync.removals(self.paths, work.present)

    def _list_writes(self, name: str, report: Report) -> Iterator[Write]:
        dialect, skip = self.rules.dialect, report.skipped.append
        for table in read_tables(STANDARD_INPUT, dialect=dialect, on_error=skip):
            columns = [replace(column, id=f"{name}#{column.name}") for column in table.columns]
            named = ReadTable.of(replace(table, name=name, columns=columns), self.rules.ttl)
            report.count(named)
            yield from named.writes


def _checked_list_name(name: str | None) -> str:
    if name is None:
        raise InvalidInput("A list on standard input needs a name. Give --list-name NAME.")
    return limits.checked_name(name, "list name")


def _tracker(
    bar: progress.Progress, files: Sequence[Path], report: Report
) -> Callable[[Path], None]:
    sizes = {file: _size_bytes(file) for file in files}
    task, done = bar.add_task("Looking for changes", total=sum(sizes.values())), count(1)

    def on_file(file: Path) -> None:
        counts = {
            "read": report.read_files,
            "unchanged": report.unchanged_files,
            "skipped": len(report.skipped),
            "columns removed": report.lost_columns,
        }
        so_far = "".join(f", {number:,} {what}" for what, number in counts.items() if number)
        description = f"File {next(done):,} of {len(sizes):,}{so_far}"
        bar.update(task, description=description, advance=sizes[file])

    return on_file


def _size_bytes(file: Path) -> int:
    try:
        return file.stat().st_size
    except OSError:
        return 0  # Reading it will say why.


def _progress_bar() -> progress.Progress:
    console = terminal.console(stderr=True)
    return progress.Progress(
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.DownloadColumn(),
        progress.TimeRemainingColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    )
