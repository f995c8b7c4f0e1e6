"""Reads tables from the index, in the form that inference takes."""

from collections import OrderedDict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple

from joinable_index.sketches.signature import Signature
from joinable_index.store import Store
from joinable_index.store.catalogue import columns_in
from joinable_index.store.entries import Entry
from joinable_index.store.shard import Shard
from joinable_index.values.profiles import Profile
from joinable_query.cancellation import checkpoint
from joinable_query.inference.tables import HELD_HASHES, Column, Table

# The values of long columns are fetched again once this many bytes of others have been used.
_RECENT_BYTES = 2**26
_FEWEST_RECENT = 2  # A child and its parent, however long they are.


class Address(NamedTuple):
    shard: Shard
    entry: Entry


class StoredTables:
    """One request's view of the index. It holds the values of the columns that were last used."""

    def __init__(self, store: Store) -> None:
        self._store, self._addresses = store, dict[Column, Address]()
        self._recent, self._recent_bytes = OrderedDict[Column, Signature](), 0

    def tables(self, names: Sequence[str] | None, *, with_values: bool = True) -> list[Table]:
        """These tables, or all, with their facts and the values that could be part of a link."""

        def described(shard: Shard) -> Iterator[tuple[Address, Profile | None]]:
            entries = columns_in(shard, names)
            return zip((Address(shard, e) for e in entries), shard.profiles(entries), strict=True)

        columns = self._columns_of(dict(chain.from_iterable(self._store.each(described))))
        self.read_values(filter(_may_join, columns) if with_values else ())
        return list(dict.fromkeys(column.table for column in columns))

    def columns(self, ids: Iterable[str]) -> list[Column]:
        """These columns, each in a table of only those that were asked for, and without values."""
        by_shard: dict[Shard, list[str]] = {}
        for id in ids:
            by_shard.setdefault(self._store.shard_of(id), []).append(id)
        found = (Address(shard, e) for shard, own in by_shard.items() for e in shard.entries(own))
        return self._columns_of({one: one.entry.profile for one in found if one.entry.is_live})

    def read_values(self, columns: Iterable[Column]) -> None:
        """A column that is deleted meanwhile stays without any."""
        by_shard: dict[Shard, dict[str, Column]] = {}
        for column in columns:
            if column.sample is None and (address := self._addresses.get(column)):
                by_shard.setdefault(address.shard, {})[address.entry.id] = column
        for shard, own in by_shard.items():
            for entry, signature in shard.signed([self._addresses[c].entry for c in own.values()]):
                checkpoint()
                column = own[entry.id]
                column.set_values(signature, partial(self._values_of, column))
                if len(signature.hashes) > HELD_HASHES:
                    self._remember(column, signature)

    def _values_of(self, column: Column) -> Signature | None:
        if signature := self._recent.get(column):
            self._recent.move_to_end(column)
            return signature
        shard, entry = self._addresses[column]
        for found, signature in shard.signed([entry]):
            if found.serial == entry.serial or signature.size == column.size:
                self._remember(column, signature)
                return signature
        return None  # It has changed, so its sample must do.

    def _remember(self, column: Column, signature: Signature) -> None:
        self._recent[column] = signature
        self._recent_bytes += signature.hashes.nbytes
        while self._recent_bytes > _RECENT_BYTES and len(self._recent) > _FEWEST_RECENT:
            self._recent_bytes -= self._recent.popitem(last=False)[1].hashes.nbytes

    def _columns_of(self, profiles: Mapping[Address, Profile | None]) -> list[Column]:
        tables: dict[str, Table] = {}
        places = {a.entry.labels.table: p.place for a, p in profiles.items() if p and p.place}
        columns, hashing = [], self._store.definition.hasher().digest
        for address, profile in sorted(profiles.items(), key=_in_table_order):
            entry = address.entry
            id, name, unique, *_ = entry.labels
            id = id or entry.id
            table = tables.get(id) or tables.setdefault(id, Table(id, place=places.get(id)))
            name = name or entry.id.removeprefix(f"{id}#")
            columns.append(column := Column(table, entry.id, name, entry.size, unique, profile))
            column.hashing, self._addresses[column] = hashing, address
        self.read_values(column for column in columns if not column.is_profiled)
        return columns


def _may_join(column: Column) -> bool:
    """Measurements join nothing, unless a name, a declared key or another form says otherwise."""
    if column.profile.kind != "decimal" or column.words.keyed or column.profile.forms:
        return True
    return column.table.in_database and bool(column.unique or column.row_hashes.references)


def _in_table_order(found: tuple[Address, Profile | None]) -> tuple[object, ...]:
    (_, entry), profile = found
    return entry.labels.table or entry.id, profile.position if profile else 0, entry.id
