"""Checking that segments, entries and the list of columns agree, and mending what does not.

The buckets are the only copy of a domain's hashes. So a repair cannot rebuild a damaged segment: it
removes it, and names the domains that must be written again.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from joinable_index import progress
from joinable_index.store import Store
from joinable_index.store.building import written
from joinable_index.store.commit import Commit
from joinable_index.store.entries import Entry, listed
from joinable_index.store.faults import Fenced
from joinable_index.store.segment import Damaged
from joinable_index.store.shard import Outrun, Shard, numbers_in
from joinable_index.store.snapshot import Snapshot

_IDS_PER_CALL = 512
_MOST_NAMED = 1_000


@dataclass(frozen=True, slots=True)
class CheckReport:
    """`problems` is what was found; after a repair, it is what has been mended."""

    domains: int
    problems: list[str]


def check_index(store: Store, *, repair: bool = False) -> CheckReport:
    if repair:
        store.each(lambda shard: shard.command("HDEL", "state", "lost"))
    domains, problems = 0, []
    for shard in store.shards:
        examination = _Examination(shard, repair)
        problems += [f"Shard {shard.number}: {problem}." for problem in examination.problems()]
        domains += examination.domains
    return CheckReport(domains, problems)


class _Examination:
    """A scan of a live shard sees several moments, so each finding is confirmed at a single one."""

    def __init__(self, shard: Shard, repair: bool) -> None:
        self._shard, self._repair, self.domains = shard, repair, 0
        self._damaged: set[str] = set()

    def problems(self) -> Iterator[str]:
        yield from self._damaged_segments()
        entries = self._shard.all_entries()
        self.domains = sum(bool(entry.serial) for entry in entries)
        suspects = self._suspects(entries)
        listings = self._shard.whole_hash("columns", "ZSCAN").keys()
        odd = listings ^ {entry.listing for entry in entries if entry.listing}
        ids = sorted(suspects | {listed(listing)[1] for listing in odd if listing})
        by_id: dict[str, list[bytes]] = {}
        for listing in filter(None, odd):
            by_id.setdefault(listed(listing)[1], []).append(listing)
        lost, strays, mislisted = list[str](), 0, 0
        for at in range(0, len(ids), _IDS_PER_CALL):
            while True:
                with suppress(Outrun, Fenced):
                    found = self._confirmed(ids[at : at + _IDS_PER_CALL], by_id)
                    break
            lost, strays, mislisted = lost + found[0], strays + found[1], mislisted + found[2]
        self.domains -= len(lost) * self._repair
        for id in lost[:_MOST_NAMED]:
            yield f"the signature of {id!r} is lost; write that domain again"
        if len(lost) > _MOST_NAMED:
            yield f"{len(lost) - _MOST_NAMED:,} more are lost; index their tables again"
        if strays:
            yield f"the segments hold {strays:,} domains that no id leads to"
        if mislisted:
            yield f"tables list {mislisted:,} domains wrongly or not at all"

    def _damaged_segments(self) -> Iterator[str]:
        names = (self._shard.state()[0] or b"").decode().split()
        for name in progress.counted(names, "Checking the index", "segments"):
            try:
                self._shard.stored_segment(name).verify()
            except Outrun:
                continue
            except Damaged:
                self._damaged.add(name)
                yield f"segment {name} is damaged"
                if self._repair:
                    with suppress(Fenced):
                        Commit(retired=[name], frees=True).run(self._shard)

    def _snapshot(self, manifest: bytes | None, layout: bytes) -> Snapshot:
        sound = (n for n in (manifest or b"").split() if n.decode() not in self._damaged)
        return self._shard.snapshot_of(b" ".join(sound), layout)

    def _suspects(self, entries: Sequence[Entry]) -> set[str]:
        while True:
            with suppress(Outrun):
                snapshot = self._snapshot(*self._shard.state())
                sound = _sound_numbers(snapshot, entries)
                others = np.setdiff1d(snapshot.numbers, list(sound.values()))
                strays = snapshot.ids(others)
                return {*strays, *(e.id for e in entries if e.serial and e.id not in sound)}

    def _confirmed(
        self, ids: list[str], listings: dict[str, list[bytes]]
    ) -> tuple[list[str], int, int]:
        """The ids that are lost, and how many domains are stray or listed wrongly."""
        manifest, layout, _, _, stored = self._shard.run("begin", "", *ids)
        snapshot, mend = self._snapshot(manifest, layout), Commit(frees=True)
        read = dict(zip(ids, stored, strict=True))
        entries = {id: Entry.from_bytes(id, data) for id, data in read.items() if data}
        sound = _sound_numbers(snapshot, list(entries.values()))
        lost = [id for id, entry in entries.items() if entry.serial and id not in sound]
        others = np.setdiff1d(snapshot.numbers, list(sound.values()))
        names = snapshot.ids(others)
        others = others[[id in read for id in names]] if names else others
        kills, mislisted = snapshot.field("serial", others).tolist(), 0
        for id in ids:
            entry = entries.get(id)
            mend.expect("entries", id, read[id])
            if id in lost:
                for command, key in (("HDEL", "entries"), ("HDEL", "row_hashes"), ("ZREM", "due")):
                    mend.do(command, key, id)
            for listing in {*listings.get(id, ()), entry and entry.listing} - {None}:
                is_due = bool(entry and entry.listing == listing and id not in lost)
                assert listing
                if is_due != bool(self._shard.command("ZSCORE", "columns", listing)):
                    mislisted += id not in lost
                    mend.do(*(("ZADD", "columns", 0) if is_due else ("ZREM", "columns")), listing)
        if self._repair and (kills or mend.commands):
            mend.added = written([], kills, snapshot.layout) if kills else []
            mend.run(self._shard)
        elif mislisted and self._shard.fields("entries", ids) != stored:
            raise Outrun
        return lost, len(set(kills) - {entries[id].serial for id in lost}), mislisted


def _sound_numbers(snapshot: Snapshot, entries: Sequence[Entry]) -> dict[str, int]:
    """Of the domains whose pieces add up to what their entries say."""
    numbers, split = numbers_in(snapshot, entries), snapshot.split
    own = np.array(list(numbers.values()), np.int64)
    kept = snapshot.field("values", own).astype(np.int64)
    sums = np.bincount(
        split.domains, split.signs * snapshot.field("values", split.numbers).astype(np.int64)
    )
    of_split = dict(zip(split.heads.tolist(), sums.tolist(), strict=True))
    sizes = {entry.id: entry.size for entry in entries if entry.whole}
    return {
        id: number
        for (id, number), count in zip(numbers.items(), kept.tolist(), strict=True)
        if id not in sizes or of_split.get(number, count) == sizes[id]
    }
