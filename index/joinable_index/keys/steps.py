"""The steps that turn a cell into the key that it joins by, such as trimming or folding case.

Each step does to a text what its SQL does, so that a count made here is the database's count too.
To add one, define it here and give it its SQL in `joinable_query/sql/steps.py`.
"""

import datetime as dt
import json
import re
import unicodedata
import uuid
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from typing import Any, NamedTuple

from joinable_index.errors import InvalidInput
from joinable_index.keys.types import KeyType
from joinable_index.serialisation import sparse
from joinable_index.values.cleaning import cleaned
from joinable_index.values.forms import ARRAY_LITERAL, Steps
from joinable_index.values.local import dates, serials, units
from joinable_index.values.loose import replaced, replacements, without_accents
from joinable_index.values.normalisation import normalise
from joinable_index.values.packed import END

# A spreadsheet keeps this many, and a float64 keeps every integer that has no more.
KEPT_DIGITS = 15
DECIMAL_WITH_ZEROS = r"^-?(0|[1-9][0-9]*)[.][0-9]*0$"
UUID_WRAPPINGS = ("urn:uuid:", "0x", "-", "{", "}", "(", ")")
MINUS = "\u2212"
# 39 digits hold 128 bits. A larger exponent is a physicist's.
is_long_integer = re.compile(
    r"-?(?:\d{1,39}(?:\.0*)?|[1-9](?:\.\d{1,17})?[eE]\+?(?:1[5-9]|2\d|3[0-8]))", re.ASCII
).fullmatch

# These do the same to a character wherever it stands, so one call serves many cells.
_REPLACEMENTS = frozenset(
    {"single-spaces", "drop-accents", "drop-spaces", "drop-punctuation", "space-punctuation"}
)
_COUNT, _CHARACTERS, _ANY = r"[1-9][0-9]{0,2}", r".{1,1000}", r".{0,1000}"
_FIELD = r'\[\*\]|\.(\w+)|\.("(?:[^"\\]|\\["\\/bfnrt]|\\u[0-9a-fA-F]{4})*")'
_integer_in = re.compile(r"\s*([-+]?[0-9]{1,19})(\.0*)?\s*", re.ASCII).fullmatch
_MASK = r"\?{1,99}[^?1-9]{1,99}"
_utc_midnight = re.compile(r"(\d{4}-\d\d-\d\d)t00:00:00z", re.ASCII).fullmatch
_is_decimal_with_zeros = re.compile(DECIMAL_WITH_ZEROS).match


class CastFails(Exception):
    """A cell on which a step's SQL fails, and with it the whole join."""


class _Kind(NamedTuple):
    """`argument` is a pattern, and `wants` says it in words. `change` takes a cell and that."""

    change: Callable[[str, str], Any]
    words: str
    argument: str
    wants: str
    gives: KeyType
    unpacks: bool
    only_respells: bool


KINDS: dict[str, _Kind] = {}


@dataclass(frozen=True, slots=True)
class KeyStep:
    """One of the closed list of `KINDS`, with the argument that it may take."""

    name: str
    argument: str = sparse("")

    @property
    def words(self) -> str:
        """What it does, as in "they match after dropping accents"."""
        return KINDS[self.name].words.format(self.argument)

    @property
    def gives(self) -> KeyType:
        return KINDS[self.name].gives

    @property
    def unpacks(self) -> bool:
        """Whether it takes keys out of a list or a document, which may hold several or none."""
        return KINDS[self.name].unpacks

    @property
    def only_respells(self) -> bool:
        """Whether the index takes a cell for the same value before and after it."""
        return KINDS[self.name].only_respells

    @property
    def changes_value(self) -> bool:
        """Whether it makes a link a near miss, whose keys do not match as they are."""
        return not (self.only_respells or self.unpacks) and self.name not in ("integer", "uuid")

    def checked(self) -> "KeyStep":
        if not (kind := KINDS.get(self.name)):
            raise InvalidInput(f"There is no step {self.name!r:.60}. Use {', '.join(KINDS)}.")
        if not re.fullmatch(kind.argument, self.argument, re.DOTALL):
            raise InvalidInput(
                f"The step {self.name} takes {kind.wants}; got {self.argument!r:.60}."
            )
        return self


