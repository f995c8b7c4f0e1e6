"""Reads the bridges of a route, and finds further ones for the values that the first lacks."""

from collections import Counter
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from joinable.joining.matching import Matcher
from joinable.joining.options import column_in
from joinable.joining.rows import Reader
from joinable.joining.tables import Tables
from joinable.joining.translation import NOWHERE, SEVERAL, Translation
from joinable_index.arrays import Hashes, Mask, contained, distinct
from joinable_index.errors import InvalidInput
from joinable_ingest.cleaning.arrays import number_array
from joinable_ingest.columns.row_builder import Rows
from joinable_ingest.keys.cells import cells_named, key_cells
from joinable_query.inference.coverage import overlap_of
from joinable_query.inference.names import column_name
from joinable_query.inference.tables import Column
from joinable_query.model.route import Bridge, Pair
from joinable_query.search.column_search import search
from joinable_query.search.options import Options
from joinable_query.search.routes.bridges import MOST_REPEATS, bridges_from
from joinable_query.search.routes.legs import SAME_CODES, Source
from joinable_query.search.stored_tables import StoredTables

MOST_BRIDGES = 6

_FIRST_BRIDGES, _LEAST_SHARE = 6, 0.3
_MOST_HITS, _MOST_STARTS, _MOST_READ = 1_000, 100, 24
# A list of other names has a few for one key. A list of towns has hundreds for one country.
_MOST_NAMES_OF_A_KEY = 4
_LEAST_AGREEMENT, _FEWEST_SHARED, _CODE_CHARS = 0.95, 5, 4
_LEAST_NAMESAKES_AGREEMENT = 0.8
_OUTVOTED = 3  # A bridge that over so many contradict has made a mistake.


class _Crossing(NamedTuple):
    """A bridge's rows: each name, its hash as the child's, and its key as the parent's."""

    names: list[str]
    values: Hashes
    keys: Hashes


class _Votes(NamedTuple):
    """The values with a parent to which a bridge gives that parent's key, and only another."""

    alike: Hashes
    against: Hashes


