"""Copies: tables that repeat another's rows, as backups, snapshots and layers do."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

from joinable_query.inference.coverage import overlap_of
from joinable_query.inference.groups import seniority
from joinable_query.inference.names import words_of
from joinable_query.inference.tables import Column, Table

_LEAST_SHARED = 0.9
_LEAST_COLUMNS = 0.7  # Of a replica, that its original has too.
_SHORTEST_NAME = 3
_MOST_COMPARED = 8  # Originals for each table, and columns for each original.


@dataclass(frozen=True, slots=True)
class Copy:
    """A `share` of the values of the table's most varied `column` are in the `original`.

    The share is an estimate unless it is `exact`.
    """

    table: str
    original: str
    column: str
    share: float
    exact: bool


def copies_among(tables: Sequence[Table]) -> Iterator[Copy]:
    """The tables that are copies of others.

    Only tables with the same columns, and the editions of one table, are compared.
    """
    alike: defaultdict[object, list[Table]] = defaultdict(list)
    for table in sorted(tables, key=lambda one: (seniority(one), -_rows(one), len(one.id), one.id)):
        alike[frozenset(table.names)].append(table)
        if table.editions:
            alike[id(table.editions)].append(table)
    copied = set[Table]()
    for members in alike.values():
        originals: list[Table] = []
        for table in (one for one in members if one not in copied):
            found = (_copy_of(table, one) for one in originals[:_MOST_COMPARED])
            if copy := next(filter(None, found), None):
                copied.add(table)
                yield copy
            else:
                originals.append(table)


def replicas_among(tables: Sequence[Table]) -> Iterator[Table]:
    """The tables whose name adds to that of another, most of whose columns and rows they repeat."""
    named = {(table.group, "".join(words_of(table.name))): table for table in tables}
    names = {name for _, name in named}
    for (group, name), table in named.items():
        parts = names.intersection(_ends_of(name))
        for original in filter(None, (named.get((group, part)) for part in parts)):
            shared = len(table.names & original.names)
            is_alike = shared > 1 and shared >= _LEAST_COLUMNS * len(table.names)
            if is_alike and _copy_of(table, original):
                yield table
                break


@lru_cache(2**12)
def _ends_of(name: str) -> tuple[str, ...]:
    cuts = range(1, len(name) - _SHORTEST_NAME + 1)
    return tuple([part for at in cuts for part in (name[at:], name[:-at])])


def _copy_of(table: Table, original: Table) -> Copy | None:
    """Row numbers are the same in any two tables, so they show no copy."""
    telling = [c for c in table.columns if c.signature and not c.is_counter] or table.columns
    column = max(telling, key=lambda column: column.size)
    if not (ours := column.signature) or column.size < 2 or column.is_counter:
        return None
    for other in sorted(original.columns, key=lambda c: _unlikeness(column, c))[:_MOST_COMPARED]:
        if theirs := other.signature:
            shared, _, exact, is_tested = overlap_of(ours, theirs)
            if is_tested and (share := min(shared / column.size, 1)) >= _LEAST_SHARED:
                return Copy(table.id, original.id, column.name, share, exact)
    return None


def _unlikeness(column: Column, other: Column) -> tuple[bool, int]:
    return other.name != column.name, abs(other.size - column.size)


def _rows(table: Table) -> int:
    return table.columns[0].profile.rows
