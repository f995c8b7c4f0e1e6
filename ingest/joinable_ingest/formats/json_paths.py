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
from joinable_index.values.profiles import Profile
from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.columns.nesting import check_depth, too_deep
from joinable_ingest.columns.table import Table
from joinable_ingest.formats.paths import Blocks, Paths, Step, paths_table, record_among

LENIENT_BYTES = 32 * 2**20
_next_token = re.compile(r"\S").search
Event = tuple[str, Any]


def read_json(file: BinaryIO, name: str, dialect: Dialect) -> Table:
    """One document, or any number of them one after another."""
    marked = json.detect_encoding(file.read(4))
    encoding = dialect.encoding or marked if marked == "utf-8" else marked
    try:
        try:
            paths = _gathered(_streamed_events(file, encoding), Paths(name, dialect, "json"))
        except ijson.JSONError:
            paths = _gathered(_lenient_events(file, encoding), Paths(name, dialect, "json"))
    except UnicodeError:
        raise InvalidInput(f"It is not valid {encoding}. Give the right --encoding.") from None
    fields = list(paths.top.fields())
    for _, step in fields:
        step.column.path, step.column.records = _steps_to(step), _records_around(step)
        is_uneven = any(one.depths - {one.lists} for one in step.line[1:])
        step.column.quirks.flags.update(["uneven"] * is_uneven)
    table = paths_table(name, paths, fields, paths.top)
    found = _layout_of(table, paths.top, record_among(fields, paths.top))
    return table.laid_out(encoding="" if encoding == "utf-8" else encoding, **found)


def _layout_of(table: Table, top: Step, record: Step | None) -> dict[str, Any]:
    """The fields of the records, each with a type that all of its values fit."""
    record = record or top
    line = record.line[1:]
    is_inside = bool(line) and top.records == 1
    if is_inside and [step.lists for step in record.line] != [0] * len(line) + [1]:
        is_inside = False
    record = record if is_inside else top
    if not record.children or top.lists > 1:
        return {"flags": ("no-records",)}
    profiles = {one.profile.path: one.profile for one in table.columns if one.profile}
    steps = record.children.values()
    return {
        "inside": tuple(step.key for step in line) * is_inside,
        "names": tuple(record.children),
        "types": tuple(_type_of(step, profiles.get(_steps_to(step))) for step in steps),
    }


def _type_of(step: Step, profile: Profile | None) -> str:
    if step.children or step.lists:
        return "JSON"
    flags = {*profile.quirks.flags} if profile and profile.quirks else {"text"}
    if not profile or flags & {"text", "strays"}:
        return "VARCHAR"
    if profile.kind == "boolean":
        return "BOOLEAN"
    is_whole = profile.kind == "integer" and "float" not in flags
    return "BIGINT" if is_whole else "DOUBLE" if profile.kind == "decimal" else "VARCHAR"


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


def _gathered(events: Iterable[Event], paths: Paths) -> Paths:
    step, around = paths.top, list[Step]()
    for event, value in events:
        if event == "map_key":
            step = around[-1].child(value)
        elif event in ("start_map", "start_array"):
            if event == "start_map":
                step.records += 1
                step.depths.add(step.open_lists)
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
            step.depths.add(step.open_lists)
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
