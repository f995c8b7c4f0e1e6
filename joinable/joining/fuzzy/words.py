"""Takes a name apart into the words and numbers by which it is compared."""

import re
import unicodedata
from typing import NamedTuple

from rapidfuzz.distance import OSA

from joinable_index.values.loose import without_accents

_LEGAL_FORMS = frozenset(["inc", "ltd", "llc", "plc", "gmbh"])
_FILLERS = _LEGAL_FORMS | {"the", "of", "and", "de", "#"}
_SPELLED_OUT = {
    "st": "saint", "ste": "sainte", "mt": "mount", "ft": "fort", "intl": "international",
    "dem": "democratic", "rep": "republic", "univ": "university", "dept": "department",
    "corp": "corporation", "jr": "junior", "sr": "senior", "centre": "center",
    "northern": "north", "southern": "south", "eastern": "east", "western": "west",
    "mens": "men", "womens": "women",
}  # fmt: skip
# Words that are there to tell one thing from its sibling.
_OPPOSITES = (
    "north south east west central northeast northwest southeast southwest",
    "nord sud est ouest ost norte sur sul este oeste", "upper lower middle", "old new",
    "inner outer", "great greater little lesser", "men women male female boys girls",
    "junior senior", "major minor", "summer winter", "left right", "import export",
    "first second third fourth fifth sixth", "one two three four five six", "non not", "democratic",
)  # fmt: skip
KINDS = {word: kind for kind, words in enumerate(_OPPOSITES) for word in words.split()}
# A place that was divided has a part for each of its rulers. Each text has the words for one.
_RULERS = (
    "british uk britain", "american us usa states", "french france fr", "dutch netherlands nl",
    "spanish spain", "portuguese portugal", "german germany", "danish denmark", "italian italy",
    "belgian belgium",
)  # fmt: skip
NATIONS = {word: nation for nation, words in enumerate(_RULERS) for word in words.split()}
_LONGEST_CHARS = 200  # Comparing words takes quadratic time, and a longer text is no name.
_CODE_LETTERS = 4

_tokens = re.compile(r"\d+|[^\s\d]+").findall
_without_ordinals = re.compile(r"(?<=\d)(?:st|nd|rd|th)\b").sub
_without_thousands = re.compile(r"(?<=\d),(?=\d{3}\b)").sub
_without_dots = re.compile(r"(?<=\b[^\W\d])\.(?=[^\W\d]\b)").sub
_without_asides = re.compile(r"\([^()]*\)").sub
_acronyms = re.compile(r"\b[A-Z]{3,4}\b").findall
_is_label = re.compile(r"[a-z]|x{0,3}(?:ix|iv|v?i{0,3})").fullmatch


class _Folding(dict[int, str]):
    """A table for `str.translate` that drops accents and turns punctuation into spaces."""

    def __missing__(self, code: int) -> str:
        char = chr(code)
        if char in "'’‘`ʻʼʿ":
            self[code] = ""
        elif unicodedata.category(char)[0] in "LNM" or char in "+#":
            self[code] = without_accents(char)
        else:
            self[code] = " "
        return self[code]


_FOLDING = _Folding()


def folded(text: str) -> str:
    return text[:_LONGEST_CHARS].casefold().translate(_FOLDING)


def spelled_out(word: str) -> str:
    return _SPELLED_OUT.get(word, word)


class Name(NamedTuple):
    words: tuple[str, ...]  # Without fillers such as "the".
    letters: str  # The words, run together.
    core: frozenset[str]  # The words outside brackets.
    head: frozenset[str]  # Those of them before the first comma.
    numbers: tuple[str, ...]
    legal_forms: frozenset[str]
    acronyms: frozenset[str]
    is_code: bool


def parsed(text: str) -> Name:
    words = _words(text) if len(text) <= _LONGEST_CHARS else ()
    core = _without_asides(" ", text[:_LONGEST_CHARS])
    longest = max((len(word) for word in words if not word.isdecimal()), default=0)
    numbers = tuple(word for word in words if word.isdecimal())
    is_short = longest <= _CODE_LETTERS and (text.isupper() or bool(numbers))
    is_technical = "@" in text or "://" in text or (text.isupper() and not text.isalpha())
    return Name(
        words=words if longest else (),
        letters="".join(words),
        core=frozenset(_words(core) if "(" in text else words),
        head=frozenset(_words(core.partition(",")[0]) if "(" in text or "," in text else words),
        numbers=numbers,
        legal_forms=_LEGAL_FORMS.intersection(folded(text).split()),
        acronyms=frozenset(() if text.isupper() else map(str.lower, _acronyms(text))),
        is_code=(is_short or is_technical) and " " not in text.strip(),
    )


def _words(text: str) -> tuple[str, ...]:
    text = folded(_without_dots("", _without_thousands("", text)))
    tokens = _tokens(_without_ordinals("", text))
    words = [one.lstrip("0") or "0" if one.isdecimal() else spelled_out(one) for one in tokens]
    return tuple([word for word in words if word not in _FILLERS] or words)


def is_label(word: str) -> bool:
    """Whether the word is a letter or a Roman numeral, as in `Block B` and `Henry VIII`."""
    return _is_label(word) is not None


def typos_between(word: str, other: str) -> int | None:
    """The edits between two words, if they are few enough for one to be the other misspelled."""
    length = max(len(word), len(other))
    most = 2 if length >= 10 else 1 if length >= 5 else 0
    edits = OSA.distance(word, other, score_cutoff=most)
    return edits if edits <= most else None
