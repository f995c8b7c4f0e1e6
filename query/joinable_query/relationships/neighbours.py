"""A part's neighbours: the tables of other parts that its columns may refer to.

They are found by name in the outline, and by value in the index's buckets. Those by value are kept
from one outline to the next, unless a table has changed that was one of them or may now be.
"""

import base64
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from heapq import nsmallest

import numpy as np

from joinable_index.arrays import Hashes
from joinable_index.serialisation import Serialisable
from joinable_index.store import Store
from joinable_index.store.names import COLUMN, TABLE
from joinable_index.store.snapshot import Snapshot
from joinable_query.cancellation import checkpoint
from joinable_query.inference.groups import by_id_alone, distance
from joinable_query.inference.names import agreement, column_name, whole_lookups
from joinable_query.inference.tables import Table
from joinable_query.relationships.memos import Memos, digest_of
from joinable_query.relationships.outline import Outline, may_be_keys
from joinable_query.relationships.parts import divided
from joinable_query.relationships.wants import Wants, words_offered
from joinable_query.search.stored_tables import StoredTables

_NEAREST_NAMED = 2  # For each word, on each side in the order of parts.
_MOST_HOLDERS = 8  # For each column.
_MOST_CHANGED = 100  # With more changed tables, looking for all holders again is quicker.


@dataclass
class Holders(Serialisable):
    """The neighbours by value, by a digest of each part, while the tables had these `stamps`."""

    stamps: str
    tables: dict[str, list[str]]


