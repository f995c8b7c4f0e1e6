"""What each database needs to be told in its own way. sqlglot translates the rest."""

from functools import cache
from typing import NamedTuple

import sqlglot
from sqlglot import exp
from sqlglot.dialects import DIALECT_MODULE_NAMES

from joinable_index.errors import InvalidInput
from joinable_index.keys.steps import DECIMAL_WITH_ZEROS
from joinable_query.sql.plan import NoSql, PlanColumn
from joinable_query.sql.trees import Tree, call, equal, filled, literal, name

_ALIASES = {"postgresql": "postgres", "mariadb": "mysql", "mssql": "tsql"}
_NO_SQL_DATABASES = {"dax", "prql", "tableau", "solr"}
_MOST_NESTED = 120  # Of calls inside each other, which sqlglot writes by recursion.


class Items(NamedTuple):
    """The values inside a cell: what to add to a FROM clause, and each value there."""

    table: Tree
    value: Tree


class Dialect:
    """How SQL is written for a database. This class serves those that have none of their own."""

    lowers_any_letter = True
    composes = True

    def __init__(self, dialect: str) -> None:
        self.name, self._sqlglot = dialect, sqlglot.Dialect.get_or_raise(dialect)

    def written(self, tree: Tree) -> str:
        try:
            return self._sqlglot.generate(
                tree, copy=False, unsupported_level=sqlglot.ErrorLevel.RAISE
            )
        except sqlglot.UnsupportedError:
            raise NoSql(f"{self.name} lacks a function that it needs") from None

    def text(self, cell: Tree, key: PlanColumn) -> Tree:
        return exp.Cast(this=cell, to=exp.DataType(this=exp.DType.TEXT))

    def number(self, cell: Tree, key: PlanColumn) -> Tree:
        return cell

    def hexadecimal(self, cell: Tree) -> Tree:
        return exp.Lower(this=exp.Hex(this=cell))

    def decoded(self, cell: Tree) -> Tree:
        return filled("DECODE(_x)", x=cell)

    def composed(self, text: Tree) -> Tree:
        return filled("NORMALIZE(_x, NFC)", "postgres", x=text)

    def replaced(self, text: Tree, changes: dict[str, str]) -> Tree:
        if len(changes) > _MOST_NESTED:
            raise NoSql(f"its keys have too many kinds of letter for {self.name} to replace")
        for old, new in changes.items():
            text = exp.Replace(this=text, expression=literal(old), replacement=literal(new))
        return text

    def is_decimal(self, text: Tree) -> Tree:
        """Whether it is a number whose last zeros normalisation drops."""
        return self.fits(text, DECIMAL_WITH_ZEROS)

    def fits(self, text: Tree, pattern: str) -> Tree:
        return exp.RegexpLike(this=text, expression=literal(pattern))

    def digits(self, text: Tree) -> Tree:
        return call("REGEXP_REPLACE", text, "[^0-9]", "")

    def moment(self, text: Tree, *, is_zoned: bool, digits: int) -> Tree:
        """From ISO text with so many digits after the seconds. It is null for other text."""
        return filled(f"TRY_CAST(_x AS TIMESTAMP{'TZ' * is_zoned})", x=text)

    def day(self, moment: Tree) -> Tree:
        return filled("CAST(_x AS DATE)", x=moment)

    def compared(self, left: Tree, right: Tree) -> Tree:
        """Whether two texts have the same characters, whatever their collations."""
        return equal(self.exactly(left), self.exactly(right))

    def exactly(self, text: Tree) -> Tree:
        return text

    def has_any(self, rows: exp.Select) -> Tree:
        """The condition that a query, which selects nothing yet, has a row."""
        return exp.Exists(this=rows.select(literal(1)))

    def json_value(self, document: Tree, path: str) -> Tree:
        raise self._no_nesting()

    def json_items(self, document: Tree, path: str, alias: str) -> Items:
        raise self._no_nesting()

    def split(self, text: Tree, separator: str, alias: str) -> Items:
        quoted = call("JSON_QUOTE", text)
        listed = filled("""'[' || REPLACE(_x, _s, '","') || ']'""", x=quoted, s=separator)
        return self.json_items(listed, "$[*]", alias)

    def unnested(self, array: Tree, alias: str) -> Items:
        raise self._no_nesting()

    def _no_nesting(self) -> NoSql:
        return NoSql(f"its keys are nested in a way that is not written for {self.name}")


class _Unnesting(Dialect):
    """DuckDB and PostgreSQL, which have arrays and TRANSLATE."""

    def replaced(self, text: Tree, changes: dict[str, str]) -> Tree:
        single = {old: new for old, new in changes.items() if len(old) == 1 and len(new) < 2}
        if len(single) < 3:
            return super().replaced(text, changes)
        text = super().replaced(text, {k: v for k, v in changes.items() if k not in single})
        marks = sorted(single, key=lambda mark: not single[mark])  # Those that go come last.
        return call("TRANSLATE", text, "".join(marks), "".join(map(single.__getitem__, marks)))

    def digits(self, text: Tree) -> Tree:
        return call("REGEXP_REPLACE", text, "[^0-9]", "", "g")

    def unnested(self, array: Tree, alias: str) -> Items:
        return _rows_of(call("UNNEST", array), alias)

    def split(self, text: Tree, separator: str, alias: str) -> Items:
        return self.unnested(call("STRING_TO_ARRAY", text, separator), alias)


