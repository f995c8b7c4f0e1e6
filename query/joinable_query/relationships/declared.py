"""The foreign keys that databases declare, with the values that break them counted."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from joinable_index.values.profiles import Profile
from joinable_index.values.row_hashes import Reference
from joinable_query.inference.candidates import measured
from joinable_query.inference.coverage import UNKNOWN, Coverage
from joinable_query.inference.tables import Column, Table


class DeclaredLink(NamedTuple):
    """`values` is how many different values, or combinations of them, the child has."""

    children: list[Column]
    parents: list[Column]
    values: int
    coverage: Coverage
    is_sampled: bool = False

    @property
    def reasons(self) -> tuple[str, ...]:
        _, orphans, is_exact, *_ = self.coverage
        if not self.values and is_exact:
            count = "It has no value yet."
        elif self.is_sampled and orphans is None:
            count = "Only a part of the rows was read, so its orphans were not counted."
        elif orphans is None:
            count = "Its orphans could not be counted."
        elif orphans:
            about = "" if is_exact else "About "
            verb = "has" if orphans == 1 else "have"
            count = f"{about}{orphans:,} of its {self.values:,} values {verb} no parent."
        else:
            count = "Every value has its parent." if is_exact else "A sample shows no orphan."
        return "The database declares this key.", count


def declared_links(tables: Sequence[Table]) -> Iterator[DeclaredLink]:
    """The declared links that have both ends among the tables."""
    stored = [table for table in tables if table.in_database or "." in table.id]
    named = {(table.id, column.name): column for table in stored for column in table.columns}
    for (table, _), column in list(named.items()):
        for key in () if column.table.is_neighbour else column.row_hashes.references:
            children = [named.get((table, name)) for name in key.columns]
            parents = [named.get((key.parent or table, name)) for name in key.parent_columns]
            if all(parents) and not all(children):
                yield from _unused(column, key, list(filter(None, parents)))
            elif all(parents):
                yield _counted(list(filter(None, children)), list(filter(None, parents)), key)


def _unused(holder: Column, key: Reference, parents: list[Column]) -> Iterator[DeclaredLink]:
    """A column with no values is in no index, so one with its parent's type stands for it."""
    table = holder.table
    known = {column.name: column for column in table.columns}
    empty = {name for column in table.columns for name in column.profile.empty_columns}
    if not {*key.columns} <= {*known, *empty}:
        return
    apart, rows = replace(table, columns=list(table.columns), names=set()), holder.profile.rows
    children = [
        known.get(name)
        or Column(apart, f"{table.id}#{name}", name, 0, False, _blank(parent.profile, rows))
        for name, parent in zip(key.columns, parents, strict=True)
    ]
    yield DeclaredLink(children, parents, 0, Coverage(1.0, 0, True))


def _blank(parent: Profile, rows: int) -> Profile:
    return Profile(parent.kind, 0, rows, rows, type=parent.type)


def _counted(children: list[Column], parents: list[Column], key: Reference) -> DeclaredLink:
    if len(children) > 1:
        if key.orphans is None:
            is_sampled = any(column.extent.sampled for column in (*children, *parents))
            return DeclaredLink(children, parents, 0, UNKNOWN, is_sampled)
        share = 1 - key.orphans / max(values := key.combinations or 0, 1)
        if not values:
            return DeclaredLink(children, parents, 0, Coverage(1.0, 0, True))
        is_known = not key.orphans or values == children[0].profile.rows
        coverage = Coverage(share, key.orphans, True, share if is_known else None, is_known)
        return DeclaredLink(children, parents, values, coverage)
    (child,), (parent,) = children, parents
    found = measured(child, parent)
    return DeclaredLink(children, parents, child.size, found.coverage, found.is_sampled)
