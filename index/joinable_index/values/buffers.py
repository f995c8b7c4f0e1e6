"""Hashing a column of text where it lies, as UTF-8 in one buffer, with no object for each cell.

Most cells are *plain*: ASCII that normalisation would at most put in lower case. The others are
handed back, so that the rules stay in one place.
"""

from collections.abc import Container, Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from joinable_index import limits
from joinable_index.arrays import NO_COUNTS, NO_HASHES, Counts, Hashes, Mask
from joinable_index.values.cleaning import UUID_LENGTHS
from joinable_index.values.xxh3 import digests

_CHUNK_CELLS = 32_768  # Keeps the working arrays inside the processor's cache.
_BLANK, _NUMBER, _ZERO, _HEX, _OPENING = (1 << bit for bit in range(5))
_MARKED: dict[int, Container[int]] = {
    _BLANK: [code for code in range(128) if chr(code).isspace()],
    _NUMBER: b"-0123456789",
    _ZERO: b"0",
    _HEX: b"0123456789abcdefABCDEF",
    _OPENING: b"{(uU0",
}
_MARKS = np.array(
    [sum(mark for mark, codes in _MARKED.items() if c in codes) for c in range(256)], np.uint8
)
# By a cell's length, how it must begin to be a UUID that is not yet in its plain spelling.
_UUID_STARTS = {
    keep_case: np.array(
        [
            {32: _HEX, 36: _HEX * keep_case}.get(length, _OPENING * (length in UUID_LENGTHS))
            for length in range(max(UUID_LENGTHS) + 2)
        ],
        np.uint8,
    )
    for keep_case in (False, True)
}
_MOMENTS = [
    b"0000-00-00" + gap + b"00:00:00" + fraction + zone
    for gap in (b"T", b" ")
    for fraction in (b"", b".000000")
    for zone in (b"", b"Z")
]
_AS_DIGIT = bytes.maketrans(b"123456789", b"0" * 9)
_AS_HEX = bytes.maketrans(b"x0123456789abcdefABCDEF", b"?" + b"x" * 22)
_ARROW_OFFSETS = {"string": np.int32, "large_string": np.int64}


class Texts(NamedTuple):
    """Cell n is `data[starts[n] : stops[n]]`. Cells are in order, and none is empty."""

    data: bytes
    starts: Counts
    stops: Counts

    @classmethod
    def of_list(cls, cells: list[Any]) -> Self | None:
        """A list's cells as buffers, or None unless all are text, not empty and with no NUL."""
        try:
            data = "\0".join(cells).encode()
        except (TypeError, UnicodeEncodeError):
            return None
        stops = np.append((np.frombuffer(data, np.uint8) == 0).nonzero()[0], len(data))
        starts = np.append(0, stops[:-1] + 1)
        return (
            cls(data, starts, stops)
            if len(stops) == len(cells) and (stops > starts).all()
            else None
        )

    def hashed(self, seed: int, keep_case: bool) -> tuple[Hashes, Mask]:
        """The hashes of the plain cells, and which cells those are."""
        data, starts, stops = self
        if not len(starts):
            return NO_HASHES, np.zeros(0, bool)
        codes = np.frombuffer(data, np.uint8)
        firsts, lasts = _MARKS.take(codes.take(starts)), _MARKS.take(codes.take(stops - 1))
        plain = (firsts | lasts) & _BLANK == 0
        # As signed bytes, all beyond ASCII lie below the control characters. A NUL may end a cell.
        self._rule_out(plain, plain, (codes.view(np.int8) < ord(" ")) & (codes != 0))
        # A number or a moment may have another spelling if it ends in a needless 0, or has a sign.
        if (is_number := firsts & _NUMBER > 0).any():
            if (is_sign := (codes == ord(":")) | (codes | 32 == ord("e"))).any():
                # A moment has a dash after its year, and an exponent a sign before 1 to 3 digits.
                marks = codes.take([starts + 4, stops - 2, stops - 3, stops - 4], mode="clip")
                is_marked = ((marks == ord("-")) | (marks == ord("+"))).any(axis=0)
                self._rule_out(plain, is_number & is_marked, is_sign)
            self._rule_out(plain, is_number & (lasts & _ZERO > 0), codes == ord("."))
        self._rule_out_uuids(plain, firsts, keep_case)
        for pair in (b"  ", b'="'):
            plain[self.holders_of(pair)] = False
        if b":" in data:
            data = self._with_plain_moments(plain, (is_number & ~plain).nonzero()[0])
        if len(data) > limits.VALUE_CHARS:
            plain &= stops - starts <= limits.VALUE_CHARS
        if not plain.all():
            starts, stops = starts[plain], stops[plain]
        return digests(data if keep_case else data.lower(), starts, stops, seed), plain

    def _rule_out(self, plain: Mask, suspects: Mask, is_odd: Mask) -> None:
        """The suspects that hold an odd byte are not plain."""
        if is_odd.any() and len(at := (plain & suspects).nonzero()[0]):
            bounds = np.empty(2 * len(at), np.int64)
            bounds[::2], bounds[1::2] = self.starts[at], self.stops[at]
            bounds = bounds[:-1] if bounds[-1] == len(is_odd) else bounds
            plain[at[np.logical_or.reduceat(is_odd, bounds)[::2]]] = False

    def _rule_out_uuids(self, plain: Mask, firsts: np.ndarray, keep_case: bool) -> None:
        if len(at := ((lengths := self.stops - self.starts) >= min(UUID_LENGTHS)).nonzero()[0]):
            signs = _UUID_STARTS[bool(keep_case)].take(lengths[at], mode="clip")
            plain[at[firsts[at] & signs > 0]] = False

    def _with_plain_moments(self, plain: Mask, at: Counts) -> bytes:
        """Mark the moments that at most need a T for their space, and give the data with it."""
        starts = self.starts[at]
        lengths, fits = self.stops[at] - starts, np.zeros(len(at), bool)
        for template in _MOMENTS if len(at) else ():
            own = (lengths == len(template)).nonzero()[0]
            fits[own] |= fit_template(self.data, starts[own], template)
        if not fits.any():
            return self.data
        at, starts, data = at[fits], starts[fits], np.frombuffer(self.data, np.uint8).copy()
        ends, seconds = windows(data, "S8"), windows(data, "S19")[starts]
        is_due = (ends[starts + 11] != b"00:00:00") | (lengths[fits] > len(_MOMENTS[0]))
        is_due &= (windows(data, "S7")[starts + 19] != b".000000") & (seconds >= b"0001")
        try:
            seconds[is_due].astype("M8[s]")
        except ValueError:  # An impossible one stays as it is written.
            return self.data
        plain[at[is_due]], data[starts[is_due] + 10] = True, ord("T")
        return data.tobytes()

    def holders_of(self, pair: bytes) -> Counts:
        if pair[:1] not in self.data:
            return NO_COUNTS
        holders: Counts = self.stops.searchsorted(places_of(pair, self.data), "right")
        return holders

    def decoded(self, chosen: Mask) -> list[str]:
        bounds = zip(self.starts[chosen].tolist(), self.stops[chosen].tolist(), strict=True)
        return [self.data[start:stop].decode(errors="surrogateescape") for start, stop in bounds]


