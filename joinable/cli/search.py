"""The `search` command."""

import os
import shlex
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from joinable.cli.options.declaration import option
from joinable.cli.options.index import Place
from joinable.cli.options.kafka import Kafka
from joinable.cli.options.output import Output
from joinable.cli.options.reading import Part, Reading, chosen_table
from joinable.cli.options.target import reach, warming
from joinable.cli.output import terminal
from joinable.cli.output.results import show_result
from joinable_index.errors import InvalidInput
from joinable_index.redaction import redacted

if TYPE_CHECKING:
    from joinable.api.base import BaseIndex
    from joinable_ingest.tables import Column, Table

File = Annotated[
    str | None,
    typer.Argument(metavar="SOURCE", help="A table's path or URL, or - for a list of values."),
]
ColumnName = Annotated[
    str | None, option("--column", "The column to search with; otherwise all.", "NAME")
]
Id = Annotated[str | None, option("--id", "Search with an indexed column, and no file.", "ID")]


@dataclass(frozen=True)
class Searching:
    threshold: Annotated[
        float, option("--threshold", "The least score; 0 is any overlap.", "0..1")
    ] = 0.5
    limit: Annotated[int, option("--limit", "The most matches to show; 0 is all.", "N")] = 100
    measure: Annotated[str, option("--measure", "How a match is scored.", "NAME")] = "containment"
    method: Annotated[str, option("--method", "auto, minhash or asymmetric.", "NAME")] = "auto"
    exact: Annotated[bool, option("--exact", "Look up every value, and not a sample.")] = False
    explain: Annotated[bool, option("--explain", "Show the plan for each partition.")] = False
    tables: Annotated[
        list[str] | None, option("--table", "Only this table. Repeatable.", "TABLE")
    ] = None
    exclude_tables: Annotated[
        list[str] | None, option("--exclude-table", "Not this table. Repeatable.", "TABLE")
    ] = None
    include_self: Annotated[
        bool, option("--include-self", "Let the column or table match itself.")
    ] = False
    trivial: Annotated[
        bool, option("--trivial", "Also list the matches that look like chance.")
    ] = False

    def options(self, own_id: str | None = None, own_table: str | None = None) -> dict[str, Any]:
        ids, tables = (
            [own] if own and not self.include_self else [] for own in (own_id, own_table)
        )
        chosen = asdict(self)
        del chosen["include_self"], chosen["trivial"]
        return chosen | {
            "limit": self.limit or None,
            "tables": self.tables or None,
            "exclude_tables": [*(self.exclude_tables or ()), *tables],
            "exclude_ids": ids,
        }


def search(
    context: typer.Context,
    *,
    file: File = None,
    column: ColumnName = None,
    sheet: Part = None,
    id: Id = None,
    searching: Searching,
    output: Output,
    place: Place,
    reading: Reading,
    kafka: Kafka,
) -> None:
    """Find the columns that hold most of a column's values, or the tables that a table joins."""
    if (file is None) == (id is None) or (id is not None and column is not None):
        raise InvalidInput("Give either a FILE, perhaps with --column, or the --id of a column.")
    with warming(place, kafka):
        from joinable_query.search.options import Options

        Options(**searching.options())  # Refuses a bad one before a long file is read.
        table = chosen_table(file, sheet, column, reading) if file else None
        chosen = _chosen_column(table, column, is_list=str(file) == "-") if table else None
        if table and not chosen and searching.explain:
            raise InvalidInput("--explain shows the plan of one column. Add --column NAME.")
        with reach(context, place, kafka) as target:
            if table and not chosen:
                # A sheet or a database's table goes by its id, which has no password either.
                child = str(file) if Path(str(file)).name == Path(table.name).name else table.name
                words = _options_of(place, reading)
                warnings = _search_table(
                    target, table, searching, output, [redacted(child), *words]
                )
            else:
                warnings = _search_column(target, chosen, id, searching, output)
    for warning in warnings:
        terminal.note("Warning", warning)


def _options_of(place: Place, reading: Reading) -> list[str]:
    """The words that name the same index, and read the file in the same way."""
    given = {"index": place.location, "name": place.name} | asdict(reading)
    usual = {"index": Place.location, "name": Place.name} | asdict(Reading())
    words = []
    for name, value in given.items():
        is_set = os.environ.get(f"JOINABLE_{name.upper()}") == value  # `join` will read it too.
        if value != usual[name] and name != "root" and not is_set:
            words.append(f"--{name.replace('_', '-')}")
            words += [] if value is True else [redacted(str(value))]
    return words


def _chosen_column(table: "Table", name: str | None, *, is_list: bool) -> "Column | None":
    if is_list:
        return table.columns[0]
    return None if name is None else table.column(name)


def _search_column(
    target: "BaseIndex",
    column: "Column | None",
    id: str | None,
    searching: Searching,
    output: Output,
) -> list[str]:
    from joinable_query.output.spreadsheet import result_rows

    own = column.id if column else str(id)
    values, name = (column.values, column.name) if column else (None, None)
    result = target.search(values, id=id, name=name, **searching.options(own_id=own))
    if output.json:
        terminal.show_json(result.to_dict())
    elif output.csv:
        terminal.show_csv(result_rows(result))
    else:
        show_result(own, result, searching.measure, searching.threshold)
    return [f"{own}: {warning}" for warning in result.warnings]


def _search_table(
    target: "BaseIndex", table: "Table", searching: Searching, output: Output, own: list[str]
) -> list[str]:
    """`own` are the table's name for `join`, and then the options that `join` must repeat."""
    from joinable.cli.output.tables_found import show_tables
    from joinable_query.output.spreadsheet import table_rows

    columns = {column.name: column.values for column in table.columns}
    chosen = searching.options(own_table=table.name)
    profiles = {column.name: column.profile for column in table.columns}
    result = target.search_table(
        columns, trivial=searching.trivial, table=table.name, profiles=profiles, **chosen
    )
    if best := result.best():
        out = [] if best.needs else ["--out", "joined.csv"]
        result.command = shlex.join([*best.join_command(own[0]), *own[1:], *out])
    if output.json:
        terminal.show_json(result.to_dict())
    elif output.csv:
        terminal.show_csv(table_rows(result))
    else:
        show_tables(table.name, result, searching.measure, searching.threshold)
    return result.warnings
