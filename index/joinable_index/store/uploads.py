"""The chunks of a split message, kept in Redis until the last one has come.

Keeping them beside the log positions lets any worker finish what another began.
"""

from collections.abc import Callable

from xxhash import xxh3_128_hexdigest

from joinable_index.store import keys
from joinable_index.store.shard import Shard

_KEPT_SECONDS = 7 * 86_400
_MARKED_SECONDS = 3_600
_FINISHED = "finished"


class Uploads:
    def __init__(self, shard_of: Callable[[str], Shard]) -> None:
        self._shard_of = shard_of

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

    def finished(self, id: str, upload: str) -> bool:
        return self._get(id, upload, _FINISHED) is not None

    def _get(self, id: str, upload: str, field: int | str) -> bytes | None:
        key = keys.chunks(_name(id, upload))
        found: bytes | None = self._shard_of(id).command("HGET", key, field)
        return found


def _name(id: str, upload: str) -> str:
    return xxh3_128_hexdigest(f"{id}\0{upload}".encode(errors="replace"))
