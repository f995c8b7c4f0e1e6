"""The chunks of a split message, kept in Redis until the last one has come.

Keeping them beside the log positions lets any worker finish what another began.
"""

import time
from collections.abc import Callable

from xxhash import xxh3_128_hexdigest

from joinable_index.store import keys
from joinable_index.store.shard import Shard

_KEPT_SECONDS = 7 * 86_400
_MARKED_SECONDS = 3_600
_FINISHED, _OPEN = "finished", "uploads"


class Uploads:
    def __init__(self, shard_of: Callable[[str], Shard]) -> None:
        self._shard_of = shard_of

    def begin(self, id: str, upload: str, log: str, offset: int) -> None:
        """Note where it starts in its log: an export has no chunks, so it must be read again."""
        shard = self._shard_of(id)
        for name in shard.whole_hash(_OPEN).keys() - open_uploads(shard).keys():
            shard.command("HDEL", _OPEN, name)
        shard.command("HSET", _OPEN, _name(id, upload), f"{log} {offset} {int(time.time())}")

    def put(self, id: str, upload: str, index: int, data: bytes) -> None:
        self._shard_of(id).run("chunk", _name(id, upload), index, data, _KEPT_SECONDS, 0)

    def assemble(self, id: str, upload: str, count: int) -> bytes | None:
        """The whole message, or None if a chunk is missing."""
        chunks = []
        for index in range(count):
            if (chunk := self._get(id, upload, index)) is None:
                return None
            chunks.append(chunk)
        return b"".join(chunks)

    def finish(self, id: str, upload: str) -> None:
        """Free the chunks, and leave a marker that tells a repeated last chunk from a stray one."""
        self._shard_of(id).run("chunk", _name(id, upload), _FINISHED, 1, _MARKED_SECONDS, 1)
        self._shard_of(id).command("HDEL", _OPEN, _name(id, upload))

    def finished(self, id: str, upload: str) -> bool:
        return self._get(id, upload, _FINISHED) is not None

    def _get(self, id: str, upload: str, field: int | str) -> bytes | None:
        key = keys.chunks(_name(id, upload))
        found: bytes | None = self._shard_of(id).command("HGET", key, field)
        return found


def open_uploads(shard: Shard) -> dict[bytes, tuple[str, int]]:
    """The log and offset at which each began. One that is a day old was abandoned."""
    found = {name: value.decode().split() for name, value in shard.whole_hash(_OPEN).items()}
    oldest = time.time() - 86_400
    return {name: (log, int(at)) for name, (log, at, began) in found.items() if int(began) > oldest}


def _name(id: str, upload: str) -> str:
    return xxh3_128_hexdigest(f"{id}\0{upload}".encode(errors="replace"))
