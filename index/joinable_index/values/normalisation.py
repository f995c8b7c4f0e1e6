"""Value normalisation: the one place that decides when two cells are the same value."""

import datetime as dt
import re
import unicodedata
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from decimal import Decimal
from itertools import islice, repeat
from typing import Any

import numpy as np
from xxhash import xxh3_64_intdigest

from joinable_index import limits
from joinable_index.arrays import NO_HASHES, Hashes, Mask, distinct
from joinable_index.errors import InvalidInput, LimitExceeded
from joinable_index.values.buffers import Texts, arrow_texts
from joinable_index.values.packed import Packed

NORMALISATION_VERSION = 1

Values = Iterable[Any]

_CHUNK_VALUES = 32_768
_FEWEST_FOR_BUFFERS = 1_000
_NUMBER = r"-?(?:0|[1-9]\d*)\.\d*0|-?\d(?:\.\d+)?[eE][+-]\d{1,3}"
_MOMENT = r"\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?(?:[Zz]|[+-]\d\d(?::?\d\d)?)?"
_respellable = re.compile(f"{_NUMBER}|{_MOMENT}", re.ASCII).fullmatch
_RESPELLING_SIGNS = [
    (mark, re.compile(re.escape(mark) + rest, re.ASCII | re.MULTILINE).search)
    for mark, rest in {".": r"\d*0$", ":": r"\d", "+": r"\d", "e-": r"\d", "E-": r"\d"}.items()
]


def normalise(value: object, *, keep_case: bool = False) -> str | None:
    """The text that stands for a value, or None if it is no value."""
    return next(iter(_normal_texts([value], keep_case)), None)


def normalised(values: Values, *, keep_case: bool = False) -> set[str]:
    """A column's distinct values, as text."""
    return {text for chunk in _chunks(values) for text in _normal_texts(chunk, keep_case)}


def hashed(values: Values, *, seed: int = 0, keep_case: bool = False) -> Hashes:
    """The sorted hashes of a column's distinct values. Memory follows those, not the rows."""
    if isinstance(values, list | set) and len(values) <= _CHUNK_VALUES:
        cells = values if isinstance(values, list) else list(values)
        return distinct(_hashes_of(cells, seed, keep_case))
    merged, fresh = NO_HASHES, list[Hashes]()
    buffers = values.chunks() if isinstance(values, Packed) else arrow_texts(values)
    for chunk in buffers or _chunks(values):
        fresh.append(_hashes_of(chunk, seed, keep_case))
        if len(fresh) * _CHUNK_VALUES > max(2 * len(merged), 16 * _CHUNK_VALUES):
            merged, fresh = distinct(np.concatenate([merged, *fresh])), []
    return distinct(np.concatenate([merged, *fresh]))


def cell_hashes(texts: list[str], *, seed: int = 0, keep_case: bool = False) -> Hashes:
    """One hash for each of these texts, in their order. None of them may be blank."""
    if len(texts) < _FEWEST_FOR_BUFFERS or not (buffer := Texts.of_list(texts)):
        return _hashes_one_by_one(texts, seed, keep_case)
    (digests, plain), hashes = buffer.hashed(seed, keep_case), np.empty(len(texts), np.uint64)
    hashes[plain] = digests
    hashes[~plain] = _hashes_one_by_one(_others(texts, plain), seed, keep_case)
    return hashes


def _hashes_of(cells: list[Any] | Texts, seed: int, keep_case: bool) -> Hashes:
    """In no particular order."""
    if isinstance(cells, Texts):
        hashes, plain = cells.hashed(seed, keep_case)
        others = cells.decoded(~plain)
    elif len(cells) >= _FEWEST_FOR_BUFFERS and (buffer := Texts.of_list(cells)):
        hashes, plain = buffer.hashed(seed, keep_case)
        others = _others(cells, plain)
    else:
        return _hashes_one_by_one(cells, seed, keep_case)
    return np.append(hashes, _hashes_one_by_one(others, seed, keep_case)) if others else hashes


def _others(cells: list[str], plain: Mask) -> list[str]:
    return list(map(cells.__getitem__, (~plain).nonzero()[0].tolist()))


def _hashes_one_by_one(cells: list[Any], seed: int, keep_case: bool) -> Hashes:
    texts = _normal_texts(cells, keep_case)
    encoded = map(str.encode, texts)
    digests = (
        map(xxh3_64_intdigest, encoded, repeat(seed)) if seed else map(xxh3_64_intdigest, encoded)
    )
    return np.fromiter(digests, np.uint64, len(texts))


def _chunks(values: Values) -> Iterator[list[Any]]:
    cells = _cells(values)
    while chunk := list(islice(cells, _CHUNK_VALUES)):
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


def _normal_texts(cells: list[Any], keep_case: bool) -> list[str]:
    """Normalise many cells at once: each step runs only if some cell of the chunk needs it."""
    try:
        texts = list(map(str.strip, cells))
    except TypeError:
        texts = [_as_text(cell).strip() for cell in cells]
    if not all(texts):
        texts = list(filter(None, texts))
    joined = "\n".join(texts)
    _refuse_unfit(texts, joined)
    if _may_need_respelling(joined) and (respelt := set(filter(_respellable, texts))):
        texts = [_respell(text) if text in respelt else text for text in texts]
        joined = "\n".join(texts)
    folded = unicodedata.normalize("NFC", joined)
    if not keep_case and (lowered := folded.casefold()) != folded:
        folded = unicodedata.normalize("NFC", lowered)
    if folded == joined:
        return texts
    if len(lines := folded.split("\n")) == len(texts):
        return lines
    # Some values hold line breaks of their own; folding neither adds nor removes any.
    rest = iter(lines)
    return ["\n".join(islice(rest, text.count("\n") + 1)) for text in texts]


def _may_need_respelling(joined: str) -> bool:
    """One scan of the whole chunk is far cheaper than trying each of its cells."""
    return any(mark in joined and search(joined) for mark, search in _RESPELLING_SIGNS)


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
