"""The dialects of DuckDB, PostgreSQL, MySQL and SQLite."""

from sqlglot import exp

from joinable_query.sql.dialects.base import ANY_SPACE, Dialect, Items, if_dated, rows_of
from joinable_query.sql.plan import TEXTUAL, NoSql, PlanColumn
from joinable_query.sql.trees import Tree, call, filled, literal, name


class _Unnesting(Dialect):
    """DuckDB and PostgreSQL, which have arrays and TRANSLATE."""

    integer_padding = ANY_SPACE

    def is_white_space(self, text: str) -> str:
        return self.is_blank(rf"TRIM({text}, E' \t\n\r')")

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
        return rows_of(call("UNNEST", array), alias)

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
        return if_dated(text, filled(f"CAST(_x AS TIMESTAMP{'TZ' * is_zoned})", x=text))

    def exactly(self, text: Tree) -> Tree:
        return exp.Collate(this=text, expression=name("C"))

    def json_value(self, document: Tree, path: str) -> Tree:
        return self._scalar(call("JSONB_PATH_QUERY_FIRST", self._document(document), path))

    def json_items(self, document: Tree, path: str, alias: str) -> Items:
        items = rows_of(call("JSONB_PATH_QUERY", self._document(document), path), alias)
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

    composes = has_uuids = False
    integer_padding = ANY_SPACE

    def is_white_space(self, text: str) -> str:
        """CHAR would give bytes."""
        spaced = self.replaced(exp.Var(this=text), dict.fromkeys("\t\n\r", " "))
        return self.is_blank(self.written(spaced))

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
        return if_dated(text, filled("CAST(_x AS DATETIME(6))", "mysql", x=text))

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
    has_uuids = False  # It would run the cast, and make numbers.
    _MOST_NESTED = 10  # Older releases parse about 30 calls inside each other.

    def is_white_space(self, text: str) -> str:
        return f"TRIM({text}, CHAR(9, 10, 13, 32)) = ''"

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

    def suits(self, text: Tree, cast: str) -> Tree:
        bare = filled("TRIM(_x, _spaces)", x=text, spaces=call("CHAR", *b" \t\n\v\f\r"))
        return filled("TRIM(LTRIM(_x, '+-'), '0123456789') = ''", x=bare)

    def digits(self, text: Tree) -> Tree:
        raise NoSql("SQLite has no function that keeps only the digits of a text")

    def moment(self, text: Tree, *, is_zoned: bool, digits: int) -> Tree:
        if digits > len("123"):
            raise NoSql("SQLite reads times only to the millisecond")
        return call("STRFTIME", "%Y-%m-%d %H:%M:%f", text) if digits else call("DATETIME", text)

    def now(self, beside: PlanColumn) -> Tree:
        return call("DATETIME", "now") if beside.held in TEXTUAL else super().now(beside)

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
