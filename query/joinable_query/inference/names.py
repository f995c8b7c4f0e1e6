"""The names of columns and tables as words, and how far two names agree."""

import re
import unicodedata
from functools import lru_cache
from itertools import repeat
from typing import Literal, NamedTuple

from joinable_index.keys.table_ids import short_name
from joinable_query.inference import lexicon

Words = tuple[str, ...]
# Whom a name means: someone with an account, any person, or whatever does a thing, as a `drafter`.
Role = Literal["account", "person", "doer"]

# The steps of `agreement`. Each says what two names have in common.
SAME = 1.0
QUALIFIED = 0.8  # `home_team` and `team`
SHORTENED = 0.7  # `territory` and `sales_territory`
MENTIONED = 0.5  # `team_colour` and `team`
SAME_ENDING = 0.45  # `order_status` and `user_status`
DERIVED = 0.3  # `reviewer` and `review`

_GLUED = sorted((lexicon.KEY_WORDS | lexicon.NUMBER_WORDS) - lexicon.NEVER_GLUED)
_KEY_ENDING = re.compile(f"(.+?)({'|'.join(_GLUED)})")
_KEY_BEGINNING = re.compile("(id|cod)(.{4,})")
_DERIVING_ENDINGS = ("r", "er", "ee", "or", "able")
_DOER = re.compile("[a-z]{4,}(?:er|[st]or|ee|ant)")
_MOST_WORDS = 12
_MOST_ABBREVIATED_CHARS = 4
_VOWELS = frozenset("aeiouy")
# By its last letter, how a plural may end, and its singular. Outside English a root must be long,
# so that a plan is no plane.
_PLURALS = {
    letter: [(re.compile(f"{plural}$"), singular) for plural, singular in rules]
    for letters, rules in {
        "s": [
            ("(?<=.[^s])s", ""),
            ("(?:(?<=[sxzo])|(?<=[cs]h))es", ""),
            ("(?<=.)ies", "y"),
            ("(?<=..)ves", "f"),
            ("(?<=..)ves", "fe"),
            ("(?<=..[sx])es", "is"),
            ("(?<=...)ices", "ex"),
            ("(?<=...)ices", "ix"),
            ("(?<=..)oes", "ao"),
            ("(?<=.{5})es", ""),
        ],
        "a": [("(?<=...)a", "um"), ("(?<=.{6})a", "on")],
        "e": [("(?<=...)ae", "a"), ("(?<=.{5})e", ""), ("(?<=.{5})e", "a")],
        "i": [("(?<=....)i", "us"), ("(?<=....)i", "o"), ("(?<=....)i", "e")],
        "n": [("(?<=.{5})n?en", ""), ("(?<=.{4}[elr])n", "")],
        "x": [("(?<=...)aux", "al")],
        "аеиоуыьяв": [("(?<=...)(?:[аеиоуыья]{1,2}|ов)", "")],
    }.items()
    for letter in letters
}
_IRREGULAR_PLURALS = tuple(lexicon.IRREGULAR_PLURALS)


class Name(NamedTuple):
    """`stem` is what a column is about: its words without those that only say "key"."""

    stem: Words
    keyed: bool

    @property
    def role(self) -> Role | None:
        if not self.stem or self.stem[0] in lexicon.FLAG_WORDS:
            return None
        last = self.stem[-1]
        if last in lexicon.BY_WORDS or is_among(last, lexicon.ACCOUNT_ROLES):
            return "account"
        if is_among(last, lexicon.ROLES):
            return "person"
        return "doer" if _DOER.fullmatch(last) and not last.endswith(lexicon.NO_DOERS) else None


@lru_cache(65_536)
def words_of(text: str) -> Words:
    """A name's words in any script, parted by marks, digits and changes of case."""
    text = unicodedata.normalize("NFKC", text)
    shape = "".join(map(_shape_of, text))
    parts = re.finditer(r"A{2,}(?=Aa)|A?a+|A+|9+|o+", shape)
    return tuple(lexicon.folded(text[slice(*part.span())]) for part in parts)[-_MOST_WORDS:]


