"""A shard as of one manifest: which pieces count, and questions that span its segments.

Within a snapshot, a domain's *number* is its segment's place times 65,536 plus the place of its
newest piece there. Methods that take numbers want them in ascending order.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from joinable_index.arrays import (
    NO_COUNTS,
    Counts,
    Hashes,
    Mask,
    contained,
    distinct,
    run_starts,
    without,
)
from joinable_index.partitions.layout import Held, Layout
from joinable_index.sketches.signature import LAST_HASH
from joinable_index.store.contents import PIECE, weights_of
from joinable_index.store.names import ID, name_rows
from joinable_index.store.postings import Postings
from joinable_index.store.profiles import PARTIAL_BYTES
from joinable_index.store.segment import Segment

SPAN = 2**16


class View:
    """A segment, with the pieces that others have killed. It lasts while those stay the same."""

    def __init__(self, segment: Segment, killed: Sequence[Counts]) -> None:
        self.segment = segment
        self.alive: Mask | None = None
        self.dead_weight = 0
        if killed:
            self.alive = np.ones(len(segment.pieces), bool)
            self.alive[np.concatenate(killed)] = False
            self.dead_weight = int(weights_of(segment.pieces[~self.alive]).sum())

    @cached_property
    def places(self) -> Counts:
        return (
            np.arange(len(self.segment.pieces)) if self.alive is None else self.alive.nonzero()[0]
        )

    @cached_property
    def sizes(self) -> tuple[Counts, Counts]:
        """Each size that a live piece has, and how many have it."""
        return np.unique(self.segment.sizes[self.places], return_counts=True)

    @cached_property
    def held(self) -> Held:
        """Bounds on its live pieces, as if it were one partition."""
        sizes = self.segment.sizes
        return Held(-1, len(sizes), int(sizes.min(initial=2**62)), int(sizes.max(initial=0)))

    @cached_property
    def has_samples(self) -> bool:
        return bool((self.segment.pieces["cutoff"][self.places] < np.uint64(LAST_HASH)).any())

    @cached_property
    def has_partial_columns(self) -> bool:
        return bool((self.segment.pieces["profiles"][self.places] == PARTIAL_BYTES).any())

    @cached_property
    def is_plain(self) -> bool:
        """Whether every piece is kept whole and for ever."""
        pieces = self.segment.pieces
        return not pieces["expires_ms"].any() and bool((pieces["cutoff"] == LAST_HASH).all())


class Split(NamedTuple):
    """The domains of several pieces. `domains` leads from each piece to its place in `heads`."""

    numbers: Counts
    signs: Counts
    domains: Counts
    heads: Counts


UNSPLIT = Split(NO_COUNTS, NO_COUNTS, NO_COUNTS, NO_COUNTS)


class Found(NamedTuple):
    numbers: Counts
    hits: Counts
    entries: int


class Snapshot:
    def __init__(
        self, segments: Sequence[Segment], layout: Layout, earlier: "Snapshot | None" = None
    ) -> None:
        self.layout = layout
        self._kills: dict[tuple[str, str], Counts] = {}
        self._views: dict[tuple[str, ...], View] = {}
        kills, views = (earlier._kills, earlier._views) if earlier else ({}, {})
        killers = [segment for segment in segments if len(segment.kills)]
        for segment in segments:
            killed = {}
            for killer in killers:
                if (places := kills.get(pair := (segment.name, killer.name))) is None:
                    places = segment.places_of(killer.kills)
                self._kills[pair] = places
                if len(places):
                    killed[killer.name] = places
            key = segment.name, *killed
            self._views[key] = views.get(key) or View(segment, list(killed.values()))
        self.views = list(self._views.values())
        self._starts = np.arange(len(self.views) + 1) * SPAN

    def kills_any(self, killer: Segment) -> bool:
        return any(killer.name in key[1:] for key in self._views)

    @cached_property
    def split(self) -> Split:
        amended = [view.segment.amended for view in self.views if len(view.segment.amended)]
        if not amended or not len(numbers := self.pieces_of(distinct(np.concatenate(amended)))):
            return UNSPLIT
        serials, revisions, signs = (self.field(f, numbers) for f in ("serial", "revision", "sign"))
        order = np.lexsort((-revisions, serials))
        heads = np.sort(numbers[order[run_starts(serials[order])]])
        head_serials = self.field("serial", heads)
        by_serial = head_serials.argsort()
        domains = by_serial[head_serials[by_serial].searchsorted(serials)]
        return Split(numbers, signs, domains, heads)

    @cached_property
    def numbers(self) -> Counts:
        """Every domain, including those whose lifetime is over."""
        live = (view.places + at * SPAN for at, view in enumerate(self.views))
        return self.heads_among(np.concatenate([NO_COUNTS, *live]))

    @cached_property
    def sizes(self) -> tuple[Counts, Counts]:
        """Each size that a domain has, and how many have it."""
        older = self.field("size", self._older)
        parts = [*(view.sizes for view in self.views), (older, -np.ones_like(older))]
        sizes, at = np.unique(np.concatenate([sizes for sizes, _ in parts]), return_inverse=True)
        counts = np.bincount(at, np.concatenate([counts for _, counts in parts])).astype(np.int64)
        return sizes[counts > 0], counts[counts > 0]

    @cached_property
    def partitions(self) -> tuple[Held, ...]:
        sizes, counts = self.sizes
        stops = [*sizes.searchsorted(self.layout.uppers, "right").tolist(), len(sizes)]
        return tuple(
            Held(number, int(counts[start:stop].sum()), int(sizes[start]), int(sizes[stop - 1]))
            for number, start, stop in zip(self.layout.numbers, [0, *stops], stops, strict=False)
            if start < stop
        )

    @cached_property
    def largest(self) -> int:
        """A size that no domain exceeds."""
        return max((view.held.upper for view in self.views), default=0)

    @cached_property
    def has_samples(self) -> bool:
        """Whether some domain may be kept only in part."""
        return any(view.has_samples for view in self.views)

    @cached_property
    def is_plain(self) -> bool:
        return all(view.is_plain for view in self.views)

    @cached_property
    def has_partial_columns(self) -> bool:
        """Whether some domain is only a part of its column, as its reader was told to bring."""
        return any(view.has_partial_columns for view in self.views)

    @cached_property
    def has_profiles(self) -> bool:
        return any(view.segment.has("profiles") for view in self.views)

    def pieces_of(self, serials: Counts) -> Counts:
        """The numbers of all live pieces of these domains."""
        found = [NO_COUNTS]
        for at, view in enumerate(self.views):
            if len(places := view.segment.places_of(serials)):
                found.append(
                    (places if view.alive is None else places[view.alive[places]]) + at * SPAN
                )
        return np.sort(np.concatenate(found))

    def with_older(self, numbers: Counts) -> Counts:
        """The numbers of all these domains' pieces."""
        if not len((split := self.split).numbers):
            return numbers
        older = split.numbers[contained(split.heads, numbers)[split.domains]]
        return distinct(np.concatenate([numbers, older]))

    def heads_among(self, numbers: Counts) -> Counts:
        return numbers[self._are_heads(numbers)] if len(self.split.numbers) else numbers

    def by_segment(self, numbers: Counts) -> Iterator[tuple[Segment, Counts]]:
        if len(self.views) == 1:
            yield from [(self.views[0].segment, numbers)] * bool(len(numbers))
            return
        cuts, places = numbers.searchsorted(self._starts), numbers % SPAN
        used, bounds = (cuts[1:] > cuts[:-1]).nonzero()[0].tolist(), cuts.tolist()
        for at in used:
            yield self.views[at].segment, places[bounds[at] : bounds[at + 1]]

    def field(self, name: str, numbers: Counts) -> np.ndarray:
        parts = [segment.pieces[name][places] for segment, places in self.by_segment(numbers)]
        return parts[0] if len(parts) == 1 else np.concatenate([np.empty(0, PIECE[name]), *parts])

    def blobs(self, part: str, numbers: Counts) -> list[bytes]:
        return list(chain.from_iterable(s.blobs(part, at) for s, at in self.by_segment(numbers)))

    def names(self, numbers: Counts) -> np.ndarray:
        """A row for each: its id, table, column, and whether it is unique."""
        parts = [segment.names(places) for segment, places in self.by_segment(numbers)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts or [name_rows([])])

    def ids(self, numbers: Counts) -> list[str]:
        return self.names(numbers)[:, ID].tolist()  # type: ignore[no-any-return]

    def count_values(self, keys: Hashes, least_hits: Callable[[Held], int | None]) -> Found:
        """The domains that hold enough of these values. None passes over a whole segment.

        A domain of several pieces is returned if it holds any.
        """
        leasts = {at: least_hits(self.views[at].held) for at in self._promising(keys, least_hits)}
        return self._counted(keys, {at: n for at, n in leasts.items() if n}, self.split.numbers)

    def hits(self, numbers: Counts, keys: Hashes) -> Counts:
        """How many of these values each of these domains holds."""
        found = self._counted(keys, {}, self.with_older(numbers))
        hits = np.zeros_like(numbers)
        hits[numbers.searchsorted(found.numbers)] = found.hits
        return hits

    def count_bands(
        self, keys: Hashes, postings: Callable[[Segment], Postings], least: int, most: int
    ) -> Found:
        """The domains that are in any of these buckets, from the segments that have such sizes."""
        found = [
            self._live(at, *postings(view.segment).count(keys, 1, len(view.segment.pieces)))
            for at, view in enumerate(self.views)
            if view.held.upper >= least and view.held.lower <= most
        ]
        numbers, hits, entries = _joined(found)
        kept = self._are_heads(numbers)
        return Found(numbers[kept], hits[kept], entries)

    def _promising(self, keys: Hashes, least_hits: Callable[[Held], int | None]) -> Iterable[int]:
        """The places of the segments that may have a domain with enough of these values."""
        return range(len(self.views))

    def _counted(self, keys: Hashes, leasts: Mapping[int, int], also: Counts) -> Found:
        found, extra = [], dict(self.by_segment(also)) if len(also) else {}
        for at in sorted({*leasts, *distinct(also // SPAN).tolist()}) if extra else leasts:
            segment, least = self.views[at].segment, leasts.get(at, 2 * len(keys) + 1)
            postings = segment.postings("values", keys)
            counted = postings.count(keys, least, len(segment.sizes), extra.get(segment))
            if counted.entries or len(counted.places):
                found.append(self._live(at, *counted))
        return self._summed(_joined(found)) if len(also) else _joined(found)

    def _live(self, at: int, places: Counts, hits: Counts, entries: int) -> Found:
        if (alive := self.views[at].alive) is not None:
            kept = alive[places]
            places, hits = places[kept], hits[kept]
        return Found(places + at * SPAN if at else places, hits, entries)

    def _summed(self, found: Found) -> Found:
        """One count for each domain, and none of zero."""
        (numbers, hits, entries), split = found, self.split
        if len(split.numbers):
            at = split.numbers.searchsorted(numbers)
            is_piece = split.numbers.take(at, mode="clip") == numbers
            at = at[is_piece]
            sums = np.bincount(
                split.domains[at], split.signs[at] * hits[is_piece], len(split.heads)
            )
            is_head = split.heads[split.domains[at]] == numbers[is_piece]
            hits[is_piece] = sums[split.domains[at]] * is_head
        return Found(numbers[hits > 0], hits[hits > 0], entries)

    @cached_property
    def _older(self) -> Counts:
        return without(self.split.numbers, self.split.heads)

    def _are_heads(self, numbers: Counts) -> Mask:
        return ~contained(numbers, self._older)


def _joined(found: Sequence[Found]) -> Found:
    if len(found) < 2:
        return found[0] if found else Found(NO_COUNTS, NO_COUNTS, 0)
    numbers, hits, entries = zip(*found, strict=True)
    return Found(np.concatenate(numbers), np.concatenate(hits), sum(entries))