class Bridges:
    """Bridges are sought in the `lake`, if there is one. `locate` finds one that is named."""

    def __init__(self, lake: Tables | None, locate: Callable[[str], Reader]) -> None:
        self._lake, self._locate = lake, locate
        self._read: dict[str, tuple[Reader, Rows]] = {}

    def sources_from(self, child: Source, excluded: Collection[str]) -> list[Source]:
        if not self._lake:
            return []
        return bridges_from(self._lake.store, child, _LEAST_SHARE, _FIRST_BRIDGES, excluded)

    def resolved(self, pair: Pair) -> Pair:
        """A pair whose bridges someone has named, with their columns as they are spelled."""
        bridges, dissenters = (
            tuple(map(self._spelled, x)) for x in (pair.bridges, pair.dissenters)
        )
        return replace(pair, bridges=bridges, dissenters=dissenters)

    def cross(self, matcher: Matcher, at: int, pair: Pair) -> list[str]:
        """Translate the key's column `at` by its bridges. Returns all the names that they have.

        A name that two of them lead to different keys of the parent gets neither.
        """
        translation = matcher.translations[at] = Translation(is_bridged=True)
        names = []
        for way, bridge in enumerate(pair.bridges, 1):
            crossing = self._crossing(matcher, at, bridge)
            before = translation.applied(crossing.values).keys
            is_disputed = matcher.holds(before, at) & matcher.holds(crossing.keys, at)
            translation.add(crossing.values, crossing.keys, way)
            translation.dispute(crossing.values[is_disputed & (before != crossing.keys)])
            names += [name for name, key in zip(crossing.names, crossing.keys, strict=True) if key]
        for bridge in pair.dissenters:
            translation.dispute(_votes(self._crossing(matcher, at, bridge), matcher, at).against)
        return names

    def completed(
        self, pair: Pair, matcher: Matcher, at: int, sample: Rows, excluded: Collection[str]
    ) -> Pair:
        """The pair with further bridges, which use the first one's codes and agree with it."""
        cells = matcher.cells(sample, matcher.plan.child.keys[at])
        values, known = matcher.hashes_of(cells, at), matcher.translations[at]
        is_lost = ~known.knows(values) & (values != 0)
        texts = cells.written.take(number_array(is_lost.nonzero()[0])).to_pylist()
        lost, offers = distinct(values[is_lost]), {}
        for bridge in self._holding(texts, pair.bridges[0], excluded):
            with suppress(InvalidInput):  # One that cannot be read any more is done without.
                crossing = self._crossing(matcher, at, bridge)
                is_new = contained(crossing.values, lost) & (crossing.keys != 0)
                if _is_trusted(crossing, is_new, known):
                    offers[bridge] = crossing.values[is_new], crossing.keys[is_new]
        if not offers:
            return pair
        together = Translation()
        all_values, all_keys = map(np.concatenate, zip(*offers.values(), strict=True))
        is_held = matcher.holds(all_keys, at)
        together.add(all_values[is_held], all_keys[is_held], 1)
        # Where two of them differ on a value, one is wrong, and nothing says which.
        gains = {
            bridge: {*own[matcher.holds(keys, at)].tolist()}
            for bridge, (own, keys) in offers.items()
            if SEVERAL not in together.applied(own).keys
        }
        bridges, done = list(pair.bridges), set[int]()
        while gains and len(bridges) < MOST_BRIDGES:
            if (
                not (gain := gains.pop(best := max(gains, key=lambda b: len(gains[b] - done))))
                - done
            ):
                break
            bridges.append(best)
            done |= gain
        return replace(pair, bridges=tuple(bridges))

    def checked(
        self, pair: Pair, matcher: Matcher, at: int, sample: Rows, excluded: Collection[str]
    ) -> Pair:
        """The pair with the other bridges that dispute what its own mean by the child's values."""
        cells = matcher.cells(sample, matcher.plan.child.keys[at])
        values, first = matcher.hashes_of(cells, at), pair.bridges[0]
        support, dissent = Counter[int](), dict[Bridge, set[int]]()
        for bridge in self._holding(cells.written.to_pylist(), first, excluded):
            if bridge.onward or bridge == first:
                continue
            with suppress(InvalidInput):
                same, other = _votes(self._crossing(matcher, at, bridge), matcher, at)
                # Under another name, codes that differ this often are another kind of code.
                is_namesake = bridge.end == first.end and column_name(first.end).stem
                least = _LEAST_NAMESAKES_AGREEMENT if is_namesake else _LEAST_AGREEMENT
                if len(same) >= max(least * (len(same) + len(other)), _FEWEST_SHARED):
                    support.update(same.tolist())
                    dissent[bridge] = {*np.intersect1d(other, values).tolist()}
        counts = Counter(value for own in dissent.values() for value in own)
        left = {one for one, count in counts.items() if count * _OUTVOTED >= support[one]}
        # The fewest bridges that dispute all of those, and as few others as may be.
        chosen: list[Bridge] = []
        while left and len(chosen) < MOST_BRIDGES:
            chosen.append(max(dissent, key=lambda b: (len(dissent[b] & left), -len(dissent[b]))))
            left -= dissent[chosen[-1]]
        return replace(pair, dissenters=tuple(chosen))

    def _spelled(self, bridge: Bridge) -> Bridge:
        reader, _ = self._table(bridge.table)
        names = [column.name for column in reader.facts.columns]
        start, end = (column_in(one, names, reader.id) for one in (bridge.start, bridge.end))
        return Bridge(bridge.table, start, end, bridge.onward and self._spelled(bridge.onward))

    def _holding(self, texts: list[str], first: Bridge, excluded: Collection[str]) -> list[Bridge]:
        """The bridges that have some of these values, beside any codes that the first one has."""
        if not self._lake or not texts:
            return []
        store, stored = self._lake.store, StoredTables(self._lake.store)
        options = Options(0, _MOST_HITS, exclude_tables=excluded)
        hits = search(store, store.definition.sign(texts), options, judged=False).hits
        order = {hit.id: at for at, hit in enumerate(hits) if hit.table}
        starts = [one for one in stored.columns(order) if one.repeats <= MOST_REPEATS]
        starts = sorted(starts, key=lambda start: order[start.id])[:_MOST_STARTS]
        names = sorted({start.table.id for start in starts})
        tables = {table.id: table for table in stored.tables(names)} if names else {}
        own = self._table(first.table)[0].with_values().columns
        codes = [c for c in own if c.name != first.start and c.repeats <= MOST_REPEATS]
        found = []
        for start in (one for one in starts if one.table.id in tables):
            ends = [one for one in tables[start.table.id].columns if one.id != start.id]
            fits = {
                pair: fit for pair in product(ends, codes) if (fit := _fit(*pair)) >= SAME_CODES
            }
            if fits:
                end, code = max(fits, key=lambda pair: (pair[1].name == first.end, fits[pair]))
                onward = None if code.name == first.end else replace(first, start=code.name)
                found.append(Bridge(start.table.id, start.name, end.name, onward))
        return sorted(found[:_MOST_READ], key=lambda bridge: bool(bridge.onward))

    def _table(self, name: str) -> tuple[Reader, Rows]:
        if name not in self._read:
            reader = self._locate(name)
            self._read[name] = reader, reader.whole()
        return self._read[name]

    def _crossing(self, matcher: Matcher, at: int, bridge: Bridge) -> _Crossing:
        """A bridge's names lose their accents where the child's do."""
        steps = [one for one in matcher.plan.child.keys[at].steps if one.name == "drop-accents"]
        (reader, rows), columns = self._table(bridge.table), (bridge.start, bridge.end)
        if missing := next((one for one in columns if one not in rows.columns), None):
            raise InvalidInput(f"{reader.id} no longer has a column {missing!r}. Index it again.")
        start = key_cells(cells_named(rows, bridge.start), steps)
        end = key_cells(cells_named(rows, bridge.end), steps if bridge.onward else ())
        if start.owners is not None or end.owners is not None:
            raise InvalidInput(f"{bridge} has lists in its cells, and so is no bridge.")
        names = start.written.take(number_array(start.codes)).to_pylist()
        values, keys = (matcher.hashes_of(cells, at)[cells.codes] for cells in (start, end))
        if bridge.onward:
            further, onward = (
                self._crossing(matcher, at, bridge.onward),
                Translation(is_bridged=True),
            )
            onward.add(further.values, further.keys, 1)
            keys = onward.applied(keys).keys
            keys[keys == NOWHERE] = 0
        return _Crossing(names, values, keys)