class Stepped(NamedTuple):
    """The keys of some cells.

    `sizes` says how many each cell gave, where a step unpacks. `refused` has the places of the
    keys that a cast fails on, which stay as they were.
    """

    keys: list[str]
    sizes: list[int] | None
    refused: list[int]


def stepped(cells: list[str], steps: Sequence[KeyStep]) -> Stepped:
    """Take some cells through the steps. Only the first step may unpack."""
    sizes, refused = None, []
    for step in steps:
        change, argument = KINDS[step.name].change, step.argument
        if step.unpacks:
            items = [list(change(cell, argument)) for cell in cells]
            cells, sizes = [item for own in items for item in own], list(map(len, items))
            continue
        if step.name in _REPLACEMENTS and END not in argument:
            together = change(END.join(cells), argument).split(END)
            if len(together) == len(cells):  # Or else a cell holds that mark itself.
                cells = together
                continue
        cells = cells.copy()
        for at, cell in enumerate(cells):
            try:
                cells[at] = cell and change(cell, argument)
            except CastFails:
                refused.append(at)
    return Stepped(cells, sizes, refused)


def in_words(steps: Iterable[KeyStep]) -> str:
    """Several steps in one phrase, such as "dropping accents and punctuation"."""
    phrases = list(dict.fromkeys(step.words for step in steps))
    verbs = [phrase.split()[0] for phrase in phrases]
    *others, last = [
        phrase.partition(" ")[2] if at and verbs[at] == verbs[at - 1] else phrase
        for at, phrase in enumerate(phrases)
    ]
    return f"{', '.join(others)} and {last}" if others else last


def path_text(path: Steps) -> str:
    """The argument of the step `json`, such as `$.items[*].sku`."""

    def written(field: str | None) -> str:
        if field is None:
            return "[*]"
        is_bare = re.fullmatch(r"\w+", field)
        return f".{field if is_bare else json.dumps(field, ensure_ascii=False)}"

    return "$" + "".join(map(written, path))


@lru_cache(256)
def path_in(text: str) -> Steps:
    """The fields that `path_text` wrote, with None for each item of a list."""
    found = re.findall(_FIELD, text)
    return tuple(
        json.loads(quoted, strict=False) if quoted else bare or None for bare, quoted in found
    )


def mask_of(code: str, kept: int) -> str:
    """The argument of the step `cut`: a `?` for each character to keep, and then the ending."""
    return "?" * kept + re.sub("[1-9]", "0", code[kept:])


@lru_cache(256)
def cleanings(marks: str) -> dict[str, str]:
    """What the step `clean` puts in the place of each odd character."""
    return {mark: "-" if mark == MINUS else cleaned(f"a{mark}a")[1:-1] for mark in marks}


@lru_cache(256)
def foldings(letters: str) -> dict[str, str]:
    """What the step `lower` puts in the place of each letter beyond ASCII."""
    return {one: unicodedata.normalize("NFC", one.casefold()) for one in letters}


@lru_cache(256)
def plain_letters(letters: str) -> dict[str, str]:
    """What the step `drop-accents` puts in the place of each letter or accent."""
    return {one: replacements().get(one, one) for one in letters}


def _step(
    name: str,
    words: str,
    argument: str = "",
    wants: str = "no argument",
    *,
    gives: KeyType = "text",
    unpacks: bool = False,
    only_respells: bool = False,
) -> Callable[[Callable[[str, str], Any]], Callable[[str, str], Any]]:
    def register(change: Callable[[str, str], Any]) -> Callable[[str, str], Any]:
        KINDS[name] = _Kind(change, words, argument, wants, gives, unpacks, only_respells)
        return change

    return register


# Keys inside a cell


@_step("split", "splitting the lists", r".|\{,\}", "a separator, or {,} for arrays", unpacks=True)
def _split(cell: str, separator: str) -> list[str]:
    if separator != ARRAY_LITERAL:
        return cell.split(separator)
    return [item for item in re.sub('[{}"]', "", cell).split(",") if item.strip(" ") != "NULL"]


