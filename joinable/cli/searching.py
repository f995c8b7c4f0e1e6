"""The `search` command."""

import os
from pathlib import Path
from typing import Annotated, NamedTuple

import typer

from joinable.cli import options, terminal
from joinable.cli.answers import show_result
from joinable.cli.groups import Kafka, Place
from joinable.cli.options import option
from joinable.cli.target import reach
from joinable_index.errors import InvalidInput

File = Annotated[
    Path | None, typer.Argument(metavar="FILE", help="A CSV or TSV file.", readable=False)
]
Column = Annotated[
    str | None, option("--column", "The column to search with; otherwise each in turn.", "NAME")
]
Id = Annotated[str | None, option("--id", "Search with an indexed column, and no file.", "ID")]
Threshold = Annotated[float, option("--threshold", "The least score; 0 is any overlap.", "0..1")]
Limit = Annotated[int, option("--limit", "The most matches to show; 0 is all.", "N")]
Measure = Annotated[str, option("--measure", "How a match is scored.", "NAME")]
Exact = Annotated[bool, option("--exact", "Look up every value, and not a sample.")]
Explain = Annotated[bool, option("--explain", "Show the plan for each partition.")]
Only = Annotated[list[str] | None, option("--table", "Only this table. Repeatable.", "TABLE")]
Except = Annotated[
    list[str] | None, option("--exclude-table", "Not this table. Repeatable.", "TABLE")
]
IncludeSelf = Annotated[bool, option("--include-self", "Let the column match itself.")]


class _Query(NamedTuple):
    """A file's column, or an indexed one if it has no `values`."""

    id: str
    column: str | None = None
    values: set[str] | None = None


def search(
    context: typer.Context,
    place: Place,
    kafka: Kafka,
    file: File = None,
    column: Column = None,
    id: Id = None,
    threshold: Threshold = 0.5,
    limit: Limit = 100,
    measure: Measure = "containment",
    exact: Exact = False,
    explain: Explain = False,
    tables: Only = None,
    exclude_tables: Except = None,
    include_self: IncludeSelf = False,
    json: options.Json = False,
    root: options.Root = None,
    encoding: options.Encoding = None,
    delimiter: options.Delimiter = None,
) -> None:
    """Find the columns that hold most of a column's values."""
    from joinable_query.options import Options

    Options(threshold, limit or None, measure)  # Refuses a bad one before a long file is read.
    if file is not None and id is None:
        queries = _file_queries(file, column, root, encoding, delimiter)
    elif id is not None and file is None and column is None:
        queries = [_Query(id)]
    else:
        raise InvalidInput("Give either a FILE, perhaps with --column, or the --id of a column.")
    answers = []
    with reach(context, place, kafka) as target:
        for query in queries:
            result = target.search(
                query.values,
                threshold,
                limit or None,
                id=id,
                measure=measure,
                exact=exact,
                explain=explain,
                tables=tables or None,
                exclude_tables=exclude_tables or (),
                exclude_ids=() if include_self else [query.id],
            )
            answers.append((query, result))
    for number, (query, result) in enumerate(answers):
        if not json:
            if number:
                terminal.say()
            show_result(query.id, result, measure, threshold)
        for warning in result.warnings:
            terminal.note("Warning", f"{query.id}: {warning}")
    if json and id is None and column is None:
        terminal.show_json(
            [{"id": q.id, "column": q.column, "result": r.to_dict()} for q, r in answers]
        )
    elif json:
        terminal.show_json(answers[0][1].to_dict())


def _file_queries(
    file: Path, column: str | None, root: Path | None, encoding: str | None, delimiter: str | None
) -> list[_Query]:
    from joinable.cli.intake import dialect_of, show_warnings
    from joinable_ingest.tables import read_tables

    if os.path.isdir(file):  # noqa: PTH112 (`Path.is_dir` raises where access is denied.)
        raise InvalidInput(f"{file} is a folder. Name one file in it.")
    (table,) = read_tables(file, root=root, dialect=dialect_of(encoding, delimiter))
    show_warnings(table)
    if not table.columns:
        raise InvalidInput(f"{file} has no values below its first row, which is the header.")
    columns = table.columns if column is None else [table.column(column)]
    return [_Query(column.id, column.name, column.values) for column in columns]
