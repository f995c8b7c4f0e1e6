"""What the writers of all formats have in common."""

from abc import ABC, abstractmethod
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO


class Writer(ABC):
    """Writes to `file`, which will become `path`. What it opens on `stack` is closed in any case.

    `untyped` names the columns that are text only because their source has no types.
    """

    def __init__(self, file: BinaryIO, path: Path) -> None:
        self.file, self.path, self.stack = file, path, ExitStack()
        self.untyped = set[str]()
        self.guarded, self.warnings = 0, list[str]()

    @abstractmethod
    def prepared(self, batch: Any) -> Any:
        """A batch as `write` takes it. This is called as soon as the batch is made."""

    @abstractmethod
    def write(self, batches: list[Any]) -> None:
        """Take the next group of batches, on a thread of its own."""

    def finish(self) -> None:  # noqa: B027 (Not every format has an end.)
        """Complete the file, after the last group."""

    def close(self) -> None:
        self.stack.close()