@_step("json", "reading {} in JSON", rf"\$(?:{_FIELD})+", "a path such as $.a[*].b", unpacks=True)
def _json(cell: str, path: str) -> list[str]:
    try:
        found = [json.loads(cell, parse_float=str, parse_int=str, parse_constant=str)]
    except (ValueError, RecursionError):
        return []
    for field in path_in(path):
        if field is None:
            found = [item for one in found if isinstance(one, list) for item in one]
        else:
            found = [one.get(field) for one in found if isinstance(one, dict)]
    scalars = (one for one in found if isinstance(one, str | bool))
    return [one if isinstance(one, str) else json.dumps(one) for one in scalars]


# Casts


@_step("text", "reading them as text", only_respells=True)
def _text(cell: str, _: str) -> str:
    return cell  # A typed cell reaches the steps as text already.


@_step("integer", "reading them as integers", gives="number")
def _integer(cell: str, _: str) -> str:
    if not cell.strip(" "):
        return ""
    if not (found := _integer_in(cell)) or abs(number := int(found[1])) >= 2**63:
        raise CastFails
    return str(number)


@_step("uuid", "reading them as UUIDs", gives="uuid")
def _uuid(cell: str, _: str) -> str:
    if not re.fullmatch(r"\{?[0-9a-fA-F-]+\}?", cell):
        raise CastFails
    try:
        return str(uuid.UUID(cell))
    except ValueError:
        raise CastFails from None


_FRACTION_DIGITS = "[1-9]?", "the digits of a second, up to 9"


@_step("timestamp", "reading them as times", *_FRACTION_DIGITS, gives="date", only_respells=True)
@_step("instant", "reading them as times", *_FRACTION_DIGITS, gives="date", only_respells=True)
def _moment(cell: str, _: str) -> str:
    return normalise(cell, keep_case=True) or ""


# Spellings that the index takes for one value


@_step("clean", "replacing odd characters", _CHARACTERS, "those characters", only_respells=True)
def _clean(cell: str, marks: str) -> str:
    return replaced(cell, cleanings(marks))


@_step("single-spaces", "closing up spaces", only_respells=True)
def _single_spaces(cell: str, _: str) -> str:
    return re.sub("  +", " ", cell) if "  " in cell else cell


@_step("trim", "trimming spaces", only_respells=True)
def _trim(cell: str, _: str) -> str:
    return cell.strip(" ")


@_step("drop-formula", 'dropping a spreadsheet\'s ="…"', only_respells=True)
def _drop_formula(cell: str, _: str) -> str:
    return cell[2:-1].strip(" ") if cell.startswith('="') and cell[2:].endswith('"') else cell


@_step("compose", "composing accents", only_respells=True)
def _compose(cell: str, _: str) -> str:
    return unicodedata.normalize("NFC", cell)


@_step("lower", "folding case", _ANY, "the letters beyond ASCII", only_respells=True)
def _lower(cell: str, letters: str) -> str:
    return replaced(cell, foldings(letters)).lower()


@_step("upper", "folding case", only_respells=True)
def _upper(cell: str, _: str) -> str:
    return cell.upper()


@_step("drop-decimal-zeros", "dropping zeros after the point", only_respells=True)
def _drop_decimal_zeros(cell: str, _: str) -> str:
    return cell.rstrip("0").rstrip(".") if _is_decimal_with_zeros(cell) else cell


@_step("drop-exponent", "writing out exponents", only_respells=True)
def _drop_exponent(cell: str, _: str) -> str:
    return normalise(cell, keep_case=True) or ""


@_step("drop-midnight", "dropping midnight from dates", only_respells=True)
def _drop_midnight(cell: str, _: str) -> str:
    spaced = cell.replace("T", " ") if cell[len("0000-00-00") :].startswith("T") else cell
    return spaced.replace(" 00:00:00", "")


