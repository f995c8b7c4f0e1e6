"""The names of columns and tables as words, and how far two names agree.

Only the short lists below know any language. Plurals and abbreviations are matched by their shape.
"""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

Words = tuple[str, ...]


def _folded(text: str) -> str:
    """Without case and accents."""
    plain = unicodedata.normalize("NFKD", text.casefold())
    return unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", plain))


def _listed(words: str) -> frozenset[str]:
    return frozenset(map(_folded, words.split()))


# These say that a column identifies something, and not what.
_KEY_WORDS = _listed(
    "id ids key pk fk sk ptr code cd cod ref uuid guid ident identifier identifiant identificador "
    "kennung schlüssel código clave chave clé codice chiave kod kode sleutel код ид ключ "
    "编号 編號 代码 代碼 编码 コード 番号 코드 번호 아이디"
)
# An `order_number` is a key, and a `number_of_orders` is not.
_LAST_KEY_WORDS = _listed("no nr num nbr number nummer número numer номер")
_BY_WORDS = _listed("by par por durch")  # As in `created_by`.
_PEOPLE = _listed(
    "user account person people member employee staff benutzer nutzer mitarbeiter usuario empleado "
    "utilisateur employé utente dipendente gebruiker użytkownik пользователь сотрудник 用户 员工"
)
_DOER = re.compile(".{3,}(er|ee|or|ent|eur|ore|тель)")
_GENITIVES = _listed("of de del di da do du des der von")
_FILLERS = _GENITIVES | _listed("the tbl table dim fact")
_HIERARCHY_WORDS = _listed(
    "parent manager mgr supervisor boss superior head predecessor successor previous next reply "
    "eltern vorgesetzter leiter chef padre jefe pai chefe gerente responsable родитель 父 上级"
)
_NEVER_GLUED = {"pk", "fk", "sk", "ptr", "cd", "ids", "ident"}
_GLUED_KEY_WORDS = sorted((_KEY_WORDS | _LAST_KEY_WORDS) - _NEVER_GLUED)
_KEY_ENDING = re.compile(f"(.+?)({'|'.join(_GLUED_KEY_WORDS)})")
_KEY_BEGINNING = re.compile("(id|cod)(.{4,})")
_FILE_ENDING = re.compile(
    r"(\.(csv|tsv|tab|psv|txt|jsonl?|ndjson|xml|parquet|pq|xls[xmb]?|ods|orc|arrows?|feather|ipc"
    r"|avro|gz|zstd?|bz2|xz|zip))+$",
    re.IGNORECASE,
)
_IN_DATABASE = re.compile(r"(.*?\.(?:sqlite3?|duckdb|d?db))/(.+)", re.I | re.S).fullmatch
_ON_SERVER = re.compile(r"((?:postgresql|mysql)://[^/]*/[^/]*)/(.+)", re.DOTALL).fullmatch
_DEBEZIUM_TOPIC = re.compile(r"([\w.-]+)\.([a-z_][\w-]*)\.([a-z_][\w-]*)", re.I | re.A).fullmatch
_DERIVING_ENDINGS = ("r", "er", "ee", "or", "able")
_SHORTEST_ABBREVIATION = 3
_LONGEST_ENDING = 3
_MOST_WORDS = 12


class Name(NamedTuple):
    """`stem` is what a column is about: its words without those that only say "key"."""

    stem: Words
    keyed: bool

    @property
    def is_hierarchical(self) -> bool:
        return not _HIERARCHY_WORDS.isdisjoint(self.stem)


def is_numbered(column: str) -> bool:
    """A `revision_number` is called a key only by a word that also counts."""
    return not _LAST_KEY_WORDS.isdisjoint(_words(column)[-1:])


class TableId(NamedTuple):
    """`source` is the folder, database or workbook that holds the table."""

    source: str
    name: str
    in_database: bool
    schema: str = ""


@lru_cache(65_536)
def parts_of(table: str) -> TableId:
    found = _ON_SERVER(table) or (None if _FILE_ENDING.search(table) else _IN_DATABASE(table))
    if found:
        source, name = found.groups()
        has_schemas = source.startswith("postgresql:") or source.lower().endswith(
            ("duckdb", ".ddb")
        )
        schema, _, rest = name.partition(".")
        return (
            TableId(source, rest, True, schema)
            if has_schemas and rest
            else TableId(source, name, True)
        )
    if (found := _DEBEZIUM_TOPIC(table)) and not _FILE_ENDING.search(table):
        return TableId(found[1], found[3], True, found[2])
    source, _, name = table.rpartition("/")
    return TableId(source, name, False)


def is_on_server(table: str) -> bool:
    return bool(_ON_SERVER(table))


def is_role_of(name: Name, table: Words) -> bool:
    """Whether it names someone who acts, as `author_id` does, and the table is of people."""
    if not name.keyed or not name.stem or not table:
        return False
    acts = name.stem[-1] in _BY_WORDS or _DOER.fullmatch(name.stem[-1])
    return bool(acts) and _are_people(table[-1])


@lru_cache(65_536)
def _are_people(word: str) -> bool:
    return any(word.startswith(people) and len(word) <= len(people) + 2 for people in _PEOPLE)


def short_name(table: str) -> str:
    """What people call a table: `orders` for `shop/orders.csv` and `shop.sqlite/orders`."""
    _, last, in_database, _ = parts_of(table)
    return last if in_database else _FILE_ENDING.sub("", last) or last or table


