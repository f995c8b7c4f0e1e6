"""A part's neighbours by value: the tables whose keys hold half of a column's probes.

They are kept from one outline to the next. A column's are looked up again only if a table has
changed that was one of them, or may now be.
"""

import base64
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from heapq import nsmallest
from itertools import chain
from typing import NamedTuple

import numpy as np

from joinable_index.arrays import Counts, Hashes, contained, distinct
from joinable_index.serialisation import Serialisable
from joinable_index.store import Store
from joinable_index.store.names import COLUMN, TABLE
from joinable_index.store.snapshot import Snapshot
from joinable_query.cancellation import checkpoint
from joinable_query.inference.groups import by_id_alone, distance
from joinable_query.inference.names import Words, agreement, column_name
from joinable_query.relationships.dependents import Dependency, Dependents, name_hashes
from joinable_query.relationships.outline import Outline, may_be_keys
from joinable_query.relationships.parts import Parts
from joinable_query.relationships.wants import Wants

_MOST_HOLDERS = 8  # For each column.
# With more changed tables than both of these, looking for all holders again is quicker.
_MOST_CHANGED, _MOST_CHANGED_SHARE = 100, 0.125
_BATCH_VALUES = 2**20
_MOST_REMEMBERED = 4_096


@dataclass
class SavedHolders(Serialisable):
    """The holders of each probe of each part, by its digest, while the tables had `stamps`."""

    stamps: str
    tables: dict[str, list[list[str]]]


class _Key(NamedTuple):
    table: str
    table_words: Words
    stem: Words
    size: int


class _Found(NamedTuple):
    """The holders of one `probe`, which is a hash of a column's name and least values."""

    part: str
    probe: int
    tables: list[str]


class _OfPart(NamedTuple):
    """`layouts` stands for those of its own tables. It has no `digest` while it lacks a probe."""

    digest: str
    layouts: int
    found: dict[int, _Found]


class Holders:
    """Those of one outline. It takes over all that an `earlier` one has; see `forget`."""

    def __init__(
        self, store: Store, outline: Outline, parts: Parts, earlier: "Holders | None"
    ) -> None:
        self._store, self._outline, self._parts = store, outline, parts
        self._known: dict[str, _OfPart] = earlier._known.copy() if earlier else {}
        for part in parts.changed:
            if part not in parts.tables:
                self._known.pop(part, None)
        self._dependents: Dependents[_Found] = Dependents(
            partial(_is_among, self._known), earlier._dependents if earlier else None
        )
        self._layouts: dict[str, int] = {}
        # Tenants and editions ask alike, and many columns of other names have the same few values.
        self._keys: dict[str, list[tuple[_Key, int]]] = {}
        self._rankings: dict[tuple[str, str], list[str]] = {}

    def of(
        self, part: str, digest: str, wants: Wants, saved: list[list[str]] | None = None
    ) -> set[str]:
        """The nearest and likeliest holders of a part's probes, which may have been `saved`."""
        # A copy of one of the part's own tables is never the better parent.
        own = frozenset(map(self._layout, self._parts.tables[part]))
        earlier = self._known.get(part)
        known = earlier.found if earlier and earlier.layouts == hash(own) else {}
        probes = [hash(tuple(one)) for one in wants.probes]
        new = {at: probe for at, probe in enumerate(probes) if probe not in known}
        hashes = {at: wants.hashes(at) for at in new}
        if saved is None:
            self._look_up({wants.probes[at][1]: hashes[at] for at in new})
        found, dependencies = known.copy(), []
        for at, probe in new.items():
            tables = self._nearest(part, own, *wants.probes[at]) if saved is None else saved[at]
            one = found[probe] = _Found(part, probe, tables)
            dependencies.append(Dependency(one, hashes[at], _half(hashes[at])))
            if tables:
                dependencies.append(Dependency(one, name_hashes(tables)))
        self._known[part] = _OfPart(digest, hash(own), {probe: found[probe] for probe in probes})
        self._dependents.add(dependencies)
        return {table for probe in probes for table in found[probe].tables}

    def forget(self, changed: Collection[str]) -> set[str]:
        """Forget what a change of these tables may have altered, and tell of which parts."""
        if not self._known or not changed:
            return set()
        if _are_too_many(changed, self._outline):
            parts = set(self._known)
            self._known.clear()
            return parts
        parts = set()
        for hashes in self._hashes_of(changed):
            for part, probe, _ in self._dependents.touched_by(hashes):
                if part not in parts:
                    parts.add(part)
                    _, layouts, found = self._known[part]
                    self._known[part] = _OfPart("", layouts, found.copy())
                self._known[part].found.pop(probe, None)
        return parts

    def saved(self) -> SavedHolders:
        stamps = np.fromiter(self._outline.stamps.values(), np.uint64)
        return SavedHolders(
            base64.b64encode(stamps.tobytes()).decode(),
            {
                digest: [one.tables for one in found.values()]
                for digest, _, found in self._known.values()
                if digest
            },
        )

    def _look_up(self, probes: Mapping[str, Hashes]) -> None:
        """Find the keys that hold these probes, each of which goes by its text."""
        if len(self._keys) + len(self._rankings) > _MOST_REMEMBERED:
            self._keys, self._rankings = {}, {}
        if new := {text: hashes for text, hashes in probes.items() if text not in self._keys}:
            look_up = partial(_holders_of, self._outline, list(new.values()))
            shards = self._store.each(lambda shard: shard.read(look_up))
            for text, *found in zip(new, *shards, strict=True):
                self._keys[text] = list(chain(*found))

    def _nearest(self, part: str, own: frozenset[int], name: str, text: str) -> list[str]:
        """Of tables that are as near, those come first whose names agree best."""
        checkpoint()
        if (name, text) not in self._rankings:
            stem = column_name(name).stem
            ranked = sorted(
                (-agreement(stem, thing), -agreement(stem, key), -hits, -size, table)
                for (table, thing, key, size), hits in self._keys[text]
            )
            self._rankings[name, text] = list(dict.fromkeys(one[-1] for one in ranked))
        home = by_id_alone(part)
        foreign = (table for table in self._rankings[name, text] if self._layout(table) not in own)
        return nsmallest(_MOST_HOLDERS, foreign, lambda table: distance(home, by_id_alone(table)))

    def _layout(self, table: str) -> int:
        if table not in self._layouts:
            names = frozenset(self._outline.names_in(table))
            self._layouts[table] = hash((by_id_alone(table).words, names))
        return self._layouts[table]

    def _hashes_of(self, tables: Collection[str]) -> Iterator[list[Hashes]]:
        """The names of these tables and the values of their keys, in batches."""
        columns = (one for table in tables for one in self._outline.columns.get(table, {}).values())
        keys = [column.id for column in columns if column.may_be_key]
        batch, values = [name_hashes(tables)], 0
        for shard in self._store.shards:
            entries = shard.entries([id for id in keys if self._store.shard_of(id) is shard])
            for _, signature in shard.signed(entries):
                batch.append(signature.hashes)
                if (values := values + len(signature.hashes)) >= _BATCH_VALUES:
                    yield batch
                    batch, values = [], 0
        yield batch


