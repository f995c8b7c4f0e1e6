"""Building a write's actions, and cutting them into steps that each take the server little time."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from joinable_index.arrays import NO_HASHES, Hashes, run_starts
from joinable_index.definition import Definition
from joinable_index.families import bucket_keys
from joinable_index.signature import Signature
from joinable_index.store.server import Argument
from joinable_index.store.shard import packed

# Work is counted in buckets touched, each of which takes the server two to three microseconds.
_STEP_WORK = 4_000
_ACTION_BUCKETS = 400
_ENTRIES_PER_WORK = 8
_DRAFT_BYTES = 2**20
_BYTES_PER_WORK = 1_024


class Action(NamedTuple):
    """Arguments for `step.lua` that stay together in one step."""

    arguments: tuple[Argument, ...]
    work: int = 1


class Placed(NamedTuple):
    """A signature in a partition."""

    signature: Signature
    partition: int


RELEASE = Action(("release",), _ACTION_BUCKETS // 2)


class Entries:
    """Bucket entries of many domains, grouped so that each bucket is rewritten once."""

    def __init__(self) -> None:
        self._keys: defaultdict[int, list[tuple[int, Hashes]]] = defaultdict(list)

    def put(self, number: int, placed: Placed | None, keys: Hashes) -> None:
        if placed and len(keys):
            self._keys[placed.partition].append((number, keys))

    def actions(self, name: str) -> Iterator[Action]:
        for partition, domains in self._keys.items():
            words, starts = _packed_buckets(domains)
            for first in range(0, len(starts) - 1, _ACTION_BUCKETS):
                count = min(_ACTION_BUCKETS, len(starts) - 1 - first)
                blob = words[starts[first] : starts[first + count]]
                work = count + (len(blob) - 4 * count) // _ENTRIES_PER_WORK
                yield Action((name, partition, count, blob.tobytes()), work)


def differences(
    old: Placed | None, new: Placed | None, definition: Definition
) -> tuple[Hashes, Hashes]:
    """The bucket keys that only the old has, and those that only the new has."""
    before = bucket_keys(old.signature, definition) if old else NO_HASHES
    after = bucket_keys(new.signature, definition) if new else NO_HASHES
    if old and new and old.partition == new.partition:
        at = after.searchsorted(before)
        stays = after.take(at, mode="clip") == before
        fresh = np.ones(len(after), bool)
        fresh[at[stays]] = False
        return before[~stays], after[fresh]
    return before, after


def drafting(number: int, data: bytes) -> Iterator[Action]:
    """The last piece goes first, so that the server allocates the string once and no larger."""
    for offset in reversed(range(0, len(data), _DRAFT_BYTES)):
        piece = data[offset : offset + _DRAFT_BYTES]
        yield Action(("draft", packed(number), offset, piece), 2 + len(piece) // _BYTES_PER_WORK)


def in_steps(actions: list[Action], *, short: bool) -> Iterator[list[Argument]]:
    step: list[Argument] = []
    work, most = 0, _ACTION_BUCKETS if short else _STEP_WORK
    for action in actions:
        if step and work + action.work > most:
            yield step
            step, work = [], 0
        step += action.arguments
        work += action.work
    yield step


def _packed_buckets(domains: list[tuple[int, Hashes]]) -> tuple[np.ndarray, np.ndarray]:
    """Words of (key, key, byte length, numbers...) a bucket, and where each bucket starts."""
    keys = np.concatenate([keys for _, keys in domains])
    numbers = np.repeat([number for number, _ in domains], [len(keys) for _, keys in domains])
    if len(domains) > 1:
        order = keys.argsort()
        keys, numbers = keys[order], numbers[order]
    is_first = run_starts(keys)
    firsts = np.append(np.flatnonzero(is_first), len(keys))
    starts = firsts + 3 * np.arange(len(firsts))
    words = np.empty(starts[-1], "<u4")
    halves = keys[is_first].view("<u4")
    words[starts[:-1]] = halves[::2]
    words[starts[:-1] + 1] = halves[1::2]
    words[starts[:-1] + 2] = 4 * np.diff(firsts)
    words[np.arange(len(keys)) + 3 * is_first.cumsum()] = numbers
    return words, starts
