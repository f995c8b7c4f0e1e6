"""Checking that buckets, counts and signatures agree, and mending them from the signatures.

A scan of a live shard sees writes half done, so the server confirms each finding at one moment
before it counts.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from joinable_index.arrays import NO_HASHES, Counts, Hashes, run_starts
from joinable_index.definition import Definition
from joinable_index.errors import InvalidInput
from joinable_index.families import bucket_keys
from joinable_index.partitions import PARTITION_NUMBERS
from joinable_index.signature import Signature
from joinable_index.store import Store
from joinable_index.store import keys as names
from joinable_index.store.probes import MARKER_BYTES
from joinable_index.store.records import Record
from joinable_index.store.server import Argument
from joinable_index.store.shard import Shard, numbers_in, packed

_ITEMS_PER_CALL = 256


@dataclass(frozen=True, slots=True)
class Audit:
    """`problems` is what was found; after a repair, it is what has been mended."""

    domains: int
    problems: list[str]


def audit(store: Store, *, repair: bool = False) -> Audit:
    if repair:
        store.recover()
        store.each(lambda shard: shard.command("HDEL", "state", "lost"))
    domains, problems = 0, []
    for shard in store.shards:
        examination = _Examination(shard, store.definition, repair)
        problems += [f"Shard {shard.number}: {problem}." for problem in examination.problems()]
        domains += len(examination.revisions)
    return Audit(domains, problems)


class _Examination:
    def __init__(self, shard: Shard, definition: Definition, repair: bool) -> None:
        self._shard, self._definition, self._repair = shard, definition, int(repair)
        self.revisions: dict[int, int] = {}
        self._members: defaultdict[int, list[int]] = defaultdict(list)
        self._sizes: set[int] = set()
        for field, data in shard.whole_hash("domains").items():
            number, record = int(numbers_in(field)[0]), Record.from_bytes(data)
            self.revisions[number] = record.revision
            self._members[record.partition].append(number)
            self._sizes.add(record.size)

    def problems(self) -> Iterator[str]:
        """Each count is checked after those that it is made from, so one repair mends all."""
        used = map(int, self._confirmed("used", range(PARTITION_NUMBERS)))
        partitions = sorted({*used, *self._members})
        for partition in partitions:
            yield from self._bucket_problems(partition)
        if count := len(self._confirmed("unlisted", map(packed, self.revisions))):
            yield f"{count:,} domains are missing from their partition, their table or from the ids"
        if count := len(self._confirmed("nameless", self._shard.whole_hash("numbers"))):
            yield f"{count:,} ids lead to no domain"
        if count := len(self._confirmed("untabled", self._shard.whole_hash("tables", "ZSCAN"))):
            yield f"tables list {count:,} domains that they do not have"
        for partition in partitions:
            listed = self._shard.whole_hash(names.members(partition), "ZSCAN")
            if count := len(self._confirmed("stray", listed, partition)):
                yield f"partition {partition} lists {count:,} domains that it does not hold"
        for wrong in self._confirmed("summary", partitions):
            yield f"partition {int(wrong)} has a wrong count or wrong bounds"
        if self._confirmed("bin", {*self._sizes, *map(int, self._shard.whole_hash("sizes"))}):
            yield "the size histogram is wrong"

    def _bucket_problems(self, partition: int) -> Iterator[str]:
        keys, numbers = [NO_HASHES], [np.empty(0, np.int64)]
        shares = dict.fromkeys(self._members[partition], 1)
        for number, data, signature in self._shard.signature_bytes(shares):
            if not data or (record := Record.from_bytes(data)).revision != self.revisions[number]:
                continue
            try:
                keys.append(bucket_keys(Signature.from_bytes(signature), self._definition))
                numbers.append(np.full(len(keys[-1]), number))
            except (InvalidInput, ValueError):
                if self._confirmed("unsigned", [packed(number)], data):
                    self.revisions[number] *= not self._repair
                    yield f"the signature of {record.id!r} is lost; write that domain again"
        expected = np.concatenate(keys), np.concatenate(numbers)
        missing, stray = self._verified(partition, *_mismatches(expected, self._held(partition)))
        if missing or stray:
            yield f"partition {partition} lacks {missing:,} entries and has {stray:,} too many"

    def _held(self, partition: int) -> tuple[Hashes, Counts]:
        buckets = self._shard.whole_hash(names.buckets(partition))
        for key in [key for key, head in buckets.items() if len(head) == MARKER_BYTES]:
            buckets[key] = b"".join(self._shard.whole_hash(names.hot(partition, key)).values())
        lengths = np.fromiter(map(len, buckets.values()), np.int64, len(buckets))
        keys = np.frombuffer(b"".join(buckets), "<u8").repeat(lengths // 4)
        return keys, numbers_in(b"".join(buckets.values())).astype(np.int64)

    def _verified(self, partition: int, keys: Hashes, numbers: Counts, due: Counts) -> Counts:
        faults = np.zeros(2, np.int64)
        for start in range(0, len(keys), _ITEMS_PER_CALL):
            arguments: list[Argument] = []
            for at in range(start, min(start + _ITEMS_PER_CALL, len(keys))):
                number = int(numbers[at])
                revision = self.revisions.get(number, 0)
                arguments += (keys[at].tobytes(), packed(number), revision, int(due[at]))
            faults += self._shard.run("verify", partition, self._repair, *arguments)
        return faults

    def _confirmed(
        self, check: str, items: Iterable[Argument], context: Argument = ""
    ) -> list[bytes]:
        listed, faulty = list(items), []
        for start in range(0, len(listed), _ITEMS_PER_CALL):
            piece = listed[start : start + _ITEMS_PER_CALL]
            faulty += self._shard.run("recount", self._repair, check, context, *piece)
        return faulty


def _mismatches(
    expected: tuple[Hashes, Counts], held: tuple[Hashes, Counts]
) -> tuple[Hashes, Counts, Counts]:
    """The entries that are not held as often as expected, and how often they are expected."""
    keys, numbers = np.append(expected[0], held[0]), np.append(expected[1], held[1])
    order = np.lexsort((numbers, keys))
    keys, numbers, is_expected = keys[order], numbers[order], order < len(expected[0])
    is_first = run_starts(keys) | run_starts(numbers)
    entries = is_first.cumsum() - 1
    due = np.bincount(entries, is_expected).astype(np.int64)
    wrong = np.bincount(entries) != 2 * due
    return keys[is_first][wrong], numbers[is_first][wrong], due[wrong]
