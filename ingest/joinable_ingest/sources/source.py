"""What every source of tables can do: list them, say whether one changed, and stream its rows."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from joinable_index.errors import InvalidInput
from joinable_index.store.absences import Absence
from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.columns.table import Table, Unreadable
from joinable_ingest.sources.disk import Stamp


class Item:
    """A table, or a file of tables, that is read whole or not at all.

    A new kind needs only `batches`. With `digest` it is passed over while it stays the same.
    `name` begins its columns' ids and `address` says where it is. Neither may hold a secret.
    """

    size_bytes = 0
    format = ""  # What its tables' layout calls its kind.
    # A file may be seen half written, so a watch waits until it has come to rest.
    is_atomic = True
    # Small remote objects are fetched side by side.
    is_remote_file = False

    def __init__(self, name: str, address: str | None = None) -> None:
        self.name, self.address = name, address or name
        self.label: Path | str = name

    def batches(self) -> Iterator[Any]:
        """Its rows, as Arrow record batches. Raise `InvalidInput` to say why it cannot be read."""
        raise NotImplementedError

    def digest(self) -> str | None:
        """Text that differs whenever the contents do, or None if only reading can tell."""
        return None

    def stamp(self) -> Stamp | None:
        """What the listing says of it, if that is sure to change with the digest."""
        return None

    def mark(self) -> Hashable:
        """A cheap sign of change, which a watch compares from one listing to the next."""
        return self.digest()

    def has_changed(self) -> bool:
        """Whether it is known to have changed since it was listed."""
        return False

    def replaces(self, path: str) -> bool:
        """Whether the file at this path below it is a part of it, and so no table of its own."""
        return False

    def tables(self, dialect: Dialect) -> list[Table]:
        from joinable_ingest.columns.builder import arrow_table

        return [arrow_table(self.name, self.batches(), dialect, cuts=True, format=self.format)]

    def read(self, dialect: Dialect) -> list[Table]:
        """`tables`, with any failure as `Unreadable`. Values may be in a set that only hashes."""
        with naming(self.label):
            return self.tables(dialect)


class Source(ABC):
    """A place that holds tables. Making one does not contact it."""

    label: Path | str

    @abstractmethod
    def items(self) -> Iterator[Item | Unreadable]:
        """What it holds now. Raise `InvalidInput` where it cannot be listed at all."""

    def is_gone(self, address: str) -> bool:
        """Whether an item that was here is surely deleted. False wherever there is doubt."""
        return False

    def absence_of(self, address: str) -> Absence | None:
        """Why an item is lacking, where that is known but is no ground for pruning it.

        That goes for the one file or table that the source names, and for a closed folder's.
        """
        return None

    def close(self) -> None:  # noqa: B027 (Not every source holds a connection.)
        """Let go of any connection."""


@contextmanager
def naming(label: Path | str) -> Iterator[None]:
    try:
        yield
    except Unreadable:
        raise
    except InvalidInput as error:
        raise Unreadable(label, str(error)) from None
    except OSError as error:
        raise Unreadable(label, sentence(error.strerror or error)) from None


def sentence(said: object) -> str:
    """The first line of a library's complaint."""
    return f"{str(said).strip().partition(chr(10))[0].rstrip('.'):.400}."
