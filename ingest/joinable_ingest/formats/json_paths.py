"""JSON and JSON Lines, streamed. A number is never a float, so it keeps every digit."""

import io
import json
import re
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Any, BinaryIO

import ijson

from joinable_index.errors import InvalidInput
from joinable_index.values.forms import Steps
from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.columns.nesting import check_depth, too_deep
from joinable_ingest.columns.table import Table
from joinable_ingest.formats.paths import Blocks, Paths, Step, paths_table

LENIENT_BYTES = 32 * 2**20
_next_token = re.compile(r"\S").search
Event = tuple[str, Any]


def read_json(file: BinaryIO, name: str, dialect: Dialect) -> Table:
    """One document, or any number of them one after another."""
    marked = json.detect_encoding(file.read(4))
    encoding = dialect.encoding or marked if marked == "utf-8" else marked
    try:
        try:
            paths = _gathered(_streamed_events(file, encoding), dialect)
        except ijson.JSONError:
            paths = _gathered(_lenient_events(file, encoding), dialect)
    except UnicodeError:
        raise InvalidInput(f"It is not valid {encoding}. Give the right --encoding.") from None
    fields = list(paths.top.fields())
    for _, step in fields:
        step.column.path, step.column.records = _steps_to(step), _records_around(step)
    return paths_table(name, paths, fields, paths.top)


def _steps_to(step: Step) -> Steps:
    """The items of a list at the top are the table's rows, so that list is no step."""
    if not step.parent:
        return (None,) * (step.lists - 1)
    return (*_steps_to(step.parent), step.key, *[None] * step.lists)


def _records_around(step: Step) -> int:
    """How many objects could have a value here: those of the nearest list, or the documents."""
    around = step.parent or step
    while around.parent and not around.lists:
        around = around.parent
    return around.records


def _gathered(events: Iterable[Event], dialect: Dialect) -> Paths:
    paths = Paths(dialect)
    step, around = paths.top, list[Step]()
    for event, value in events:
        if event == "map_key":
            step = around[-1].child(value)
        elif event in ("start_map", "start_array"):
            if event == "start_map":
                step.records += 1
            else:
                step.open_lists += 1
                step.lists = max(step.lists, step.open_lists)
            around.append(step)
            check_depth(len(around))
        elif event in ("end_map", "end_array"):
            step = around.pop()
            step.open_lists -= event == "end_array"
        elif value is not None:
            step.take(value)
    return paths


def _streamed_events(file: BinaryIO, encoding: str) -> Iterator[Event]:
    blocks, events = Blocks(file, encoding), ijson.sendable_list()
    parser = ijson.basic_parse_coro(events, multiple_values=True)
    for block in filter(None, blocks):
        parser.send(block.encode())
        if events:
            blocks.pending = 0
            yield from events
            events.clear()
    parser.close()
    yield from events


def _lenient_events(file: BinaryIO, encoding: str) -> Iterator[Event]:
    """Python and R write NaN, which JSON lacks. This parser takes it, and can name a bad line."""
    file.seek(0)
    data = file.read(LENIENT_BYTES + 1)
    if len(data) > LENIENT_BYTES:
        raise InvalidInput("It is not valid JSON. Look for a cut-off end, or NaN in place of null.")
    text = io.TextIOWrapper(io.BytesIO(data), encoding).read()
    decoder = json.JSONDecoder(parse_float=Decimal, parse_int=Decimal, strict=False)
    end = 0
    while token := _next_token(text, end):
        try:
            document, end = decoder.raw_decode(text, token.start())
        except json.JSONDecodeError as error:
            raise InvalidInput(
                f"It is not valid JSON at line {error.lineno}, column {error.colno}: "
                f"{error.msg.removesuffix(' at')}."
            ) from None
        except RecursionError:
            raise too_deep() from None
        yield from _events(document)


def _events(value: object) -> Iterator[Event]:
    if isinstance(value, dict):
        yield "start_map", None
        for key, item in value.items():
            yield "map_key", key
            yield from _events(item)
        yield "end_map", None
    elif isinstance(value, list):
        yield "start_array", None
        for item in value:
            yield from _events(item)
        yield "end_array", None
    else:
        yield "string" if isinstance(value, str) else "scalar", value
