"""Value normalisation: the one place that decides when two cells are the same value."""

import datetime as dt
import re
import unicodedata
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from decimal import Decimal
from itertools import islice
from typing import Any

import numpy as np

from joinable_index import limits
from joinable_index.errors import InvalidInput, LimitExceeded
from joinable_index.values.cleaning import (
    cleaned,
    cleaned_cells,
    may_hold_uuid,
    may_need_cleaning,
    plain_uuids,
)

NORMALISATION_VERSION = 2

Values = Iterable[Any]

CHUNK_VALUES = 32_768

_PLAIN_TYPES = frozenset({str, int, float, bool, type(None)})
_NUMBER = r"-?(?:0|[1-9]\d*)\.\d*0|-?\d(?:\.\d+)?[eE][+-]\d{1,3}"
_MOMENT = r"\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?(?:[Zz]|[+-]\d\d(?::?\d\d)?)?"
_respellable = re.compile(f"{_NUMBER}|{_MOMENT}", re.ASCII).fullmatch
_RESPELLING_SIGNS = [
    (mark, re.compile(re.escape(mark) + rest, re.ASCII).search)
    for mark, rest in {
        ".": r"\d*0(?![^\0])",
        **dict.fromkeys([":", "+", "e-", "E-"], r"\d"),
    }.items()
]


def normalise(
    value: object, *, keep_case: bool = False, version: int = NORMALISATION_VERSION
) -> str | None:
    """The text that stands for a value, or None if it is no value."""
    if version != NORMALISATION_VERSION:
        limits.checked_integer(version, "version", 1, NORMALISATION_VERSION)
    return next(iter(Rules(keep_case, version).texts([value])), None)


def normalised(
    values: Values, *, keep_case: bool = False, version: int = NORMALISATION_VERSION
) -> set[str]:
    """A column's distinct values, as text."""
    rules = Rules(keep_case, version)
    return {text for chunk in chunks_of(values) for text in rules.texts(chunk)}


def portable(values: Values) -> set[str]:
    """Text that every index normalises as it would these values, for those who know of none."""
    return {text for chunk in chunks_of(values) for text in _PORTABLE.texts(chunk)}


def portable_text(value: object) -> str:
    """Empty where it is no value."""
    return next(iter(_PORTABLE.texts([value])), "")


class Rules:
    """One way to normalise. `used` is the least version that gives all of its texts so far."""

    def __init__(self, keep_case: bool, version: int, *, binary_uuids: bool = False) -> None:
        self.keep_case, self.used = keep_case, 1
        self.version = version
        self._binary_uuids = binary_uuids or version > 1

    def texts(self, cells: list[Any]) -> list[str]:
        """Many cells at once: each step runs only if some cell of the chunk needs it."""
        texts, joined = self._respelled(cells)
        return self._finished(texts, joined, _folded(joined, self.keep_case))

    def encoded(self, cells: list[Any]) -> list[bytes]:
        """The same in UTF-8. Mostly the chunk can be encoded whole, and then split."""
        texts, joined = self._respelled(cells)
        data = (folded := _folded(joined, self.keep_case)).encode()
        if texts and not may_hold_uuid(data) and len(parts := data.split(b"\0")) == len(texts):
            return parts
        return list(map(str.encode, self._finished(texts, joined, folded)))

    def _respelled(self, cells: list[Any]) -> tuple[list[str], str]:
        """The texts before folding, and all of them with NUL between."""
        try:
            texts = list(map(str.strip, cells))
        except TypeError:
            texts = [_as_text(cell).strip() for cell in self._with_hex_uuids(cells)]
        if not all(texts):
            texts = list(filter(None, texts))
        _refuse_unfit(texts, joined := "\0".join(texts))
        if self.version > 1 and may_need_cleaning(joined):
            if joined.count("\0") < len(texts):
                texts = self._changed(texts, cleaned_cells(joined + "\0"))
            else:
                texts = self._changed(texts, {t: c for t in texts if (c := cleaned(t)) != t})
            joined = "\0".join(texts)
        if _may_need_respelling(joined) and (respelt := set(filter(_respellable, texts))):
            texts = [_respell(text) if text in respelt else text for text in texts]
            joined = "\0".join(texts)
        return texts, joined

    def _finished(self, texts: list[str], joined: str, folded: str) -> list[str]:
        texts = texts if folded == joined else _split_like(texts, folded)
        return self._changed(texts, plain_uuids(texts)) if self.version > 1 else texts

    def _changed(self, texts: list[str], changes: dict[str, str]) -> list[str]:
        if not changes:
            return texts
        self.used = self.version
        return list(filter(None, map(changes.get, texts, texts)))

    def _with_hex_uuids(self, cells: list[Any]) -> list[Any]:
        """A binary UUID may happen to be valid UTF-8, but hardly printable."""
        if not self._binary_uuids or _PLAIN_TYPES.issuperset(map(type, cells)):
            return cells
        cells = [cell.as_py() if "Binary" in type(cell).__name__ else cell for cell in cells]
        for at, cell in enumerate(cells):
            is_long_enough = isinstance(cell, bytes | bytearray) and len(cell) == 16
            if is_long_enough and not _as_text(cell).isprintable():
                cells[at] = cell.hex()
        return cells


_PORTABLE = Rules(True, 1, binary_uuids=True)


def chunks_of(values: Values) -> Iterator[list[Any]]:
    cells = _cells(values)
    while chunk := list(islice(cells, CHUNK_VALUES)):
        yield chunk


