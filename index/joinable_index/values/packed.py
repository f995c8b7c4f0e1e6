"""A column's distinct cells in one buffer, to be profiled and hashed with no object for each."""

from collections.abc import Collection, Iterable, Iterator, Set
from functools import cached_property
from typing import Any

import numpy as np

from joinable_index.arrays import Counts
from joinable_index.values.buffers import Texts

END = "\0"

_SPACES = [chr(code) for code in range(0x3001) if chr(code).isspace()]
_WIDE_SPACES = [space for space in _SPACES if not space.isascii()]
_IS_SPACE = np.isin(np.arange(256), [ord(space) for space in _SPACES if space.isascii()])
_CHUNK_CELLS = 32_768


class Packed(Set[str]):
    """`data` is UTF-8 with `END` after each cell, and `stops` says where those are."""

    def __init__(self, data: bytes, stops: Counts) -> None:
        self.data, self.stops = data, stops
        self.starts = np.concatenate([[0], stops[:-1] + 1])
        self._bytes = np.frombuffer(data, np.uint8)

    @cached_property
    def text(self) -> str:
        return self.data.decode()

    def __len__(self) -> int:
        return len(self.stops)

    def __iter__(self) -> Iterator[str]:
        yield self.data[: self.stops[0]].decode()  # Often the first is all that is wanted.
        yield from self.to_list()[1:]

    def __contains__(self, cell: object) -> bool:
        return isinstance(cell, str) and not self.isdisjoint([cell])

    @classmethod
    def _from_iterable(cls, cells: Iterable[Any]) -> set[Any]:
        return set(cells)

    def to_list(self) -> list[str]:
        return self.text.split(END)[:-1]

    def take(self, places: Counts) -> list[str]:
        bounds = map(slice, self.starts[places].tolist(), self.stops[places].tolist())
        return list(map(bytes.decode, map(self.data.__getitem__, bounds)))

    def isdisjoint(self, other: Iterable[Any]) -> bool:
        return not self._places_of(set(other))

    def without(self, cells: Set[str]) -> "Packed":
        """Meant for a few cells, and never for all."""
        packed = self
        for at in reversed(self._places_of(cells)):
            start, past = packed.starts[at], packed.stops[at] + 1
            stops = np.concatenate([packed.stops[:at], packed.stops[at + 1 :] - (past - start)])
            packed = Packed(packed.data[:start] + packed.data[past:], stops)
        return packed

    def starting_with(self, character: str) -> Counts:
        """The places of the cells that begin with this ASCII character."""
        places: Counts = (self._bytes.take(self.starts) == ord(character)).nonzero()[0]
        return places

    def place_of_blank(self) -> int | None:
        at = int((self.stops - self.starts).argmin())
        return at if self.stops[at] == self.starts[at] else None

    def may_be_padded(self) -> bool:
        edges = self._bytes.take(np.concatenate([self.starts, self.stops - 1]))
        if _IS_SPACE.take(edges).any():
            return True
        return bool(edges.max() > 127) and any(map(self.text.__contains__, _WIDE_SPACES))

    def chunks(self) -> Iterator[Texts]:
        """For hashing. No cell may be empty."""
        for at in range(0, len(self), _CHUNK_CELLS):
            starts, stops = (part[at : at + _CHUNK_CELLS] for part in (self.starts, self.stops))
            yield Texts(self.data[starts[0] : stops[-1]], starts - starts[0], stops - starts[0])

    def _places_of(self, cells: Set[str]) -> list[int]:
        """Only cells that begin and end like a wanted one are looked at."""
        firsts, lasts = np.zeros((2, 256), bool)
        wanted = [cell.encode(errors="surrogatepass") or END.encode() for cell in cells]
        firsts[[cell[0] for cell in wanted]] = lasts[[cell[-1] for cell in wanted]] = True
        places = firsts.take(self._bytes.take(self.starts)).nonzero()[0]
        places = places[lasts.take(self._bytes.take(self.stops[places] - 1))]
        found = zip(places.tolist(), self.take(places), strict=True)
        return [at for at, cell in found if cell in cells]


def joined(cells: Collection[str]) -> str:
    """The cells in one text, each followed by `END`."""
    if isinstance(cells, Packed):
        return cells.text
    text = END.join(cells) + END
    if text.count(END) == len(cells):
        return text
    return "".join(cell.replace(END, "?") + END for cell in cells)


def longer_than(cells: Collection[str], chars: int) -> Iterator[str]:
    if isinstance(cells, Packed):
        places = (cells.stops - cells.starts > chars).nonzero()[0]
        return (cell for at in places for cell in cells.take(at[None]) if len(cell) > chars)
    if max(map(len, cells), default=0) <= chars:
        return iter(())
    return (cell for cell in cells if len(cell) > chars)


def short_cells(cells: Collection[str], chars: int) -> list[str]:
    """At least those cells of so few characters that are ASCII."""
    if isinstance(cells, Packed):
        return cells.take((cells.stops - cells.starts <= chars).nonzero()[0])
    return [cell for cell in cells if len(cell) <= chars]
