"""Columns as the evidence sees them: their names, profiles and values, read from the index."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

from joinable_index.arrays import NO_HASHES, Hashes, contained
from joinable_index.sketches.signature import Hashing, Signature
from joinable_index.sketches.vocabulary import vocabulary
from joinable_index.store import Store
from joinable_index.store.catalogue import columns_in
from joinable_index.store.entries import Entry
from joinable_index.store.shard import Shard
from joinable_index.values.loose import Loose
from joinable_index.values.profiles import NEARLY_UNIQUE, Place, Profile
from joinable_index.values.row_counts import RowCounts
from joinable_index.values.row_hashes import NO_ROWS, RowHashes
from joinable_query.clues.chance import is_counter
from joinable_query.clues.names import (
    Name,
    Words,
    agreement,
    column_name,
    name_words,
    parts_of,
    table_words,
)

_CALENDAR_DAYS = 365


class Address(NamedTuple):
    shard: Shard
    entry: Entry


@dataclass(eq=False)
class Table:
    """A query's `id` may be empty, and it is not `placed` unless the index knows its folder.

    Where no reader has said what its `place` is, that is guessed from the id.
    """

    id: str
    placed: bool = True
    place: Place | None = None
    columns: list["Column"] = field(default_factory=list, repr=False)
    names: set[str] = field(default_factory=set, repr=False)

    @cached_property
    def source(self) -> str:
        """The folder, database or workbook that holds it."""
        return self.place.source if self.place else parts_of(self.id).source

    @cached_property
    def in_database(self) -> bool:
        return bool(self.place.schema) if self.place else parts_of(self.id).in_database

    @cached_property
    def words(self) -> Words:
        return (
            name_words(self.place.name) if self.place and self.in_database else table_words(self.id)
        )


class Column:
    """`unique` is None where nobody has said. With no profile, one is guessed from the values."""

    def __init__(
        self,
        table: Table,
        id: str,
        name: str,
        size: int,
        unique: bool | None,
        profile: Profile | None,
    ) -> None:
        self.table, self.id, self.name, self.size = table, id, name, size
        self.unique, self._profiled = unique, profile is not None
        self.profile = profile or Profile("text", size)
        self.words: Name = column_name(name, table.words)
        # How surely the name says that the column is about its own table's rows.
        self.own = agreement(self.words.stem, table.words) if self.words.stem else 1.0
        self.address: Address | None = None
        self.signature: Signature | None = None
        # Text that is small numbers is not rare, and text among small numbers is.
        self.number_share = 0.0
        self.strays: Hashes = NO_HASHES
        self.row_hashes: RowHashes | None = None
        self.row_counts: RowCounts | None = None
        self.loose: Loose | None = None
        table.columns.append(self)
        table.names.add(name.casefold())

    def __repr__(self) -> str:
        return f"Column({self.id!r})"

    def set_values(self, signature: Signature) -> None:
        self.signature, self.size = signature, signature.size
        known, hashes = vocabulary(signature.hashing), signature.hashes
        self.profile = self.profile if self._profiled else known.profile_of(signature)
        self.number_share = known.number_share(hashes) if self.profile.kind == "text" else 0.0
        self.strays = known.strays(hashes, self.profile)

    def set_facts(self, profile: Profile | None, hashing: int) -> None:
        """`hashing` names the index's settings, under which row counts must have been listed."""
        rows, counts = (profile.row_hashes, profile.row_counts) if profile else (b"", b"")
        self.row_hashes = RowHashes.from_bytes(rows) if rows else NO_ROWS
        if counts and (listed := RowCounts.from_bytes(counts)).hashing == hashing:
            self.row_counts = listed

    def loosened(self, loose: Loose, hashing: Hashing) -> "Column":
        """A stand-in that has the loose form's values, and is in no table's list."""
        other, own = copy(self), self.profile
        for cached in ("may_be_key", "is_primary"):
            vars(other).pop(cached, None)
        other.row_counts = None
        other.loose, other._profiled = loose, self._profiled and own.kind == "integer"
        other.unique = self.unique and loose.size >= self.size
        other.set_values(Signature(loose.size, loose.hashes, hashing=hashing))
        counts: dict[str, Any] = {"rows": own.rows, "nulls": own.nulls, "position": own.position}
        other.profile = replace(other.profile, **counts)
        return other

    @property
    def is_counter(self) -> bool:
        """Whether it is as any table's row numbers are: 1, 2, 3 and hardly a gap."""
        return is_counter(self.profile) and not len(self.strays)

    @property
    def is_numeric(self) -> bool:
        """Whether a database that reads it would take it for numbers."""
        is_text = len(self.strays) or "quoted" in self.profile.spelling
        if is_text or self.profile.kind not in ("integer", "decimal"):
            return False
        if not (signature := self.signature):
            return True
        return not contained(vocabulary(signature.hashing).placeholders, signature.hashes).any()

    @property
    def filled_rows(self) -> int:
        """Zero where the rows were not counted."""
        return self.profile.rows - self.profile.nulls

    @property
    def is_first(self) -> bool:
        return bool(self.profile.rows) and self.profile.position == 0

    @cached_property
    def may_be_key(self) -> bool:
        kind, named = self.profile.kind, self.words.keyed
        if kind == "boolean" or (kind == "decimal" and not named):
            return False
        if kind == "date" and not (named or self.is_first or self.size >= _CALENDAR_DAYS):
            return False
        return self.unique is not False or self.size >= NEARLY_UNIQUE * self.filled_rows > 0

    @cached_property
    def is_primary(self) -> bool:
        """Whether it is likely to be its table's key."""
        named = self.words.keyed and self.own >= 0.7
        return self.may_be_key and not self.profile.nulls and (named or self.is_first)


