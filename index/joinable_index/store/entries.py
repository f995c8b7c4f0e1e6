"""What a shard knows of an id besides its values: where a write or a look-up by id starts."""

import struct
from typing import NamedTuple, Self

from joinable_index.store.changes import History, Labels, Origin, now_ms
from joinable_index.store.names import labels_bytes, labels_in
from joinable_index.store.profiles import profile_from
from joinable_index.values.profiles import Profile

# serial, revision, size, churn, expiry, whole, version, time, offset, and the next two lengths
_HEAD = struct.Struct("<5q?3qHB")
_ONLY_AMENDS = -2  # In place of the version, where any negative number stands for none.


class Entry(NamedTuple):
    """A tombstone has only its history, and the serial 0.

    `churn` counts the values that were added and removed since the domain was last written whole.
    """

    id: str
    history: History
    serial: int = 0
    revision: int = 0
    size: int = 0
    churn: int = 0
    expires_ms: int = 0
    whole: bool = True
    labels: Labels = Labels()
    stored_profile: bytes = b""

    @classmethod
    def from_bytes(cls, id: str, data: bytes) -> Self:
        *figures, version, timestamp_ms, offset, log_bytes, profile_bytes = _HEAD.unpack_from(data)
        middle = _HEAD.size + log_bytes
        origin = Origin(timestamp_ms, data[_HEAD.size : middle].decode(), offset)
        history = History(None if version < 0 else version, origin, version == _ONLY_AMENDS)
        profile, labels = data[middle : middle + profile_bytes], data[middle + profile_bytes :]
        return cls(id, history, *figures, labels_in(labels), profile)  # type: ignore[call-arg]

    def to_bytes(self) -> bytes:
        version, (timestamp_ms, log, offset), only_amends = self.history
        unversioned = _ONLY_AMENDS if only_amends else -1
        head = _HEAD.pack(
            *self[2:8], unversioned if version is None else version, timestamp_ms, offset,
            len(logged := log.encode()), len(self.stored_profile),
        )  # fmt: skip
        return head + logged + self.stored_profile + labels_bytes(self.labels)

    @property
    def is_live(self) -> bool:
        return bool(self.serial) and not 0 < self.expires_ms <= now_ms()

    @property
    def profile(self) -> Profile | None:
        """The domain's profile, without the facts that are stored apart."""
        return profile_from(self.stored_profile, self.size)

    @property
    def listing(self) -> bytes | None:
        """The domain's member of the sorted set `columns`, if it is a table's column."""
        table = self.labels.table
        if not table or not self.serial:
            return None
        return f"{table}\0{self.id.removeprefix(table)}\0{self.id.startswith(table):d}".encode()


def listed(listing: bytes) -> tuple[str, str]:
    """The table and the id. Most ids start with their table's name, which is then left out."""
    table, rest, shortened = listing.decode().split("\0")
    return table, table + rest if shortened == "1" else rest
