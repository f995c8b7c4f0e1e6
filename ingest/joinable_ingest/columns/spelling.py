"""The one spelling of a typed cell, and of a column's name."""

import unicodedata
from collections.abc import Sequence
from decimal import Decimal

from joinable_index.errors import LimitExceeded
from joinable_index.values import portable_text

EXPONENT = 5_000


class Canonical(str):
    """A cell in a row of text that was typed in its file, and is spelled by `normalise`."""

    __slots__ = ()


def spelled(cell: object) -> str:
    """A typed cell as text."""
    if type(cell) is int:
        return str(cell)
    if isinstance(cell, Decimal) and abs(cell.adjusted()) > EXPONENT:
        raise LimitExceeded(f"A number has over {EXPONENT:,} digits, which is the limit.")
    return portable_text(cell)


def clock_text(microseconds: int) -> str:
    """A time of day as ISO has it. One of MySQL's may also be negative, or past 24 hours."""
    seconds, fraction = divmod(abs(microseconds), 10**6)
    whole = (
        f"{'-' * (microseconds < 0)}{seconds // 3_600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    )
    return f"{whole}.{fraction:06}" if fraction else whole


def column_name(title: str) -> str:
    return unicodedata.normalize("NFC", title.strip())


def column_names(header: Sequence[str]) -> list[str]:
    """A different name for each column: blanks go by position, and repeats are numbered."""
    given = list(map(column_name, header))
    reserved = set(given)
    names: dict[str, None] = {}
    for place, title in enumerate(given, 1):
        name = stem = title or f"column {place}"
        repeat = 1
        while name in names or (name != title and name in reserved):
            repeat += 1
            name = f"{stem} ({repeat})"
        names[name] = None
    return list(names)
