"""The SQL of each step that a key may take. `joinable_index/keys/steps.py` defines the steps."""

import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from sqlglot import exp

from joinable_index.keys import steps
from joinable_index.keys.steps import KeyStep
from joinable_index.values.cleaning import JOINERS
from joinable_index.values.loose import PUNCTUATION, replacements
from joinable_query.sql.dialects import Dialect
from joinable_query.sql.plan import FLOAT32_DIGITS, TEXTUAL, NoSql, PlanColumn
from joinable_query.sql.trees import Tree, call, filled, literal

_WITHOUT_ZEROS = "RTRIM(RTRIM(_x, '0'), '.')"
_IF_WHOLE = "CASE WHEN _x = FLOOR(_x) THEN _whole ELSE _text END"
# These take a typed cell as it is, and all others its text.
_TAKE_ANY_TYPE = ("round-float", "round-digits", "timestamp", "instant")


class Operand(NamedTuple):
    """A key, as far as it has been worked on. It `is_text` once it has been made so."""

    tree: Tree
    key: PlanColumn
    is_text: bool = False

    def through(self, template: str, **slots: Tree | str | int) -> Tree:
        return filled(template, x=self.tree, **slots)


def stepped(side: Operand, dialect: Dialect, others: Sequence[KeyStep] = ()) -> Operand:
    """A key after its steps. One that unpacks a cell has been taken by `conditions.operand`.

    `others` are the steps of the key that it is compared with.
    """
    for step in side.key.steps:
        if step.unpacks:
            continue
        if not side.is_text and (step.name not in _TAKE_ANY_TYPE or side.key.held in TEXTUAL):
            side = Operand(dialect.uncollated(_text(side, dialect)), side.key, is_text=True)
        tree = _SQL[step.name](side, step.argument, dialect)
        # Its zero is to meet a plain 0, or would be null.
        if step.name == "strip-zeros" and (step not in others or dialect.has_no_empty_text):
            tree = side.through("COALESCE(NULLIF(_rest, ''), SUBSTRING(_x, 1, 1))", rest=tree)
        side = Operand(tree, side.key, step.gives == "text")
    return side


def as_text(side: Operand, dialect: Dialect) -> Operand:
    """A cell spelled as a reader spells its type."""
    return side if side.is_text else Operand(_text(side, dialect), side.key, is_text=True)


def _text(side: Operand, dialect: Dialect) -> Tree:
    tree, key, _ = side
    # PostgreSQL pads a CHAR, which only its comparisons and functions overlook.
    is_examined = key.kind != "text" or key.has("trailing-zeros", "formulas")
    if key.type.startswith("character(") and is_examined:
        return dialect.text(tree, key)
    if key.held == "text" or (key.held == "untyped" and key.kind in ("text", "uuid")):
        return tree
    if key.held == "binary":
        return _bytes_as_text(side, dialect)
    if key.held in ("interval", "instant") or key.has("bytes"):
        raise NoSql(f"{key.column!r} has a type that {dialect.name} cannot spell as the index does")
    if key.held == "float32":
        if key.kind != "integer" or key.has("strays") or key.digits > FLOAT32_DIGITS:
            raise NoSql(f"{key.column!r} has short floats, which no other type equals")
        tree = filled("CAST(_x AS DOUBLE)", x=tree)
    if key.has("long") and key.held not in ("decimal", "money"):
        raise NoSql(f"{key.column!r} has floats that are too long to be spelled exactly")
    text = dialect.text(tree, key)
    if key.held in ("float", "float32") and not dialect.spells_floats:
        if key.kind != "integer":
            raise NoSql(f"{dialect.name} cannot spell the floats of {key.column!r} exactly")
        whole = _digits_of(tree, dialect.whole_number, key, dialect)
        text = filled(_IF_WHOLE, x=tree, whole=whole, text=text)
    if key.held in ("decimal", "money", "float", "float32"):
        return filled(f"CASE WHEN _x LIKE '%.%' THEN {_WITHOUT_ZEROS} ELSE _x END", x=text)
    return text


def _digits_of(number: Tree, whole: str, key: PlanColumn, dialect: Dialect) -> Tree:
    cast = filled(f"CAST(_x AS {whole})", x=number)
    return dialect.text(cast, replace(key, held="integer", type=""))


def _bytes_as_text(side: Operand, dialect: Dialect) -> Tree:
    """The index reads bytes as UTF-8 where they are, and else as hexadecimal digits."""
    if not side.key.has("short-bytes"):
        return dialect.hexadecimal(side.tree)
    if side.key.has("raw-bytes"):
        raise NoSql(f"only some of the bytes in {side.key.column!r} may be text")
    return dialect.decoded(side.tree)


Rendering = Callable[[Operand, str, Dialect], Tree]