class Neighbours:
    """Finds which tables each part of one outline may refer to.

    It takes over what still holds of some `earlier` holders.
    """

    def __init__(
        self, store: Store, outline: Outline, wants: Memos[Wants], earlier: Holders | None
    ) -> None:
        self._store, self._outline, self._wants = store, outline, wants
        self.parts = divided(outline.stamps)
        self.part_of = {table: part for part, own in self.parts.items() for table in own}
        self._digests = {part: digest_of(outline.stamp_of(own)) for part, own in self.parts.items()}
        self._keys: dict[tuple[str, str], list[str]] = {}
        self._layouts: dict[str, int] = {}
        self._holders = self._still_holding(earlier) if earlier and len(self.parts) > 1 else {}

    @property
    def holders(self) -> Holders:
        stamps = np.array(list(self._outline.stamps.values()), np.uint64)
        return Holders(base64.b64encode(stamps.tobytes()).decode(), self._holders.copy())

    def unread_parts(self) -> set[str]:
        """The parts whose neighbours can be found only by reading their tables."""
        return self.parts.keys() - self._wants.get(self._digests).keys()

    def of(self, part: str) -> tuple[set[str], list[Table] | None]:
        """A part's neighbours and, if they had to be read for that, its own tables."""
        if len(self.parts) == 1:
            return set(), None
        digest, tables = self._digests[part], None
        if not (wants := self._wants.get({part: digest}).get(part)):
            wants = Wants.of(tables := StoredTables(self._store).tables(self.parts[part]))
            self._wants.put({part: (digest, wants)})
        if digest not in self._holders:
            self._holders[digest] = sorted(set(self._by_value(part, wants)))
        found = {*self._holders[digest], *self._by_name(part, wants), *wants.tables}
        return {table for table in found if self.part_of.get(table, part) != part}, tables

    def _by_name(self, part: str, wants: Wants) -> Iterator[str]:
        """A name that one of the part's own tables has is not looked for elsewhere."""
        own = set[str]().union(*(whole_lookups(by_id_alone(t).words) for t in self.parts[part]))
        for word in self._offers.keys() & wants.words:
            if word.lstrip("#") not in own:
                parts, tables = self._offers[word]
                start, stop = bisect_left(parts, part), bisect_right(parts, part)
                yield from tables[max(start - _NEAREST_NAMED, 0) : start]
                yield from tables[stop : stop + _NEAREST_NAMED]

    @cached_property
    def _offers(self) -> dict[str, tuple[list[str], list[str]]]:
        """For each word, the tables that answer to it and their parts, in the order of parts."""
        offers: defaultdict[str, tuple[list[str], list[str]]] = defaultdict(lambda: ([], []))
        for table, part in self.part_of.items():
            keys = (one.name for one in self._outline.columns[table].values() if one.may_be_key)
            for word in words_offered(table, tuple(sorted(keys))):
                offers[word][0].append(part)
                offers[word][1].append(table)
        return dict(offers)

    def _by_value(self, part: str, wants: Wants) -> Iterator[str]:
        """The nearest and likeliest keys that hold half of each column's probes."""
        # A copy of one of the part's own tables is never the better parent.
        home, own = by_id_alone(part), set(map(self._layout, self.parts[part]))
        for (name, text), probes in zip(wants.probes, wants.hashes, strict=True):
            checkpoint()
            if (name, text) not in self._keys:  # Tenants and editions ask alike.
                self._keys[name, text] = self._ranked_keys(name, probes)
            foreign = (t for t in self._keys[name, text] if self._layout(t) not in own)
            yield from nsmallest(_MOST_HOLDERS, foreign, lambda t: distance(home, by_id_alone(t)))

    def _ranked_keys(self, name: str, probes: Hashes) -> list[str]:
        """The tables of those keys, first by how well their names agree."""
        stem = column_name(name).stem
        read = self._store.each(lambda shard: shard.read(partial(_holders_of, probes)))
        ranked = sorted(
            (
                -agreement(stem, by_id_alone(table).words),
                -agreement(stem, column_name(key).stem),
                -hits,
                -size,
                table,
            )
            for found in read
            for table, key, hits, size in found
            if table in self.part_of
        )
        return list(dict.fromkeys(table for *_, table in ranked))

    def _layout(self, table: str) -> int:
        if table not in self._layouts:
            names = frozenset(self._outline.names_in(table))
            self._layouts[table] = hash((by_id_alone(table).words, names))
        return self._layouts[table]

    def _still_holding(self, earlier: Holders) -> dict[str, list[str]]:
        known = set(np.frombuffer(base64.b64decode(earlier.stamps), np.uint64).tolist())
        changed = {table for table, stamp in self._outline.stamps.items() if stamp not in known}
        if len(changed) > _MOST_CHANGED:
            return {}
        unchanged = {
            part: digest
            for part, digest in self._digests.items()
            if digest in earlier.tables
            and all(t in self.part_of and t not in changed for t in earlier.tables[digest])
        }
        wanting = self._wants.get(unchanged)
        for values in self._key_values(changed) if wanting else ():
            wanting = {part: one for part, one in wanting.items() if not one.are_met_by(values)}
        return {unchanged[part]: earlier.tables[unchanged[part]] for part in wanting}

    def _key_values(self, tables: set[str]) -> Iterator[Hashes]:
        columns = (one for table in tables for one in self._outline.columns[table].values())
        for column in columns:
            if column.may_be_key and (domain := self._store.domain(column.id)):
                yield domain.signature.hashes


def _holders_of(probes: Hashes, snapshot: Snapshot) -> list[tuple[str, str, int, int]]:
    """The table, name, hits and size of each possible key that has half of these values."""
    least = (len(probes) + 1) // 2
    numbers, hits, _ = snapshot.count_values(probes, lambda _: least)
    if not (is_enough := hits >= least).any():
        return []
    numbers, hits = numbers[is_enough], hits[is_enough]
    are_keys = may_be_keys(snapshot, numbers)
    names, sizes = snapshot.names(numbers[are_keys]), snapshot.field("size", numbers[are_keys])
    found = zip(
        names[:, TABLE], names[:, COLUMN], hits[are_keys].tolist(), sizes.tolist(), strict=True
    )
    return [(table, name or "", count, size) for table, name, count, size in found if table]
