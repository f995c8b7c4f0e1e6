"""The foreign keys that databases declare, with the values that break them counted."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from joinable_index.values.row_hashes import Reference
from joinable_query.joins.candidates import shared_values
from joinable_query.joins.columns import Column, Table, read_row_hashes, read_signatures


class DeclaredLink(NamedTuple):
    """`orphans` is how many of the child's `values` the parent lacks, or None if nobody counted."""

    children: list[Column]
    parents: list[Column]
    values: int
    orphans: int | None
    is_exact: bool = True

    @property
    def reasons(self) -> tuple[str, ...]:
        if self.orphans is None:
            count = "Its orphans could not be counted."
        elif self.orphans:
            about = "" if self.is_exact else "About "
            verb = "has" if self.orphans == 1 else "have"
            count = f"{about}{self.orphans:,} of its {self.values:,} values {verb} no parent."
        else:
            count = f"Every {'' if self.is_exact else 'sampled '}value has its parent."
        return "The database declares this key.", count


def declared_links(tables: Sequence[Table]) -> Iterator[DeclaredLink]:
    """Those with both ends among the tables. A column with no values is in no index."""
    stored = [table for table in tables if table.in_database or "." in table.id]
    read_row_hashes(column for table in stored for column in table.columns)
    named = {(table.id, column.name): column for table in stored for column in table.columns}
    for (table, _), column in named.items():
        for key in column.row_hashes.references if column.row_hashes else ():
            children = [named.get((table, name)) for name in key.columns]
            parents = [named.get((key.parent or table, name)) for name in key.parent_columns]
            if all(children) and all(parents):
                yield _counted(list(filter(None, children)), list(filter(None, parents)), key)


def _counted(children: list[Column], parents: list[Column], key: Reference) -> DeclaredLink:
    if len(children) > 1:
        return DeclaredLink(children, parents, key.combinations or 0, key.orphans)
    (child,), (parent,) = children, parents
    read_signatures([child, parent])
    if not child.signature or not parent.signature:
        return DeclaredLink(children, parents, child.size, None)
    shared, exact = shared_values(child.signature, parent.signature)
    return DeclaredLink(children, parents, child.size, max(round(child.size - shared), 0), exact)
