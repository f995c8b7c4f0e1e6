"""The self-join: every pair of indexed domains that match, a page at a time."""

import re
from dataclasses import dataclass, replace

import numpy as np

from joinable_index.errors import InvalidInput
from joinable_index.serialisation import Serialisable
from joinable_index.sketches.measures import is_symmetric
from joinable_index.sketches.signature import Signature
from joinable_index.store import Store
from joinable_index.store.entries import Entry
from joinable_index.store.snapshot import Snapshot
from joinable_query.inference.candidates import LEAST_COVERAGE
from joinable_query.search.column_search import search
from joinable_query.search.options import PairOptions

KEY_THRESHOLD = 0.95
KEY_LEAST_SIZE = 10

_PAGE_DOMAINS = 128
_PAGE_PAIRS = 10_000


@dataclass(slots=True)
class Pair(Serialisable):
    """Two ids. The score is that of a search with `left`, in which `right` is a hit."""

    left: str
    right: str
    score: float
    overlap: int
    exact: bool


@dataclass(slots=True)
class PairPage(Serialisable):
    """`cursor` asks for the next page, and is null on the last. `done` goes from 0 to 1."""

    pairs: list[Pair]
    cursor: str | None
    done: float
    warnings: list[str]


def pair_page(store: Store, options: PairOptions) -> PairPage:
    """A domain keeps its serial until it is written anew, so one that stays is met once."""
    place, first = _position(store, options.cursor)
    shard, options = store.shards[place], replace(options, limit=None, explain=False)
    ids, done, end = shard.read(lambda snapshot: _from_serial(snapshot, first))
    entries = [e for e in shard.entries(list(ids)) if e.is_live and e.size >= options.least_size]
    wanted = [entry for entry in entries if options.admits(entry.id, entry.labels.table)]
    signed = {entry.id: (entry, signature) for entry, signature in shard.signed(wanted)}
    page = PairPage([], None, 1.0, [])
    for id, serial in ids.items():
        done, first = done + 1, serial + 1
        if id in signed:
            _add_pairs(page, store, *signed[id], options)
        if len(page.pairs) >= _PAGE_PAIRS:
            break
    if done >= end:
        place, first, done = place + 1, 0, 0
    if place < len(store.shards):
        page.cursor = f"{place}-{first}"
        page.done = (place + done / max(end, 1)) / len(store.shards)
    return page


def _from_serial(snapshot: Snapshot, first: int) -> tuple[dict[str, int], int, int]:
    """The next ids with their serials, how many domains come before them, and how many in all."""
    serials = snapshot.field("serial", snapshot.numbers)
    later = (serials >= first).nonzero()[0]
    if not len(at := np.sort(later[serials[later].argsort()[:_PAGE_DOMAINS]])):
        return {}, len(serials), len(serials)
    ids = snapshot.ids(snapshot.numbers[at])
    found = {id: serial for serial, id in sorted(zip(serials[at].tolist(), ids, strict=True))}
    return found, len(serials) - len(later), len(serials)


def _add_pairs(
    page: PairPage, store: Store, left: Entry, signature: Signature, options: PairOptions
) -> None:
    id, (table, column, *_) = left.id, left.labels
    least, keys = options.least_size, options.keys
    result = search(
        store, signature, replace(options, name=column) if keys else options, judged=keys
    )
    page.warnings += [f"{id}: {warning}" for warning in result.warnings]
    # A symmetric pair comes from its smaller side, whose search is more often exact.
    once = is_symmetric(options.measure) and not options.unique
    page.pairs += [
        Pair(id, hit.id, hit.score, hit.overlap, hit.exact)
        for hit in result.hits
        if hit.size >= least
        and not (keys and table and hit.table and (hit.chance or hit.score >= LEAST_COVERAGE))
        and ((result.query_size, id) < (hit.size, hit.id) if once else hit.id != id)
    ]


def _position(store: Store, cursor: str | None) -> tuple[int, int]:
    if cursor is None:
        return 0, 0
    parts = re.fullmatch(r"([0-9]{1,4})-([0-9]{1,18})", cursor)
    if not parts or int(parts[1]) >= len(store.shards):
        raise InvalidInput("The cursor is not from this index. Start again without one.")
    return int(parts[1]), int(parts[2])
