"""The condition of a join, in SQL. Every name is quoted, so none can act as anything but a name."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence

from joinable_index.values.forms import ARRAY_LITERAL, Form
from joinable_index.values.loose import Loose, replacements
from joinable_query.inference.candidates import Candidate
from joinable_query.inference.history import window_of
from joinable_query.inference.nesting import Nesting, nesting_of
from joinable_query.inference.table_ids import short_name
from joinable_query.inference.tables import Column

_MOST_NESTED = 12  # Older SQLite parses about 30 calls inside each other.
_KEPT_DIGITS = 15
_MYSQL_TYPES = {"AS VARCHAR": "AS CHAR", "AS BIGINT": "AS SIGNED"}
_SPACES = dict.fromkeys("\xa0\u202f\u2009\u3000", " ") | dict.fromkeys("\u200b\ufeff\xad\u200e", "")


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def aliases(child: str, parent: str) -> tuple[str, str]:
    """Tables go by their short names. Where those are the same, the parent's gets an ending."""
    one, other = short_name(child), short_name(parent)
    return one, f"{other}_parent" if one.casefold() == other.casefold() else other


def condition(link: Candidate) -> str:
    """Keys inside lists, records and JSON are reached with DuckDB's functions."""
    tables = link.child.table.id, link.parent.table.id
    child, parent = map(quoted, aliases(*tables))
    pairs = zip(link.children, link.parents, strict=True)
    terms = [_match(child, column, parent, key, link.is_near_miss) for column, key in pairs]
    return in_dialect(" AND ".join([*terms, *_restrictions(link, child, parent)]), tables)


def declared_condition(child: str, columns: Sequence[str], parent: str, keys: Sequence[str]) -> str:
    """The database compares these itself, so nothing needs bridging."""
    one, other = map(quoted, aliases(child, parent))
    pairs = zip(map(quoted, columns), map(quoted, keys), strict=True)
    on = " AND ".join(f"{one}.{own} = {other}.{key}" for own, key in pairs)
    return in_dialect(on, [child, parent])


def in_dialect(sql: str, tables: Iterable[str]) -> str:
    """MySQL would take a name in double quotes for text, and casts to other types."""
    if not all(table.startswith("mysql://") for table in tables):
        return sql

    def translated(found: re.Match[str]) -> str:
        if (token := found[0]).startswith('"'):
            return "`" + token[1:-1].replace('""', '"').replace("`", "``") + "`"
        return _MYSQL_TYPES.get(token, token.replace("\\", "\\\\"))

    return re.sub(r"""(?:"[^"]*")+|(?:'[^']*')+|AS VARCHAR|AS BIGINT""", translated, sql)


def _restrictions(link: Candidate, child: str, parent: str) -> Iterator[str]:
    if link.filter:
        yield f"LOWER({child}.{quoted(link.filter.column)}) = {_literal(link.filter.value)}"
    if not link.combination and (window := window_of(link.child.table, link.parent)):
        at = f"{child}.{quoted(window.at)}" if window.at else "CURRENT_DATE"
        start, end = (f"{parent}.{quoted(name)}" for name in (window.start, window.end))
        before = "<=" if window.includes_end else "<"
        yield f"{at} >= {start} AND ({end} IS NULL OR {at} {before} {end})"


def _match(child: str, column: Column, parent: str, key: Column, is_near_miss: bool) -> str:
    ours, theirs = _cell(child, column), _cell(parent, key)
    if (nesting := nesting_of(column)) and nesting.has_many:
        return f"LIST_CONTAINS({_items(ours, nesting)}, LOWER(CAST({theirs} AS VARCHAR)))"
    if column.is_unpacked:
        return f"LOWER({ours}) = LOWER(CAST({theirs} AS VARCHAR))"
    if not is_near_miss:
        return f"{_side(ours, column, key)} = {_side(theirs, key, column)}"
    if isinstance(column.change, Form):
        return f"{_damaged(ours, column.change)} = {_damaged(theirs, column.change)}"
    zeros = any(isinstance(end.change, Loose) and end.change.zeros for end in (column, key))
    return f"{_loose_side(ours, column, zeros)} = {_loose_side(theirs, key, zeros)}"


def _cell(table: str, column: Column) -> str:
    """Its value in a row, or a list of them."""
    if not (nesting := nesting_of(column)):
        return f"{table}.{quoted(column.name)}"
    cell = f"{table}.{quoted(nesting.column)}"
    if nesting.form != "json" and None not in nesting.path:
        return ".".join([cell, *map(quoted, filter(None, nesting.path))])
    steps = ("[*]" if s is None else f".{json.dumps(s, ensure_ascii=False)}" for s in nesting.path)
    document = cell if nesting.form == "json" else f"TO_JSON({cell})"
    return f"JSON_EXTRACT_STRING({document}, {_literal('$' + ''.join(steps))})"