def telling(words: Words) -> Words:
    """The words of a table's name that tell it from others."""
    return tuple(w for w in words if w not in lexicon.FILLERS and not w.isdigit()) or words


@lru_cache(65_536)
def table_words(table: str) -> Words:
    return telling(words_of(short_name(table)))


def column_name(column: str) -> Name:
    """A column's name where nothing is known of its source."""
    return name_from(words_of(column))


@lru_cache(65_536)
def name_from(given: Words) -> Name:
    words = list(given)
    while len(words) > 1 and words[-1].isdigit():
        words.pop()
    if len(words) > 1 and words[-1] in lexicon.BY_WORDS:
        words.append("id")
    if words and words[-1] in lexicon.NUMBER_WORDS:
        words[-1] = "id"
    if of := next((at for at, word in enumerate(words[:-1]) if word in lexicon.GENITIVES), 0):
        words = words[of:] + words[:of]  # The `address_of_staff` is the `staff_address`.
    words = [w for w in words if w not in lexicon.FILLERS and not w.isdigit()] or words
    # `team_a_id` and `team_b_id` are told apart as if by numbers.
    words[1:] = [word for word in words[1:] if len(word) > 1 or not word.isascii()]
    stem = [word for word in words if word not in lexicon.KEY_WORDS]
    if stem and len(stem) == len(words) and lexicon.NOT_GLUED.isdisjoint(stem):
        if stem[-1] not in lexicon.NUMBER_WORDS and (glued := _KEY_ENDING.fullmatch(stem[-1])):
            return Name((*stem[:-1], glued[1]), True)
        if glued := _KEY_BEGINNING.fullmatch(stem[0]):
            return Name((glued[2], *stem[1:]), True)
    return Name(tuple(stem), len(stem) < len(words))


@lru_cache(2**17)
def lemmas(word: str) -> frozenset[str]:
    """The word, and whatever it may be the plural or the abbreviation of."""
    found = {word}
    for plural, singular in _PLURALS.get(word[-1:], ()):
        if ending := plural.search(word):
            found.add(word[: ending.start()] + singular)
    if word.endswith(_IRREGULAR_PLURALS):
        for irregular, singular in lexicon.IRREGULAR_PLURALS.items():
            if word.endswith(irregular):
                found.add(word.removesuffix(irregular) + singular)
    return frozenset(found | {lexicon.ABBREVIATIONS.get(one, one) for one in found})


def is_among(word: str, listed: frozenset[str]) -> bool:
    return not listed.isdisjoint(lemmas(word))


@lru_cache(2**18)
def agreement(stem: Words, thing: Words) -> float:
    """How surely a column's stem means a thing: 1 for `person` and `people`, 0 for never."""
    if stem_marks(stem).isdisjoint(thing_marks(thing)):
        return 0.0
    one, other = "".join(stem), "".join(thing)
    if not lemmas(one).isdisjoint(lemmas(other)):
        return SAME
    found, explained = (_each_in(*two) for two in ((thing, stem), (stem, thing)))
    if all(found):
        return SAME if all(explained) else QUALIFIED if explained[-1] else MENTIONED
    if all(explained):
        if len(thing) > len(stem) + 2:
            return DERIVED  # A long name mentions many things.
        return SHORTENED if found[-1] else MENTIONED
    if any(one == root + ending for root in lemmas(other) for ending in _DERIVING_ENDINGS):
        return DERIVED
    if alike(stem[-1], thing[-1]) or _ends_compound(stem[-1], thing[-1]):
        return SAME_ENDING
    return MENTIONED * (len(thing) > 1 and one == "".join(word[0] for word in thing))


@lru_cache(2**15)
def stem_marks(stem: Words) -> frozenset[str]:
    """A stem agrees with no thing whose `thing_marks` have none of these.

    Most names are unrelated, and this tells so in one step.
    """
    whole = "".join(stem)
    roots = {whole.removesuffix(ending) for ending in _DERIVING_ENDINGS}
    return _marks(stem, "<", ">") | roots if stem else frozenset()


