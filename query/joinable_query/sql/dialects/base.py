"""How SQL is written for a database that has no class of its own."""

import re
from copy import copy
from typing import NamedTuple, Self

import sqlglot
from sqlglot import exp

from joinable_index.keys.steps import DECIMAL_WITH_ZEROS
from joinable_query.sql.plan import NoSql, PlanColumn
from joinable_query.sql.trees import Tree, call, equal, filled, literal, name

_MOST_NESTED = 120  # Of calls inside each other, which sqlglot writes by recursion.
_UUID_PATTERN = "^([{]?([0-9a-fA-F]{4}-?){7}[0-9a-fA-F]{4}[}]?)?$"
ANY_SPACE = r"[ \t-\r]"


class Items(NamedTuple):
    """The values inside a cell: what to add to a FROM clause, and each value there."""

    table: Tree
    value: Tree


class Dialect:
    """How SQL is written for a database. This class serves those that have none of their own."""

    lowers_any_letter = True
    composes = has_uuids = True
    count, whole_number, limit = "COUNT", "DECIMAL(38, 0)", "LIMIT {}"
    after_order = ""  # What lets an ordered query be a subquery, so that its rows can be counted.
    uncomparable = ""  # A pattern for the names of the types that `=` and GROUP BY refuse.
    integer_padding = " "  # A pattern for what a cast overlooks around an integer.
    spells_floats = True  # Whether a cast to text keeps a float's digits, and has no exponent.
    # Whether a subquery may read the items of a cell, and whether one may be in a join's condition.
    queries_items = joins_on_queries = True
    has_no_empty_text = False  # Whether empty text is null.
    # Whether `=` may take different texts for one, and whether that is so for their case.
    merges_texts = ignores_case = False
    is_counting = False  # A count tells all texts apart, and a join only where that matters.

    def __init__(self, dialect: str) -> None:
        self.name, self._sqlglot = dialect, sqlglot.Dialect.get_or_raise(dialect)

    def for_counting(
        self, *, ignores_case: bool, merges_texts: bool, has_no_empty_text: bool, folds: bool
    ) -> Self:
        """The dialect for a database that has said how it compares."""
        own = copy(self)
        own.is_counting, own.ignores_case = True, ignores_case
        own.merges_texts |= merges_texts
        own.has_no_empty_text |= has_no_empty_text
        own.lowers_any_letter &= folds
        return own

    def is_blank(self, text: str, *, is_so: bool = True) -> str:
        """The test of a text, as SQL, for having nothing but spaces, or for having more."""
        if self.has_no_empty_text:
            return f"TRIM({text}) IS {'NULL' if is_so else 'NOT NULL'}"
        return f"TRIM({text}) {'=' if is_so else '<>'} ''"

    def is_white_space(self, text: str) -> str:
        """The test of a text, as SQL, for having nothing but spaces, tabs and line breaks."""
        spaced = "REPLACE(REPLACE(REPLACE(_x, CHR(9), ' '), CHR(10), ' '), CHR(13), ' ')"
        return self.is_blank(self.written(filled(spaced, x=exp.Var(this=text))))

    def written(self, tree: Tree) -> str:
        try:
            return self._sqlglot.generate(
                tree, copy=False, unsupported_level=sqlglot.ErrorLevel.RAISE
            )
        except sqlglot.UnsupportedError:
            raise NoSql(f"{self.name} lacks a function that it needs") from None

    def comparable(self, cell: Tree, key: PlanColumn) -> Tree:
        """A column, in a type that can be compared."""
        if self.uncomparable and re.fullmatch(self.uncomparable, key.type):
            raise NoSql(f"{self.name} cannot compare the type of {key.column!r}")
        return cell

    def uncollated(self, text: Tree) -> Tree:
        """A text whose characters the steps take as they are, whatever its column's collation."""
        return text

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

    def single_spaced(self, text: Tree) -> Tree:
        """Runs of spaces become one, by way of two marks that no key is likely to have."""
        return filled("REPLACE(REPLACE(REPLACE(_x, ' ', '⸨⸩'), '⸩⸨', ''), '⸨⸩', ' ')", x=text)

    def is_decimal(self, text: Tree) -> Tree:
        """Whether it is a number whose last zeros normalisation drops."""
        return self.fits(text, DECIMAL_WITH_ZEROS)

    def fits(self, text: Tree, pattern: str) -> Tree:
        return exp.RegexpLike(this=text, expression=literal(pattern))

    def suits(self, text: Tree, cast: str) -> Tree:
        """Whether it has the form that the step `integer` or `uuid` takes."""
        padding = self.integer_padding
        integer = f"^({padding}*[-+]?[0-9]{{1,19}}{padding}*| *)$"
        return self.fits(text, integer if cast == "integer" else _UUID_PATTERN)

    def digits(self, text: Tree) -> Tree:
        return call("REGEXP_REPLACE", text, "[^0-9]", "")

    def moment(self, text: Tree, *, is_zoned: bool, digits: int) -> Tree:
        """From ISO text with so many digits after the seconds. It is null for other text."""
        return filled(f"TRY_CAST(_x AS TIMESTAMP{'TZ' * is_zoned})", x=text)

    def now(self, beside: PlanColumn) -> Tree:
        return exp.CurrentTimestamp()

    def on_timeline(self, moment: Tree) -> Tree:
        """A date or a time, in a type that can be compared with any other."""
        return moment

    def day(self, moment: Tree) -> Tree:
        return filled("CAST(_x AS DATE)", x=moment)

    def compared(self, left: Tree, right: Tree) -> Tree:
        """Whether two texts have the same characters, whatever their collations."""
        return equal(self.exactly(left), self.exactly(right))

    def exactly(self, text: Tree) -> Tree:
        """What is equal only for the same text. A last mark keeps any padding before it."""
        if self.ignores_case:
            raise NoSql("its database ignores case, and no way is known to compare exactly there")
        return call("CONCAT", text, "|") if self.merges_texts else text

    def inexactly(self, exact: Tree) -> Tree:
        """The text again, from what `exactly` has made of it."""
        return filled("SUBSTRING(_x, 1, LENGTH(_x) - 1)", x=exp.Paren(this=exact))

    def has_any(self, rows: exp.Select) -> Tree:
        """The condition that a query, which selects nothing yet, has a row."""
        self.require_queries_of_items()
        return exp.Exists(this=rows.select(literal(1)))

    def require_queries_of_items(self) -> None:
        if not self.queries_items:
            raise NoSql(f"{self.name} runs no subquery over the items of a cell")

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


def if_dated(text: Tree, moment: Tree) -> Tree:
    """Null unless the text begins as an ISO date, since a cast may make a time of other text."""
    return filled("CASE WHEN _x LIKE '____-__-__%' THEN _moment END", x=text, moment=moment)


def rows_of(function: Tree, alias: str) -> Items:
    named = exp.TableAlias(this=name(alias), columns=[name("value")])
    return Items(
        exp.Table(this=function, alias=named), exp.Column(this=name("value"), table=name(alias))
    )