def read_tables(store: Store, names: Sequence[str] | None) -> list[Table]:
    """These tables, or all, with the values of each column that could be part of a link."""

    def described(shard: Shard) -> Iterator[tuple[Address, Profile | None]]:
        entries = columns_in(shard, names)
        return zip((Address(shard, e) for e in entries), shard.profiles(entries), strict=True)

    profiles = dict(chain.from_iterable(store.each(described)))
    columns, hashing = _columns_of(profiles), store.definition.hasher().digest
    for column in columns:
        column.set_facts(profiles[column.address] if column.address else None, hashing)
    read_signatures(c for c in columns if c.profile.kind != "decimal" or c.words.keyed)
    return list(dict.fromkeys(column.table for column in columns))


def read_columns(store: Store, ids: Iterable[str]) -> list[Column]:
    """These columns, each in a table of only those that were asked for, and without values."""
    by_shard: dict[Shard, list[str]] = {}
    for id in ids:
        by_shard.setdefault(store.shard_of(id), []).append(id)
    found = (Address(shard, e) for shard, own in by_shard.items() for e in shard.entries(own))
    return _columns_of({one: one.entry.profile for one in found if one.entry.is_live})


def read_signatures(columns: Iterable[Column]) -> None:
    """A column that is deleted meanwhile stays without one."""
    for shard, own in _by_shard(c for c in columns if c.signature is None):
        by_id = {entry.id: column for entry, column in own.items()}
        for entry, signature in shard.signed(list(own)):
            by_id[entry.id].set_values(signature)


def read_row_hashes(columns: Iterable[Column]) -> None:
    for shard, own in _by_shard(c for c in columns if c.row_hashes is None and c.profile.rows):
        hashing = shard.definition.hasher().digest
        for column, profile in zip(own.values(), shard.profiles(list(own)), strict=True):
            column.set_facts(profile, hashing)


def _columns_of(profiles: Mapping[Address, Profile | None]) -> list[Column]:
    """In the order of their tables."""
    tables: dict[str, Table] = {}
    places = {a.entry.labels.table: one.place for a, one in profiles.items() if one and one.place}
    columns, unprofiled = [], []
    for address, profile in sorted(profiles.items(), key=_in_table_order):
        entry = address.entry
        table, name, unique, _ = entry.labels
        table = table or entry.id
        name = name or entry.id.removeprefix(f"{table}#")
        home = tables.get(table) or tables.setdefault(table, Table(table, place=places.get(table)))
        columns.append(Column(home, entry.id, name, entry.size, unique, profile))
        columns[-1].address = address
        if not profile:
            unprofiled.append(columns[-1])
    read_signatures(unprofiled)
    return columns


def _by_shard(columns: Iterable[Column]) -> Iterator[tuple[Shard, dict[Entry, Column]]]:
    shards: dict[Shard, dict[Entry, Column]] = {}
    for column in columns:
        if column.address:
            shards.setdefault(column.address.shard, {})[column.address.entry] = column
    yield from shards.items()


def _in_table_order(found: tuple[Address, Profile | None]) -> tuple[object, ...]:
    (_, entry), profile = found
    source, name, *_ = parts_of(entry.labels.table or entry.id)
    return source, name, profile.position if profile else 0, entry.id
