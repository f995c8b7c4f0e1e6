"""Whether a child's key equals a parent's: the plainest test that agrees with the index."""

from collections.abc import Callable
from itertools import filterfalse
from typing import NamedTuple

from sqlglot import exp

from joinable_query.sql import spelling
from joinable_query.sql.dialects import Dialect
from joinable_query.sql.moments import as_like_texts, as_moments, is_date_shape, is_one_spelling
from joinable_query.sql.plan import NUMBERS, TEXTUAL, UUID_SHAPE, Key, NoSql, Plan, is_exact
from joinable_query.sql.spelling import FLOAT32_DIGITS, Operand, as_text
from joinable_query.sql.trees import Tree, all_of, equal, filled, name

_KEPT_DIGITS = 15
_UNTIDY = ("padded", "indented", "gaps", "formulas", "non-ascii")
_ODD_NUMBERS = (
    "strays",
    "leading-zeros",
    "trailing-zeros",
    "float",
    "exponents",
    "units",
    "serials",
)

# Gives the query that reads the parent once more, with its key there.
Again = Callable[[], tuple[Tree, Tree]]


class Comparison(NamedTuple):
    plan: Plan
    dialect: Dialect

    def test(self, child: Operand, parent: Operand, again: Again) -> Tree:
        left, right, are_texts = self.sides(child, parent)
        if not are_texts:
            return equal(left, right)
        ours, theirs = child.key, parent.key
        terms = [equal(left, right)]
        if self.needs_exact_test(ours, theirs):
            is_served = self._ignores_case(ours, theirs) and _are_tidy(ours, theirs)
            terms = [equal(child.tree.copy(), parent.tree.copy())] * is_served
            terms.append(self.dialect.compared(left, right))
        if theirs.twins and not is_exact(ours, theirs):
            terms.append(self._is_no_twin(child, parent, again))
        if all(key.has("blanks") and key.nulls for key in (ours, theirs)):
            terms.append(filled("TRIM(_x) <> ''", x=as_text(parent, self.dialect).tree))
        return all_of(terms)

    def sides(self, child: Operand, parent: Operand) -> tuple[Tree, Tree, bool]:
        """The two that are to be equal, and whether they are text."""
        child, parent = (side.became(side.tree.copy()) for side in (child, parent))
        ours, theirs = child.key, parent.key
        if self.plan.as_written:
            return child.tree, parent.tree, False
        if (change := ours.change) and change.how in ("float", "digits"):
            if theirs.twins:
                raise NoSql(
                    f"the ids of {theirs.column!r} cannot be told apart once they are rounded"
                )
            return self._rounded(child, change.how), self._rounded(parent, change.how), False
        if not self.plan.is_near_miss and (typed := self._typed(child, parent)):
            return *typed, False
        if self.needs_exact_test(ours, theirs) and self.dialect.name == "mysql":
            child, parent = map(self._in_utf8, (child, parent))
        if ours.kind == theirs.kind == "date" and not self.plan.is_near_miss:
            if moments := as_moments(child, parent, self.dialect):
                return *moments, False
            child, parent = as_like_texts(child, parent, self.dialect)
            return child.tree, parent.tree, True
        child, parent = self._texts(child, parent)
        return child.tree, parent.tree, True

    def _typed(self, child: Operand, parent: Operand) -> tuple[Tree, Tree] | None:
        """The two sides as they are, where the database can compare them without spelling both as
        text.
        """
        ours, theirs, held = child.key, parent.key, {child.key.held, parent.key.held}
        if held <= NUMBERS and _compare_exactly(ours, theirs):
            return self.dialect.number(*child), self.dialect.number(*parent)
        if held <= {"date", "timestamp"} or (len(held) == 1 and _is_own_equal(ours, theirs)):
            return child.tree, parent.tree
        if theirs.held == "integer" and _is_plain_integer(ours):
            text = (
                child.through("NULLIF(TRIM(CAST(_x AS TEXT)), '')") if ours.has("blanks") else child
            )
            return filled("CAST(_x AS BIGINT)", x=text.tree), parent.tree
        is_plain_uuid = ours.quirks.shapes == (UUID_SHAPE,) and not ours.has(
            "strays", "blanks", *_UNTIDY
        )
        if (theirs.held, ours.held, self.dialect.name) == (
            "uuid",
            "text",
            "postgres",
        ) and is_plain_uuid:
            text = as_text(child, self.dialect)
            return filled("CAST(_x AS UUID)", x=text.tree), parent.tree
        return None

    def _texts(self, child: Operand, parent: Operand) -> tuple[Operand, Operand]:
        dialect, keys = self.dialect, (child.key, parent.key)
        if is_exact(*keys):
            return self._as_written(child), self._as_written(parent)
        zeros = any(key.change and key.change.zeros for key in keys)
        child, parent = (self._spelled(side, zeros=zeros) for side in (child, parent))
        if _are_unlike_uuids(*keys):
            return spelling.uuid_digits(child, dialect), spelling.uuid_digits(parent, dialect)
        ignores_case = self._ignores_case(*keys) and not self.needs_exact_test(*keys)
        if (
            self.plan.keep_case and not self.plan.is_near_miss and keys[1].kind != "uuid"
        ) or ignores_case:
            return child, parent
        return spelling.folded(child, parent, dialect)

    def _spelled(self, side: Operand, *, zeros: bool) -> Operand:
        dialect, change = self.dialect, side.key.change
        if side.key.quirks.local in ("dmy", "mdy"):
            raise NoSql(f"{side.key.column!r} has dates in a local spelling, among other text")
        side = spelling.tidied(as_text(side, dialect), dialect)
        has_marks = bool(change and change.marks)
        if not has_marks or side.key.quirks.local:
            side = spelling.plain_number(spelling.composed(side, dialect), dialect)
        if change and change.how == "head":
            return side.became(filled("RTRIM(SUBSTRING(_x, 1, _n))", x=side.tree, n=change.chars))
        return spelling.loosened(side, dialect, zeros=zeros) if self.plan.is_near_miss else side

    def _as_written(self, side: Operand) -> Operand:
        text = as_text(side, self.dialect)
        return text.through("TRIM(_x)") if side.key.has("padded", "indented") else text

    def _rounded(self, side: Operand, how: str) -> Tree:
        """A long id as a float or a spreadsheet leaves it."""
        number = self.dialect.number(*side)
        if side.key.held in TEXTUAL:
            text = spelling.tidied(as_text(side, self.dialect), self.dialect).tree
            is_figure = "SUBSTRING(LTRIM(_x, '-'), 1, 1) BETWEEN '0' AND '9'"
            number = (
                filled(f"CASE WHEN {is_figure} THEN _x END", x=text)
                if side.key.kind == "text" or side.key.has("strays", "blanks")
                else text
            )
        is_spelled_roughly = self.dialect.name == "sqlite" and side.key.has("float", "exponents")
        if how == "digits" and is_spelled_roughly:
            raise NoSql(f"SQLite cannot spell out the long floats of {side.key.column!r}")
        if how == "float":
            return filled("CAST(_x AS DOUBLE)", x=number)
        whole = "BIGINT" if self.dialect.name == "sqlite" else "DECIMAL(38, 0)"
        digits = self.dialect.text(filled(f"CAST(_x AS {whole})", x=number), Key(""))
        return filled("RTRIM(SUBSTRING(_x, 1, _n)) || LENGTH(_x)", x=digits, n=_KEPT_DIGITS)

    def _is_no_twin(self, child: Operand, parent: Operand, again: Again) -> Tree:
        """The condition that picks, of several parents that are one value to the index, the one
        that is spelled alike.
        """
        dialect = self.dialect
        source, cell = again()
        twin = parent.became(cell)
        if dialect.name == "mysql":
            child, parent, twin = map(self._in_utf8, (child, parent, twin))
        ours, theirs, twins = (self._as_written(one).tree.copy() for one in (child, parent, twin))
        value, twin_value = (dialect.exactly(self.sides(child, one)[1]) for one in (parent, twin))
        # In two steps, since MySQL refuses an IN whose subquery groups by an expression.
        written = dialect.exactly(twins)
        spellings = filled("SELECT DISTINCT _v AS v, _w AS written", v=twin_value, w=written)
        spellings.set("from_", exp.From(this=source))
        shared = filled("SELECT v WHERE v IS NOT NULL GROUP BY v HAVING COUNT(written) > 1")
        named = exp.Subquery(this=spellings, alias=exp.TableAlias(this=name("spellings")))
        shared.set("from_", exp.From(this=named))
        is_shared = exp.In(this=exp.Paren(this=value), query=exp.Subquery(this=shared))
        return exp.Paren(
            this=exp.Or(this=dialect.compared(ours, theirs), expression=exp.Not(this=is_shared))
        )

    def _in_utf8(self, side: Operand) -> Operand:
        is_in = side.key.quirks.collation.startswith("utf8mb4") or side.key.held not in TEXTUAL
        return side if is_in else side.became(self.dialect.decoded(side.tree))

    def _ignores_case(self, *keys: Key) -> bool:
        """Whether MySQL compares them by one collation, to which case is nothing."""
        collations = {key.quirks.collation for key in keys if key.held in TEXTUAL}
        is_one = self.dialect.name == "mysql" and len(collations) == 1
        return is_one and collations.pop().endswith("_ci") and all(k.held != "binary" for k in keys)

    def needs_exact_test(self, ours: Key, theirs: Key) -> bool:
        """Whether the collations would fail, or take keys for equal that are not."""
        collations = {key.quirks.collation for key in (ours, theirs) if key.held in TEXTUAL}
        case_counts = bool(theirs.twins or self.plan.keep_case)
        if self.dialect.name == "mysql":
            is_plain = len(collations) == 1 and "" not in collations and not case_counts
            is_wide = ours.has("non-ascii") or theirs.has("non-ascii")
            return is_wide or not is_plain or not {ours.held, theirs.held} <= {"text", *NUMBERS}
        if self.dialect.name == "postgres":
            collations |= {"C" for key in (ours, theirs) if key.held == "binary"}  # Once decoded.
            return len(collations - {""}) > 1 or "nondeterministic" in collations
        return self.dialect.name == "sqlite" and case_counts