def _cells(values: Any) -> Iterator[Any]:
    """Iterate over a column of any library, without importing that library."""
    if isinstance(values, list | set | tuple):
        return iter(values)
    shape = getattr(values, "shape", (0,))
    if len(shape) > 1:
        raise InvalidInput("Values must be one column; got a table. Select a column of it.")
    single = not shape or isinstance(values, str | bytes | bytearray | Mapping)
    if single or not isinstance(values, Iterable):
        raise InvalidInput(
            f"Values must be a list or a column; got {type(values).__name__}. "
            "Put a single value in a list."
        )
    if isinstance(values, np.ndarray) and hasattr(values, "compressed"):
        values = values.compressed()  # A masked array, whose masked cells are nulls.
    kind = getattr(values, "dtype", None) or getattr(values, "type", None)
    if str(kind).lower() in {"float32", "float16", "float", "halffloat", "float[pyarrow]"}:
        # Widening first would turn 0.1 into 0.10000000149.
        narrow = np.asarray(values)
        return iter(narrow if narrow.dtype.kind == "f" else narrow.tolist())
    if isinstance(values, np.ndarray) and values.dtype.kind in "mM":
        return iter(values)
    for method in ("to_pylist", "to_list", "tolist"):
        if hasattr(values, method):
            values = getattr(values, method)()
            break
    cells: Iterator[Any] = iter(values)
    return cells


def _folded(joined: str, keep_case: bool) -> str:
    folded = unicodedata.normalize("NFC", joined)
    if not keep_case and (lowered := folded.casefold()) != folded:
        folded = unicodedata.normalize("NFC", lowered)
    return folded


def _split_like(texts: list[str], folded: str) -> list[str]:
    if len(parts := folded.split("\0")) == len(texts):
        return parts
    # Some values hold a NUL of their own; folding neither adds nor removes any.
    rest = iter(parts)
    return ["\0".join(islice(rest, text.count("\0") + 1)) for text in texts]


def _may_need_respelling(joined: str) -> bool:
    """One scan of the whole chunk is far cheaper than trying each of its cells."""
    return any(mark[-1] in joined and search(joined) for mark, search in _RESPELLING_SIGNS)


def _refuse_unfit(texts: list[str], joined: str) -> None:
    if len(joined) > limits.VALUE_CHARS and (longest := max(map(len, texts))) > limits.VALUE_CHARS:
        raise LimitExceeded(
            f"A value has {longest:,} characters and the limit is {limits.VALUE_CHARS:,}. "
            "Leave it out or pass a digest of it."
        )
    if not joined.isascii():
        try:
            joined.encode()
        except UnicodeEncodeError:
            raise InvalidInput(
                "A value holds a lone surrogate, so it is not valid Unicode. "
                "Decode its source with the right encoding."
            ) from None


def _respell(text: str) -> str:
    """Give a number or moment that is written as text the spelling of its typed twin."""
    if ":" not in text:
        return _number_text(Decimal(text))
    try:
        return _moment_text(dt.datetime.fromisoformat(text.upper()))
    except ValueError:
        return text


def _as_text(cell: Any) -> str:
    """Spell one cell. Empty text stands for no value."""
    if isinstance(cell, str):
        return cell
    if cell is None or type(cell).__name__ in {"NAType", "NaTType"}:
        return ""
    if isinstance(cell, bool | np.bool_):
        return "true" if cell else "false"
    if isinstance(cell, np.datetime64 | np.timedelta64):
        return _as_text(cell.astype(f"{cell.dtype.kind}8[us]").item())
    if isinstance(cell, int | np.integer):
        return str(cell) if -(10**18) < cell < 10**18 else _number_text(Decimal(int(cell)))
    if isinstance(cell, float | np.floating | Decimal):
        return _number_text(Decimal(str(cell)))
    if isinstance(cell, dt.datetime):
        return _moment_text(cell)
    if isinstance(cell, dt.date | dt.time):
        return cell.isoformat()
    if isinstance(cell, dt.timedelta):
        return f"PT{_as_text(cell.total_seconds())}S"
    if isinstance(cell, uuid.UUID):
        return str(cell)
    if isinstance(cell, bytes | bytearray):
        try:
            return cell.decode()
        except UnicodeDecodeError:
            return cell.hex()
    if hasattr(cell, "as_py"):
        return _as_text(cell.as_py())
    raise InvalidInput(
        f"A value must be text, a number, a truth value, a date or a time; got "
        f"{type(cell).__name__}. Flatten nested values into one list."
    )


def _number_text(number: Decimal) -> str:
    if not number.is_finite():
        return "" if number.is_nan() else str(float(number))
    if abs(number.adjusted()) > limits.VALUE_CHARS:
        raise LimitExceeded(f"A number has over {limits.VALUE_CHARS:,} digits. Leave it out.")
    text = f"{number:f}"
    if "." in text:
        text = text.rstrip("0").rstrip(".")
    return "0" if text == "-0" else text


def _moment_text(moment: dt.datetime) -> str:
    """Midnight without a zone is a date, as spreadsheets and pandas store dates that way."""
    if moment.utcoffset() is not None:
        with suppress(OverflowError):  # The first and last day may have no twin in UTC.
            moment = moment.astimezone(dt.UTC)
        return dt.datetime.isoformat(moment).replace("+00:00", "Z")
    return dt.datetime.isoformat(moment).removesuffix("T00:00:00")
