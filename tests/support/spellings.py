"""One set of keys in many types and spellings, for each database and for files."""

import datetime as dt
import unicodedata
import uuid
from decimal import Decimal
from random import Random

KEYS = 40
_rng = Random(25)
_LETTERS = "bdfgklmnprst"


def _word(vowels):
    return "".join(_rng.choice(_LETTERS) + _rng.choice(vowels) for _ in range(4))


def _nfd(text):
    return unicodedata.normalize("NFD", text)


def _bare(text):
    return "".join(letter for letter in _nfd(text) if letter.isascii())


def _twinned(words):
    """Each second word is the one before it with an accent, and so another key."""
    return [one for word in words for one in (word + "e", word + "é")]


VALUES = {
    "numbers": sorted(_rng.sample(range(3, 9_000), KEYS)),
    "long numbers": [2**53 + 10**17 + n for n in range(KEYS)],
    "fractions": [Decimal(n) / 20 for n in _rng.sample(range(1, 900), KEYS)],
    "uuids": [uuid.UUID(int=_rng.getrandbits(128)) for _ in range(KEYS)],
    "days": [dt.date(2021, 1, 1) + dt.timedelta(n) for n in _rng.sample(range(900), KEYS)],
    "times": [dt.datetime(2021, 1, 1) + dt.timedelta(hours=6 * n) for n in range(KEYS)],
    "instants": [dt.datetime(2021, 1, 1) + dt.timedelta(milliseconds=250 * n) for n in range(KEYS)],
    "words": [f"{_word('aeiou')} {_word('aeiou')}" for _ in range(KEYS)],
    "accents": [_word("áèöüçñ") + _word("aeiou") for _ in range(KEYS)],
    "accents that count": _twinned(_word("aiou") for _ in range(KEYS // 2)),
    "other letters": [_word("ßжшλσ") + "a" for _ in range(KEYS)],
}
AS_TEXT = {
    "numbers": [
        str,
        "{}.0".format,
        " {} ".format,
        "{:06}".format,
        "C-{}".format,
        '="{}"'.format,
        "{:,}".format,
    ],
    "long numbers": [str, "{}.00".format],
    "fractions": [str, "{:.3f}".format, lambda n: f"{n:.2f}".replace(".", ",")],
    "uuids": [
        str,
        lambda u: u.hex,
        lambda u: str(u).upper(),
        "{{{}}}".format,
        lambda u: u.urn,
        "user_{}".format,
    ],
    "days": [
        str,
        "{} 00:00:00".format,
        "{}T00:00".format,
        "{:%d %B %Y}".format,
        "{:%m/%d/%Y}".format,
    ],
    "times": [
        str,
        dt.datetime.isoformat,
        "{:%Y-%m-%d %H:%M}".format,
        "{:%b %d, %Y %I:%M %p}".format,
    ],
    "instants": [str, lambda at: at.isoformat(timespec="milliseconds")],
    "words": [
        str,
        str.upper,
        str.title,
        str.capitalize,
        "\t{}\xa0".format,
        lambda w: w.replace(" ", "   "),
        lambda w: w.replace(" ", "\u200b\xa0"),
        lambda w: w.replace(" ", "-"),
    ],
    "accents": [str, str.upper, _nfd, lambda w: _nfd(w.title()), _bare],
    "accents that count": [str, str.upper, _nfd],
    "other letters": [str, str.upper, str.title],
}
TEXT_TYPES = {
    "postgres": ["text", 'varchar(60) COLLATE "POSIX"', 'char(60) COLLATE "C"'],
    "mysql": [
        "varchar(60)", "text COLLATE utf8mb4_unicode_ci", "varchar(60) COLLATE utf8mb4_bin",
        "varchar(60) CHARACTER SET utf8mb3",
    ],
    "sqlite": ["TEXT", "", "TEXT COLLATE NOCASE"],
    "duckdb": ["VARCHAR"],
    "csv": [""],
}  # fmt: skip


def _bytes(value):
    return value.bytes


def _enum(family):
    return "(" + ", ".join(f"'{value}'" for value in VALUES[family]) + ")"


TYPED = {
    "postgres": {
        "numbers": ["int", "numeric(12,2)", "float8", "float4", "money", "counter"],
        "long numbers": ["bigint", "numeric"],
        "fractions": ["numeric(12,2)", "numeric(12,4)", "float8", "float4", "money"],
        "uuids": ["uuid", ("bytea", _bytes)],
        "days": ["date", "timestamp"],
        "times": ["timestamp"],
        "instants": ["timestamp"],
        "words": ["word", ("bytea", str.encode)],
    },
    "mysql": {
        "numbers": ["int", "int(8) zerofill", "decimal(12,2)", "double", "float", ("bit(16)", int)],
        "long numbers": ["bigint unsigned", "decimal(30,1)"],
        "fractions": ["decimal(12,2)", "decimal(12,4) zerofill", "double"],
        "uuids": [
            ("binary(16)", _bytes),
            ("varbinary(16)", _bytes),
            "char(36) CHARACTER SET ascii",
        ],
        "days": ["date", "datetime", "datetime(6)"],
        "times": ["datetime", "datetime(3)"],
        "instants": ["datetime(6)"],
        "words": [f"enum{_enum('words')}", "varbinary(60)", "varchar(60) CHARACTER SET latin1"],
        "accents": ["varchar(60) CHARACTER SET latin1"],
    },
    "sqlite": {
        "numbers": ["INTEGER", "REAL", ("", lambda n: n if n % 2 else str(n))],
        "long numbers": ["INTEGER"],
        "fractions": ["REAL", "NUMERIC"],
        "uuids": [("BLOB", _bytes)],
        "days": ["DATE"],
    },
    "duckdb": {
        "numbers": ["INTEGER", "DECIMAL(12,2)", "DOUBLE", "FLOAT", "HUGEINT"],
        "long numbers": ["UBIGINT", "DECIMAL(30,1)"],
        "fractions": ["DECIMAL(12,2)", "DOUBLE", "FLOAT"],
        "uuids": ["UUID", ("BLOB", _bytes)],
        "days": ["DATE", "TIMESTAMP"],
        "times": ["TIMESTAMP", "TIMESTAMP_MS"],
        "instants": ["TIMESTAMP"],
        "words": [f"ENUM{_enum('words')}"],
    },
    "csv": {},
}
POSTGRESQL_TYPES = (
    f"CREATE DOMAIN counter AS numeric(9,1); CREATE TYPE word AS ENUM {_enum('words')}"
)


def forms_of(engine, family, rng):
    """Each type with the function that spells a value for it. Text gets a type by chance."""
    typed = [one if isinstance(one, tuple) else (one, str) for one in TYPED[engine].get(family, ())]
    return typed + [(rng.choice(TEXT_TYPES[engine]), spell) for spell in [str, *AS_TEXT[family]]]
