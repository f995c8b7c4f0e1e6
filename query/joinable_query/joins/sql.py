"""Joins as SQL. Every name is quoted, so none can act as anything but a name."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from joinable_index.values.loose import Loose, replacements
from joinable_query.clues.names import is_on_server, parts_of, short_name

if TYPE_CHECKING:
    from joinable_query.joins.columns import Column
    from joinable_query.joins.relationships import Relationship

_MOST_NESTED = 12  # Older SQLite parses about 30 calls inside each other.
_MYSQL_TYPES = {"AS VARCHAR": "AS CHAR", "AS BIGINT": "AS SIGNED"}
_SPACES = dict.fromkeys("\xa0\u202f\u2009\u3000", " ") | dict.fromkeys("\u200b\ufeff\xad\u200e", "")


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def one_line(text: str) -> str:
    """For a comment, which a line break would end."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def aliases(child: str, parent: str) -> tuple[str, str]:
    """Tables go by their short names. Where those are the same, the parent's gets an ending."""
    one, other = short_name(child), short_name(parent)
    return one, f"{other}_parent" if one.casefold() == other.casefold() else other


def condition(children: Sequence["Column"], parents: Sequence["Column"]) -> str:
    names = aliases(children[0].table.id, parents[0].table.id)
    on = " AND ".join(
        f"{_side(names[0], child, parent)} = {_side(names[1], parent, child)}"
        for child, parent in zip(children, parents, strict=True)
    )
    return _in_dialect(on, [children[0].table.id, parents[0].table.id])


def declared_condition(child: str, columns: Sequence[str], parent: str, keys: Sequence[str]) -> str:
    """The database compares these itself, so nothing needs bridging."""
    one, other = map(quoted, aliases(child, parent))
    pairs = zip(map(quoted, columns), map(quoted, keys), strict=True)
    on = " AND ".join(f"{one}.{own} = {other}.{key}" for own, key in pairs)
    return _in_dialect(on, [child, parent])


def loose_condition(child: "Column", parent: "Column", *looses: Loose | None) -> str:
    """Both sides are brought to their loose form."""
    names = aliases(child.table.id, parent.table.id)
    zeros = any(one and one.zeros for one in looses)
    ends = zip(names, (child, parent), looses, strict=True)
    on = " = ".join(_loose_side(*end, zeros) for end in ends)
    return _in_dialect(on, [child.table.id, parent.table.id])


def select(first: str, links: Sequence["Relationship"]) -> str:
    """A query that starts at one table, and joins a further one by each link in turn."""
    tables = {table for link in links for table in (link.child, link.parent)}
    qualified = len({parts_of(table).source for table in tables}) > 1
    lines, at = ["SELECT *"], first
    for link in links:
        ends = list(zip((link.child, link.parent), aliases(link.child, link.parent), strict=True))
        here, there = ends if link.child == at else ends[::-1]
        if len(lines) == 1:
            lines.append(f"FROM {_in_dialect(_source(*here, qualified), tables)}")
        lines.append(f"JOIN {_in_dialect(_source(*there, qualified), tables)} ON {link.on}")
        at = there[0]
    return "\n".join(lines)


def path(first: str, links: Sequence["Relationship"]) -> str | None:
    """The query along a path, unless two of its tables have the same short name."""
    tables = {table for link in links for table in (link.child, link.parent)}
    distinct = len({short_name(table).casefold() for table in tables}) == len(tables)
    return select(first, links) if len(links) == 1 or (links and distinct) else None


def lines(links: Iterable["Relationship"]) -> Iterator[str]:
    for link in links:
        sure = 1 if link.declared else min(link.confidence, 0.99)
        about = f"{link.child} to {link.parent}: {link.kind}, confidence {sure:.2f}"
        about += ", with orphans that only a LEFT JOIN keeps" if link.coverage < 1 else ""
        about += "" if link.exact else ", by an estimate of its coverage"
        about += f", a near miss that needs {link.near_miss}" if link.near_miss else ""
        yield f"-- {one_line(about)}\n{link.sql};\n\n"


def _in_dialect(sql: str, tables: Iterable[str]) -> str:
    """MySQL would take a name in double quotes for text, and casts to other types."""
    if not all(table.startswith("mysql://") for table in tables):
        return sql

    def translated(found: re.Match[str]) -> str:
        if (token := found[0]).startswith('"'):
            return "`" + token[1:-1].replace('""', '"').replace("`", "``") + "`"
        return _MYSQL_TYPES.get(token, token.replace("\\", "\\\\"))

    return re.sub(r"""(?:"[^"]*")+|(?:'[^']*')+|AS VARCHAR|AS BIGINT""", translated, sql)


def _source(table: str, alias: str, qualified: bool) -> str:
    """A database's table goes by its name there, and a file by its path, which DuckDB reads."""
    source, name, in_database, schema = parts_of(table)
    steps = [schema, name] if schema else [name]
    if not in_database:
        steps = [name := table]
    elif qualified:
        is_file = "/" in table and not is_on_server(table)
        database = source.rpartition("/")[2]
        steps.insert(0, database.rpartition(".")[0] if is_file else database)
    return ".".join(map(quoted, steps)) + ("" if name == alias else f" AS {quoted(alias)}")


def _side(alias: str, column: "Column", other: "Column") -> str:
    """The index ignores how a value was saved and SQL does not, so each difference is bridged."""
    side, own, theirs = f"{quoted(alias)}.{quoted(column.name)}", column.profile, other.profile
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
    folded = not (column.signature and column.signature.hashing.keep_case)
    alike = own.case == theirs.case != "mixed" or "none" in (own.case, theirs.case)
    if folded and not alike and own.case != "lower":
        side = f"LOWER({side})"
    return side


def _cleaned(side: str, column: "Column") -> str:
    if "spaced" in column.profile.spelling:
        side = f"TRIM({_replaced(side, _SPACES | {'   ': ' ', '  ': ' '})})"
    return f"""TRIM({side}, '="')""" if "formula" in column.profile.spelling else side


def _loose_side(alias: str, column: "Column", loose: Loose | None, zeros: bool) -> str:
    side, own = f"{quoted(alias)}.{quoted(column.name)}", column.profile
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
    for change in changes.items():
        old, new = (text.replace("'", "''") for text in change)
        side = f"REPLACE({side}, '{old}', '{new}')"
    return side