def changed_since_saved(saved: SavedHolders, outline: Outline) -> set[str] | None:
    """The tables that are not as they were, or None if they are too many for it to be of use."""
    known = set(np.frombuffer(base64.b64decode(saved.stamps), np.uint64).tolist())
    changed = {table for table, stamp in outline.stamps.items() if stamp not in known}
    if _are_too_many(changed, outline):
        return None
    holders = {table for probes in saved.tables.values() for own in probes for table in own}
    return changed | (holders - outline.stamps.keys())


def _are_too_many(changed: Collection[str], outline: Outline) -> bool:
    return len(changed) > max(_MOST_CHANGED, _MOST_CHANGED_SHARE * len(outline.stamps))


def _is_among(known: Mapping[str, _OfPart], one: _Found) -> bool:
    return one.part in known and known[one.part].found.get(one.probe) is one


def _half(probes: Hashes) -> int:
    return (len(probes) + 1) // 2


def _holders_of(
    outline: Outline, probes: list[Hashes], snapshot: Snapshot
) -> list[list[tuple[_Key, int]]]:
    """For each column's probes, the possible keys that hold half of them, with how many."""
    counted = [_counted(hashes, snapshot) for hashes in probes]
    numbers = distinct(np.concatenate([numbers for numbers, _ in counted]))
    numbers = numbers[may_be_keys(snapshot, numbers)]
    names, sizes = snapshot.names(numbers), snapshot.field("size", numbers).tolist()
    listed = zip(numbers.tolist(), names[:, TABLE], names[:, COLUMN], sizes, strict=True)
    keys = {
        number: _Key(table, by_id_alone(table).words, column_name(name or "").stem, size)
        for number, table, name, size in listed
        if table in outline.stamps
    }
    found, known = [], np.fromiter(keys, np.int64)
    for own, hits in counted:
        are_keys = contained(own, known)
        held = (keys[number] for number in own[are_keys].tolist())
        found.append(list(zip(held, hits[are_keys].tolist(), strict=True)))
    return found


def _counted(probes: Hashes, snapshot: Snapshot) -> tuple[Counts, Counts]:
    least = _half(probes)
    numbers, hits, _ = snapshot.count_values(probes, lambda _: least)
    return numbers[hits >= least], hits[hits >= least]