def _template(template: str) -> Rendering:
    """For a step whose SQL is the same everywhere. `_n` is its argument, as a number."""
    return lambda side, argument, _: side.through(template, n=int(argument or 0))


def _replacing(changes: Callable[[str], dict[str, str]]) -> Rendering:
    return lambda side, argument, dialect: dialect.replaced(side.tree, changes(argument))


def _none(cause: str) -> Rendering:
    def refuse(side: Operand, argument: str, dialect: Dialect) -> Tree:
        raise NoSql(f"{side.key.column!r} has {cause}")

    return refuse


def _uuid(side: Operand, _: str, dialect: Dialect) -> Tree:
    if not dialect.has_uuids:
        raise NoSql(f"{dialect.name} has no type of UUIDs to cast {side.key.column!r} to")
    return side.through("CAST(NULLIF(_x, '') AS UUID)")


def _clean(side: Operand, marks: str, dialect: Dialect) -> Tree:
    if side.key.has("many-marks") or any(mark in JOINERS for mark in marks):
        raise NoSql(f"{side.key.column!r} has characters that are too odd or too many to replace")
    return dialect.replaced(side.tree, steps.cleanings(marks))


def _compose(side: Operand, _: str, dialect: Dialect) -> Tree:
    if dialect.composes:
        return dialect.composed(side.tree)
    if not (clusters := sorted(side.key.quirks.clusters, key=len, reverse=True)):
        raise NoSql(f"{dialect.name} cannot compose the accents of {side.key.column!r}")
    return dialect.replaced(side.tree, {c: unicodedata.normalize("NFC", c) for c in clusters})


def _lower(side: Operand, letters: str, dialect: Dialect) -> Tree:
    changes = {
        letter: new
        for letter, new in steps.foldings(letters).items()
        if not dialect.lowers_any_letter or new != letter.lower() or len(new) > 1
    }
    return exp.Lower(this=dialect.replaced(side.tree, changes))


def _drop_decimal_zeros(side: Operand, _: str, dialect: Dialect) -> Tree:
    key = side.key
    if key.kind in ("integer", "decimal") and not key.has("strays", "leading-zeros"):
        return side.through(f"CASE WHEN _x LIKE '%.%0' THEN {_WITHOUT_ZEROS} ELSE _x END")
    fits = dialect.is_decimal(side.tree)
    return side.through(f"CASE WHEN _fits THEN {_WITHOUT_ZEROS} ELSE _x END", fits=fits)


def _drop_midnight(side: Operand, _: str, dialect: Dialect) -> Tree:
    if side.key.held == "timestamp":
        spaced = side.through("SUBSTRING(_x, 1, 19)")
    else:
        spaced = side.through(
            "CASE WHEN _x LIKE '____-__-__T%' THEN REPLACE(_x, 'T', ' ') ELSE _x END"
        )
    return filled("REPLACE(_x, ' 00:00:00', '')", x=spaced)


def _uuid_digits(side: Operand, marks: str, dialect: Dialect) -> Tree:
    digits = dialect.replaced(side.tree, dict.fromkeys(marks.split() or steps.UUID_WRAPPINGS, ""))
    if side.key.kind == "uuid" and not side.key.has("strays"):
        return digits
    return filled("CASE WHEN LENGTH(_x) < 32 THEN _x ELSE _digits END", x=side.tree, digits=digits)


def _local_date(side: Operand, argument: str, dialect: Dialect) -> Tree:
    _, *formats = argument.split("|")
    if dialect.name != "duckdb" or not formats:
        column = side.key.column
        raise NoSql(f"{dialect.name} cannot read the dates of {column!r} as they are written")
    parsed = call("TRY_STRPTIME", side.tree.copy(), exp.Array(expressions=[*map(literal, formats)]))
    return side.through("COALESCE(CAST(_parsed AS TEXT), _x)", parsed=parsed)


def _moment(*, is_zoned: bool) -> Rendering:
    """A cell that is no date, such as `N/A`, becomes null."""

    def render(side: Operand, digits: str, dialect: Dialect) -> Tree:
        if not side.is_text:
            return side.tree
        return dialect.moment(side.tree, is_zoned=is_zoned, digits=int(digits or 0))

    return render


def _dropping(changes: Callable[[str], dict[str, str]]) -> Rendering:
    """Two cells of which nothing is left are no match."""
    return lambda side, argument, dialect: filled(
        "NULLIF(_x, '')", x=dialect.replaced(side.tree, changes(argument))
    )


def _plain_letters(letters: str) -> dict[str, str]:
    return steps.plain_letters(letters or "".join(sorted(replacements().keys() - {*PUNCTUATION})))


