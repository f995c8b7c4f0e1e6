"""A link's keys as expressions over one row, and the tests for a key that counts as none."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from sqlglot import exp

from joinable_index.keys.steps import KeyStep
from joinable_index.keys.tally import PLACEHOLDERS
from joinable_index.keys.types import NUMBERS
from joinable_index.values import traits
from joinable_query.sql.comparisons import Comparison
from joinable_query.sql.conditions import live_test, moment, operand, type_test
from joinable_query.sql.dialects import Dialect
from joinable_query.sql.leniency import held_after, lenient
from joinable_query.sql.plan import TEXTUAL, NoSql, Plan, PlanColumn
from joinable_query.sql.steps import Operand, as_text, stepped
from joinable_query.sql.trees import Tree, filled, literal

CHILD, PARENT = 0, 1
_READING = ("timestamp", "instant", "round-float", "round-digits")
_CASTS = ("integer", "uuid")


class Pair(NamedTuple):
    """A child's column and its parent's as SQL, each after its steps.

    `held` is the family of the results.
    `written` has both before their steps, where twins are told apart. `unread` has the text of a
    cell of which the steps leave nothing, which is a key all the same, or of a placeholder that
    they change. The sides `are_exact` if their dialect has made something else of their text.
    """

    sides: tuple[str, str]
    held: str
    written: tuple[str, str] | None
    unread: tuple[str, str] | None
    are_exact: bool = False


class RowKeys(NamedTuple):
    """`aliases` are those of the child and the parent. A `side` is `CHILD` or `PARENT`."""

    plan: Plan
    dialect: Dialect
    aliases: tuple[str, str]
    placeholders: tuple[str, ...] = ()

    def pairs(self, plan: Plan) -> list[Pair]:
        """Of this link's plan, or of a more lenient one."""
        comparison, dialect, pairs = Comparison(plan, self.dialect), self.dialect, []
        for ours, theirs in plan.pairs:
            child, own = operand(plan.child, ours, self.aliases[CHILD], dialect)
            parent, other = operand(plan.parent, _own_zero(theirs), self.aliases[PARENT], dialect)
            if (own or other) and len(plan.pairs) > 1:
                raise NoSql("it has several columns, of which some are lists")
            left, right, are_texts = comparison.sides(child, parent)
            written = None
            if theirs.twins_apart and (are_texts or plan.as_written):
                one, twin = (dialect.exactly(comparison.as_written(s)) for s in (child, parent))
                written = self.sql(one), self.sql(twin)
            held = "text" if are_texts else held_after(child.key)
            unread = None
            if any(s.name in _READING or s.changes_value for s in (*ours.steps, *theirs.steps)):
                unread = self._unread(child, left, held), self._unread(parent, right, held)
            if are_exact := are_texts and comparison.needs_exact_test(child.key, parent.key):
                left, right = map(dialect.exactly, (left, right))
            pairs.append(Pair((self.sql(left), self.sql(right)), held, written, unread, are_exact))
        return pairs

    def as_written(self, side: int) -> list[Pair]:
        """One table's keys before their steps, which is how a cell is empty or a placeholder."""
        end, found = (self.plan.child, self.plan.parent)[side], []
        for key in end.keys:
            steps = [step for step in key.steps if step.unpacks or step.name == "clean"]
            if key.quirks.marks and not any(step.name == "clean" for step in steps):
                steps.append(KeyStep("clean", key.quirks.marks))
            bare = replace(key, steps=tuple(steps))
            cell, _ = operand(end, bare, self.aliases[side], self.dialect)
            sql = self.sql(stepped(cell, self.dialect).tree)
            is_text = end.layout.format == "csv" or any(not step.unpacks for step in steps)
            found.append(Pair((sql, sql), "text" if is_text else cell.key.held, None, None))
        return found

    def cells(self, side: int) -> list[str]:
        """The text of each of a key's cells, before its steps."""
        end = (self.plan.child, self.plan.parent)[side]
        own = (operand(end, key, self.aliases[side], self.dialect)[0] for key in end.keys)
        return [self.sql(as_text(one, self.dialect).tree) for one in own]

    def items(self, side: int) -> str | None:
        """What to join to a table to have a row for each key, where its keys are in lists."""
        end = (self.plan.child, self.plan.parent)[side]
        _, items = operand(end, end.keys[0], self.aliases[side], self.dialect)
        return items and self.sql(items.table)

    def is_meant(self, side: int = CHILD) -> str | None:
        """Whether the link means a row: a live parent, or a child of its type, even respelled."""
        if side == PARENT and self.plan.live_rows:
            return self.sql(live_test(self.plan, self.aliases[PARENT], self.dialect))
        if side == PARENT or not self.plan.child.type_key:
            return None
        plans = self.plan, lenient(self.plan)
        return " OR ".join(self.sql(type_test(x, self.aliases[CHILD], self.dialect)) for x in plans)

    def is_empty(self, pairs: Sequence[Pair], side: int = CHILD) -> str:
        tests = []
        for pair in pairs:
            test = f"{pair.sides[side]} IS NULL"
            if self._may_be_text(pair):
                test += f" OR {self.dialect.is_white_space(self.text(pair, pair.sides[side]))}"
            tests.append(f"(({test}) AND {pair.unread[side]} IS NULL)" if pair.unread else test)
        return " OR ".join(tests)

    def is_placeholder(self, pairs: Sequence[Pair]) -> str:
        """Whether the child's key holds one of the link's placeholders. It is empty if none can."""
        numbers = [one for one in self.placeholders if one in ("0", "-1")]
        texts, tests = self._texts([*self.placeholders, *(f"{n}.0" for n in numbers)]), []
        for pair in pairs if texts else ():
            if pair.unread:
                tests.append(f"{pair.unread[CHILD]} IN ({texts})")
            if self._may_be_text(pair) or pair.held == "uuid":
                tests.append(f"LOWER(TRIM({self.text(pair, pair.sides[CHILD])})) IN ({texts})")
            elif pair.held in NUMBERS and numbers:
                tests.append(f"{pair.sides[CHILD]} IN ({', '.join(numbers)})")
        return " OR ".join(tests)

    def is_undated(self) -> str | None:
        """A text that is no date is not empty: its row finds no parent."""
        if not (end := self.plan.child).dates:
            return None
        side, _ = operand(end, end.dates[0], self.aliases[CHILD], self.dialect)
        test = f"{self.sql(side.tree)} IS NULL"
        if side.key.held in TEXTUAL:
            text = self.sql(as_text(side, self.dialect).through("LOWER(TRIM(_x))"))
            # Where empty text is null, it would make the test null for every other.
            blank = [] if self.dialect.has_no_empty_text else [""]
            test += f" OR {text} IN ({self._texts([*blank, *sorted(traits.PLACEHOLDERS)])})"
            if not blank:
                test += f" OR {text} IS NULL"
        return test

    def moments(self, side: int) -> list[str]:
        """A window's columns: the child's one, or the parent's start and end."""
        end = (self.plan.child, self.plan.parent)[side]
        own = (operand(end, key, self.aliases[side], self.dialect)[0] for key in end.dates)
        return [self.sql(moment(one, self.dialect)) for one in own]

    def cast_failures(self, side: int) -> Iterator[str]:
        """For each cast among a table's steps, an expression that is 1 where it fails, else 0."""
        end = (self.plan.child, self.plan.parent)[side]
        for key in end.keys:
            for place, step in enumerate(key.steps):
                if step.name in _CASTS:
                    before = replace(key, steps=key.steps[:place])
                    cell, _ = operand(end, before, self.aliases[side], self.dialect)
                    text = as_text(stepped(cell, self.dialect), self.dialect).tree
                    yield self.sql(self._fails(text, step))

    def text(self, pair: Pair, key: str) -> str:
        tree, dialect = exp.Var(this=key), self.dialect
        if dialect.name == "mysql" and not (pair.held == "text" and key.startswith("`")):
            return self.sql(dialect.decoded(tree))
        if pair.are_exact and dialect.name not in ("postgres", "sqlite"):  # Theirs are still text.
            return self.sql(dialect.inexactly(tree))
        is_text = pair.held == "text" and dialect.name != "sqlite"
        return key if is_text else self.sql(dialect.text(tree, PlanColumn(key)))

    def sql(self, tree: Tree) -> str:
        return self.dialect.written(tree.copy())

    def _fails(self, text: Tree, cast: KeyStep) -> Tree:
        number = f"CAST(NULLIF(TRIM(_x), '') AS {self.dialect.whole_number})"
        is_long = f"ABS({number}) > 9223372036854775807"
        fits = self.dialect.suits(text.copy(), cast.name)
        also = f"WHEN {is_long} THEN 1" if cast.name == "integer" else ""
        return filled(f"CASE WHEN NOT (_fits) THEN 1 {also} ELSE 0 END", fits=fits, x=text)

    def _unread(self, side: Operand, key: Tree, held: str) -> str:
        if side.key.held not in TEXTUAL:
            return "NULLIF('', '')"
        cell = as_text(side, self.dialect)
        text = self.sql(cell.through("LOWER(TRIM(_x))"))
        is_unread = f"{self.sql(key)} IS NULL"
        if held == "text":
            is_blank = self.dialect.is_white_space(self.sql(key))
            is_unread += f" OR {is_blank} OR {text} IN ({self._texts(PLACEHOLDERS)})"
        is_empty = self.dialect.is_white_space(self.sql(cell.tree))
        return f"CASE WHEN {is_empty} THEN NULL WHEN {is_unread} THEN {text} END"

    def _may_be_text(self, pair: Pair) -> bool:
        return pair.held in TEXTUAL or self.dialect.name == "sqlite"

    def _texts(self, texts: Iterable[str]) -> str:
        return ", ".join(self.sql(literal(text)) for text in texts)


def key_columns(pairs: Sequence[Pair], side: int, prefix: str = "k") -> dict[str, str]:
    """All that tells one of a table's keys from another, each part under an alias."""
    keys: dict[str, str] = {}
    for at, pair in enumerate(pairs):
        parts = {prefix: pair.sides, "w": pair.written, "u": pair.unread}
        keys |= {f"{part}{at}": both[side] for part, both in parts.items() if both}
    return keys


def by_alias(pairs: Sequence[Pair]) -> list[Pair]:
    """The pairs as a query sees them that selects from their `key_columns`."""
    return [
        pair._replace(sides=(f"k{at}",) * 2, unread=pair.unread and (f"u{at}",) * 2)
        for at, pair in enumerate(pairs)
    ]


def _own_zero(key: PlanColumn) -> PlanColumn:
    """Where both ends have the same step, zeros are stripped to nothing, which looks empty."""
    steps = (replace(s, argument="0") if s.name == "strip-zeros" else s for s in key.steps)
    return replace(key, steps=tuple(steps))
