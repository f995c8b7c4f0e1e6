"""Signatures from a snapshot: hashes come out of the buckets, and the rest from sketches."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from joinable_index.arrays import NO_COUNTS, NO_HASHES, Counts, Hashes, contained, distinct
from joinable_index.definition import Definition
from joinable_index.families import bands
from joinable_index.sketches.signature import Signature
from joinable_index.store.postings import Postings
from joinable_index.store.segment import Segment
from joinable_index.store.snapshot import Snapshot


def sketch_of(signature: Signature) -> bytes:
    """The bytes of all but its hashes; empty where there is nothing else."""
    if len(signature.rows) or signature.vector or signature.bitmap:
        return replace(signature, hashes=NO_HASHES).to_bytes()
    return b""


def sketches(snapshot: Snapshot, numbers: Counts, definition: Definition) -> list[Signature]:
    """These domains' signatures, without any hashes."""
    sizes, stored = snapshot.field("size", numbers).tolist(), snapshot.blobs("sketches", numbers)
    return [
        Signature.from_prefix(data)
        if data
        else Signature(size, NO_HASHES, hashing=definition.hashing)
        for size, data in zip(sizes, stored, strict=True)
    ]


def signatures(snapshot: Snapshot, numbers: Counts, definition: Definition) -> list[Signature]:
    split, sizes = snapshot.split, snapshot.field("size", numbers).tolist()
    wanted = contained(split.heads[split.domains], numbers)
    pieces = snapshot.with_older(numbers)
    read = (one for segment, at in snapshot.by_segment(pieces) for one in segment.hashes(at))
    hashes = dict(zip(pieces.tolist(), read, strict=True))
    parts: defaultdict[int, list[tuple[Hashes, int]]] = defaultdict(list)
    for piece, sign, head in zip(
        *(
            part[wanted].tolist()
            for part in (split.numbers, split.signs, split.heads[split.domains])
        ),
        strict=True,
    ):
        parts[head].append((hashes[piece], sign))
    hashes |= {head: _remaining(own) for head, own in parts.items()}
    return [
        Signature(size, hashes[number], one.rows, one.hashing, one.vector, one.bitmap)
        for number, size, one in zip(
            numbers.tolist(), sizes, sketches(snapshot, numbers, definition), strict=True
        )
    ]


def wide_bands(segment: Segment, definition: Definition) -> Postings:
    """For an index that stores none. Those of a domain of several pieces mean nothing."""

    def make() -> Postings:
        places = ((segment.sizes >= definition.banded_from) & ~segment.pieces["amends"]).nonzero()[
            0
        ]
        keys, stored = [NO_HASHES] * len(segment.sizes), segment.blobs("sketches", places)
        for place, hashes, data in zip(
            places.tolist(), segment.hashes(places), stored, strict=True
        ):
            signature = Signature.from_prefix(data) if data else None
            if not signature or not len(signature.rows):
                signature = Signature(len(hashes), hashes).reduced(0, definition.rows)
            keys[place] = distinct(bands.keys_of_rows(signature.rows, definition))
        return Postings.of_pieces(keys)

    return segment.derived("wide bands", make)


def _remaining(pieces: list[tuple[Hashes, int]]) -> Hashes:
    """A value is in a domain if it was added more often than it was removed."""
    hashes, at = np.unique(np.concatenate([own for own, _ in pieces]), return_inverse=True)
    signs = np.concatenate([NO_COUNTS, *(np.full(len(own), sign) for own, sign in pieces)])
    return hashes[np.bincount(at, signs, len(hashes)) > 0]
