"""The self-join: every pair of indexed domains that match, a page at a time."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from joinable_index.errors import InvalidInput
from joinable_index.limits import LEAST_CONFIDENCE, checked_integer
from joinable_index.sketches.measures import is_symmetric
from joinable_index.sketches.signature import MOST_VALUES, Signature
from joinable_index.store import Store
from joinable_index.store.entries import Entry
from joinable_index.store.shard import Shard
from joinable_index.store.snapshot import Snapshot
from joinable_query.inference.candidates import LEAST_COVERAGE
from joinable_query.inference.links import infer
from joinable_query.search.column_search import search
from joinable_query.search.options import PairOptions
from joinable_query.search.stored_tables import StoredTables

KEY_THRESHOLD = 0.95
KEY_LEAST_SIZE = 10

_PAGE_DOMAINS = 128
_PAGE_PAIRS = 10_000


@dataclass(slots=True)
class Pair:
    """Two ids. The score is that of a search with `left`, in which `right` is a hit."""

    left: str
    right: str
    score: float
    overlap: int
    exact: bool

    def to_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__slots__}


@dataclass(slots=True)
class PairPage:
    """`cursor` asks for the next page, and is null on the last. `done` goes from 0 to 1."""

    pairs: list[Pair]
    cursor: str | None
    done: float
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        pairs = [pair.to_dict() for pair in self.pairs]
        return {"pairs": pairs, "cursor": self.cursor, "done": self.done, "warnings": self.warnings}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        pairs = [Pair(*map(pair.get, Pair.__slots__)) for pair in data["pairs"]]
        return cls(pairs, data["cursor"], data["done"], data["warnings"])


def pair_page(store: Store, options: PairOptions) -> PairPage:
    """With `keys`, the columns of tables are paired by their relationships, on the first page.

    A domain with no table has no name or folder to go by, so containment alone pairs it. So it
    does where the threshold allows more orphans than a relationship may have, unless by chance.
    """
    checked_integer(options.least_size, "least_size", 1, MOST_VALUES)
    options = replace(options, unique=True) if options.keys else options
    if not options.keys or options.measure != "containment":
        return _join_page(store, replace(options, keys=False))
    options.require_fit(store.definition)
    page = PairPage([], None, 1.0, [])
    if options.cursor or options.threshold < LEAST_COVERAGE or any(store.each(_has_bare_domains)):
        page = _join_page(store, options)
    if options.cursor is None:
        page.pairs[:0] = _foreign_keys(store, options)
    return page


def _foreign_keys(store: Store, options: PairOptions) -> Iterator[Pair]:
    tables = StoredTables(store).tables(None if options.tables is None else sorted(options.tables))
    admitted = [table for table in tables if table.id not in options.exclude_tables]
    for link, confidence in sorted(infer(admitted).items(), key=lambda one: -one[1]):
        child, parent = link.child, link.parent
        if (
            confidence >= LEAST_CONFIDENCE
            and not (link.combination or link.filter or child.change or parent.change)
            and parent.unique
            and link.share >= options.threshold
            and min(child.size, parent.size) >= options.least_size
            and all(options.admits(column.id, column.table.id) for column in (child, parent))
        ):
            yield Pair(child.id, parent.id, link.share, round(link.shared), link.exact)


def _has_bare_domains(shard: Shard) -> bool:
    domains = sum(held.domains for held in shard.partitions())
    return bool(domains > shard.command("ZCARD", "columns"))


def _join_page(store: Store, options: PairOptions) -> PairPage:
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
    id, (table, column, _, _) = left.id, left.labels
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
