"""A column's profile: what tells a key from a count or a flag. It holds no cell's text."""

import base64
import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Set
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any, Literal, Self, get_args

import numpy as np

from joinable_index.arrays import Counts, distinct
from joinable_index.errors import InvalidInput
from joinable_index.limits import checked_integer, checked_number
from joinable_index.values.cleaning import cleaned_cells, may_need_cleaning
from joinable_index.values.packed import END, Packed, joined, longer_than, short_cells
from joinable_index.values.row_hashes import RowHashes
from joinable_index.values.shapes import ISO_DATE, Shape

Kind = Literal["text", "integer", "decimal", "date", "uuid", "boolean"]
Case = Literal["none", "lower", "upper", "mixed", "title"]
# Ways of saving a cell that the index ignores and SQL does not.
Spelling = Literal["padded", "quoted", "float", "timed", "spaced", "formula", "bare", "binary"]
KINDS: tuple[Kind, ...] = get_args(Kind)
CASES: tuple[Case, ...] = get_args(Case)
SPELLINGS: tuple[Spelling, ...] = get_args(Spelling)

CODE_LETTERS = (1, 2, 3)
FLAGS = frozenset({"true", "false", "t", "f", "yes", "no", "y", "n", "on", "off", "x"})
# What exports write for a null. They stay values, but say nothing of a column's kind.
PLACEHOLDERS = frozenset({"na", "n/a", "nan", "null", "none", "nil", "unknown", "-", "?", r"\n"})

_SPELLED_PLACEHOLDERS = {spell(text) for text in PLACEHOLDERS for spell in (str, str.upper)} | {
    "NaN",
    *map(str.title, PLACEHOLDERS),
}
_STRAY_SHARE = 0.05
_GLANCE_CHARS = 256
_LONG_CHARS = 2_048
_MOST = 2**48
_SHAPES: dict[Kind, Shape] = {
    "integer": Shape(r"-?\d{1,18}+(?:\.0++)?+"),
    "decimal": Shape(r"[-+]?(?:\d{1,18}+(?:\.\d*+)?+|\.\d++)(?:[eE][-+]?\d++)?+"),
    "date": Shape(ISO_DATE),
    "uuid": Shape(r"(?i:(?:[{(]|urn:uuid:|0x)?[0-9a-f]{8}(?:-?[0-9a-f]{4}){4}[0-9a-f]{8}[})]?)"),
}
_DASHED_UUID = Shape(r"[0-9a-fA-F]{8}-[^\0]{27}")
_without_zeros = partial(re.compile(r"\.0+").sub, "")


@dataclass(frozen=True, slots=True)
class Profile:
    """The manual defines each field. `rows` is 0 where only the values are known."""

    kind: Kind
    distinct: int
    rows: int = 0
    nulls: int = 0
    position: int = 0
    density: float = 0.0
    low: float = 0.0
    high: float = 0.0
    codes: tuple[int, ...] = (0, 0, 0)
    case: Case = "none"
    spelling: tuple[Spelling, ...] = ()
    row_hashes: bytes = field(default=b"", repr=False)

    @classmethod
    def of(
        cls,
        values: Set[str],
        rows: int = 0,
        nulls: int = 0,
        position: int = 0,
        saved: Iterable[Spelling] = (),
    ) -> Self:
        """The profile of a column with these distinct, trimmed cells, which were `saved` so."""
        if not isinstance(values, Set) or not isinstance(next(iter(values), ""), str):
            raise InvalidInput("A profile is made from a set of text. Give set(map(str, values)).")
        telling = values if values.isdisjoint(_SPELLED_PLACEHOLDERS) else _telling(values)
        text, shape = joined(telling), dict[str, Any]()
        if may_need_cleaning(text):
            saved = [*saved, "formula" if text.startswith('="') or '\0="' in text else "spaced"]
            if _hides_figures(text[:_GLANCE_CHARS]) and (odd := cleaned_cells(text)):
                text = joined(telling := {odd.get(c, c) for c in telling} - {""} or telling)
        kind, fitting = _kind_of(telling, text)
        if kind == "integer":
            shape = integer_shape(_integers(fitting))
        elif kind in ("text", "uuid", "boolean"):
            short = short_cells(telling, CODE_LETTERS[-1])
            shape = {"codes": code_counts(short), "case": _case_of(text)}
        spelling = _spelling_of(telling, text, kind, set(saved))
        return cls(kind, len(values), rows, nulls, position, **shape, spelling=spelling)

    def to_dict(self) -> dict[str, Any]:
        """The object that events and exports carry."""
        row_hashes = base64.b64encode(self.row_hashes).decode()
        fields = asdict(self) | {"codes": list(self.codes), "spelling": list(self.spelling)}
        fields["row_hashes"] = row_hashes
        return {name: value for name, value in fields.items() if value != ""}

    @classmethod
    def from_dict(cls, given: object) -> Self:
        """Read a profile from outside, checking all of it."""
        names = cls.__dataclass_fields__.keys()
        if not isinstance(given, dict) or not {"kind", "distinct"} <= given.keys() <= names:
            raise InvalidInput(
                f"A profile is an object with kind and distinct, and may have only the fields "
                f"{', '.join(names)}."
            )
        fields = dict(given)
        try:
            fields["row_hashes"] = base64.b64decode(given.get("row_hashes", ""), validate=True)
        except (ValueError, TypeError):
            raise InvalidInput("A profile's row_hashes must be base64. Leave them out.") from None
        return cls(**fields).checked()

    def checked(self) -> Self:
        for name, known in (("kind", KINDS), ("case", CASES)):
            if getattr(self, name) not in known:
                raise InvalidInput(f"A profile's {name} must be one of {', '.join(known)}.")
        if not isinstance(self.codes, list | tuple) or len(self.codes) != len(CODE_LETTERS):
            raise InvalidInput(f"A profile's codes must be {len(CODE_LETTERS)} counts.")
        listed = isinstance(self.spelling, list | tuple)
        if not listed or not all(one in SPELLINGS for one in self.spelling):
            raise InvalidInput(f"A profile's spelling must list some of {', '.join(SPELLINGS)}.")
        if self.row_hashes:
            RowHashes.from_bytes(self.row_hashes)

        def whole(name: str, most: int) -> int:
            return checked_integer(getattr(self, name), f"A profile's {name}", 0, most)

        def real(name: str, least: int, most: int, digits: int) -> float:
            value = getattr(self, name)
            value = float(value) if hasattr(value, "as_tuple") else value  # JSON gives Decimals.
            return round(checked_number(value, f"A profile's {name}", least, most), digits)

        rows = whole("rows", _MOST)
        if real("low", -20, 20, 2) > real("high", -20, 20, 2):
            raise InvalidInput("A profile's low must not be above its high.")
        return type(self)(
            self.kind, whole("distinct", _MOST), rows, whole("nulls", rows),
            whole("position", 2**32 - 1), real("density", 0, 1, 4), real("low", -20, 20, 2),
            real("high", -20, 20, 2),
            tuple(checked_integer(n, "Each of a profile's codes", 0, 26**3) for n in self.codes),
            self.case, tuple(one for one in SPELLINGS if one in self.spelling), self.row_hashes,
        )  # fmt: skip


