"""Bringing a shard from format 1 to segments. Any number of processes may do it, or take over.

The stage is stored in the shard's state, and each has a fingerprint of its own:

1. Fence. Workers of the old release fail from here on, and no other of ours can begin.
2. `copying`: write each id that has no entry yet. The old keys are only read.
3. `freeing`: the index is open for use, and the old keys are removed.
"""

import logging
import time
from collections.abc import Sequence
from contextlib import suppress

from joinable_index.definition import FORMAT_VERSION, Definition, fingerprint, format_of
from joinable_index.errors import Mismatch
from joinable_index.store import format_1
from joinable_index.store.cache import Cache
from joinable_index.store.changes import Change
from joinable_index.store.commit import Commit
from joinable_index.store.faults import Fenced, Unreachable
from joinable_index.store.merges import Merger
from joinable_index.store.shard import Keyspace, Shard
from joinable_index.store.writer import Writer, batches

logger = logging.getLogger("joinable")

_REPORT_SECONDS = 2.0


def migrate(places: Sequence[Keyspace], stored: bytes, cache: Cache) -> None:
    """`stored` is the definition that these shards are to have. Those that have it cost a call."""
    definition, final = Definition.from_json(stored), fingerprint(stored)
    shards = [Shard(place, b"copying " + final, definition, cache) for place in places]
    stages = [_fenced(place, stored, b"copying " + final) for place in places]
    for place, shard, stage in zip(places, shards, stages, strict=True):
        if stage == b"copying":
            try:
                _copy(shard)
                done = Commit(frees=True)
                done.do("HSET", "state", "fingerprint", final, "migration", "freeing")
                done.run(shard)
            except (Mismatch, Fenced):
                if _fenced(place, stored, b"") == b"copying":
                    raise  # Otherwise another process has finished first.
        if stage:
            format_1.free(Keyspace(place.server, place.prefix, place.number, final))
            logger.warning("Shard %d is upgraded to format %d.", place.number, FORMAT_VERSION)


def _fenced(place: Keyspace, stored: bytes, copying: bytes) -> bytes | None:
    """The shard's stage, which is None if it has none left."""
    try:
        fields = "definition", "fingerprint", "migration"
        found, old, stage = place.command("HMGET", "state", *fields)
    except Unreachable:
        if not place.server.clustered:
            raise
        return None  # The other shards can still be searched, and a later open takes this one.
    if not found or format_of(found) == FORMAT_VERSION:
        return stage  # type: ignore[no-any-return]
    fence = Commit(frees=True)
    fence.do("HSET", "state", "definition", stored, "fingerprint", copying, "migration", "copying")
    with suppress(Mismatch, Fenced):
        fence.run(Shard(place, old, Definition.from_json(stored), Cache(0)))
    return _fenced(place, stored, copying)


def _copy(shard: Shard) -> None:
    merger, total, done, told_at = Merger(shard), format_1.stored_count(shard), 0, -_REPORT_SECONDS
    writer = Writer(shard, merger, counting=False)
    try:
        for ids in format_1.stored_ids(shard):
            copied = {entry.id for entry in shard.entries(ids)}
            done += len(copied)
            read = format_1.restores(shard, [id for id in ids if id not in copied])
            for batch in batches(c.checked(shard.definition) for c in filter(_is_sound, read)):  # type: ignore[union-attr]
                if time.monotonic() - told_at >= _REPORT_SECONDS:
                    told_at = time.monotonic()
                    logger.warning(
                        "Upgrading shard %d to format %d: %s of %s columns.",
                        shard.number, FORMAT_VERSION, f"{min(done, total):,}", f"{total:,}",
                    )  # fmt: skip
                done += len(writer.write(batch, None))
    finally:
        merger.wait()


def _is_sound(read: Change | str) -> bool:
    if isinstance(read, str):
        logger.warning("The stored signature of %r is damaged. Write that domain again.", read)
    return not isinstance(read, str)