def _items(cell: str, nesting: Nesting) -> str:
    if separator := nesting.separator:
        cell = f"CAST({cell} AS VARCHAR)"
        if separator == ARRAY_LITERAL:
            cell, separator = f"TRIM({cell}, '{{}}[]')", ","
        cell = f"STRING_SPLIT({cell}, {_literal(separator)})"
    return f"""[LOWER(TRIM(item, ' "')) FOR item IN {cell}]"""


def _damaged(side: str, form: Form) -> str:
    if form.how == "float":
        return f"CAST({side} AS DOUBLE)"
    if form.how == "digits":
        return f"SUBSTR(CAST(CAST({side} AS DECIMAL(38, 0)) AS VARCHAR), 1, {_KEPT_DIGITS})"
    return f"LOWER(SUBSTR(CAST({side} AS VARCHAR), 1, {form.chars}))"


def _literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def _side(side: str, column: Column, other: Column) -> str:
    """The index ignores how a value was saved and SQL does not, so each difference is bridged."""
    own, theirs = column.profile, other.profile
    is_text = own.kind in ("text", "uuid")
    side = _cleaned(side, column)
    if "uuid" in (own.kind, theirs.kind) and {"bare", "binary"} & {*own.spelling, *theirs.spelling}:
        side = f"HEX({side})" if "binary" in own.spelling else f"CAST({side} AS VARCHAR)"
        digits = _replaced(f"LOWER({side})", dict.fromkeys(["urn:uuid:", "0x", "-"], ""))
        return f"TRIM({digits}, '{{}}() ')"
    if own.kind == theirs.kind == "date":
        differs = "timed" in own.spelling and "timed" not in theirs.spelling
        return f"DATE({side})" if differs else side
    is_cleaned = {"spaced", "formula"} & {*own.spelling, *theirs.spelling}
    if column.is_numeric != other.is_numeric or (is_cleaned and column.is_numeric):
        side = f"CAST({side} AS BIGINT)" if column.is_numeric and "float" in own.spelling else side
        side, is_text = f"CAST({side} AS VARCHAR)", True
    if "padded" in own.spelling and (is_text or "quoted" in own.spelling):
        side = f"TRIM({side})"
    folded = not (column.sample and column.sample.hashing.keep_case)
    alike = own.case == theirs.case != "mixed" or "none" in (own.case, theirs.case)
    if folded and not alike and own.case != "lower":
        side = f"LOWER({side})"
    return side


def _cleaned(side: str, column: Column) -> str:
    if "spaced" in column.profile.spelling:
        side = f"TRIM({_replaced(side, _SPACES | {'   ': ' ', '  ': ' '})})"
    return f"""TRIM({side}, '="')""" if "formula" in column.profile.spelling else side


def _loose_side(side: str, column: Column, zeros: bool) -> str:
    loose = column.change if isinstance(column.change, Loose) else None
    column, own = column.original, column.original.profile
    if column.is_numeric and "float" in own.spelling:
        side = f"CAST({side} AS BIGINT)"
    side = _cleaned(f"TRIM(CAST({side} AS VARCHAR))", column)
    if "float" in own.spelling and not column.is_numeric:
        side = _replaced(side, {".00": "", ".0": ""})
    if loose and loose.prefix_chars:
        side = f"SUBSTR({side}, {loose.prefix_chars + 1})"
    side = _in_steps(side, loose.marks if loose else "")
    side = f"LTRIM({side}, '0')" if zeros else side
    return side if own.kind == "integer" else f"LOWER({side})"


def _in_steps(side: str, marks: str) -> str:
    """Many marks are replaced a few at a time, each step by a common table expression."""
    steps = [
        {mark: replacements()[mark] for mark in marks[at : at + _MOST_NESTED]}
        for at in range(0, len(marks), _MOST_NESTED)
    ]
    if len(steps) < 2:
        return _replaced(side, steps[0]) if steps else side
    parts = [f"s0(v) AS (SELECT {side})"]
    for at, step in enumerate(steps):
        parts.append(f"s{at + 1}(v) AS (SELECT {_replaced('v', step)} FROM s{at})")
    return f"(WITH {', '.join(parts)} SELECT v FROM s{len(steps)})"


def _replaced(side: str, changes: dict[str, str]) -> str:
    for old, new in changes.items():
        side = f"REPLACE({side}, {_literal(old)}, {_literal(new)})"
    return side