class DuckDB(_Unnesting):
    def composed(self, text: Tree) -> Tree:
        return call("NFC_NORMALIZE", text)

    def json_value(self, document: Tree, path: str) -> Tree:
        return call("JSON_EXTRACT_STRING", filled("TRY_CAST(_x AS JSON)", x=document), path)

    def json_items(self, document: Tree, path: str, alias: str) -> Items:
        return self.unnested(self.json_value(document, path), alias)


class PostgreSQL(_Unnesting):
    lowers_any_letter = False  # That depends on the database's locale.

    def text(self, cell: Tree, key: PlanColumn) -> Tree:
        if key.type == "inet":  # A cast would add the mask.
            return filled("NULLIF(_x, '')", x=call("CONCAT", cell))
        return super().text(self.number(cell, key), key)

    def number(self, cell: Tree, key: PlanColumn) -> Tree:
        return filled("CAST(_x AS DECIMAL)", "postgres", x=cell) if key.held == "money" else cell

    def hexadecimal(self, cell: Tree) -> Tree:
        return call("ENCODE", cell, "hex")

    def decoded(self, cell: Tree) -> Tree:
        return call("CONVERT_FROM", cell, "UTF8")

    def moment(self, text: Tree, *, is_zoned: bool, digits: int) -> Tree:
        cast = f"CAST(_x AS TIMESTAMP{'TZ' * is_zoned})"
        return filled(f"CASE WHEN _x LIKE '____-__-__%' THEN {cast} END", x=text)

    def exactly(self, text: Tree) -> Tree:
        return exp.Collate(this=text, expression=name("C"))

    def json_value(self, document: Tree, path: str) -> Tree:
        return self._scalar(call("JSONB_PATH_QUERY_FIRST", self._document(document), path))

    def json_items(self, document: Tree, path: str, alias: str) -> Items:
        items = _rows_of(call("JSONB_PATH_QUERY", self._document(document), path), alias)
        return items._replace(value=self._scalar(items.value))

    @staticmethod
    def _document(cell: Tree) -> Tree:
        guard = "LEFT(LTRIM(CAST(_x AS TEXT)), 1) IN ('[', '{')"
        return filled(f"CASE WHEN {guard} THEN CAST(_x AS JSONB) END", "postgres", x=cell)

    @staticmethod
    def _scalar(value: Tree) -> Tree:
        return filled("(_x #>> '{}')", "postgres", x=value)


class MySQL(Dialect):
    """MySQL's dialect. It also serves MariaDB, so it uses only what both have."""

    composes = False

    def text(self, cell: Tree, key: PlanColumn) -> Tree:
        """Unlike a cast, CONCAT takes on the collation of what it is compared with."""
        is_padded = "zerofill" in key.type or key.type.startswith(("bit", "year"))
        return call("CONCAT", filled("_x + 0", x=cell) if is_padded else cell)

    def decoded(self, cell: Tree) -> Tree:
        return filled("CONVERT(_x USING utf8mb4)", "mysql", x=cell)

    def fits(self, text: Tree, pattern: str) -> Tree:
        return filled("_x > 0", x=call("REGEXP_INSTR", text, pattern))

    def moment(self, text: Tree, *, is_zoned: bool, digits: int) -> Tree:
        if is_zoned:
            raise NoSql("MariaDB cannot read the time zone in a text")
        cast = "CASE WHEN _x LIKE '____-__-__%' THEN CAST(_x AS DATETIME(6)) END"
        return filled(cast, "mysql", x=text)

    def exactly(self, text: Tree) -> Tree:
        return filled("CAST(_x AS BINARY)", "mysql", x=text)

    def has_any(self, rows: exp.Select) -> Tree:
        """MySQL 8 turns an EXISTS over JSON_TABLE into a semijoin, which gives the wrong rows."""
        return filled("(_rows) > 0", rows=rows.select(exp.Count(this=exp.Star())))

    def json_value(self, document: Tree, path: str) -> Tree:
        return call("JSON_VALUE", self._document(document), path)

    def json_items(self, document: Tree, path: str, alias: str) -> Items:
        columns = "COLUMNS (value TEXT PATH '$')"
        query = filled(
            f"SELECT 1 FROM JSON_TABLE(_x, '$' {columns})", "mysql", x=self._document(document)
        )
        table = query.args["from_"].this
        table.this.set("path", literal(path))
        table.set("alias", exp.TableAlias(this=name(alias)))
        return Items(table, exp.Column(this=name("value"), table=name(alias)))

    @staticmethod
    def _document(cell: Tree) -> Tree:
        return filled("CASE WHEN _valid THEN _x END", valid=call("JSON_VALID", cell), x=cell)