@lru_cache(65_536)
def table_words(table: str) -> Words:
    return name_words(short_name(table))


def name_words(name: str) -> Words:
    """The words of a table's own name that tell it from others."""
    words = _words(name)
    return tuple(word for word in words if word not in _FILLERS and not word.isdigit()) or words


def column_name(column: str, table: Words) -> Name:
    """A column's name, without the initials of its table that some schemas put first."""
    stem, keyed = name = _name(column)
    if len(stem) > 1 and len(stem[0]) <= 2 and _abbreviates(stem[0], "".join(table)):
        return Name(stem[1:], keyed)
    return name


@lru_cache(2**18)
def agreement(stem: Words, thing: Words) -> float:
    """How surely a column's stem means a thing: 1 for `customer` and `customers`, 0 for never."""
    if not stem or not thing:
        return 0.0
    one, other = "".join(stem), "".join(thing)
    if one.startswith(other) and one[len(other) :] in _DERIVING_ENDINGS:
        return 0.3  # A `reviewer` is no `review`.
    if _alike(one, other, compound=len(stem) + len(thing) > 2):
        return 1.0 if abs(len(one) - len(other)) <= 2 else 0.9
    if {word[0] for word in stem}.isdisjoint(word[0] for word in thing):
        return 0.45 * _ends_compound(stem[-1], thing[-1])
    found = [any(_alike(word, own) for own in stem) for word in thing]
    explained = [any(_alike(word, own) for word in thing) for own in stem]
    if all(found):
        return 1.0 if all(explained) else 0.8 if explained[-1] else 0.55  # `home_team`, `team_home`
    if all(explained):
        if len(thing) > len(stem) + 2:
            return 0.3  # A long name mentions many things.
        return 0.7 if found[-1] else 0.5  # `territory` and `sales_territory`
    if _alike(stem[-1], thing[-1]) or _ends_compound(stem[-1], thing[-1]):
        return 0.45
    return 0.5 if len(stem) == 1 and stem[0] == "".join(word[0] for word in thing) else 0.0


def beginnings(words: Words) -> set[str]:
    """Names that agree nearly always have one of these in common."""
    return {"".join(words), *(word[:_SHORTEST_ABBREVIATION] for word in words)} - {""}


@lru_cache(65_536)
def _name(column: str) -> Name:
    words = list(_words(column))
    while len(words) > 1 and words[-1].isdigit():
        words.pop()
    if len(words) > 1 and words[-1] in _BY_WORDS:
        words.append("id")
    if words and words[-1] in _LAST_KEY_WORDS:
        words[-1] = "id"
    if of := next((at for at, word in enumerate(words[:-1]) if word in _GENITIVES), 0):
        words = words[of:] + words[:of]  # The `address_of_staff` is the `staff_address`.
    words = [word for word in words if word not in _FILLERS] or words
    stem = [word for word in words if word not in _KEY_WORDS]
    if stem and len(stem) == len(words):
        if stem[-1] not in _LAST_KEY_WORDS and (glued := _KEY_ENDING.fullmatch(stem[-1])):
            return Name((*stem[:-1], glued[1]), True)
        if glued := _KEY_BEGINNING.fullmatch(stem[0]):
            return Name((glued[2], *stem[1:]), True)
    return Name(tuple(stem), len(stem) < len(words))


@lru_cache(65_536)
def _words(text: str) -> Words:
    text = unicodedata.normalize("NFKC", text)
    shape = "".join(map(_shape_of, text))
    parts = re.finditer(r"A{2,}(?=Aa)|A?a+|A+|9+|o+", shape)
    return tuple(_folded(text[slice(*part.span())]) for part in parts)[-_MOST_WORDS:]


def _shape_of(character: str) -> str:
    if character.isupper() or character.islower():
        return "A" if character.isupper() else "a"
    if character.isdigit():
        return "9"
    return "o" if character.isalpha() or unicodedata.category(character)[0] == "M" else " "


def _alike(one: str, other: str, *, compound: bool = False) -> bool:
    """Whether two words differ only in their ending, or one abbreviates the other."""
    short, long = sorted((one, other), key=len)
    least = _SHORTEST_ABBREVIATION if short.isascii() else 2
    if short == long or len(short) < least or short[0] != long[0]:
        return short == long
    inflected = short[-1] == "y" or (not compound and short[-1] not in "bcdghjklmnpqrstvwz")
    root = short[:-1] if inflected and len(short) > least else short
    if long.startswith(root) and len(long) - len(short) <= _LONGEST_ENDING - compound:
        return True
    return not compound and len(short) <= 4 + long.startswith(short) and _abbreviates(short, long)


def _abbreviates(short: str, long: str) -> bool:
    """By a word's beginning and then some of its consonants, as `cust` and `dept` do."""
    if short[:1] != long[:1]:
        return False
    begun = next((at for at, (a, b) in enumerate(zip(short, long, strict=False)) if a != b), None)
    if begun is None:
        return len(short) <= len(long)
    rest = iter(long[begun:])
    return all(letter not in "aeiou" and letter in rest for letter in short[begun:])


def _ends_compound(one: str, other: str) -> bool:
    """Some languages write `order_status` as one word."""
    short, long = sorted((one, other), key=len)
    least = 4 if short.isascii() else 2
    return (
        len(short) >= least
        and short[: least - 1] in long
        and any(_alike(long[at:], short, compound=True) for at in range(2, len(long) - least + 1))
    )
