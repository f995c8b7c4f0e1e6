"""What version 2 of normalisation adds: ways to save a value that no reader can see or means."""

import re
import string
import unicodedata
from collections.abc import Callable
from functools import partial
from itertools import compress

# Other variation selectors and tags stay, as they choose between glyphs of names and flags.
_INVISIBLE = (
    "\xad\u034f\u061c\u200b\u200e\u200f\u202a\u202b\u202c\u202d\u202e\u2060\u2061\u2062\u2063\u2064"
    "\u2066\u2067\u2068\u2069\u206a\u206b\u206c\u206d\u206e\u206f\ufe0e\ufe0f\ufeff"
)
_FILLERS = "\u3164\uffa0"
JOINERS = "\u200c\u200d\u180e"
_WIDTHS = {
    chr(code): chr(int(parts[1], 16))
    for code in range(0xFF00, 0xFFEF)
    if (parts := unicodedata.decomposition(chr(code)).split())
}
_PLAIN = _WIDTHS | dict.fromkeys(_INVISIBLE, "") | dict.fromkeys(_FILLERS, " ")
_ASCII_BREAKS = "\t\n\v\f\r\x1c\x1d\x1e\x1f"
_WIDE_SPACES = "\x85\xa0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000"
_ODDITIES = f"{_INVISIBLE}{_FILLERS}{JOINERS}{_WIDE_SPACES}\uff01-\uffee"
_has_oddity = re.compile(f"[{_ODDITIES}]").search
_made_plain = partial(
    re.compile(f"[{_INVISIBLE}{_FILLERS}\uff01-\uffee]").sub, lambda m: _PLAIN.get(m[0], m[0])
)
_has_joiner = re.compile(f"[{JOINERS}]").search
# Arabic and its neighbours, the scripts of India, Myanmar, Khmer and Mongolian.
_is_shaped = re.compile("[\u0600-\u0dff\u1000-\u109f\u1780-\u18af\ufb50-\ufdff\ufe70-\ufefc]").match
_is_emoji = re.compile("[\u2190-\u2bff\U0001f000-\U0001faff]").match
_VIRAMA = 9
_text_formula = re.compile(r'="([^"]*)"').fullmatch

_DIGITS = r"([0-9a-f]{8})(-?)([0-9a-f]{4})\2([0-9a-f]{4})\2([0-9a-f]{4})\2([0-9a-f]{12})"
_uuid_digits = re.compile(_DIGITS).fullmatch
_starts_as_uuid = re.compile(r"(?i:[{(]|0x|urn:uuid:)?[0-9a-fA-F]{8}").match
_HEX_AS_ZERO = bytes.maketrans(string.hexdigits.encode(), b"0" * len(string.hexdigits))
_UUID_WRAPPINGS = (("", ""), ("{", "}"), ("(", ")"), ("0x", ""), ("urn:uuid:", ""))
UUID_LENGTHS = frozenset(n + len(a + b) for n in (32, 36) for a, b in _UUID_WRAPPINGS)


def may_need_cleaning(joined: str) -> bool:
    """One scan of many trimmed cells, which are parted by a character that is no space."""
    if any(map(joined.__contains__, _ASCII_BREAKS)):
        return True
    if (" " in joined and "  " in joined) or ("=" in joined and '="' in joined):
        return True
    return not joined.isascii() and bool(_has_oddity(joined))


def cleaned(text: str) -> str:
    """With single plain spaces, no invisible marks, ordinary widths, and no `="…"` around it."""
    if not text.isascii():
        text = _made_plain(text)
        text = _without_idle_joiners(text) if _has_joiner(text) else text
    text = " ".join(text.split())
    return formula[1].strip() if (formula := _text_formula(text)) else text


def cleaned_cells(joined: str) -> dict[str, str]:
    """What becomes of each cell that changes, among cells that each end in NUL."""
    signs = [sign for sign in (*_ASCII_BREAKS, "  ", '="') if sign[0] in joined]
    finders: list[Callable[[int], int]] = [partial(joined.find, sign) for sign in signs]
    if not joined.isascii():
        finders.append(lambda at: found.start() if (found := _has_oddity(joined, at)) else -1)
    odd = set()
    for find in finders:
        end = 0
        while (at := find(end)) >= 0:
            end = joined.index("\0", at)
            odd.add(joined[joined.rfind("\0", 0, at) + 1 : end])
    return {cell: plain for cell in odd if (plain := cleaned(cell)) != cell}


def may_hold_uuid(data: bytes) -> bool:
    """Every spelling ends in twelve hexadecimal digits, after a dash or twenty more."""
    digits = data.translate(_HEX_AS_ZERO)
    return b"0" * 12 in digits and (b"0" * 32 in digits or b"-" + b"0" * 12 in digits)


def plain_uuids(texts: list[str]) -> dict[str, str]:
    """What becomes of each text that is a UUID in another spelling than the plain one."""
    fitting = compress(texts, map(UUID_LENGTHS.__contains__, map(len, texts)))
    return {t: plain for t in filter(_starts_as_uuid, fitting) if (plain := _plain_uuid(t)) != t}


def _plain_uuid(text: str) -> str:
    """A UUID in lower case with dashes. Any other text is returned as it is."""
    lower = text.lower()
    for before, after in _UUID_WRAPPINGS:
        wrapped = lower.startswith(before) and lower.endswith(after)
        if wrapped and (found := _uuid_digits(lower, len(before), len(lower) - len(after))):
            return "-".join(found.group(1, 3, 4, 5, 6))
    return text


def _without_idle_joiners(text: str) -> str:
    """A joiner is spelling after a virama, between letters that it shapes, and inside an emoji."""
    text = unicodedata.normalize("NFD", text)
    bases = ["", *(c for c in text if c not in JOINERS and not unicodedata.combining(c)), ""]
    kept, at, after_virama = [], 0, False
    for character in text:
        if character in JOINERS:
            sides = bases[at : at + 2]
            in_emoji = character == "\u200d" and all(map(_is_emoji, sides))
            if not (after_virama or in_emoji or all(map(_is_shaped, sides))):
                continue
        elif kind := unicodedata.combining(character):
            after_virama |= kind == _VIRAMA
        else:
            at, after_virama = at + 1, False
        kept.append(character)
    return unicodedata.normalize("NFC", "".join(kept))
