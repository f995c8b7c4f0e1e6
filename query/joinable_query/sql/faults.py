"""The queries that list a broken link's rows at fault, written to be read and run by a person."""

from collections.abc import Iterable

from joinable_query.model.evidence import Fault
from joinable_query.sql.conditions import aliases, condition
from joinable_query.sql.dialects import dialect_named
from joinable_query.sql.plan import Plan, dialect_of
from joinable_query.sql.queries import aliased
from joinable_query.sql.row_keys import CHILD, PARENT, Pair, RowKeys, key_columns
from joinable_query.sql.sources import source_of
from joinable_query.sql.trees import Tree, column, name


class FaultyRows:
    """Each query gives whole rows of one table. A row with a list comes once for each bad item."""

    def __init__(self, plan: Plan, placeholders: tuple[str, ...]) -> None:
        self.dialect = dialect_named(dialect_of([plan.child, plan.parent]))
        self._plan, self._ends = plan, (plan.child, plan.parent)
        self._aliases = aliases(plan.child.table, plan.parent.table)
        self._keys = RowKeys(plan, self.dialect, self._aliases, placeholders)
        self._count = f"{self.dialect.count}(*)"

    def query(self, fault: Fault) -> str:
        """Raises `NoSql` where none would give the right rows."""
        match fault:
            case "all":
                return self._select(CHILD, self._is_row(), unnests=False)
            case "keyed":
                return self._select(CHILD, *self._has_key())
            case "lost":
                return self._lost()
            case "ambiguous":
                several = f"{self._partners(PARENT, self._count)} > 1"
                return self._select(CHILD, *self._has_key(), several)
            case "keyless":
                tests = self._is_meant(), self._is_keyless(), self._is_row()
                return self._select(CHILD, *tests, unnests=False)
            case "refused-children" | "refused-parents":
                side = CHILD if fault == "refused-children" else PARENT
                fails = f"{' + '.join(self._keys.cast_failures(side))} > 0"
                return self._select(side, self._is_meant(side), fails)
            case "repeated-children":
                return self._repeating(CHILD, self._has_key())
            case "repeated-parents" | "any-repeated-parents":
                is_filled = f"NOT ({self._keys.is_empty(self._keys.as_written(PARENT))})"
                is_used = f"EXISTS {self._partners(CHILD)}" if fault == "repeated-parents" else None
                return self._repeating(PARENT, [self._is_meant(PARENT), is_filled], is_used)

    def _pairs(self) -> list[Pair]:
        return self._keys.pairs(self._plan)

    def _is_row(self) -> str | None:
        """The reader leaves out a text file's rows whose cells are all empty."""
        if self._plan.child.layout.format != "csv":
            return None
        cells = f"CONCAT(*COLUMNS({self._keys.sql(name(self._aliases[CHILD]))}.*))"
        return f"({self.dialect.is_white_space(cells)}) = FALSE"  # NOT takes no *COLUMNS.

    def _is_meant(self, side: int = CHILD) -> str | None:
        return (test := self._keys.is_meant(side)) and f"({test})"

    def _is_empty(self) -> str:
        tests = self._keys.is_empty(self._keys.as_written(CHILD)), self._keys.is_undated()
        return " OR ".join(filter(None, tests))

    def _is_placeholder(self) -> str:
        """A key may also be one after its steps, as `CUS-0` is. Those may leave null of it."""
        test = self._keys.is_placeholder(self._keys.as_written(CHILD))
        if test and any(step.changes_value for key in self._plan.child.keys for step in key.steps):
            stepped = self._keys.is_placeholder(
                [one._replace(unread=None) for one in self._pairs()]
            )
            return f"{test} OR CASE WHEN {stepped} THEN 1 ELSE 0 END = 1" if stepped else test
        return test

    def _has_key(self) -> list[str | None]:
        test = self._is_placeholder()
        return [self._is_meant(), f"NOT ({self._is_empty()})", test and f"NOT ({test})"]

    def _lost(self) -> str:
        if self.dialect.name != "mysql" or self._keys.items(PARENT):
            return self._select(CHILD, *self._has_key(), f"NOT EXISTS {self._partners(PARENT)}")
        key = self._keys.sql(column(self._aliases[PARENT], self._plan.parent.keys[0].title))
        joined = f"\nLEFT JOIN {self._from(PARENT)} ON {self._condition()}"
        return self._select(CHILD, *self._has_key(), f"{key} IS NULL", joined=joined)

    def _is_keyless(self) -> str:
        if items := self._keys.items(CHILD):
            self.dialect.require_queries_of_items()
            return f"(SELECT COUNT(*) FROM {items} WHERE {_all_of(self._has_key()[1:], ' ')}) = 0"
        if not (is_placeholder := self._is_placeholder()):
            return f"({self._is_empty()})"
        if self._plan.parent is self._plan.child:  # The plan has no parent that could have one.
            return f"({self._is_empty()} OR {is_placeholder})"
        return f"({self._is_empty()} OR ({is_placeholder}) AND NOT EXISTS {self._partners(PARENT)})"

    def _partners(self, side: int, selected: str = "1") -> str:
        """A subquery for the rows of this table that the join pairs with a row of the other."""
        test = self._condition()
        if self.dialect.name == "mysql" and "AS BINARY" in test:
            test += " AND RAND() < 2 /* or MariaDB reuses the answer for a key in another case */"
        return f"(\n    SELECT {selected} FROM {self._from(side)}\n    WHERE {test})"

    def _condition(self) -> str:
        test, _ = condition(self._plan, self._aliases, self.dialect, lambda: self._source(PARENT))
        return self.dialect.written(test)

    def _repeating(self, side: int, tests: list[str | None], also: str | None = None) -> str:
        """The rows that pass these tests and share their key, with those of one key together."""
        keys = key_columns([pair._replace(unread=None) for pair in self._pairs()], side)
        named = ", ".join(f"{sql} AS {alias}" for alias, sql in keys.items())
        repeated = (
            f"(\n    SELECT {', '.join(keys)}\n"
            f"    FROM (SELECT {named} FROM {self._from(side)} WHERE {_all_of(tests, ' ')}) t\n"
            f"    GROUP BY {', '.join(keys)} HAVING {self._count} > 1\n) repeated_keys"
        )
        is_one = " AND ".join(f"repeated_keys.{alias} = {sql}" for alias, sql in keys.items())
        joined = f"\nJOIN {repeated} ON {is_one}"
        rows = self._select(side, self._is_meant(side), also, joined=joined)
        order = ", ".join(f"repeated_keys.{alias}" for alias in keys)
        return f"{rows}\nORDER BY {order}{self.dialect.after_order}"

    def _select(self, side: int, *tests: str | None, unnests: bool = True, joined: str = "") -> str:
        alias, where = self._keys.sql(name(self._aliases[side])), _all_of(tests, "\n  ")
        rows = f"SELECT {alias}.*\nFROM {self._from(side, unnests=unnests)}{joined}"
        return f"{rows}\nWHERE {where}" if where else rows

    def _from(self, side: int, *, unnests: bool = True) -> str:
        table = self.dialect.written(aliased(self._source(side), self._aliases[side]))
        items = self._keys.items(side) if unnests else None
        return f"{table} CROSS JOIN {items}" if items else table

    def _source(self, side: int) -> Tree:
        end, qualified = self._ends[side], self._plan.child.source != self._plan.parent.source
        return source_of(end, list(end.used), self.dialect, qualified=qualified)


def _all_of(tests: Iterable[str | None], gap: str) -> str:
    return f"{gap}AND ".join(filter(None, tests))