class SQLite(Dialect):
    lowers_any_letter = composes = False
    _MOST_NESTED = 10  # Older releases parse about 30 calls inside each other.

    def decoded(self, cell: Tree) -> Tree:
        return filled("CAST(_x AS TEXT)", x=cell)

    def replaced(self, text: Tree, changes: dict[str, str]) -> Tree:
        """Many marks are replaced a few at a time, each step by a common table expression."""
        pairs, most = list(changes.items()), self._MOST_NESTED
        if len(pairs) <= most:
            return super().replaced(text, changes)
        query, steps = exp.Select(expressions=[exp.alias_(text, "v")]), []
        for number, at in enumerate(range(0, len(pairs), most)):
            steps.append(
                exp.CTE(this=query, alias=exp.TableAlias(this=exp.to_identifier(f"s{number}")))
            )
            step = super().replaced(exp.column("v"), dict(pairs[at : at + most]))
            query = exp.Select(expressions=[exp.alias_(step, "v")]).from_(f"s{number}", copy=False)
        query.set("with_", exp.With(expressions=steps))
        return exp.Subquery(this=query)

    def is_decimal(self, text: Tree) -> Tree:
        has_no_lead = "(_x LIKE '0.%' OR _x NOT LIKE '0%')"
        return filled(
            f"_x LIKE '%_.%0' AND TRIM(_x, '-0123456789') = '.' AND {has_no_lead}", x=text
        )

    def digits(self, text: Tree) -> Tree:
        raise NoSql("SQLite has no function that keeps only the digits of a text")

    def moment(self, text: Tree, *, is_zoned: bool, digits: int) -> Tree:
        if digits > len("123"):
            raise NoSql("SQLite reads times only to the millisecond")
        return call("STRFTIME", "%Y-%m-%d %H:%M:%f", text) if digits else call("DATETIME", text)

    def day(self, moment: Tree) -> Tree:
        return call("DATE", moment)

    def exactly(self, text: Tree) -> Tree:
        return exp.Collate(this=text, expression=exp.var("BINARY"))

    def json_value(self, document: Tree, path: str) -> Tree:
        return call("JSON_EXTRACT", MySQL._document(document), path)

    def json_items(self, document: Tree, path: str, alias: str) -> Items:
        before, _, after = path.partition("[*]")
        if "[*]" in after:
            raise self._no_nesting()
        each = call("JSON_EACH", MySQL._document(document), before)
        table = exp.Table(this=each, alias=exp.TableAlias(this=name(alias)))
        value = exp.Column(this=name("value"), table=name(alias))
        return Items(table, self.json_value(value, f"${after}") if after else value)


class Trino(Dialect):
    def moment(self, text: Tree, *, is_zoned: bool, digits: int) -> Tree:
        """A cast takes no `T`, and would keep only milliseconds."""
        kind = f"TIMESTAMP(9){' WITH TIME ZONE' * is_zoned}"
        return filled(f"TRY_CAST(REPLACE(_x, 'T', ' ') AS {kind})", "trino", x=text)

    def has_any(self, rows: exp.Select) -> Tree:
        raise NoSql("Trino runs no subquery over the items of a cell")

    def json_value(self, document: Tree, path: str) -> Tree:
        return call("JSON_VALUE", self._document(document), f"lax {path}")

    def json_items(self, document: Tree, path: str, alias: str) -> Items:
        query = "JSON_QUERY(_x, _path WITH ARRAY WRAPPER)"
        listed = filled(query, "trino", x=self._document(document), path=f"lax {path}")
        array = filled("CAST(_x AS ARRAY(JSON))", "trino", x=call("JSON_PARSE", listed))
        items = self.unnested(array, alias)
        return items._replace(value=call("JSON_EXTRACT_SCALAR", items.value, "$"))

    def unnested(self, array: Tree, alias: str) -> Items:
        return _rows_of(call("UNNEST", array), alias)

    def split(self, text: Tree, separator: str, alias: str) -> Items:
        return self.unnested(call("SPLIT", text, separator), alias)

    @staticmethod
    def _document(cell: Tree) -> Tree:
        """A cast of the type JSON to text would fail on all but a scalar."""
        return call("FORMAT", "%s", cell)


def _rows_of(function: Tree, alias: str) -> Items:
    named = exp.TableAlias(this=name(alias), columns=[name("value")])
    return Items(
        exp.Table(this=function, alias=named), exp.Column(this=name("value"), table=name(alias))
    )


@cache
def dialect_named(given: str) -> Dialect:
    """A dialect by sqlglot's name for it."""
    known = sorted({*DIALECT_MODULE_NAMES} - _NO_SQL_DATABASES)
    if (found := _ALIASES.get(given.lower(), given.lower())) not in known:
        raise InvalidInput(f"There is no dialect {given!r:.60}. Give one of {', '.join(known)}.")
    own = {"duckdb": DuckDB, "postgres": PostgreSQL, "mysql": MySQL, "sqlite": SQLite}
    return (own | {"trino": Trino}).get(found, Dialect)(found)
