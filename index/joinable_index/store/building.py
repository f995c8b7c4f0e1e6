"""Making the contents of new segments: from a batch of writes, or by merging older ones."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from joinable_index.arrays import (
    NO_COUNTS,
    NO_HASHES,
    Counts,
    Hashes,
    contained,
    distinct,
    run_starts,
)
from joinable_index.partitions.layout import Layout
from joinable_index.store.contents import BLOBS, PIECE, Contents
from joinable_index.store.entries import Entry
from joinable_index.store.grouping import groups_of
from joinable_index.store.names import labels_bytes
from joinable_index.store.postings import NO_POSTINGS, Postings
from joinable_index.store.snapshot import Snapshot, View


class Piece(NamedTuple):
    """What one write brings of a domain, beside the entry that it leaves."""

    entry: Entry
    cutoff: int
    sign: int
    amends: bool
    values: Hashes
    bands: Hashes
    sketch: bytes


def written(pieces: Sequence[Piece], kills: Sequence[int], layout: Layout) -> list[Contents]:
    names = [piece.entry.id.encode() + labels_bytes(piece.entry.labels) for piece in pieces]
    rows = [
        (
            e.serial, e.revision, e.size, cutoff, e.expires_ms, sign, amends,
            len(values), len(bands), len(name), len(e.stored_profile), len(sketch),
        )
        for name, (e, cutoff, sign, amends, values, bands, sketch)
        in zip(names, pieces, strict=True)
    ]  # fmt: skip
    table, segments = np.array(rows, PIECE), list[Contents]()
    for places in groups_of(table, layout):
        own = [pieces[at] for at in places.tolist()]
        bands = [piece.bands for piece in own]
        segments.append(
            Contents(
                table[places],
                NO_COUNTS if segments else np.array(kills, np.int64),
                Postings.of_pieces([piece.values for piece in own]),
                Postings.of_pieces(bands) if any(map(len, bands)) else NO_POSTINGS,
                [names[at] for at in places.tolist()],
                [piece.entry.stored_profile for piece in own],
                [piece.sketch for piece in own],
            )
        )
    return segments


def merged(snapshot: Snapshot, inputs: Sequence[View]) -> list[Contents]:
    """Without the dead pieces, and with those of one domain and sign made one."""
    every = np.concatenate([view.segment.pieces.view(f"V{PIECE.itemsize}") for view in inputs])
    starts = np.cumsum([0, *(len(view.segment.pieces) for view in inputs)])
    live = np.concatenate(
        [view.places + start for view, start in zip(inputs, starts, strict=False)]
    )
    pieces, homes, newest = _collapsed(every.view(PIECE), live)
    blobs = [
        np.concatenate([view.segment.whole(part) for view in inputs])[newest]
        if pieces[part].any()
        else np.full(len(pieces), b"", object)
        for part in BLOBS
    ]
    kills, segments = _needed_kills(snapshot, inputs), list[Contents]()
    for places in groups_of(pieces, snapshot.layout) if len(pieces) or len(kills) else ():
        renumbered = np.full(len(pieces) + 1, -1, np.int32)
        renumbered[places] = np.arange(len(places))
        for_values, for_bands = renumbered[homes], np.full(len(every), -1, np.int32)
        for_bands[newest] = renumbered[:-1]
        values, bands = (
            _postings(inputs, table, np.split(new, starts[1:-1]), in_order=len(pieces) == len(live))
            if pieces[table][places].any()
            else NO_POSTINGS
            for table, new in (("values", for_values), ("bands", for_bands))
        )
        own = (blob[places].tolist() for blob in blobs)
        segments.append(
            Contents(pieces[places], NO_COUNTS if segments else kills, values, bands, *own)
        )
    return segments


def _collapsed(every: np.ndarray, live: Counts) -> tuple[np.ndarray, Counts, Counts]:
    """The new pieces, the one that each old piece goes into (or -1), and the newest of each."""
    homes, old = np.full(len(every), -1), every[live]
    if not old["amends"].any():
        homes[live] = np.arange(len(live))
        return old, homes, live
    order = np.lexsort((-old["revision"], old["sign"], old["serial"]))
    is_first = run_starts(old["serial"][order]) | run_starts(old["sign"][order])
    newest = np.sort(live[order[is_first]])
    homes[live[order]] = newest.searchsorted(live[order[is_first]])[is_first.cumsum() - 1]
    pieces = every[newest]
    pieces["values"] = np.bincount(homes[live], old["values"])
    pieces["amends"] = np.bincount(homes[live], ~old["amends"]) == 0
    return pieces, homes, newest


def _postings(
    inputs: Sequence[View], table: str, renumbered: Sequence[np.ndarray], *, in_order: bool
) -> Postings:
    keys, places = [NO_HASHES], [np.empty(0, np.uint16)]
    for view, new in zip(inputs, renumbered, strict=True):
        if (kept := new >= 0).any():
            own_keys, own_places = view.segment.whole(table).pairs()
            if not kept.all():
                at = kept[own_places].nonzero()[0]
                own_keys, own_places = own_keys[at], own_places[at]
            keys.append(own_keys)
            places.append(new.astype(np.uint16)[own_places])
    all_keys, all_places = np.concatenate(keys), np.concatenate(places)
    keys.clear()
    if not in_order:
        order = all_places.argsort(kind="stable")
        all_keys, all_places = all_keys[order], all_places[order]
    return Postings.of(all_keys, all_places)


def _needed_kills(snapshot: Snapshot, inputs: Sequence[View]) -> Counts:
    """A kill is kept for as long as some other segment still has a piece of its domain."""
    kills = distinct(np.concatenate([view.segment.kills for view in inputs]))
    others = [v.segment for v in snapshot.views if v.alive is not None and v not in inputs]
    held = [segment.pieces["serial"][segment.places_of(kills)] for segment in others]
    return kills[contained(kills, np.sort(np.concatenate([NO_COUNTS, *held])))]
