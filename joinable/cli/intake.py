"""Reading a command's files: with a progress bar, and an account of what was read and skipped."""

import os
import time
from collections.abc import Generator, Iterable
from pathlib import Path

import typer
from rich import progress

from joinable.cli import terminal
from joinable.cli.terminal import count
from joinable_index.errors import InvalidInput
from joinable_ingest.tables import Dialect, Table, Unreadable, find_files, read_tables
from joinable_ingest.writes import Write

SOME_SKIPPED = 3


def dialect_of(encoding: str | None, delimiter: str | None) -> Dialect:
    return Dialect(encoding, "\t" if delimiter in {"tab", r"\t"} else delimiter)


def show_warnings(table: Table) -> None:
    for warning in table.warnings:
        terminal.note("Warning", f"{table.name}: {warning}")


class Intake:
    """Making one finds the files, so that a mistyped path fails before an index is created."""

    def __init__(self, paths: Iterable[Path], root: Path | None, dialect: Dialect) -> None:
        self.tables = self.columns = self.values = self.empty = self.skipped = 0
        self.first_id: str | None = None
        self._root, self._dialect = root, dialect
        self._started = 0.0
        self._files = find_files(paths, on_error=self._skip)
        if not self._files:
            raise InvalidInput("Found no .csv or .tsv file there. Hidden ones are passed over.")
        if not any(map(os.path.lexists, self._files)):
            raise InvalidInput(f"There is no file or folder {self._files[0]}. Check the path.")

    def writes(self, ttl: float | None = None) -> Generator[Write, None, None]:
        self._started = time.monotonic()
        sizes = list(map(_size_bytes, self._files))
        with _progress_bar() as bar:
            task = bar.add_task("", total=sum(sizes))
            for number, (file, size) in enumerate(zip(self._files, sizes, strict=True), 1):
                bar.update(task, description=f"File {number:,} of {len(sizes):,}")
                for table in read_tables(
                    file, root=self._root, dialect=self._dialect, on_error=self._skip
                ):
                    self._count(table)
                    yield from table.writes(ttl)
                bar.advance(task, size)

    def report(self, verb: str) -> None:
        terminal.say(
            f"{verb} {count(self.columns, 'column')} of {count(self.tables, 'table')} "
            f"({count(self.values, 'value')}) in {time.monotonic() - self._started:.1f} s."
        )
        if self.empty:
            terminal.say(f"Left out {count(self.empty, 'empty column')}.")
        if self.skipped:
            terminal.say(f"Skipped {count(self.skipped, 'file')} that could not be read.")

    def exit_if_skipped(self) -> None:
        if self.skipped:
            raise typer.Exit(SOME_SKIPPED if self.tables else 1)

    def _count(self, table: Table) -> None:
        show_warnings(table)
        self.tables += 1
        self.columns += len(table.columns)
        self.values += sum(len(column.values) for column in table.columns)
        self.empty += len(table.empty)
        if self.first_id is None and table.columns:
            self.first_id = table.columns[0].id

    def _skip(self, error: Unreadable) -> None:
        self.skipped += 1
        terminal.note("Skipped", str(error))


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
