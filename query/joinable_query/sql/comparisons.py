"""Whether a child's key equals a parent's after their steps, whatever the database's collations."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from sqlglot import exp

from joinable_index.keys.types import NUMBERS
from joinable_query.sql import choice
from joinable_query.sql.dialects import Dialect
from joinable_query.sql.plan import TEXTUAL, NoSql, Plan, PlanColumn
from joinable_query.sql.steps import Operand, as_text, stepped
from joinable_query.sql.trees import Tree, all_of, equal, filled, name

# Gives the query that reads the parent once more, with its key there.
Again = Callable[[], tuple[Tree, Tree]]
# All of MySQL's and MariaDB's collations are PAD SPACE, but for those that are named so.
_pads_spaces = re.compile(r"(?!.*_(0900|nopad)_)\w+_\w+").fullmatch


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
            terms = [self.dialect.compared(left, right)]
            if self._ignores_case(ours, theirs) and _are_tidy(ours, theirs):
                terms.insert(0, equal(child.tree.copy(), parent.tree.copy()))  # An index serves it.
        if theirs.twins_apart:
            terms.append(self._is_no_twin(child, parent, again))
        may_be_blank = ours.has_many or (ours.has("blanks") and ours.nulls)
        if may_be_blank and theirs.has("blanks") and theirs.nulls:
            is_filled = self.dialect.is_blank("_x", is_so=False)
            terms.append(as_text(parent, self.dialect).through(is_filled))
        return all_of(terms)

    def sides(self, child: Operand, parent: Operand) -> tuple[Tree, Tree, bool]:
        """The two that are to be equal, and whether they are text."""
        child, parent = (side._replace(tree=side.tree.copy()) for side in (child, parent))
        ours, theirs, dialect = child.key, parent.key, self.dialect
        if self.plan.as_written:
            return child.tree, parent.tree, False
        names = {step.name for step in (*ours.steps, *theirs.steps)}
        if names & {"round-float", "round-digits"} and theirs.twins_apart:
            raise NoSql(f"the ids of {theirs.column!r} cannot be told apart once they are rounded")
        if names & {"timestamp", "instant"} and choice.has_mixed_zones(ours, theirs):
            raise NoSql("its times are written in several ways, with and without a zone")
        if not _are_texts(ours, theirs):
            left, right = (
                stepped(side, dialect).tree if side.key.steps else dialect.number(*side[:2])
                for side in (child, parent)
            )
            return left, right, False
        if not self.needs_exact_test(ours, theirs) and self._ignores_case(ours, theirs):
            child, parent = map(_without_folding, (child, parent))
        elif dialect.name == "mysql" and self.needs_exact_test(ours, theirs):
            child, parent = map(self._in_utf8, (child, parent))
        child, parent = stepped(child, dialect, theirs.steps), stepped(parent, dialect, ours.steps)
        child, parent = as_text(child, dialect), as_text(parent, dialect)
        if self.needs_exact_test(ours, theirs) and self._ignores_padding(ours, theirs):
            return child.through("RTRIM(_x)"), parent.through("RTRIM(_x)"), True
        return child.tree, parent.tree, True

    def as_written(self, side: Operand) -> Tree:
        """A key before its steps, by which twins are told apart."""
        if self.dialect.name == "mysql":
            side = self._in_utf8(side)
        text = as_text(side, self.dialect)
        is_trimmed = any(step.name == "trim" for step in side.key.steps)
        return text.through("TRIM(_x)") if is_trimmed else text.tree.copy()

    def needs_exact_test(self, ours: PlanColumn, theirs: PlanColumn) -> bool:
        """Whether the collations would fail, or take keys for equal that are not."""
        collations = {key.quirks.collation for key in (ours, theirs) if key.held in TEXTUAL}
        case_counts = bool(theirs.twins or theirs.twins_apart or self.plan.keep_case)
        if self.dialect.name == "mysql":
            is_plain = len(collations) == 1 and "" not in collations and not case_counts
            is_wide = ours.has("non-ascii") or theirs.has("non-ascii")
            return is_wide or not is_plain or not {ours.held, theirs.held} <= {"text", *NUMBERS}
        if self.dialect.name == "postgres":
            collations |= {"C" for key in (ours, theirs) if key.held == "binary"}  # Once decoded.
            return len(collations - {""}) > 1 or "nondeterministic" in collations
        if self.dialect.name == "sqlite":
            return case_counts
        return self.dialect.merges_texts and (self.dialect.is_counting or case_counts)

    def _is_no_twin(self, child: Operand, parent: Operand, again: Again) -> Tree:
        """The condition that picks, of several parents that the steps make equal, the one that is
        spelled alike.
        """
        dialect = self.dialect
        source, cell = again()
        twin = parent._replace(tree=cell)
        ours, theirs, twins = map(self.as_written, (child, parent, twin))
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
        return side if is_in else side._replace(tree=self.dialect.decoded(side.tree))

    def _ignores_case(self, *keys: PlanColumn) -> bool:
        return self.dialect.name == "mysql" and choice.shares_case_blind_collation(*keys)

    def _ignores_padding(self, *keys: PlanColumn) -> bool:
        """Whether MySQL's `=` overlooks their trailing spaces.

        An exact test then does so too. A count always has one, and the link's SQL may not.
        """
        collations = {key.quirks.collation for key in keys if key.held in TEXTUAL}
        is_one = len(collations) == 1 and all(key.held != "binary" for key in keys)
        return self.dialect.name == "mysql" and is_one and bool(_pads_spaces(collations.pop()))


def _are_texts(ours: PlanColumn, theirs: PlanColumn) -> bool:
    """Whether the two are compared as text, and not by a type of their own."""
    if last := [key.steps[-1] for key in (ours, theirs) if key.steps]:
        return all(step.gives == "text" and step.name != "round-digits" for step in last)
    if not {ours.held, theirs.held} <= {"text", "untyped"}:
        return False
    # A file's columns of one kind get one type wherever they are loaded, and so need no cast.
    if "text" in (ours.held, theirs.held) or (ours.has("blanks") and theirs.has("blanks")):
        return True
    if ours.kind == theirs.kind == "date" and choice.is_one_spelling(ours, theirs):
        return ours.has("strays") or theirs.has("strays")
    return not (choice.is_plain_integer(ours) and choice.is_plain_integer(theirs))


def _without_folding(side: Operand) -> Operand:
    has_digits = any(step.name == "uuid-digits" for step in side.key.steps)
    steps = (step for step in side.key.steps if has_digits or step.name not in ("lower", "upper"))
    return side._replace(key=replace(side.key, steps=tuple(steps)))


def _are_tidy(*keys: PlanColumn) -> bool:
    """Whether they differ at most in case, so that their own equality can narrow the search."""
    letters = "".join(step.argument for key in keys for step in key.steps)
    return all(
        key.held == "text" and all(step.name in ("lower", "upper") for step in key.steps)
        for key in keys
    ) and all(len(one.casefold()) == 1 and one.isupper() and one < "\u0530" for one in letters)