def places_of(pair: bytes, data: bytes) -> Counts:
    """The places where two bytes stand in a row, in no particular order."""
    word = int.from_bytes(pair, "little")
    halves = (np.frombuffer(data, "<u2", (len(data) - at) // 2, at) for at in (0, 1))
    return np.concatenate([2 * (own == word).nonzero()[0] + at for at, own in enumerate(halves)])


def windows(data: Any, kind: str) -> np.ndarray:
    """The bytes from each place on, as one item of this type. Zeros follow the last."""
    width = np.dtype(kind).itemsize
    return np.ndarray(len(data) + 1, kind, b"".join((memoryview(data), bytes(width))), strides=(1,))


def fit_template(data: bytes, starts: Counts, template: bytes) -> Mask:
    """Marks the places where a template fits: 0 is any digit, or else x any hexadecimal one."""
    if not len(starts):
        return np.zeros(0, bool)
    found = windows(data, kind := f"S{len(template)}")[starts].tobytes()
    shapes = found.translate(_AS_HEX if b"x" in template else _AS_DIGIT)
    fits: Mask = np.frombuffer(shapes, kind) == template
    return fits


def arrow_texts(values: Any) -> Iterator[Texts] | None:
    """An Arrow column of text or integers, in chunks. None for any other column."""
    values = getattr(getattr(values, "array", None), "_pa_array", values)  # Inside pandas.
    if not type(values).__module__.startswith("pyarrow") or not hasattr(values, "drop_null"):
        return None
    kind = getattr(values, "type", None)
    name = str(getattr(kind, "value_type", kind) if str(kind).startswith("dictionary") else kind)
    if name not in _ARROW_OFFSETS and name.removeprefix("u")[:4] not in {
        "int8",
        "int1",
        "int3",
        "int6",
    }:
        return None
    name = name if name in _ARROW_OFFSETS else "string"
    return (
        texts
        for chunk in getattr(values, "chunks", [values])
        for at in range(0, len(chunk), _CHUNK_CELLS)
        if (texts := _in_buffers(chunk.slice(at, _CHUNK_CELLS).cast(name).drop_null(), name))
    )


def _in_buffers(array: Any, kind: str) -> Texts | None:
    if not len(array):
        return None
    _, offsets, data = array.buffers()
    width = np.dtype(_ARROW_OFFSETS[kind])
    ends = np.frombuffer(offsets, width, len(array) + 1, array.offset * width.itemsize)
    first, ends = int(ends[0]), ends.astype(np.int64) - ends[0]
    if not (filled := ends[1:] > ends[:-1]).any():
        return None
    return Texts(data.slice(first, int(ends[-1])).to_pybytes(), ends[:-1][filled], ends[1:][filled])
