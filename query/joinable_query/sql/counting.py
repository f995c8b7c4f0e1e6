"""The statements by which a database counts a link, made of the same trees as the link's own SQL.

Each table is first grouped by its keys after their steps, and the groups are then joined. So the
database can use a hash join whatever the steps are. Only numbers come back.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from sqlglot import exp

from joinable_index.keys.steps import KeyStep
from joinable_index.keys.tally import PLACEHOLDERS
from joinable_index.keys.types import NUMBERS
from joinable_index.values import traits
from joinable_query.model.figures import Figures
from joinable_query.sql.comparisons import Comparison
from joinable_query.sql.conditions import is_in_window, moment, operand, type_test
from joinable_query.sql.dialects import Dialect
from joinable_query.sql.leniency import held_after, lenient
from joinable_query.sql.plan import TEXTUAL, NoSql, Plan, PlanColumn
from joinable_query.sql.steps import Operand, as_text, stepped
from joinable_query.sql.trees import Tree, filled, literal, name

_ROW = "r"  # The alias of a table whose keys are being worked out.
_PLACE = "joinable_row"
# The marks of keys that count as none. Any other has 0.
_EMPTY, _LISTED = -2, -1
_READING = ("timestamp", "instant", "round-float", "round-digits")
# MariaDB indexes no long text of a subquery, and would compare every pair of keys.
_MYSQL_HASH = "CRC32(WEIGHT_STRING(RTRIM({})))"
_CAST_PATTERNS = {
    "integer": "^ *([-+]?[0-9]{1,19})? *$",
    "uuid": "^([{]?([0-9a-fA-F]{4}-?){7}[0-9a-fA-F]{4}[}]?)?$",
}


class _Pair(NamedTuple):
    """A child's column and its parent's as SQL, each after its steps.

    `held` is the family of the results.
    `written` has both before their steps, where twins are told apart. `unread` has the text of a
    cell of which the steps leave nothing, which is a key all the same, or of a placeholder that
    they change.
    """

    sides: tuple[str, str]
    held: str
    written: tuple[str, str] | None
    unread: tuple[str, str] | None


class Counting(NamedTuple):
    """Writes the statements for one link. Each of the `sources` is what follows FROM."""

    plan: Plan
    dialect: Dialect
    sources: tuple[str, str]
    placeholders: tuple[str, ...] = ()

    @property
    def may_be_respelled(self) -> bool:
        """Whether more keys may match than the link's own steps let."""
        return bool(self.plan.child.type_key) or lenient(self.plan).pairs != self.plan.pairs

    def matches(self, *, with_respelled: bool = False) -> str:
        """Counts what the child's keys find. `figures_from` reads its rows."""
        plan, pairs = self.plan, self._pairs(self.plan)
        value = self._keys(pairs, 0, "k")
        if plan.child.type_key:
            value["typed"] = _flag(self._sql(type_test(plan, _ROW, self.dialect)))
        loose = self._pairs(lenient(plan)) if with_respelled else []
        cells = value | self._keys(loose, 0, "l") | self._child_dates()
        # Older releases of SQLite parse too few levels for steps inside so many subqueries.
        has_steps = loose or any(key.steps for pair in plan.pairs for key in pair)
        lifted = list[str]() if has_steps and self.dialect.name == "sqlite" else None
        groups = self._joined(self._grouped(0, cells, lifted), [*cells, "n"], pairs, "k", lifted)
        if loose:
            groups = self._joined(groups, [*cells, "n", "k_found"], loose, "l", lifted)
        is_empty = self._is_empty(pairs)
        if plan.child.dates:
            is_empty += " OR undated = 1"
        is_lost, is_listed = "k_found = 0", self._is_listed(pairs) or "0 = 1"
        counts = {
            "n": "n",
            "lost": f"CASE WHEN {is_lost} THEN n ELSE 0 END",
            "respelled": f"CASE WHEN {is_lost} AND l_found > 0 THEN n ELSE 0 END" if loose else "0",
            "extra": "CASE WHEN k_found > 1 THEN k_found - 1 ELSE 0 END",
        }
        mark = (
            f"CASE WHEN {is_empty} THEN {_EMPTY} WHEN k_found > 0 THEN 0 "
            f"WHEN {is_listed} THEN {_LISTED} ELSE 0 END"
        )
        values = _select({**_same(value), "mark": mark, **counts}, f"({groups}) g")
        if cells.keys() != value.keys():  # A value may have several groups.
            sums = {"mark": "mark"} | {count: f"SUM({count})" for count in counts}
            by = ", ".join([*value, "mark"])
            values = f"{_select(sums, f'({values}) d')} GROUP BY {by}"
        return (f"WITH {', '.join(lifted)} " if lifted else "") + (
            f"SELECT mark, SUM(n), COUNT(*), SUM(lost), SUM({_flag('lost > 0')}), SUM(respelled), "
            f"SUM({_flag('respelled = lost AND lost > 0')}), SUM(extra) "
            f"FROM ({values}) v GROUP BY mark"
        )

    def parents(self) -> str:
        """Counts the parent's rows that have a key, and those of them that repeat one."""
        pairs = self._pairs(self.plan)
        groups = self._grouped(1, self._keys(pairs, 1, "k"))
        return (
            f"SELECT SUM(n), SUM(n) - COUNT(*) FROM ({groups}) p "
            f"WHERE NOT ({self._is_empty(pairs)})"
        )

    def single_keys(self) -> tuple[str, str]:
        """For a link of one column, the child's filled keys and all of the parent's.

        Each is what follows FROM, and has the column `k0`.
        """
        [pair] = (one._replace(unread=None) for one in self._pairs(self.plan))
        ours, theirs = (f"({_select({'k0': pair.sides[n]}, self._rows(n))}) t" for n in (0, 1))
        return f"{ours} WHERE NOT ({self._is_empty([pair])})", theirs

    def listing_rows(self) -> str:
        """Counts the rows of a child whose keys are in lists, and those that have a key."""
        pairs = self._pairs(self.plan)
        cells = self._keys(pairs, 0, "k") | self._child_dates() | {_PLACE: _PLACE}
        keys = _select(cells, self._rows(0, is_numbered=True))
        is_empty = self._is_empty(pairs) + (" OR undated = 1" if self.plan.child.dates else "")
        having = f"SELECT COUNT(DISTINCT {_PLACE}) AS n FROM ({keys}) t WHERE NOT ({is_empty})"
        every = f"SELECT COUNT(*) AS n FROM {self._rows(0, unnests=False)}"
        return f"SELECT a.n, b.n FROM ({every}) a CROSS JOIN ({having}) b"

    def refusals(self) -> Iterator[str]:
        """For each cast among the steps, a statement that counts the cells that it fails on."""
        for at, end in enumerate((self.plan.child, self.plan.parent)):
            casts = [(k, n) for k in end.keys for n, s in enumerate(k.steps) if _is_cast(s)]
            for key, place in casts:
                before = replace(key, steps=key.steps[:place])
                side, _ = operand(end, before, _ROW, self.dialect)
                text = as_text(stepped(side, self.dialect), self.dialect).tree
                fails = self._sql(self._fails(text, key.steps[place]))
                yield f"SELECT SUM({fails}) FROM {self._rows(at)}"

    def _fails(self, text: Tree, cast: KeyStep) -> Tree:
        is_long = "ABS(CAST(NULLIF(TRIM(_x), '') AS DECIMAL(38, 0))) > 9223372036854775807"
        if self.dialect.name == "sqlite":
            fits = filled("TRIM(LTRIM(TRIM(_x), '+-'), '0123456789') = ''", x=text)
        else:
            fits = self.dialect.fits(text, _CAST_PATTERNS[cast.name])
        also = f"WHEN {is_long} THEN 1" if cast.name == "integer" else ""
        return filled(f"CASE WHEN NOT (_fits) THEN 1 {also} ELSE 0 END", fits=fits, x=text)

    def _pairs(self, plan: Plan) -> list[_Pair]:
        comparison, dialect, pairs = Comparison(plan, self.dialect), self.dialect, []
        for ours, theirs in plan.pairs:
            child, own = operand(plan.child, ours, _ROW, dialect)
            parent, other = operand(plan.parent, _own_zero(theirs), _ROW, dialect)
            if (own or other) and len(plan.pairs) > 1:
                raise NoSql("it has several columns, of which some are lists")
            left, right, are_texts = comparison.sides(child, parent)
            if are_texts and comparison.needs_exact_test(child.key, parent.key):
                left, right = map(dialect.exactly, (left, right))
            written = None
            if theirs.twins_apart and (are_texts or plan.as_written):
                one, twin = (dialect.exactly(comparison.as_written(s)) for s in (child, parent))
                written = self._sql(one), self._sql(twin)
            held = "text" if are_texts else held_after(child.key)
            unread = None
            if any(s.name in _READING or s.changes_value for s in (*ours.steps, *theirs.steps)):
                unread = self._unread(child, left, held), self._unread(parent, right, held)
            pairs.append(_Pair((self._sql(left), self._sql(right)), held, written, unread))
        return pairs

    def _unread(self, side: Operand, key: Tree, held: str) -> str:
        if side.key.held not in TEXTUAL:
            return "NULLIF('', '')"
        text = self._sql(as_text(side, self.dialect).through("NULLIF(LOWER(TRIM(_x)), '')"))
        is_unread = f"{self._sql(key)} IS NULL"
        if held == "text":
            is_unread += (
                f" OR TRIM({self._sql(key)}) = '' OR {text} IN ({self._texts(PLACEHOLDERS)})"
            )
        return f"CASE WHEN {is_unread} THEN {text} END"

    def _keys(self, pairs: Sequence[_Pair], side: int, prefix: str) -> dict[str, str]:
        keys: dict[str, str] = {}
        for at, pair in enumerate(pairs):
            parts = {prefix: pair.sides, "w": pair.written, "u": pair.unread}
            keys |= {f"{part}{at}": both[side] for part, both in parts.items() if both}
        return keys

    def _child_dates(self) -> dict[str, str]:
        """A text that is no date is not empty: its row finds no parent."""
        if not (end := self.plan.child).dates:
            return {}
        side, _ = operand(end, end.dates[0], _ROW, self.dialect)
        is_undated = f"{self._sql(side.tree)} IS NULL"
        if side.key.held in TEXTUAL:
            text = self._sql(as_text(side, self.dialect).through("LOWER(TRIM(_x))"))
            is_undated += f" OR {text} IN ({self._texts(['', *sorted(traits.PLACEHOLDERS)])})"
        return {"moment": self._sql(moment(side, self.dialect)), "undated": _flag(is_undated)}

    def _parent_dates(self) -> dict[str, str]:
        end = self.plan.parent
        sides = (operand(end, key, _ROW, self.dialect)[0] for key in end.dates)
        dates = (self._sql(moment(side, self.dialect)) for side in sides)
        return dict(zip(("first_moment", "last_moment"), dates, strict=False))

    def _rows(self, side: int, *, unnests: bool = True, is_numbered: bool = False) -> str:
        """What follows FROM, for the rows that the link means with a row for each key."""
        plan = self.plan
        end = (plan.child, plan.parent)[side]
        titles = ", ".join(dict.fromkeys(self._sql(name(key.title)) for key in end.used))
        if is_numbered:
            titles += f", ROW_NUMBER() OVER () AS {_PLACE}"
        rows = f"(SELECT {titles} FROM {self.sources[side]}) {self._sql(name(_ROW))}"
        _, items = operand(end, end.keys[0], _ROW, self.dialect)
        if items and unnests:
            rows += f" CROSS JOIN {self._sql(items.table)}"
        if end.type_key:
            tests = (self._sql(type_test(one, _ROW, self.dialect)) for one in (plan, lenient(plan)))
            rows += f" WHERE {' OR '.join(tests)}"
        return rows

    def _grouped(
        self, side: int, cells: dict[str, str], lifted: list[str] | None = None, **more: str
    ) -> str:
        """Each combination of these expressions, with the count `n` of its rows and any `more`.

        With a list for what is `lifted`, the expressions go there, for a WITH clause.
        """
        # SQLite may compare by the child's collation, so the parent's must merge nothing.
        ending = " COLLATE BINARY" if side and self.dialect.name == "sqlite" else ""
        by = ", ".join(alias + ending for alias in cells)
        rows = f"({_select(cells, self._rows(side))})"
        if lifted is not None:
            rows, query = f"joinable_{len(lifted)}", rows
            lifted.append(f"{rows} AS {query}")
        return _select({**_same(cells), **more, "n": "COUNT(*)"}, f"{rows} t GROUP BY {by}")

    def _joined(
        self,
        groups: str,
        carried: list[str],
        pairs: list[_Pair],
        prefix: str,
        lifted: list[str] | None,
    ) -> str:
        """The child's groups, each with how many of the parent's rows it finds."""
        plan, is_sqlite = self.plan, self.dialect.name == "sqlite"
        tests, more = [], {}
        for at, pair in enumerate(pairs):
            key, sides = f"{prefix}{at}", "cp"
            if is_sqlite and not pair.sides[0].startswith('"'):  # A bare column's collation counts.
                sides = "pc"
            tests.append(" = ".join(f"{side}.{key}" for side in sides))
            if pair.unread and pair.held == "text":  # What steps have emptied meets no blank.
                tests.append(f"TRIM({self._text(pair, f'p.{key}')}) <> ''")
            if self.dialect.name == "mysql" and pair.held == "text":
                more[f"hash{at}"] = _MYSQL_HASH.format(key)
                tests.append(f"p.hash{at} = {_MYSQL_HASH.format(f'c.{key}')}")
            if pair.written:
                least, most = (f"{end}(w{at}) OVER (PARTITION BY {key})" for end in ("MIN", "MAX"))
                more[f"alone{at}"] = _flag(f"{least} = {most}")
                tests.append(f"(c.w{at} = p.w{at} OR p.alone{at} = 1)")
        # A parent's key must be one group, whatever its cells were before their steps.
        keys = self._keys([pair._replace(unread=None) for pair in pairs], 1, prefix)
        cells = keys | self._parent_dates()
        parents = self._grouped(1, cells, lifted, **more)
        if plan.child.type_key and prefix == "k":
            tests.append("c.typed = 1")
        if plan.parent.dates:
            when = exp.column("moment", "c") if plan.child.dates else None
            span = (exp.column(end, "p") for end in ("first_moment", "last_moment"))
            tests.append(self._sql(is_in_window(plan, when, next(span), next(span), self.dialect)))
        columns = ", ".join(f"c.{alias}" for alias in carried)
        joined = f"({groups}) c LEFT JOIN ({parents}) p ON {' AND '.join(tests)}"
        if plan.parent.dates or (is_sqlite and not plan.keep_case):  # It may find several groups.
            found = f"COALESCE(SUM(p.n), 0) AS {prefix}_found"
            return f"SELECT {columns}, {found} FROM {joined} GROUP BY {columns}"
        return f"SELECT {columns}, COALESCE(p.n, 0) AS {prefix}_found FROM {joined}"

    def _is_empty(self, pairs: Sequence[_Pair]) -> str:
        tests = []
        for at, pair in enumerate(pairs):
            test = f"k{at} IS NULL"
            if self._may_be_text(pair):
                test += f" OR TRIM({self._text(pair, f'k{at}')}) = ''"
            tests.append(f"(({test}) AND u{at} IS NULL)" if pair.unread else test)
        return " OR ".join(tests)

    def _is_listed(self, pairs: Sequence[_Pair]) -> str:
        """Whether a key holds one of the link's placeholders. It is empty if none can."""
        numbers = [one for one in self.placeholders if one in ("0", "-1")]
        texts, tests = self._texts([*self.placeholders, *(f"{n}.0" for n in numbers)]), []
        for at, pair in enumerate(pairs if texts else ()):
            if pair.unread:
                tests.append(f"u{at} IN ({texts})")
            if self._may_be_text(pair) or pair.held == "uuid":
                tests.append(f"LOWER(TRIM({self._text(pair, f'k{at}')})) IN ({texts})")
            elif pair.held in NUMBERS and numbers:
                tests.append(f"k{at} IN ({', '.join(numbers)})")
        return " OR ".join(tests)

    def _may_be_text(self, pair: _Pair) -> bool:
        return pair.held in TEXTUAL or self.dialect.name == "sqlite"

    def _text(self, pair: _Pair, key: str) -> str:
        tree, dialect = exp.Var(this=key), self.dialect
        if dialect.name == "mysql":
            return self._sql(dialect.decoded(tree))
        is_text = pair.held == "text" and dialect.name != "sqlite"
        return key if is_text else self._sql(dialect.text(tree, PlanColumn(key)))

    def _texts(self, texts: Iterable[str]) -> str:
        return ", ".join(self._sql(literal(text)) for text in texts)

    def _sql(self, tree: Tree) -> str:
        return self.dialect.written(tree.copy())


