"""Cells in one buffer, to be profiled and hashed with no object for each."""

from collections.abc import Collection, Iterable, Iterator, Set
from functools import cached_property
from typing import Any, Self

import numpy as np

from joinable_index.arrays import NO_COUNTS, Counts
from joinable_index.errors import InvalidInput
from joinable_index.values.buffers import Texts

END = "\0"

_PIECE_CELLS = 32_768  # Keeps the working arrays inside the processor's cache.


class Packed(Set[str]):
    """`data` is UTF-8 with `END` after each cell, and `stops` says where those are.

    It serves as a set where its cells are distinct.
    """

    def __init__(self, data: bytes, stops: Counts) -> None:
        self.data, self.stops = data, stops
        self.starts = np.zeros(len(stops), np.int64)
        np.add(stops[:-1], 1, out=self.starts[1:])
        self.bytes = np.frombuffer(data, np.uint8)

    @classmethod
    def of(cls, cells: Collection[str]) -> Self:
        try:
            data = (END.join(cells) + END * bool(cells)).encode()
        except UnicodeEncodeError:
            raise InvalidInput(
                "A value holds a lone surrogate, so it is not valid Unicode. "
                "Decode its source with the right encoding."
            ) from None
        stops = (np.frombuffer(data, np.uint8) == 0).nonzero()[0]
        if len(stops) != len(cells):
            stops = np.cumsum([len(cell.encode()) + 1 for cell in cells]) - 1
        return cls(data, stops)

    @cached_property
    def lengths(self) -> Counts:
        return self.stops - self.starts

    @cached_property
    def text(self) -> str:
        """The cells as one text, as `joined` gives it."""
        return joined(self.to_list()) if self._holds_ends else self.data.decode()

    @cached_property
    def _holds_ends(self) -> bool:
        return len(self.data) - int(np.count_nonzero(self.bytes)) > len(self)

    def __len__(self) -> int:
        return len(self.stops)

    def __iter__(self) -> Iterator[str]:
        if len(self):
            yield self.data[: self.stops[0]].decode()  # Often the first is all that is wanted.
            yield from self.to_list()[1:]

    def __contains__(self, cell: object) -> bool:
        return cell in self.to_list()

    @classmethod
    def _from_iterable(cls, cells: Iterable[Any]) -> set[Any]:
        return set(cells)

    def to_list(self) -> list[str]:
        return self.take(np.arange(len(self))) if self._holds_ends else self.text.split(END)[:-1]

    def take(self, places: Counts) -> list[str]:
        bounds = map(slice, self.starts[places].tolist(), self.stops[places].tolist())
        return list(map(bytes.decode, map(self.data.__getitem__, bounds)))

    def part(self, start: int, stop: int) -> "Packed":
        if not len(stops := self.stops[start:stop]):
            return Packed(b"", NO_COUNTS)
        if len(stops) == len(self):
            return self
        first = int(self.starts[start])
        return Packed(self.data[first : stops[-1] + 1], stops - first)

    def pieces(self) -> Iterator["Packed"]:
        """At least one, though it be empty."""
        return (self.part(at, at + _PIECE_CELLS) for at in range(0, len(self) or 1, _PIECE_CELLS))

    def chunks(self) -> Iterator[Texts]:
        """The cells in pieces, for hashing. No cell may be empty."""
        return (Texts(one.data, one.starts, one.stops) for one in self.pieces() if len(one))

    def holders_of(self, pair: bytes) -> Counts:
        """The places of the cells that hold these two bytes in a row."""
        return Texts(self.data, self.starts, self.stops).holders_of(pair)


def count_in(data: bytes, mark: str) -> int:
    """How often an ASCII character stands in long UTF-8. `bytes.count` is several times slower."""
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord(mark)))


def joined(cells: Collection[str]) -> str:
    """The cells in one text, each followed by `END`, for which a cell itself has `?`."""
    if isinstance(cells, Packed):
        return cells.text
    text = END.join(cells) + END
    if text.count(END) == len(cells):
        return text
    return "".join(cell.replace(END, "?") + END for cell in cells)