def _compare_exactly(ours: Key, theirs: Key) -> bool:
    """A float and another number are compared as floats, which is wrong if digits get lost."""
    held = {ours.held, theirs.held}
    if len(held) == 1 or not held & {"float", "float32"}:
        return True
    if "float32" in held:
        return all(
            k.kind == "integer" and not k.has("strays") and k.digits <= FLOAT32_DIGITS
            for k in (ours, theirs)
        )
    return not any(key.has("long") or key.digits > _KEPT_DIGITS for key in (ours, theirs))


def _is_own_equal(ours: Key, theirs: Key) -> bool:
    """Whether two columns of one family of types need nothing but their own equality."""
    if ours.held in ("instant", "uuid", "boolean", "interval"):
        return True
    if ours.has(*_UNTIDY) or theirs.has(*_UNTIDY):
        return False
    cases = {ours.case, theirs.case} - {"none"}
    are_alike = len(cases) < 2 and "mixed" not in cases
    if ours.held == "binary":
        return are_alike and ours.quirks.shapes == theirs.quirks.shapes
    if ours.held == "other":
        is_whole = not (ours.nesting or theirs.nesting or ours.type.startswith(("json", "xml")))
        return are_alike and is_whole and ours.type == theirs.type and not theirs.twins
    if ours.held != "untyped" or (ours.has("blanks") and theirs.has("blanks")):
        return False
    if ours.kind == theirs.kind == "date":
        return is_one_spelling(ours, theirs) and not (ours.has("strays") or theirs.has("strays"))
    return _is_plain_integer(ours) and _is_plain_integer(theirs)


def _is_plain_integer(key: Key) -> bool:
    is_text = key.held in ("text", "untyped") and not key.quirks.local and not key.quirks.marks
    return is_text and key.kind == "integer" and not key.has(*_ODD_NUMBERS, *_UNTIDY)


def _are_tidy(*keys: Key) -> bool:
    """Whether they differ at most in case, so that their own equality can narrow the search."""
    return all(
        key.held == "text"
        and key.kind == "text"
        and not (key.change or key.quirks.shapes or key.quirks.local)
        and not key.has("padded", "gaps", "formulas", "decomposed", "trailing-zeros")
        and all(
            len(mark.casefold()) == 1 and mark.isupper() and mark < "\u0530"
            for mark in key.quirks.marks
        )
        for key in keys
    )


def _are_unlike_uuids(ours: Key, theirs: Key) -> bool:
    shapes = [set(filterfalse(is_date_shape, key.quirks.shapes)) for key in (ours, theirs)]
    if ours.change or theirs.change:
        return "uuid" in (ours.kind, theirs.kind) and not (
            ours.change and ours.change.how == "head"
        )
    return all(shapes) and len(shapes[0] | shapes[1]) > 1