def figures_from(found: Sequence[Sequence[int]], listing: Sequence[int] = ()) -> Figures:
    """The figures in the rows of `Counting.matches`, and for lists in that of `listing_rows`."""
    marked = {mark: counts for mark, *counts in found}
    keys, values, lost, orphans, respelled, respelled_values, duplicates = marked.get(0, [0] * 7)
    empty, listed = (marked.get(mark, [0])[0] for mark in (_EMPTY, _LISTED))
    rows, filled_rows = listing or (keys + listed + empty, keys + listed)
    return Figures(
        rows=rows,
        empty_rows=min(rows - filled_rows + listed, rows),
        keys=keys,
        values=values,
        lost_keys=lost,
        orphans=orphans,
        respelled_keys=respelled,
        respelled_values=respelled_values,
        duplicates=duplicates,
    )


def _is_cast(step: KeyStep) -> bool:
    return step.name in _CAST_PATTERNS


def _own_zero(key: PlanColumn) -> PlanColumn:
    """Where both ends have the same step, zeros are stripped to nothing, which looks empty."""
    steps = (replace(s, argument="0") if s.name == "strip-zeros" else s for s in key.steps)
    return replace(key, steps=tuple(steps))


def _flag(test: str) -> str:
    return f"CASE WHEN {test} THEN 1 ELSE 0 END"


def _same(aliases: Iterable[str]) -> dict[str, str]:
    return {alias: alias for alias in aliases}


def _named(cells: dict[str, str]) -> str:
    return ", ".join(sql if sql == alias else f"{sql} AS {alias}" for alias, sql in cells.items())


def _select(cells: dict[str, str], rest: str) -> str:
    return f"SELECT {_named(cells)} FROM {rest}"
