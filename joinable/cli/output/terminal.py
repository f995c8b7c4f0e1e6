"""All that the commands print. Users' text is shown as text: never as markup or control codes."""

import io
import json
import logging
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from joinable_index import progress
from joinable_index.printable import plain as plain
from joinable_index.redaction import redacted

if TYPE_CHECKING:
    from rich.console import Console

_UNWRAPPED_WIDTH = 10_000


def count(number: int, noun: str, plural: str | None = None) -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def say(line: str = "") -> None:
    print(plain(line), flush=True)


def say_wrapped(text: str, width: int, first_indent: int = 0, indent: int = 0) -> None:
    from rich.text import Text

    lines = Text(plain(text)).wrap(console(), width - max(first_indent, indent), overflow="fold")
    for place, line in enumerate(lines):
        print(" " * (indent if place else first_indent) + line.plain.rstrip(), flush=True)


def note(kind: str, message: str) -> None:
    """A warning or an error, kept apart from the answer."""
    print(f"{kind}: {plain(redacted(message))}", file=sys.stderr, flush=True)


def show_text(text: str) -> None:
    """A file or pipe gets names as they are; a terminal gets them made harmless."""
    sys.stdout.write("\n".join(map(plain, text.split("\n"))) if sys.stdout.isatty() else text)


def show_json(data: object) -> None:
    print(json.dumps(data, indent=2), flush=True)


def show_csv(rows: Iterable[Sequence[object]]) -> None:
    """A file or pipe gets names as they are; a terminal gets them made harmless."""
    from joinable_query.output.spreadsheet import lines

    for line in lines(rows):
        sys.stdout.write(plain(line.removesuffix("\r\n")) + "\n" if sys.stdout.isatty() else line)


def show_table(headings: Sequence[str], rows: Iterable[Sequence[str]], *, left: set[str]) -> None:
    """Columns are figures and align right, except those in `left`. Nothing is cut short."""
    from rich.cells import cell_len

    cells = [list(map(plain, row)) for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(headings, *cells, strict=True)]
    if (width := sum(widths) + 2 * (len(widths) - 1)) > console().width:
        _show_folded(headings, cells, left)
        return

    def line(row: Sequence[str]) -> str:
        gaps = (" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True))
        parts = zip(headings, row, gaps, strict=True)
        return "  ".join(cell + gap if name in left else gap + cell for name, cell, gap in parts)

    console().print(line(headings), style="bold")
    rule = "-" if console().options.ascii_only else "─"
    print(rule * width, *map(line, cells), sep="\n", flush=True)


def _show_folded(headings: Sequence[str], rows: Iterable[Sequence[str]], left: set[str]) -> None:
    """This takes a millisecond a row, so it is kept for tables that are too wide."""
    from rich import box
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in headings:
        words = heading in left
        table.add_column(
            heading, justify="left" if words else "right", overflow="fold", no_wrap=not words
        )
    for row in rows:
        table.add_row(*row)
    console().print(table)


def console(*, stderr: bool = False) -> "Console":
    """The console for answers. In a pipe a row stays one line, for grep."""
    from rich.console import Console

    width = None if (sys.stderr if stderr else sys.stdout).isatty() else _UNWRAPPED_WIDTH
    return Console(stderr=stderr, width=width, markup=False, emoji=False, highlight=False)


def prepare() -> None:
    """Let a terminal of any encoding show any name, and keep libraries' logs out of answers."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    logging.getLogger().addHandler(logging.NullHandler())


def count_entries(domains: int, tombstones: int, decisions: int) -> str:
    others = ((tombstones, "delete"), (decisions, "decision"))
    return " and ".join([count(domains, "column"), *(count(*one) for one in others if one[0])])


@contextmanager
def showing_progress(title: str) -> Iterator[None]:
    """At a terminal, show this title and the tasks below it, whenever the work takes long."""
    is_typing = "-" in sys.argv and sys.stdin.isatty()  # The line would overwrite what is typed.
    if is_typing or not (sys.stderr and sys.stderr.isatty()):
        yield
        return
    from joinable.cli.output import progress_line

    with progress_line.showing(), progress.task(title):
        yield


@contextmanager
def showing_warnings() -> Iterator[None]:
    """Show as a command's warnings those that a method of the index gives meanwhile."""
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always", RuntimeWarning)
        yield
    for warning in warned:
        note("Warning", str(warning.message))