def _strip_zeros(side: Operand, _: str, dialect: Dialect) -> Tree:
    """Nothing is left of a zero, which an empty cell must not match."""
    has_blanks = side.key.has("blanks") and side.key.nulls
    return side.through("LTRIM(NULLIF(_x, ''), '0')" if has_blanks else "LTRIM(_x, '0')")


def _pad_zeros(side: Operand, width: str, dialect: Dialect) -> Tree:
    padded = "SUBSTRING(_zeros, 1, _n - LENGTH(_x)) || _x"
    template = f"CASE WHEN LENGTH(_x) BETWEEN 1 AND _n THEN {padded} ELSE _x END"
    return side.through(template, n=int(width), zeros="0" * int(width))


def _cut(side: Operand, mask: str, dialect: Dialect) -> Tree:
    code, kept = side.through("TRIM(_x)"), mask.count("?")
    ending = filled("SUBSTRING(_x, _at, _n)", x=code, at=kept + 1, n=len(mask) - kept)
    fits = filled(
        "LENGTH(_x) = _n AND _masked = _ending",
        x=code,
        n=len(mask),
        masked=dialect.replaced(ending, dict.fromkeys("123456789", "0")),
        ending=mask[kept:],
    )
    template = "CASE WHEN _fits THEN SUBSTRING(_code, 1, _n) ELSE _x END"
    return side.through(template, fits=fits, code=code, n=kept)


def _number(side: Operand, dialect: Dialect) -> Tree:
    """A long id as a number, or null for a word."""
    if not side.is_text:
        return dialect.number(side.tree, side.key)
    if side.key.kind == "text" or side.key.has("strays", "blanks"):
        return side.through(
            "CASE WHEN SUBSTRING(LTRIM(_x, '-'), 1, 1) BETWEEN '0' AND '9' THEN _x END"
        )
    return side.tree


def _round_float(side: Operand, _: str, dialect: Dialect) -> Tree:
    return filled("CAST(_x AS DOUBLE)", x=_number(side, dialect))


def _round_digits(side: Operand, _: str, dialect: Dialect) -> Tree:
    if dialect.name == "sqlite" and side.key.has("float", "exponents"):
        raise NoSql(f"SQLite cannot spell out the long floats of {side.key.column!r}")
    whole = "BIGINT" if dialect.name == "sqlite" else dialect.whole_number
    digits = _digits_of(_number(side, dialect), whole, side.key, dialect)
    length = dialect.text(filled("LENGTH(_x)", x=digits), PlanColumn("", "integer"))
    template = "RTRIM(SUBSTRING(_x, 1, _n)) || _length"
    return filled(template, x=digits, n=steps.KEPT_DIGITS, length=length)


_SQL: dict[str, Rendering] = {
    "text": lambda side, _, dialect: side.tree,
    "integer": _template("CAST(NULLIF(TRIM(_x), '') AS BIGINT)"),
    "uuid": _uuid,
    "timestamp": _moment(is_zoned=False),
    "instant": _moment(is_zoned=True),
    "clean": _clean,
    "single-spaces": lambda side, _, dialect: dialect.single_spaced(side.tree),
    "trim": _template("TRIM(_x)"),
    "drop-formula": _template(
        """CASE WHEN _x LIKE '="%"' THEN TRIM(SUBSTRING(_x, 3, LENGTH(_x) - 3)) ELSE _x END"""
    ),
    "compose": _compose,
    "lower": _lower,
    "upper": _template("UPPER(_x)"),
    "drop-decimal-zeros": _drop_decimal_zeros,
    "drop-exponent": _none("numbers with exponents"),
    "drop-midnight": _drop_midnight,
    "uuid-digits": _uuid_digits,
    "decimal-comma": _template("REPLACE(_x, ',', '.')"),
    "drop-unit": _none("numbers with units"),
    "local-date": _local_date,
    "serial-date": _none("a spreadsheet's serial dates"),
    "drop-prefix": lambda side, chars, _: side.through("SUBSTRING(_x, _at)", at=int(chars) + 1),
    "drop-ending": _template(
        "CASE WHEN LENGTH(_x) > _n THEN SUBSTRING(_x, 1, LENGTH(_x) - _n) END"
    ),
    "drop-accents": _replacing(_plain_letters),
    "drop-spaces": _template("REPLACE(_x, ' ', '')"),
    "drop-punctuation": _dropping(lambda marks: dict.fromkeys(marks, "")),
    "space-punctuation": _replacing(lambda marks: dict.fromkeys(marks, " ")),
    "digits": lambda side, _, dialect: filled("NULLIF(_x, '')", x=dialect.digits(side.tree)),
    "strip-zeros": _strip_zeros,
    "pad-zeros": _pad_zeros,
    "head": _template("RTRIM(SUBSTRING(_x, 1, _n))"),
    "cut": _cut,
    "utc-date": _none("times that stand for dates"),
    "round-float": _round_float,
    "round-digits": _round_digits,
}
