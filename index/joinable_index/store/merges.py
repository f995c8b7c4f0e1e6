"""Keeping a shard's segments few, grouped by size partition, and free of dead domains.

Whoever writes also merges: small merges at once, and large ones in the background.
"""

import logging
import secrets
import threading
import time
from collections import defaultdict
from collections.abc import Collection, Sequence
from weakref import WeakKeyDictionary

from joinable_index.errors import JoinableError
from joinable_index.partitions.layout import Layout
from joinable_index.store import grouping
from joinable_index.store.building import merged
from joinable_index.store.commit import Commit
from joinable_index.store.contents import MOST_PIECES
from joinable_index.store.faults import Fenced
from joinable_index.store.segment import Segment
from joinable_index.store.shard import Outrun, Shard
from joinable_index.store.snapshot import Snapshot, View
from joinable_index.threads import started

logger = logging.getLogger(__name__)

MOST_WEIGHT = 2**24
LEASE_MS = 5_000

_WEIGHT_PER_LEASE_MS = 1_000
_INLINE_WEIGHT = 2**16
# While writes go on, merging more at a time and less often costs less.
_FEWEST_INPUTS = {False: 4, True: 2}
_FEWEST_LARGE_INPUTS = {False: 8, True: 2}
# Segments of a few huge domains cost much to merge, and a search gains little by it.
_BULKY_PIECE_WEIGHT, _FEWEST_BULKY_INPUTS = 2**16, 12
_MOST_DEAD_SHARE = {False: 0.25, True: 0.1}
_HELD_SECONDS = 0.2

_fitting: WeakKeyDictionary[Segment, tuple[Layout, bool]] = WeakKeyDictionary()


def is_misplaced(segment: Segment, layout: Layout) -> bool:
    """Whether a merge under this layout would cut the segment in parts."""
    if segment.weight < 2 * grouping.LEAST_WEIGHT:
        return False
    if (known := _fitting.get(segment)) is None or known[0] != layout:
        known = _fitting[segment] = layout, len(grouping.groups_of(segment.pieces, layout)) > 1
    return known[1]


def next_merge(snapshot: Snapshot, held: Collection[str], *, quiet: bool) -> list[View]:
    """The segments to merge next, if any. Others are merging those that are `held`."""
    views = [view for view in snapshot.views if view.segment.name not in held]
    views.sort(key=lambda view: view.segment.weight)
    if spent := [view for view in views if _is_spent(snapshot, view)]:
        return spent
    lanes: defaultdict[tuple[int, int], list[View]] = defaultdict(list)
    for view in views:
        partition, fewest = -1, _FEWEST_INPUTS[quiet]
        if (weight := view.segment.weight) >= grouping.LEAST_WEIGHT // 2:
            partition = snapshot.layout.partition_for(view.held.upper)
            is_bulky = weight >= _BULKY_PIECE_WEIGHT * len(view.segment.pieces)
            fewest = _FEWEST_BULKY_INPUTS if is_bulky else _FEWEST_LARGE_INPUTS[quiet]
        lanes[partition, fewest].append(view)
    for (_, fewest), lane in lanes.items():
        if inputs := _of_like_weight(lane, fewest):
            return inputs
    for view in views:
        is_wasteful = view.dead_weight > _MOST_DEAD_SHARE[quiet] * view.segment.weight
        if is_wasteful or is_misplaced(view.segment, snapshot.layout):
            return [view]
    return []


def _is_spent(snapshot: Snapshot, view: View) -> bool:
    return not len(view.places) and not snapshot.kills_any(view.segment)


def _of_like_weight(lane: Sequence[View], fewest: int) -> list[View]:
    """The lightest, up to the last that the others outweigh. So a posting's segment doubles."""
    weight = pieces = count = 0
    for at, view in enumerate(lane, 1):
        own = view.segment.weight - view.dead_weight
        if weight + own > MOST_WEIGHT or (pieces := pieces + len(view.places)) > MOST_PIECES:
            fewest = 2  # No more will ever fit.
            break
        count, weight = at if own <= 1.25 * weight else count, weight + own
    return list(lane[:count]) if count >= fewest else []


class Merger:
    def __init__(self, shard: Shard) -> None:
        self._shard = shard
        self._lock = threading.Lock()
        self._thread: threading.Thread | None = None
        self._wanted = self._quiet = False
        self._own: set[str] = set()
        self._held: tuple[set[str], float] = set(), 0.0

    def after_commit(self, state: tuple[bytes | None, bytes]) -> None:
        """The write is stored, so a failure here is only logged. The next write tries again."""
        try:
            snapshot = self._shard.snapshot_of(*state)
            while inputs := self._next(snapshot, quiet=False):
                if sum(view.segment.weight - view.dead_weight for view in inputs) > _INLINE_WEIGHT:
                    self.start(quiet=False)
                    return
                if not (after := self._merge(inputs)):
                    return
                snapshot = self._shard.snapshot_of(*after)
        except JoinableError as error:
            logger.debug("A merge waits: %s", error)

    def start(self, *, quiet: bool) -> None:
        """Merge in the background, until nothing more is due."""
        with self._lock:
            self._wanted, self._quiet = True, quiet
            if not (self._thread and self._thread.is_alive()):
                self._thread = started(self._work, "joinable-merge")

    def wait(self) -> None:
        if thread := self._thread:
            thread.join()

    def step(self, *, quiet: bool) -> bool:
        """Make one merge, and tell whether any was due that others are not making."""
        if inputs := self._shard.read(lambda snapshot: self._next(snapshot, quiet=quiet)):
            self._merge(inputs)
        return bool(inputs)

    def _work(self) -> None:
        while True:
            with self._lock:
                wanted, self._wanted = self._wanted, False
                if not wanted:
                    self._thread = None
                    return
            try:
                while self.step(quiet=self._quiet):
                    pass
            except JoinableError as error:
                logger.debug("A merge waits: %s", error)

    def _next(self, snapshot: Snapshot, *, quiet: bool) -> list[View]:
        held, until = self._held
        busy = self._own | held if time.monotonic() < until else self._own
        return next_merge(snapshot, busy, quiet=quiet)

    def _merge(self, inputs: Sequence[View]) -> tuple[bytes | None, bytes] | None:
        """Returns the shard's state afterwards, unless another merge came first."""
        shard, names = self._shard, [view.segment.name for view in inputs]
        lease_ms = LEASE_MS + sum(view.segment.weight for view in inputs) // _WEIGHT_PER_LEASE_MS
        claim, *state = shard.run("claim", secrets.token_hex(8), lease_ms, *names)
        if not claim:
            self._held = {name.decode() for name in state[0]}, time.monotonic() + _HELD_SECONDS
            return None
        self._own.update(names)
        release = Commit(frees=True)
        for name in names:
            release.expect("merges", name, claim)
            release.do("HDEL", "merges", name)
        try:
            snapshot = shard.snapshot_of(*state)
            added = merged(snapshot, [v for v in snapshot.views if v.segment.name in names])
            return Commit(added, names, True, release.expected, dict(release.commands)).run(shard)
        except Fenced:
            return None
        except Outrun:
            release.run(shard)
            return None
        finally:
            self._own.difference_update(names)
