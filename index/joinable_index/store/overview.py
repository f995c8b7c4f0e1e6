"""All shards as one snapshot, so that a search asks each node once and does its work once."""

import time
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from joinable_index.arrays import Hashes
from joinable_index.errors import Unavailable
from joinable_index.partitions.layout import Held
from joinable_index.store.bundles import Bundle, groups_to_bundle
from joinable_index.store.filters import FilterCache, Filters
from joinable_index.store.shard import Shard
from joinable_index.store.snapshot import SPAN, UNSPLIT, Snapshot, Split

T = TypeVar("T")

# Filters or bundles pay where they spare a search so many segments.
_FEWEST_SPARED = 8
# A process that searches less than this would not earn back what bundles cost to make.
_SEARCHES_BETWEEN_BUNDLING, _RESTS_PER_BUNDLING = 32, 10
_BUNDLES_CACHE_SHARE = 0.25


class Overview(Snapshot):
    """Each shard counts its own serials, so only a search by values may be asked of it."""

    def __init__(
        self, snapshots: Sequence[Snapshot], bundles: Sequence[Bundle], filters: FilterCache
    ) -> None:
        self.snapshots, self._filter_cache, self.layout = snapshots, filters, snapshots[0].layout
        listed = {view.segment.name: view for one in snapshots for view in one.views}
        self.views = [bundle.view(listed) for bundle in bundles]
        # The number that each segment's first piece has here.
        self._firsts = {
            name: at * SPAN + first
            for at, bundle in enumerate(bundles)
            for name, first in bundle.firsts.items()
        }
        for name, view in listed.items():
            if name not in self._firsts:
                self._firsts[name] = len(self.views) * SPAN
                self.views.append(view)
        self._starts = np.arange(len(self.views) + 1) * SPAN

    @cached_property
    def split(self) -> Split:
        parts = []
        for snapshot in (one for one in self.snapshots if len(one.split.numbers)):
            firsts = np.array([self._firsts[view.segment.name] for view in snapshot.views])
            own = snapshot.split
            numbers, heads = (firsts[n // SPAN] + n % SPAN for n in (own.numbers, own.heads))
            parts.append((numbers, own.signs, heads[own.domains]))
        if not parts:
            return UNSPLIT
        numbers, signs, heads = map(np.concatenate, zip(*parts, strict=True))
        order = numbers.argsort()
        ordered, domains = np.unique(heads[order], return_inverse=True)
        return Split(numbers[order], signs[order], domains, ordered)

    def _promising(self, keys: Hashes, least_hits: Callable[[Held], int | None]) -> Iterable[int]:
        if not (filters := self._filters):
            return range(len(self.views))
        least = least_hits(self._held)
        return filters.promising(keys, least) if least else ()

    @cached_property
    def _held(self) -> Held:
        return Held(-1, 0, min(view.held.lower for view in self.views), self.largest)

    @cached_property
    def _filters(self) -> Filters | None:
        segments = {view.segment.name: view.segment for view in self.views}
        lengths = {name: segment.filter_words for name, segment in segments.items()}
        if sum(map(bool, lengths.values())) < _FEWEST_SPARED:
            return None
        return self._filter_cache.filters(lengths, lambda name: segments[name].filter())


class _Latest(NamedTuple):
    states: list[Any]
    bundles: list[Bundle]
    overview: Overview


class Overviews:
    """Keeps a store's latest overview, and makes its bundles in the background."""

    def __init__(self, shards: Sequence[Shard], each: Callable[[Any], list[Snapshot]]) -> None:
        self._shards, self._each = shards, each
        self._server, self._cache = shards[0].server, shards[0].cache
        self._requests = [shard.state_request for shard in shards]
        self._filters, self._bundles = FilterCache(self._cache), list[Bundle]()
        self._latest: _Latest | None = None
        self._is_quiet, self._searches, self._rested_at = False, 0, 0.0

    def read(self, action: Callable[[Snapshot], T]) -> T | None:
        """Act on the index as it is now. None after any fault, which the shards can then name."""
        latest, bundles = self._latest, self._bundles
        is_current = latest is not None and latest.bundles is bundles
        # A quiet index is likely to be unchanged, so work need not wait to hear so.
        early = (
            partial(action, latest.overview) if latest and is_current and self._is_quiet else None
        )
        try:
            done, states = self._server.ask_nodes(self._requests, early)
            self._is_quiet = latest is not None and states == latest.states
            if not states or not all(map(Shard.is_own, self._shards, states)):
                return None
            if not (latest and is_current and states == latest.states):
                overview = Overview(self._snapshots(states), bundles, self._filters)
                self._latest, early = (latest := _Latest(states, bundles, overview)), None
            self._count_search(latest.overview)
            return done if early else action(latest.overview)
        except Unavailable:
            self._is_quiet = False
            return None

    def _snapshots(self, states: list[Any]) -> list[Snapshot]:
        def snapshot_of(shard: Shard) -> Snapshot:
            return shard.snapshot_of(*states[shard.number][1:])

        # Only the first have so much to fetch that threads pay.
        return list(map(snapshot_of, self._shards)) if self._latest else self._each(snapshot_of)

    def _count_search(self, overview: Overview) -> None:
        self._searches += 1
        is_due = self._searches >= _SEARCHES_BETWEEN_BUNDLING and len(self._shards) > 1
        if is_due and time.monotonic() >= self._rested_at:
            self._searches = 0
            self._cache.load_later(partial(self._bundle, overview))

    def _bundle(self, overview: Overview) -> None:
        started, room = time.monotonic(), int(_BUNDLES_CACHE_SHARE * self._cache.budget_bytes)
        segments = [view.segment for one in overview.snapshots for view in one.views]
        groups = list(groups_to_bundle(segments, room))
        left = len(segments) - sum(len(group) - 1 for group in groups)
        if len(overview.views) - left >= max(_FEWEST_SPARED, left):
            self._bundles = list(map(Bundle, groups))
            for name in (member.name for group in groups for member in group):
                self._cache.discard(name)
            self._cache.reserve("bundles", sum(bundle.nbytes for bundle in self._bundles))
        now = time.monotonic()
        self._rested_at = now + max(_RESTS_PER_BUNDLING * (now - started), 1)