@lru_cache(2**15)
def thing_marks(thing: Words) -> frozenset[str]:
    initials = "".join(word[:1] for word in thing)
    return _marks(thing, ">", "<") | {initials} if thing else frozenset()


def _marks(words: Words, if_bare: str, if_any: str) -> frozenset[str]:
    """The lemmas, how the last word ends, and first letters, by which a bare word meets others."""
    marks = {*lemmas("".join(words))}
    for word in words:
        marks.update(lemmas(word), [if_any + word[:1]])
        if _is_bare(word):
            marks.add(if_bare + word[0])
    for lemma in lemmas(words[-1]):
        marks.add(f"-{lemma[-3:]}")
        if not lemma.isascii():
            marks.add(f"-{lemma[-2:]}")
    return frozenset(marks)


@lru_cache(2**16)
def own_agreement(stem: Words, table: Words) -> float:
    """How well a stem agrees with its own table's name, which it may shorten in any way."""
    if stem and table[: len(stem)] == stem and len(table) > len(stem) + 1:
        return MENTIONED  # A `store_id` is no key of `store_opening_hours`.
    if stem and table and abbreviates("".join(stem), "".join(table[:1] if stem[1:] else table)):
        return SAME if len(table) == 1 else max(SHORTENED, agreement(stem, table))
    if len(stem) == len(table) and all(map(abbreviates, stem, table)):
        return SAME
    return agreement(stem, table)


@lru_cache(2**16)
def completes(stem: Words, own_table: Words, table: Words) -> bool:
    """Whether a column's own table supplies the rest of a name: `rack.role_id` is a `rack_role`."""
    if not agreement(stem, table) or not all(_each_in(stem, table)):
        return False
    rest = tuple(w for w, found in zip(table, _each_in(table, stem), strict=True) if not found)
    return 0 < len(rest) < len(table) and all(_each_in(rest, own_table))


def lookups(words: Words) -> set[str]:
    """Names that agree nearly always have one of these in common."""
    return whole_lookups(words) | {lemma for word in words for lemma in lemmas(word)}


def whole_lookups(words: Words) -> set[str]:
    return {f"={lemma}" for lemma in lemmas("".join(words))} if words else set()


@lru_cache(2**16)
def alike(one: str, other: str) -> bool:
    """Whether two words are one, as a plural or without vowels. A mere beginning is not."""
    if not lemmas(one).isdisjoint(lemmas(other)):
        return True
    short, long = (one, other) if len(one) <= len(other) else (other, one)
    return _is_bare(short) and not long.startswith(short) and abbreviates(short, long)


def _is_bare(word: str) -> bool:
    """Whether it is short, and has no vowel after its first letter."""
    is_short = 2 < len(word) <= _MOST_ABBREVIATED_CHARS
    return is_short and word.isascii() and _VOWELS.isdisjoint(word[1:])


def abbreviates(short: str, long: str) -> bool:
    """Whether one word shortens another by its beginning and then some of its consonants, as `cust`
    and `dept` do.
    """
    if short[:1] != long[:1]:
        return False
    begun = next((at for at, (a, b) in enumerate(zip(short, long, strict=False)) if a != b), None)
    if begun is None:
        return len(short) <= len(long)
    rest = iter(long[begun:])
    return all(letter not in "aeiou" and letter in rest for letter in short[begun:])


def _each_in(words: Words, others: Words) -> list[bool]:
    return [any(map(alike, repeat(word), others)) for word in words]


def _shape_of(character: str) -> str:
    if character.isupper() or character.islower():
        return "A" if character.isupper() else "a"
    if character.isdigit():
        return "9"
    return "o" if character.isalpha() or unicodedata.category(character)[0] == "M" else " "


def _ends_compound(one: str, other: str) -> bool:
    """Some languages write `order_status` as one word."""
    short, long = sorted((one, other), key=len)
    least = 4 if short.isascii() else 2
    endings = tuple(lemma for lemma in lemmas(short) if len(lemma) >= least)
    return len(long) > len(short) + 1 and any(lemma.endswith(endings) for lemma in lemmas(long))
