"""What is remembered of each file, under the name that its tables are given."""

import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Self

from joinable_index.errors import Mismatch
from joinable_index.store.absences import Absence
from joinable_ingest.sources.disk import Stamp

FORMAT = 1


@dataclass(frozen=True, slots=True)
class Entry:
    """`ids` covers every column that the file may have in the index.

    Only an entry with a `digest` vouches that those columns hold what the file held.
    """

    path: str
    mount: str
    ids: list[str]
    recipe: str = ""
    digest: str | None = None
    stamp: Stamp | None = None

    def to_bytes(self) -> bytes:
        own = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return json.dumps({"format": FORMAT, **own}, separators=(",", ":")).encode()

    @classmethod
    def from_bytes(cls, data: bytes) -> Self | None:
        """None for a damaged entry, whose file is then read as a new one."""
        try:
            fields = json.loads(data)
            if (format := fields.pop("format")) == FORMAT:
                stamp = fields.pop("stamp")
                return cls(**fields, stamp=stamp and Stamp(*stamp))
        except (ValueError, TypeError, KeyError, AttributeError):
            return None
        raise Mismatch(
            f"The record of files already read has format {format!r:.20}, and this joinable "
            f"reads {FORMAT}. Upgrade joinable."
        )


class Manifest(ABC):
    """The entries of one index or topic."""

    def entries(self) -> dict[str, Entry]:
        return {
            name.decode(errors="surrogatepass"): entry
            for name, data in self._load().items()
            if (entry := Entry.from_bytes(data))
        }

    def record(self, entries: Mapping[str, Entry | None]) -> None:
        """Store entries. None forgets one."""
        keyed = {name.encode(errors="surrogatepass"): entry for name, entry in entries.items()}
        self._store(
            {name: entry.to_bytes() for name, entry in keyed.items() if entry},
            [name for name, entry in keyed.items() if not entry],
        )

    def absent(self, ids: Collection[str]) -> set[str]:
        """Those of the columns that are known to have left the index."""
        return set()

    def unrecorded(
        self, name: str, current: Collection[str], owns: Callable[[str], bool] | None = None
    ) -> list[str]:
        """The stored columns, besides `current`, of an item that has no entry.

        `owns` says which of the tables below its name are its own; otherwise all are.
        """
        return []

    def last_written(self, ids: Collection[str]) -> dict[str, int]:
        """When each table of these columns was last written, if it is known to be in the index."""
        return {}

    def absences(self) -> dict[str, Absence]:
        """The marks on tables. A topic has no message for them."""
        return {}

    def record_absences(self, changes: Mapping[str, Absence | None]) -> None:  # noqa: B027
        """Store marks. None removes one."""

    @abstractmethod
    def _load(self) -> dict[bytes, bytes]: ...

    @abstractmethod
    def _store(self, entries: dict[bytes, bytes], forgotten: list[bytes]) -> None: ...
