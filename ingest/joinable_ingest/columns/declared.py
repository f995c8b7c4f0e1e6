"""The foreign keys that a database declares, on their way into its columns' profiles."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from joinable_index.values.row_hashes import MOST_REFERENCES, NO_ROWS, Reference, RowHashes
from joinable_ingest.columns.spelling import column_name
from joinable_ingest.columns.table import Column, Table


def quoted(name: str, mark: str = '"') -> str:
    return mark + name.replace(mark, 2 * mark) + mark


def orphans_query(child: str, keys: Sequence[str], parent: str, theirs: Sequence[str]) -> str:
    """Counts a key's values, those with no parent, its rows, and those with no parent.

    Keys are expressions, and each table is what follows FROM. A null in a key takes out its row.
    """
    equal = " AND ".join(f"c.k{at} = p.k{at}" for at in range(len(keys)))
    filled = " AND ".join(f"c.k{at} IS NOT NULL" for at in range(len(keys)))
    return (
        "SELECT COUNT(*), COUNT(*) - COUNT(p.k0), SUM(c.n), "
        "SUM(CASE WHEN p.k0 IS NULL THEN c.n ELSE 0 END) "
        f"FROM ({keys_query(child, keys)}) c LEFT JOIN ({keys_query(parent, theirs)}) p ON {equal} "
        f"WHERE {filled}"
    )


def keys_query(table: str, keys: Sequence[str]) -> str:
    """Each combination of these expressions, as k0, k1 and so on, with the count n of its rows."""
    named = ", ".join(f"{key} AS k{at}" for at, key in enumerate(keys))
    return f"SELECT {named}, COUNT(*) AS n FROM {table} GROUP BY {', '.join(keys)}"


def with_references(table: Table, references: Iterable[Reference]) -> Table:
    """Each is kept with its first column, or with the table's first if that one is empty.

    A table names itself as empty text.
    """
    tidy = [
        one._replace(
            columns=tuple(map(column_name, one.columns)),
            parent="" if one.parent == table.name else one.parent,
            parent_columns=tuple(map(column_name, one.parent_columns)),
        )
        for one in references
    ]

    def marked(column: Column) -> Column:
        names = [column.name, *(table.empty if column is table.columns[0] else ())]
        own = [one for one in dict.fromkeys(tidy) if one.columns[0] in names]
        if not own or not (profile := column.profile):
            return column
        stored = profile.row_hashes
        rows = RowHashes.from_bytes(stored) if stored else NO_ROWS
        stored = rows._replace(references=own[:MOST_REFERENCES]).to_bytes()
        return replace(column, profile=replace(profile, row_hashes=stored))

    return replace(table, columns=list(map(marked, table.columns)))
