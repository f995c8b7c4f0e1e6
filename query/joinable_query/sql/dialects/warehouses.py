"""The dialects of Trino, SQL Server and Oracle. Only Trino's has been run."""

from sqlglot import exp

from joinable_query.sql.dialects.base import Dialect, Items, if_dated, rows_of
from joinable_query.sql.plan import NoSql, PlanColumn
from joinable_query.sql.trees import Tree, call, filled, literal, with_each_node

TIME_FORMATS = {"date": "YYYY-MM-DD", "timestamp": "YYYY-MM-DD HH24:MI:SS"}
_FETCH = "OFFSET 0 ROWS FETCH FIRST {} ROWS ONLY"


class Trino(Dialect):
    queries_items = spells_floats = False

    def is_white_space(self, text: str) -> str:
        """Its TRIM takes tabs and line breaks too."""
        return self.is_blank(text)

    def moment(self, text: Tree, *, is_zoned: bool, digits: int) -> Tree:
        """A cast takes no `T`, and would keep only milliseconds."""
        kind = f"TIMESTAMP(9){' WITH TIME ZONE' * is_zoned}"
        return filled(f"TRY_CAST(REPLACE(_x, 'T', ' ') AS {kind})", "trino", x=text)

    def json_value(self, document: Tree, path: str) -> Tree:
        return call("JSON_VALUE", self._document(document), f"lax {path}")

    def json_items(self, document: Tree, path: str, alias: str) -> Items:
        query = "JSON_QUERY(_x, _path WITH ARRAY WRAPPER)"
        listed = filled(query, "trino", x=self._document(document), path=f"lax {path}")
        array = filled("CAST(_x AS ARRAY(JSON))", "trino", x=call("JSON_PARSE", listed))
        items = self.unnested(array, alias)
        return items._replace(value=call("JSON_EXTRACT_SCALAR", items.value, "$"))

    def unnested(self, array: Tree, alias: str) -> Items:
        return rows_of(call("UNNEST", array), alias)

    def split(self, text: Tree, separator: str, alias: str) -> Items:
        return self.unnested(call("SPLIT", text, separator), alias)

    @staticmethod
    def _document(cell: Tree) -> Tree:
        """A cast of the type JSON to text would fail on all but a scalar."""
        return call("FORMAT", "%s", cell)


class SqlServer(Dialect):
    """Its `=` ignores trailing spaces under any collation, and case under the usual ones.

    Only functions of its release 2017 are used, which has no regular expressions.
    """

    composes = spells_floats = False
    count, limit, after_order = "COUNT_BIG", _FETCH, " OFFSET 0 ROWS"
    uncomparable = "unknown|geography|geometry"
    merges_texts = True

    def written(self, tree: Tree) -> str:
        return super().written(with_each_node(tree, self._rewritten))

    def is_blank(self, text: str, *, is_so: bool = True) -> str:
        """To the usual collations, the letters that they do not know are equal to nothing."""
        return f"DATALENGTH(TRIM({text})) {'=' if is_so else '>'} 0"

    def comparable(self, cell: Tree, key: PlanColumn) -> Tree:
        if key.type in ("text", "ntext", "xml", "sql_variant"):
            return self._wide(cell)
        return self._bytes(cell) if key.type == "image" else super().comparable(cell, key)

    def uncollated(self, text: Tree) -> Tree:
        return exp.Collate(this=self._wide(text), expression=exp.var("Latin1_General_100_BIN2"))

    def text(self, cell: Tree, key: PlanColumn) -> Tree:
        match key.held:
            case "timestamp":  # A cast would give `Jan  1 2020 12:00AM`.
                return call("CONVERT", exp.var("NVARCHAR(MAX)"), cell, 121)
            case "money":  # A cast would round it to cents.
                return self._wide(filled("CAST(_x AS DECIMAL(19, 4))", x=cell))
            case "uuid":
                return exp.Lower(this=self._wide(cell))
            case "boolean":
                return filled("CASE _x WHEN 1 THEN 'true' WHEN 0 THEN 'false' END", x=cell)
        return self._wide(cell)

    def hexadecimal(self, cell: Tree) -> Tree:
        return exp.Lower(this=call("CONVERT", exp.var("NVARCHAR(MAX)"), cell, 2))

    def decoded(self, cell: Tree) -> Tree:
        raise NoSql("SQL Server has no function that reads bytes as UTF-8")

    def is_decimal(self, text: Tree) -> Tree:
        """Digits around one point, with no needless zero before them and a zero at their end."""
        return filled(
            "_x LIKE '%[0-9].%0' AND _x NOT LIKE '%.%.%' AND _x NOT LIKE '_%[^0-9.]%' "
            "AND _x LIKE '[-0-9]%' AND _x NOT LIKE '0[0-9]%' AND _x NOT LIKE '-0[0-9]%'",
            x=text,
        )

    def suits(self, text: Tree, cast: str) -> Tree:
        kind = "BIGINT" if cast == "integer" else "UUID"
        is_cast = f"TRY_CAST(TRIM(_x) AS {kind}) IS NOT NULL"
        return filled(f"_x IS NULL OR {self.is_blank('_x')} OR {is_cast}", x=text)

    def digits(self, text: Tree) -> Tree:
        raise NoSql("SQL Server has no function that keeps only the digits of a text")

    def moment(self, text: Tree, *, is_zoned: bool, digits: int) -> Tree:
        """A cast makes the year 1900 of empty text."""
        return if_dated(text, super().moment(text, is_zoned=is_zoned, digits=digits))

    def exactly(self, text: Tree) -> Tree:
        return self._bytes(self._wide(text))

    def inexactly(self, exact: Tree) -> Tree:
        return self.uncollated(exact)

    @staticmethod
    def _wide(cell: Tree) -> Tree:
        if isinstance(cell, exp.Cast) and cell.to.is_type("nvarchar"):
            return cell
        return filled("CAST(_x AS NVARCHAR(MAX))", "tsql", x=cell)

    @staticmethod
    def _bytes(cell: Tree) -> Tree:
        return filled("CAST(_x AS VARBINARY(MAX))", "tsql", x=cell)

    @staticmethod
    def _rewritten(node: Tree) -> Tree:
        if node.is_string and not node.name.isascii():
            return exp.National(this=node.name)
        if isinstance(node, exp.Length):  # LEN leaves out trailing spaces.
            return filled("(_n - 1)", n=call("LEN", filled("_x || '|'", x=node.this)))
        if isinstance(node, exp.Substring) and not node.args.get("length"):
            node.set("length", literal(2**31 - 1))
        if isinstance(node, exp.Trim) and node.expression:
            # It trims only spaces from one end, so the mark and the space change places.
            swap = f"{node.expression.name} ", f" {node.expression.name}"
            trim = "LTRIM" if node.args["position"] == "LEADING" else "RTRIM"
            return call("TRANSLATE", call(trim, call("TRANSLATE", node.this, *swap)), *swap)
        return node


