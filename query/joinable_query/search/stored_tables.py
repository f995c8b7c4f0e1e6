"""Reads tables from the index, in the form that inference takes."""

from collections import OrderedDict
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import groupby
from operator import attrgetter

from joinable_index.sketches.signature import Signature
from joinable_index.store import Store
from joinable_index.store.shard import Shard
from joinable_query.cancellation import checkpoint
from joinable_query.inference.tables import HELD_HASHES, Column, Table
from joinable_query.search.column_cache import ColumnCache, Description, Values

# The values of long columns are fetched again once this many bytes of others have been used.
_RECENT_BYTES = 2**26
_FEWEST_RECENT = 2  # A child and its parent, however long they are.
# What `Column.set_values` works out.
_OF_VALUES = "sample", "size", "is_sampled", "profile", "number_share", "strays", "blanks"


class StoredTables:
    """One request's view of the index. It holds the values of the columns that were last used.

    Its tables and columns are its own, since the conventions that fill them in depend on which
    others a request has read.
    """

    def __init__(self, store: Store) -> None:
        self._store, self._cache = store, store.companion(ColumnCache)
        self._descriptions: dict[Column, Description] = {}
        self._recent, self._recent_bytes = OrderedDict[Column, Signature](), 0

    def tables(self, names: Sequence[str] | None, *, with_values: bool = True) -> list[Table]:
        """These tables, or all, with their facts and the values that could be part of a link."""
        columns = self._columns_of(self._cache.tables(names))
        self.read_values(filter(_may_join, columns) if with_values else ())
        return list(dict.fromkeys(column.table for column in columns))

    def columns(self, ids: Iterable[str]) -> list[Column]:
        """These columns, each in a table of only those that were asked for, and without values."""
        return self._columns_of(self._cache.columns(ids))

    def read_values(self, columns: Iterable[Column]) -> None:
        """A column that is deleted meanwhile stays without any."""
        by_shard: dict[Shard, dict[str, Column]] = {}
        for column in columns:
            if column.sample is None and (stored := self._descriptions.get(column)):
                if values := self._cache.values(stored):
                    self._give(column, values)
                else:
                    by_shard.setdefault(stored.shard, {})[stored.entry.id] = column
        for shard, own in by_shard.items():
            entries = [self._descriptions[column].entry for column in own.values()]
            for entry, signature in shard.signed(entries):
                checkpoint()
                stored = self._descriptions[column := own[entry.id]]
                column.set_values(signature, partial(self._values_of, column))
                values = Values(stored, signature, {n: getattr(column, n) for n in _OF_VALUES})
                self._give(column, values)
                if entry == stored.entry:
                    self._cache.keep(values)

    def _give(self, column: Column, values: Values) -> None:
        for name, value in values.fields.items():
            setattr(column, name, value)
        if len(values.signature.hashes) > HELD_HASHES:
            column._fetch = partial(self._values_of, column)
            self._remember(column, values.signature)

    def _values_of(self, column: Column) -> Signature | None:
        if signature := self._recent.get(column):
            self._recent.move_to_end(column)
            return signature
        stored = self._descriptions[column]
        for found, signature in stored.shard.signed([stored.entry]):
            if found.serial == stored.entry.serial or signature.size == column.size:
                self._remember(column, signature)
                return signature
        return None  # It has changed, so its sample must do.

    def _remember(self, column: Column, signature: Signature) -> None:
        self._recent[column] = signature
        self._recent_bytes += signature.hashes.nbytes
        while self._recent_bytes > _RECENT_BYTES and len(self._recent) > _FEWEST_RECENT:
            self._recent_bytes -= self._recent.popitem(last=False)[1].hashes.nbytes

    def _columns_of(self, described: Iterable[Description]) -> list[Column]:
        columns, hashing = list[Column](), self._store.definition.hasher().digest
        ordered = sorted(described, key=attrgetter("order"))
        for id, own in groupby(ordered, attrgetter("table")):
            table = Table(id)
            for stored in own:
                entry, profile = stored.entry, stored.profile
                unique = entry.labels.unique
                column = Column(table, entry.id, stored.name, entry.size, unique, profile)
                column.hashing, column.row_hashes = hashing, stored.row_hashes
                self._descriptions[column] = stored
                if profile and profile.place and entry.labels.table:
                    table.place = profile.place
            columns += table.columns
        self.read_values(column for column in columns if not column.is_profiled)
        return columns


def _may_join(column: Column) -> bool:
    """Measurements join nothing, unless a name, a declared key or another form says otherwise."""
    if column.profile.kind != "decimal" or column.words.keyed or column.profile.forms:
        return True
    return column.table.in_database and bool(column.unique or column.row_hashes.references)
