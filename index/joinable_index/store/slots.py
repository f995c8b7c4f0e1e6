"""Where an index's shards lie among the slots of a Redis Cluster."""

from binascii import crc_hqx
from itertools import count

from xxhash import xxh3_64_intdigest

SLOTS = 16_384

_STRIDE = 256


def key_prefixes(name: str, shards: int) -> list[bytes]:
    """What each shard's keys start with. Shard 0's does not depend on the count of shards.

    Slots are evenly spaced, so nodes with equal ranges of slots get equal shares of the shards.
    The first lies halfway along a stride, clear of the places where such ranges end.
    """
    first = xxh3_64_intdigest(name.encode()) % SLOTS // _STRIDE * _STRIDE + _STRIDE // 2
    slots = [(first + number * SLOTS // shards) % SLOTS for number in range(shards)]
    tags = _tags(set(slots))
    return [f"joinable:{name}:{at}:{{{tags[slot]}}}:".encode() for at, slot in enumerate(slots)]


def state_pattern(name: str) -> str:
    """Matches the `state` key of each of an index's shards."""
    return f"joinable:{name}:*}}:state"


def _tags(slots: set[int]) -> dict[int, int]:
    """For each slot, the least number whose digits hash to it."""
    tags: dict[int, int] = {}
    for tag in count():
        if (slot := crc_hqx(b"%d" % tag, 0) % SLOTS) in slots:
            tags.setdefault(slot, tag)
            if len(tags) == len(slots):
                break
    return tags
