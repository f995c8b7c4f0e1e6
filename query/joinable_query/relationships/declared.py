"""The foreign keys that databases declare, with the values that break them counted."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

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

    @property
    def reasons(self) -> tuple[str, ...]:
        _, orphans, is_exact, *_ = self.coverage
        if orphans is None:
            count = "Its orphans could not be counted."
        elif orphans:
            about = "" if is_exact else "About "
            verb = "has" if orphans == 1 else "have"
            count = f"{about}{orphans:,} of its {self.values:,} values {verb} no parent."
        else:
            count = "Every value has its parent." if is_exact else "A sample shows no orphan."
        return "The database declares this key.", count


def declared_links(tables: Sequence[Table]) -> Iterator[DeclaredLink]:
    """Those with both ends among the tables. A column with no values is in no index."""
    stored = [table for table in tables if table.in_database or "." in table.id]
    named = {(table.id, column.name): column for table in stored for column in table.columns}
    for (table, _), column in named.items():
        for key in () if column.table.is_neighbour else column.row_hashes.references:
            children = [named.get((table, name)) for name in key.columns]
            parents = [named.get((key.parent or table, name)) for name in key.parent_columns]
            if all(children) and all(parents):
                yield _counted(list(filter(None, children)), list(filter(None, parents)), key)


def _counted(children: list[Column], parents: list[Column], key: Reference) -> DeclaredLink:
    if len(children) > 1:
        if key.orphans is None:
            return DeclaredLink(children, parents, 0, UNKNOWN)
        share = 1 - key.orphans / max(values := key.combinations or 0, 1)
        is_known = not key.orphans or values == children[0].profile.rows
        coverage = Coverage(share, key.orphans, True, share if is_known else None, is_known)
        return DeclaredLink(children, parents, values, coverage)
    (child,), (parent,) = children, parents
    return DeclaredLink(children, parents, child.size, measured(child, parent).coverage)