def _votes(crossing: _Crossing, matcher: Matcher, at: int) -> _Votes:
    keys = matcher.translations[at].applied(crossing.values).keys
    is_shared = matcher.holds(keys, at) & (crossing.keys != 0)
    alike = distinct(crossing.values[is_shared & (keys == crossing.keys)])
    return _Votes(alike, np.setdiff1d(crossing.values[is_shared], alike))


def _fit(end: Column, codes: Column) -> float:
    """The share of a column's values that are among some codes, if it could be a bridge's end."""
    ours, theirs = end.signature, codes.signature
    if not ours or not theirs or end.filled_rows > _MOST_NAMES_OF_A_KEY * end.size:
        return 0.0
    # Any two lists of small numbers overlap.
    if end.profile.kind == "integer" and not (end.words.keyed and end.words == codes.words):
        return 0.0
    return overlap_of(ours, theirs).shared / end.size


def _is_trusted(crossing: _Crossing, is_new: Mask, known: Translation) -> bool:
    """Whether it gives nearly all the names that are known the keys that they have.

    With few such names to go by, the new ones must be too long to be there by chance.
    """
    is_shared = known.knows(crossing.values) & (crossing.keys != 0)
    same = known.applied(crossing.values[is_shared]).keys == crossing.keys[is_shared]
    are_long = all(len(crossing.names[at]) > _CODE_CHARS for at in is_new.nonzero()[0])
    is_agreed = np.count_nonzero(same) >= _LEAST_AGREEMENT * len(same)
    return bool(is_agreed and (are_long or len(same) >= _FEWEST_SHARED))
