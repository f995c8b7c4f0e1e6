"""The tables that a request wants columns from, and which of them a server may read."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from joinable.joining.headings import labels_of
from joinable.joining.options import Namespace
from joinable_index.errors import InvalidInput
from joinable_index.kafka.messages import Message
from joinable_index.keys.table_ids import holders_of
from joinable_index.store import Store
from joinable_index.store.table_names import known_table
from joinable_ingest.sync.index_manifest import IndexManifest
from joinable_query.model.route import Pair

_MOST_PARENTS = 50
_PAIR_CHARS = 1_000  # The time to parse one may grow with the square of its length.


class WantedParent(Message):
    """Its `table`, `route` and `columns` are as a search gives them. `only` picks its rows."""

    table: str
    route: list[Annotated[str, Field(max_length=_PAIR_CHARS)]] = Field([])
    columns: list[str] = Field([])
    only: dict[str, str] = Field({})


def join_options(store: Store, parents: Sequence[WantedParent]) -> dict[str, Any]:
    """What `join_report` takes. Each name gets its table's label, or every parent would get it."""
    tables = [parent.table for parent in parents]
    if len(set(tables)) < len(tables) or len(tables) > _MOST_PARENTS:
        raise InvalidInput(f"Give each parent once, and at most {_MOST_PARENTS} of them.")
    on, columns, only = list[str](), list[str](), dict[str, str]()
    has_choice = any(parent.columns for parent in parents)
    for parent, label in zip(parents, labels_of(tables), strict=True):
        stored = known_table(store, parent.table).columns
        space = Namespace(parent.table, label, (str(one.column) for one in stored))
        for pair in map(Pair.parsed, parent.route):
            on.append(str(replace(pair, parent=space.qualified(pair.parent))))
        if has_choice:
            columns += (f"{label}.{name}" for name in parent.columns or space.columns)
        only |= {f"{label}.{name}": value for name, value in parent.only.items()}
    require_indexed_sources(store, tables)
    return {"parent": tables, "on": on, "columns": columns, "only": only}


def require_indexed_sources(store: Store, tables: Iterable[str]) -> None:
    """Refuse any table but those that `joinable index` has read from their source.

    To be in the index is not enough. A key that may write can give an upload any path or URL as
    its id, and a join would look for its rows there.
    """
    entries = IndexManifest(store).entries()
    for table in tables:
        ids = {column.id for column in known_table(store, table).columns}
        holders = (name for name in holders_of(table) if name in entries)
        if not (holder := next((name for name in holders if ids & {*entries[name].ids}), None)):
            raise InvalidInput(
                f"The index has no source for the rows of {table}, which was uploaded, published "
                "or imported. Run `joinable index` on its file or database."
            )
        # A join would take a file of that name in the current folder for the table.
        for name in (name for name in holders_of(table) if Path(name).is_file()):
            if os.path.realpath(name) != entries[holder].path:
                raise InvalidInput(
                    f"The server's folder has a file {name}, which is not the one that was "
                    "indexed. Index it, or start the server elsewhere."
                )
