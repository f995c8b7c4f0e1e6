"""The marks on tables that were gone, unreadable or empty when their source was last indexed."""

import json
import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Literal

from joinable_index.serialisation import Serialisable
from joinable_index.store import Store, keys
from joinable_index.store.catalogue import columns_in
from joinable_index.store.commit import Commit

_COMMIT_MARKS = 1_000


@dataclass(frozen=True, slots=True)
class Absence(Serialisable):
    """Why the index does not have a table as it is now. `reason` has no cell's text or secret."""

    kind: Literal["gone", "unreadable", "empty"]
    reason: str = ""
    item: str = ""  # The name of the file, dataset or database table that held it.
    written_ms: int = 0  # When its columns had last been written.
    keeps_columns: bool = True  # Whether those were left in the index.

    def holds(self, written_ms: int | None) -> bool:
        """Whether it still applies to a table last written then, or with no columns for None.

        Thus any writer of the table ends its mark, and so does deleting the columns that it kept.
        """
        return not self.keeps_columns if written_ms is None else written_ms <= self.written_ms


def stored_absences(store: Store) -> dict[str, Absence]:
    """Every mark by its table's id, also those that no longer hold."""
    stored = store.shards[0].whole_hash(keys.ABSENCES).items()
    return {table.decode(): Absence.from_dict(json.loads(data)) for table, data in stored}


def record_absences(store: Store, changes: Mapping[str, Absence | None]) -> None:
    """Store marks. None removes one."""
    listed = list(changes.items())
    for start in range(0, len(listed), _COMMIT_MARKS):
        commit = Commit()
        for table, absence in listed[start : start + _COMMIT_MARKS]:
            if absence:
                commit.do("HSET", keys.ABSENCES, table, json.dumps(absence.to_dict()))
            else:
                commit.do("HDEL", keys.ABSENCES, table)
        commit.do("HSET", "state", keys.ABSENCES, secrets.token_hex(8))
        commit.run(store.shards[0])


def tables_written(store: Store, tables: list[str]) -> dict[str, int]:
    """When each of these tables that has columns was last written."""
    found: dict[str, int] = {}
    for column in chain(*store.each(lambda shard: columns_in(shard, tables))) if tables else ():
        table = column.labels.table or ""
        found[table] = max(found.get(table, 0), column.history.origin.timestamp_ms)
    return found
