"""Finds what our reader of delimited text forgives, and a stricter one must be told of."""

import re
from functools import cache

import numpy as np

_QUOTE = ord('"')


def quotes_are_regular(block: bytes, delimiter: str) -> bool:
    """Whether each quote opens a cell, closes one, or is doubled inside one. It is quick."""
    if b'"' not in block:
        return True
    data = np.frombuffer(b"".join((b"\n", block, b"\n")), np.uint8)
    places = (data == _QUOTE).nonzero()[0]
    outside = data[places[::2] - 1].tobytes() + data[places[1::2] + 1].tobytes()
    return len(places) % 2 == 0 and not outside.translate(None, f'"\n{delimiter}'.encode())


def flags_of(block: str, delimiter: str) -> set[str]:
    """The irregularities of a block, for its layout.

    A cell is `indented` if a space comes before it, or before its quote.
    """
    flags = set[str]()
    is_regular = quotes_are_regular(block.encode(), delimiter)
    if is_regular and f"{delimiter} " not in block and "\n " not in f"\n{block}":
        return flags
    quoted, indent, opening = _patterns(delimiter)
    rest = quoted.sub("_", f"\n{block}\n") if '"' in block else f"\n{block}"
    flags.update(["indented"] * bool(indent.search(rest)), ["irregular"] * (not is_regular))
    return flags | {"loose-quotes"} if not is_regular and opening.search(rest) else flags


@cache
def _patterns(delimiter: str) -> tuple[re.Pattern[str], ...]:
    """A quoted cell, which may have one space before it; an indent; and a quote that opens."""
    edge = f"[\n{re.escape(delimiter)}]"
    quoted = f'"(?:(?<={edge}")|(?<={edge} "))(?:[^"]++|"")*+" *(?={edge})'
    return tuple(map(re.compile, (quoted, f"{edge} ", f'{edge} *"')))
