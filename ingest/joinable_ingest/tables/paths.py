"""Columns of nested data: one for each path from the top to a value."""

import codecs
from collections.abc import Iterator
from typing import BinaryIO

from joinable_index.errors import LimitExceeded
from joinable_ingest.tables.fields import Field

DEPTH = 100
PATHS = 20_000
TOKEN_BYTES = 16 * 2**20
_BLOCK_BYTES = 2**18


class Blocks:
    """A file's text. A parser holds a token whole, so its reader zeroes `pending` after each."""

    def __init__(self, file: BinaryIO, encoding: str) -> None:
        self._file = file
        self._decode = codecs.getincrementaldecoder(encoding)().decode
        self.pending = 0

    def __iter__(self) -> Iterator[str]:
        self._file.seek(0)
        while block := self._file.read(_BLOCK_BYTES):
            self.pending += len(block)
            if self.pending > TOKEN_BYTES:
                raise LimitExceeded(
                    f"One value or tag is over {TOKEN_BYTES >> 20} MiB, which is the limit."
                )
            yield self._decode(block)
        yield self._decode(b"", True)


class Paths:
    """The tree of the paths met so far. A list adds no step, so its items share a path."""

    def __init__(self) -> None:
        self.top = Step(self, 0)
        self.count = 0


class Step(Field):
    """The end of one path, with the values found there."""

    def __init__(self, paths: Paths, depth: int) -> None:
        super().__init__()
        self.children: dict[str, Step] = {}
        self._paths = paths
        self._depth = depth

    def child(self, key: str) -> "Step":
        if (step := self.children.get(key)) is None:
            check_depth(self._depth + 1)
            self._paths.count += 1
            if self._paths.count > PATHS:
                raise LimitExceeded(
                    f"It has over {PATHS:,} different paths, which is the limit. If its keys are "
                    "data, such as ids, save it as a list of records."
                )
            step = self.children[key] = Step(self._paths, self._depth + 1)
        return step

    def fields(self, name: str = "") -> Iterator[tuple[str, Field]]:
        """The columns at and below this step, named by their keys with dots between."""
        if self.filled or not self.children:
            yield name or "value", self
        for key, step in self.children.items():
            yield from step.fields(f"{name}.{key}" if name else key or "value")


def check_depth(depth: int) -> None:
    if depth > DEPTH:
        raise too_deep()


def too_deep() -> LimitExceeded:
    return LimitExceeded(f"It is nested over {DEPTH} levels deep, which is the limit.")
