"""How a query names a table, or has DuckDB read its file as our reader did."""

import json
import re

from sqlglot import exp

from joinable_index.keys.table_ids import short_name
from joinable_query.sql.dialects import Dialect
from joinable_query.sql.plan import End, NoSql, PlanColumn
from joinable_query.sql.trees import Tree, call, equal, filled, literal, name

# DuckDB guesses types from about twice as many rows, unless it is told to read them all.
_SAMPLED_ROWS = 10_000
_ENCODINGS = {"": "", "iso8859-1": "latin-1", "utf-16": "utf-16"}
_UNREAD_FORMATS = {
    "workbook": "a workbook",
    "delta": "a Delta table",
    "iceberg": "an Iceberg table",
    "xml": "XML",
    "orc": "ORC",
    "avro": "Avro",
    "arrow": "an Arrow file",
}
_UNREAD_FLAGS = {
    "loose-quotes": "has quotes that DuckDB reads otherwise",
    "lone-returns": "has line ends that DuckDB reads otherwise",
    "many-left-out": "has many rows that are no data",
    "unlike-parts": "has parts of different forms",
    "no-records": "holds no records",
}
_FILLED_ROWS = "SELECT * WHERE TRIM(CONCAT(*COLUMNS(*)), ' \t') <> ''"


def source_of(end: End, used: list[PlanColumn], dialect: Dialect, *, qualified: bool) -> Tree:
    """A table as it follows FROM, without an alias.

    In other dialects than DuckDB's, a file is a table of its short name.
    """
    if end.in_database:
        return table_named(end, qualified=qualified)
    if dialect.name != "duckdb":
        return loaded(end)
    if end.layout.format in ("", "frame"):
        return exp.Table(this=name(end.table))
    if cause := _obstacle(end, used):
        raise NoSql(f"{short_name(end.table)} {cause}")
    if end.layout.format == "csv":
        return _csv(end, used)
    return _json(end, used) if end.layout.format == "json" else _read("READ_PARQUET", end, {})


def table_named(end: End, *, qualified: bool = False) -> exp.Table:
    steps = [end.parts.database] * qualified + [end.schema] * bool(end.schema) + [end.name]
    return exp.Table(**dict(zip(("this", "db", "catalog"), map(name, steps[::-1]), strict=False)))


def loaded(end: End) -> exp.Table:
    return table_named(end) if end.in_database else exp.Table(this=name(short_name(end.table)))


def _obstacle(end: End, used: list[PlanColumn]) -> str | None:
    layout = end.layout
    if what := _UNREAD_FORMATS.get(layout.format):
        return f"is {what}, which DuckDB does not read without an extension"
    causes = [cause for flag, cause in _UNREAD_FLAGS.items() if flag in layout.flags]
    is_streamed = layout.format in ("csv", "json") and not layout.inside
    if layout.packing not in (("", "gzip", "zstd") if is_streamed else ("",)):
        causes.append(f"is packed by {layout.packing}, which DuckDB does not unpack")
    if layout.encoding not in (_ENCODINGS if layout.format == "csv" else ("",)):
        causes.append(f"is in {layout.encoding}, which DuckDB does not read")
    if "parts" in layout.flags and (not layout.pattern or layout.names or layout.format == "json"):
        causes.append("has parts that DuckDB would read otherwise")
    if len(layout.delimiter.encode()) > 1:
        causes.append("has a delimiter that DuckDB does not take")
    if any(key.has("unlike-types") for key in used):
        causes.append("has parts whose keys differ in type")
    fields = layout.names * (layout.format == "json")
    if any(key.has("namesake") for key in used) or len({*map(str.casefold, fields)}) < len(fields):
        causes.append("has columns whose names differ only in case")
    if any(key.has("outside") for key in used):
        causes.append("has a key outside its records")
    return next(iter(causes), None)


def _csv(end: End, used: list[PlanColumn]) -> Tree:
    """Keys are read as text, as we read them. In an irregular file, all columns are."""
    layout = end.layout
    options: dict[str, Tree | str | int] = {
        "header": not layout.names,
        "delim": layout.delimiter,
        "quote": '"',
        "escape": '"',
    }
    if layout.encoding:
        options["encoding"] = _ENCODINGS[layout.encoding]
    if not layout.names:
        options |= {"comment": "", "types": _types({key.title: "VARCHAR" for key in used})}
        options |= {"sample_size": -1} if end.keys[0].rows > _SAMPLED_ROWS else {}
        return _read("READ_CSV", end, options)
    options |= {"skip": layout.skip, "columns": _types(dict.fromkeys(layout.names, "VARCHAR"))}
    options |= {"auto_detect": False, "null_padding": True, "strict_mode": False, "parallel": False}
    table = _read("READ_CSV", end, options)
    if not layout.left_out:
        return table
    numbers = ", ".join(map(str, layout.left_out))
    rows = filled(f"{_FILLED_ROWS} QUALIFY ROW_NUMBER() OVER () NOT IN ({numbers})")
    rows.set("from_", exp.From(this=table))
    return exp.Subquery(this=rows)


def _json(end: End, used: list[PlanColumn]) -> Tree:
    layout, keys = end.layout, {key.title for key in used}
    types = {
        field: "VARCHAR" if field in keys and kind != "JSON" else kind
        for field, kind in zip(layout.names, layout.types, strict=False)
    }
    if not layout.inside:
        return _read("READ_JSON", end, {"records": True, "columns": _types(types)})
    records = call("JSON_EXTRACT", exp.column("content"), json_path(layout.inside))
    typed = call("FROM_JSON", records, json.dumps([_unlike(types)], ensure_ascii=False))
    depth = exp.PropertyEQ(this=exp.to_identifier("max_depth"), expression=literal(2))
    text = exp.From(this=_read("READ_TEXT", end, {}))
    return exp.Subquery(this=exp.Select(expressions=[call("UNNEST", typed, depth)], from_=text))


def json_path(steps: tuple[str | None, ...]) -> str:
    named = ("[*]" if s is None else f".{json.dumps(s, ensure_ascii=False)}" for s in steps)
    return "$" + "".join(named)


def _read(function: str, end: End, options: dict[str, Tree | str | int]) -> Tree:
    layout, path = end.layout, re.sub(r"[\[*?]", r"[\g<0>]", end.table)
    if layout.pattern:
        path += f"/{layout.pattern}"
        options |= {"union_by_name": True}
    if "=" in path and function != "READ_TEXT":
        options |= {"hive_partitioning": "=" in layout.pattern}
        options |= {"hive_types_autocast": False} if "=" in layout.pattern else {}
    if layout.packing:
        options |= {"compression": layout.packing}
    said = (
        equal(exp.var(option), literal(value) if isinstance(value, str | int) else value)
        for option, value in options.items()
    )
    return exp.Table(this=call(function, path, *said))


def _types(types: dict[str, str]) -> Tree:
    pairs = _unlike(types).items()
    return exp.Struct(
        expressions=[exp.PropertyEQ(this=literal(k), expression=literal(v)) for k, v in pairs]
    )


def _unlike(types: dict[str, str]) -> dict[str, str]:
    """DuckDB takes no two names that differ only in case."""
    seen, found = set[str](), {}
    for at, (title, kind) in enumerate(types.items(), 1):
        found[f"{title} ({at})" if not title or title.casefold() in seen else title] = kind
        seen.add(title.casefold())
    return found
