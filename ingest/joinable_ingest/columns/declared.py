"""The foreign keys that a database declares, on their way into its columns' profiles."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from joinable_index.values.row_hashes import MOST_REFERENCES, NO_ROWS, Reference, RowHashes
from joinable_ingest.columns.spelling import column_name
from joinable_ingest.columns.table import Column, Table


def quoted(name: str, mark: str = '"') -> str:
    return mark + name.replace(mark, 2 * mark) + mark


def orphans_query(
    child: str, columns: Sequence[str], parent: str, keys: Sequence[str], mark: str = '"'
) -> str:
    """Counts a key's different combinations, and those with no parent. Tables come quoted.

    The index has the values of single columns, but only a sample of rows.
    """
    own, theirs = ([quoted(name, mark) for name in names] for names in (columns, keys))
    filled = " AND ".join(f"{name} IS NOT NULL" for name in own)
    equal = " AND ".join(f"c.{a} = p.{b}" for a, b in zip(own, theirs, strict=True))
    return (
        f"SELECT COUNT(*), COUNT(*) - COUNT(p.{theirs[0]}) "
        f"FROM (SELECT DISTINCT {', '.join(own)} FROM {child} WHERE {filled}) c "
        f"LEFT JOIN (SELECT DISTINCT {', '.join(theirs)} FROM {parent}) p ON {equal}"
    )


def with_references(table: Table, references: Iterable[Reference]) -> Table:
    """Each is kept with the first of its columns, and names its own table as empty text."""
    tidy = [
        one._replace(
            columns=tuple(map(column_name, one.columns)),
            parent="" if one.parent == table.name else one.parent,
            parent_columns=tuple(map(column_name, one.parent_columns)),
        )
        for one in references
    ]

    def marked(column: Column) -> Column:
        own = [one for one in dict.fromkeys(tidy) if one.columns[0] == column.name]
        if not own or not (profile := column.profile):
            return column
        stored = profile.row_hashes
        rows = RowHashes.from_bytes(stored) if stored else NO_ROWS
        stored = rows._replace(references=own[:MOST_REFERENCES]).to_bytes()
        return replace(column, profile=replace(profile, row_hashes=stored))

    return replace(table, columns=list(map(marked, table.columns)))
