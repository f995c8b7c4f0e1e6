"""What a process keeps of the columns that it has read, so that each is decoded only once.

Every write changes its shard's manifest. After that, a column's entry is read again at its next
use, and what was decoded is used only if the entry is still the same.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

from joinable_index.sketches.signature import Signature
from joinable_index.store import Store
from joinable_index.store.cache import Cache
from joinable_index.store.catalogue import columns_in
from joinable_index.store.entries import Entry
from joinable_index.store.shard import Shard
from joinable_index.values.profiles import Profile
from joinable_index.values.row_hashes import NO_ROWS, RowHashes

_CACHE_SHARE = 0.25
# Roughly what the objects take that hold a column's description, and those that hold its facts.
_OBJECT_BYTES = 1_600

# A shard's manifest, and the count of its listed columns, which a repair alone may change.
_State = tuple[bytes | None, int]


@dataclass(frozen=True, slots=True, eq=False)
class Description:
    """One version of a stored column. `order` sorts columns by table, and within their table."""

    shard: Shard
    entry: Entry
    profile: Profile | None
    row_hashes: RowHashes
    table: str
    name: str
    order: tuple[str, int, str]
    has_facts: bool


class Values(NamedTuple):
    """A column's signature, and the `fields` that it gives a column with this description."""

    description: Description
    signature: Signature
    fields: dict[str, Any]


class _Listing(NamedTuple):
    """The columns that a name stood for in one `state` of their shard."""

    state: _State
    columns: list[Description]


class ColumnCache:
    """Shared by all of a store's threads. It takes up to a quarter of the store's cache."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._items = Cache(int(_CACHE_SHARE * store.cache.budget_bytes))
        self._states: dict[Shard, _State] = {}

    def tables(self, names: Sequence[str] | None) -> Iterator[Description]:
        """The columns of these tables, or of all, with their facts."""
        found = self._store.each(lambda shard: self._current(shard, names, has_facts=True))
        return chain.from_iterable(found)

    def columns(self, ids: Iterable[str]) -> Iterator[Description]:
        """These columns, without the facts that are stored apart."""
        by_shard: defaultdict[Shard, list[str]] = defaultdict(list)
        for id in ids:
            by_shard[self._store.shard_of(id)].append(id)
        return chain.from_iterable(self._current(*own, has_facts=False) for own in by_shard.items())

    def values(self, column: Description) -> Values | None:
        found: Values | None = self._items.get(_values_key(column))
        return found if found and found.description is column else None

    def keep(self, values: Values) -> None:
        signature = values.signature
        sketch_bytes = signature.rows.nbytes + len(signature.bitmap) + len(signature.vector)
        held = signature.hashes.nbytes + values.fields["sample"].hashes.nbytes + sketch_bytes
        size = held + values.fields["strays"].nbytes + _size_of([values.description])
        self._items.put(_values_key(values.description), values, size)
        self._count()

    def _current(
        self, shard: Shard, names: Sequence[str] | None, *, has_facts: bool
    ) -> list[Description]:
        """With facts, the names are those of tables. Without, they are ids."""
        state, part = self._state_of(shard), f"table {shard.number}" if has_facts else "column"
        found, due = list[Description](), list[str]()
        for name in dict.fromkeys(names or ()):
            if (listing := self._items.get((name, part))) and listing.state is state:
                found += listing.columns
            else:
                due.append(name)
        if due or names is None:
            listed: dict[str, list[Entry]] = {name: [] for name in due}
            for entry in columns_in(shard, due or None) if has_facts else shard.entries(due):
                table = entry.labels.table if has_facts else None
                listed.setdefault(table or entry.id, []).append(entry)
            earlier = filter(None, (self._items.get((name, part)) for name in listed))
            known = {column.entry: column for one in earlier for column in one.columns}
            fresh = [entry for own in listed.values() for entry in own if entry not in known]
            known |= zip(fresh, _described(shard, fresh, has_facts), strict=True)
            # Writes in between may have been undone since, and left the same manifest.
            self._state_of(shard)
            for name, entries in listed.items():
                found += (columns := [known[entry] for entry in entries])
                self._items.put((name, part), _Listing(state, columns), _size_of(columns))
            self._count()
        return [column for column in found if column.entry.is_live]

    def _state_of(self, shard: Shard) -> _State:
        """It is the very same object until the shard is seen to change."""
        state = shard.state()[0], shard.command("ZCARD", "columns")
        if (known := self._states.get(shard)) and known == state:
            return known
        self._states[shard] = state
        return state

    def _count(self) -> None:
        """Take from the store's budget what is held here, and give way to filters and bundles."""
        whole = self._store.cache
        self._items.budget_bytes = int(_CACHE_SHARE * whole.unreserved_bytes(but_for="columns"))
        whole.reserve("columns", self._items.used_bytes)


def _described(shard: Shard, entries: Sequence[Entry], has_facts: bool) -> Iterator[Description]:
    profiles = shard.profiles(entries) if has_facts else [entry.profile for entry in entries]
    for entry, profile in zip(entries, profiles, strict=True):
        table = entry.labels.table or entry.id
        name = entry.labels.column or entry.id.removeprefix(f"{table}#")
        stored = profile and profile.row_hashes
        rows = RowHashes.from_bytes(stored) if stored else NO_ROWS
        order = table, profile.position if profile else 0, entry.id
        yield Description(shard, entry, profile, rows, table, name, order, has_facts)


def _values_key(column: Description) -> tuple[str, str]:
    return column.entry.id, "values with facts" if column.has_facts else "values"


def _size_of(columns: Collection[Description]) -> int:
    profiles = [column.profile for column in columns if column.has_facts and column.profile]
    facts = (part for p in profiles for part in (p.row_hashes, p.row_counts, p.forms, p.spellings))
    return _OBJECT_BYTES * (len(columns) + len(profiles)) + sum(map(len, facts))