class Oracle(Dialect):
    """Its casts follow the session's language, so each has its format. It needs release 12.2."""

    composes = has_uuids = spells_floats = False
    limit = _FETCH
    uncomparable = r"n?clob|blob|bfile|long( raw)?|xmltype|json|vector.*|unknown"
    has_no_empty_text = merges_texts = True

    def written(self, tree: Tree) -> str:
        return super().written(with_each_node(tree, self._rewritten))

    def text(self, cell: Tree, key: PlanColumn) -> Tree:
        if key.held == "decimal":  # With no format, a half is `.5`.
            return call("TO_CHAR", cell, f"FM{'9' * 37}0.{'9' * 20}")
        if key.held in TIME_FORMATS:
            return call("TO_CHAR", cell, TIME_FORMATS[key.held])
        text = call("TO_CHAR", cell)
        return exp.Lower(this=text) if key.held == "boolean" else text

    def hexadecimal(self, cell: Tree) -> Tree:
        return exp.Lower(this=call("RAWTOHEX", cell))

    def decoded(self, cell: Tree) -> Tree:
        return exp.Dot.build([exp.var("UTL_I18N"), call("RAW_TO_CHAR", cell, "AL32UTF8")])

    def single_spaced(self, text: Tree) -> Tree:
        """The database's character set may lack the marks."""
        return call("REGEXP_REPLACE", text, " +", " ")

    def moment(self, text: Tree, *, is_zoned: bool, digits: int) -> Tree:
        if is_zoned:
            raise NoSql("Oracle reads the time zone of a text in only one format at a time")
        kind = exp.var("TIMESTAMP(9) DEFAULT NULL ON CONVERSION ERROR")  # sqlglot would drop it.
        spaced = exp.Alias(this=filled("REPLACE(_x, 'T', ' ')", x=text), alias=kind)
        return if_dated(text, call("CAST", spaced, f"{TIME_FORMATS['timestamp']}.FF"))

    def day(self, moment: Tree) -> Tree:
        """Its dates have a time of day."""
        return call("TRUNC", moment)

    def exactly(self, text: Tree) -> Tree:
        """A cast keeps the padding of a CHAR, and lets a UNION take both kinds of text."""
        if self.ignores_case:
            return super().exactly(text)
        return call("TO_NCHAR", text) if self.is_counting else text

    def inexactly(self, exact: Tree) -> Tree:
        return exact

    @staticmethod
    def _rewritten(node: Tree) -> Tree:
        """Empty text is null already, and NULLIF refuses it beside national text."""
        is_idle = isinstance(node, exp.Nullif) and node.expression == literal("")
        return node.this if is_idle else node