@_step("uuid-digits", "keeping a UUID's digits", _ANY, "what to drop", only_respells=True)
def _uuid_digits(cell: str, marks: str) -> str:
    if len(cell) < 32:
        return cell
    return replaced(cell, dict.fromkeys(marks.split() or UUID_WRAPPINGS, ""))


# Local spellings, which a reader respells


@_step("decimal-comma", "reading decimal commas")
def _decimal_comma(cell: str, _: str) -> str:
    return cell.replace(",", ".")


@_step("drop-unit", "dropping units")
def _drop_unit(cell: str, _: str) -> str:
    return amount[0] if (amount := units.amount_of(cell)) else cell


@_step("local-date", "reading local dates", r"(dmy|mdy)(\|[^|]+)*", "dmy or mdy, and |formats")
def _local_date(cell: str, argument: str) -> str:
    order, *formats = argument.split("|")
    parts = dates.date_parts(cell)
    if parts and (not formats or dates.format_of(cell, order) in formats):
        with suppress(ValueError):
            return str(dt.datetime.fromisoformat(dates.iso(parts, order)))
    return cell


@_step("serial-date", "reading a spreadsheet's serial dates")
def _serial_date(cell: str, _: str) -> str:
    return serials.date_of(cell) if serials.is_serial(cell) else cell


# Near misses


@_step("drop-prefix", "dropping a constant prefix", _COUNT, "its length")
def _drop_prefix(cell: str, chars: str) -> str:
    return cell[int(chars) :]


@_step("drop-ending", "dropping a constant ending", _COUNT, "its length")
def _drop_ending(cell: str, chars: str) -> str:
    return cell[: -int(chars)]


@_step("drop-accents", "dropping accents", _ANY, "the letters that have one")
def _drop_accents(cell: str, letters: str) -> str:
    return replaced(cell, plain_letters(letters)) if letters else without_accents(cell)


@_step("drop-spaces", "dropping spaces")
def _drop_spaces(cell: str, _: str) -> str:
    return cell.replace(" ", "")


@_step("drop-punctuation", "dropping punctuation", _CHARACTERS, "those characters")
def _drop_punctuation(cell: str, marks: str) -> str:
    return replaced(cell, dict.fromkeys(marks, ""))


@_step("space-punctuation", "writing spaces for punctuation", _CHARACTERS, "those characters")
def _space_punctuation(cell: str, marks: str) -> str:
    return replaced(cell, dict.fromkeys(marks, " "))


@_step("digits", "keeping the digits")
def _digits(cell: str, _: str) -> str:
    return re.sub("[^0-9]+", "", cell)


@_step("strip-zeros", "dropping leading zeros")
def _strip_zeros(cell: str, _: str) -> str:
    return cell.lstrip("0") or "0"


@_step("pad-zeros", "padding with zeros to {} digits", "[1-9][0-9]?", "the number of digits")
def _pad_zeros(cell: str, width: str) -> str:
    return cell.rjust(int(width), "0")


@_step("head", "cutting the parent's values short", _COUNT, "the characters to keep")
def _head(cell: str, chars: str) -> str:
    return cell[: int(chars)].rstrip(" ")


@_step("cut", "cutting codes like {} short", _MASK, "a mask such as ?????-0000")
def _cut(cell: str, mask: str) -> str:
    code, kept = cell.strip(" "), mask.count("?")
    return code[:kept] if mask_of(code, kept) == mask else cell


@_step("utc-date", "taking midnights in UTC for dates")
def _utc_date(cell: str, _: str) -> str:
    found = _utc_midnight(normalise(cell) or "")
    return found[1] if found else cell


@_step("round-float", "rounding to a float", gives="number")
def _round_float(cell: str, _: str) -> str:
    return str(int(float(Decimal(cell)))) if is_long_integer(cell) else cell


@_step("round-digits", f"keeping {KEPT_DIGITS} digits")
def _round_digits(cell: str, _: str) -> str:
    if not is_long_integer(cell):
        return cell
    text = str(int(Decimal(cell)))
    return text[: KEPT_DIGITS + text.startswith("-")].ljust(len(text), "0")
