"""The tables that a search with a table has found, and what a join would add from each."""

from collections.abc import Sequence

from rich.cells import cell_len, set_cell_size

from joinable.cli.output import terminal
from joinable.cli.output.results import bar, share_text
from joinable.cli.output.terminal import count
from joinable_index.keys.table_ids import short_name
from joinable_index.printable import plain
from joinable_query.search.table_results import ColumnPair, TableMatch, TableResult

_WIDTH, _INDENT = 100, 7
_ROOM = _WIDTH - _INDENT
_SHOWN_PAIRS = 3
_LINKS = {"refers-to": "is the key of", "referred-by": "refers to", "shares": "overlaps"}


def show_tables(query: str, result: TableResult, measure: str, threshold: float) -> None:
    found = count(result.total, "matching table") if result.total else "no matching table"
    terminal.say_wrapped(f"{query}: {found} {bar(measure, threshold)}", _WIDTH)
    if result.tables:
        terminal.say()
        terminal.say(f"{'Rows':>{_INDENT - 2}}  Table")
    for table in result.tables:
        others = f" (+{count(len(table.editions), 'edition')})" if table.editions else ""
        name = _shortened(plain(table.table), _ROOM - len(others))
        terminal.say(f"{_rows(table):>{_INDENT - 2}}  {name}{others}")
        by_chance = [_pair(pair) for pair in table.pairs if pair.trivial]
        for line in (_route(table) if table.on else _pairs(table)) + by_chance:
            terminal.say(" " * _INDENT + _cut(plain(line), _ROOM))
    if result.tables:
        terminal.say()
    if any(table.row_coverage for table in result.tables):
        rough = any(table.row_coverage and not table.rows_exact for table in result.tables)
        note = " ~ marks an estimate." if rough else ""
        terminal.say(f"Rows is the share of your rows that a join would fill.{note}")
    if (more := result.total - len(result.tables)) > 0:
        terminal.say(f"{more:,} more; --limit 0 shows all.")
    if result.hidden:
        terminal.say(
            f"Only chance matches, such as counters and flags, are in "
            f"{count(result.hidden, 'table')}; --trivial shows those."
        )
    if (best := result.best()) and result.command:
        which = "the first" if best is result.tables[0] else "the first that has any"
        if best.needs:
            terminal.say(
                f"This suggests a value for --only {best.needs[0]}=, which the join needs:"
            )
        else:
            terminal.say(f"To add the columns of {which}:")
        terminal.say(result.command)


def _rows(table: TableMatch) -> str:
    """Rounding never turns nearly all into all, or a little into none."""
    if not (share := table.row_coverage):
        return "-"
    percent = 100 if share == 1 else min(max(round(100 * share), 1), 99)
    return f"{'' if table.rows_exact else '~'}{percent}%"


def _route(table: TableMatch) -> list[str]:
    on = f"on {', '.join(table.route or map('='.join, table.on))}"
    if table.via:
        on += f", through {short_name(table.via)}({','.join(table.via_columns)})"
    if table.needs:
        on += f", with --only for {' and '.join(table.needs)}"
    room = _ROOM - cell_len(on) - len("; ")
    if cell_len(brings := _brings(table.columns, _ROOM)) <= room:
        return [f"{on}; {brings}"]
    return [on, brings]


def _brings(columns: Sequence[str], room: int) -> str:
    """As many of the names as fit."""
    for shown in range(min(len(columns), room // 3), 0, -1):
        rest = f" and {len(columns) - shown:,} more" if shown < len(columns) else ""
        if cell_len(said := f"brings {', '.join(columns[:shown])}{rest}") <= room or shown == 1:
            return said
    return "brings no other column"


def _pairs(table: TableMatch) -> list[str]:
    lines = [_pair(pair) for pair in table.pairs if not pair.trivial]
    if (more := len(lines) - _SHOWN_PAIRS) > 0:
        lines[_SHOWN_PAIRS:] = [f"and {count(more, 'more pair')}, which --json lists"]
    return lines


def _pair(pair: ColumnPair) -> str:
    hit, link = pair.hit, "overlaps by chance" if pair.trivial else _LINKS[pair.direction]
    score = f"{'' if hit.exact else '~'}{share_text(hit.score)}"
    return f"its {hit.column or hit.id} {link} your {pair.column}, with a score of {score}"


def _shortened(table: str, room: int) -> str:
    """Its folders go first, since `join` takes a table by its last name too."""
    folder, _, name = table.rpartition("/")
    if cell_len(table) <= room or not folder:
        return _cut(table, room)
    left = room - cell_len(name) - len("/")
    return f"{_cut(folder, left)}/{name}" if left > 0 else _cut(name, room)


def _cut(text: str, room: int) -> str:
    return text if cell_len(text) <= room else set_cell_size(text, room - 1) + "…"