def magnitude(number: float) -> float:
    """A number's place on a log scale, too coarse to give the number back."""
    return round(math.copysign(math.log10(1 + abs(number)), number), 2)


def integer_shape(ordered: Counts) -> dict[str, Any]:
    """The mean of 1 / gap is the density that a stray large value does not spoil."""
    density = float((1 / np.diff(ordered)).mean()) if len(ordered) > 1 else 1.0
    low, high = magnitude(int(ordered[0])), magnitude(int(ordered[-1]))
    return {"density": round(density, 4), "low": low, "high": high}


def code_counts(values: Iterable[str]) -> tuple[int, ...]:
    """How many of the values are one, two and three Latin letters."""
    codes = {value.lower() for value in values if value.isascii() and value.isalpha()}
    lengths = Counter(map(len, codes))
    return tuple(lengths[letters] for letters in CODE_LETTERS)


def _telling(values: Set[str]) -> Set[str]:
    if isinstance(values, Packed) and len(values) > len(_SPELLED_PLACEHOLDERS):
        return values.without(_SPELLED_PLACEHOLDERS)
    return values - _SPELLED_PLACEHOLDERS or values


def _hides_figures(start: str) -> bool:
    """Words are text however they are cleaned, so only a column of figures is worth it."""
    return may_need_cleaning(start) and sum(map(str.isdigit, start)) >= sum(map(str.isalpha, start))


def _kind_of(values: Collection[str], text: str) -> tuple[Kind, str]:
    """The kind, and those of the joined values that are of it."""
    if len(values) <= 4 and {value.lower() for value in values} <= FLAGS:
        return "boolean", text
    for kind, shape in _SHAPES.items():
        if kind == "decimal" and _is_plainly_decimal(text):
            return kind, text
        if (fitting := shape.fitting(text, int(_STRAY_SHARE * len(values)))) is not None:
            return kind, fitting
    return "text", text


def _is_plainly_decimal(text: str) -> bool:
    """Long columns of measurements are common, and a glance and their alphabet tell them."""
    start = text[: text.rfind(END, 0, _LONG_CHARS) + 1]
    if len(text) < _LONG_CHARS or not _SHAPES["decimal"].fitting(start):
        return False
    return not text.encode(errors="replace").translate(None, b"0123456789.-\0")


def _spelling_of(
    values: Set[str], text: str, kind: Kind, saved: set[Spelling]
) -> tuple[Spelling, ...]:
    found = {
        "padded": "padded" in saved,
        "quoted": "quoted" in saved and kind in ("integer", "decimal"),
        "float": kind == "integer" and ("float" in saved or "." in text),
        "timed": kind == "date" and any(longer_than(values, len("2000-01-01"))),
        "spaced": "spaced" in saved,
        "formula": "formula" in saved,
        "bare": kind == "uuid" and not _DASHED_UUID.fits_all(values),
        "binary": kind == "uuid" and "binary" in saved,
    }
    return tuple(one for one in SPELLINGS if found[one])


def _integers(text: str) -> Counts:
    whole = _without_zeros(text) if "." in text else text
    return distinct(np.fromstring(whole.replace(END, " "), np.int64, sep=" "))


def _case_of(text: str) -> Case:
    if text.islower():
        return "lower"
    if text.isupper():
        return "upper"
    return "none" if text == text.lower() else "title" if text.istitle() else "mixed"
