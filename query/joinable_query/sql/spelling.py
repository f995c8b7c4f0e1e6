"""A key as text in the spelling that the index compares, by only the steps that its cells need."""

import unicodedata
from dataclasses import replace
from typing import NamedTuple

from sqlglot import exp

from joinable_index.values.cleaning import JOINERS, cleaned
from joinable_index.values.loose import replacements
from joinable_query.sql.dialects import Dialect
from joinable_query.sql.plan import TEXTUAL, Key, NoSql
from joinable_query.sql.trees import Tree, filled

FLOAT32_DIGITS = 7.2  # As a logarithm. Up to there it holds every integer.
_WITHOUT_ZEROS = "RTRIM(RTRIM(_x, '0'), '.')"
# Runs of spaces become one, by way of two marks that no key is likely to have.
_ONE_SPACE = "REPLACE(REPLACE(REPLACE(_x, ' ', '⸨⸩'), '⸩⸨', ''), '⸨⸩', ' ')"
_WITHOUT_FORMULA = (
    """CASE WHEN _x LIKE '="%"' THEN TRIM(SUBSTRING(_x, 3, LENGTH(_x) - 3)) ELSE _x END"""
)
_UUID_MARKS = ("urn:uuid:", "0x", "-", "{", "}", "(", ")")


class Operand(NamedTuple):
    """A key, as far as it has been worked on."""

    tree: Tree
    key: Key

    def became(self, tree: Tree, **changes: object) -> "Operand":
        return Operand(tree, replace(self.key, **changes) if changes else self.key)  # type: ignore[arg-type]

    def through(self, template: str) -> "Operand":
        return Operand(filled(template, x=self.tree), self.key)


def as_text(side: Operand, dialect: Dialect) -> Operand:
    tree, key = side
    # PostgreSQL pads a CHAR, which only its comparisons and functions overlook.
    is_examined = key.kind != "text" or key.has("trailing-zeros", "formulas")
    if key.type.startswith("character(") and is_examined:
        return side.became(dialect.text(tree, key))
    if key.held == "text" or (key.held == "untyped" and key.kind in ("text", "uuid")):
        return side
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
    text = side.became(dialect.text(tree, key))
    if key.held in ("decimal", "money", "float", "float32"):
        return text.through(f"CASE WHEN _x LIKE '%.%' THEN {_WITHOUT_ZEROS} ELSE _x END")
    return text


def _bytes_as_text(side: Operand, dialect: Dialect) -> Operand:
    """The index reads bytes as UTF-8 where they are, and else as hexadecimal digits."""
    if not side.key.has("short-bytes"):
        return side.became(dialect.hexadecimal(side.tree))
    if side.key.has("raw-bytes"):
        raise NoSql(f"only some of the bytes in {side.key.column!r} may be text")
    return side.became(dialect.decoded(side.tree))


def tidied(side: Operand, dialect: Dialect) -> Operand:
    """A key without padding, invisible marks, odd spaces and `="…"`."""
    key, marks = side.key, side.key.quirks.marks
    if key.has("many-marks") or any(mark in JOINERS for mark in marks):
        raise NoSql(f"{key.column!r} has characters that are too odd or too many to replace")
    if changes := {m: new for m in marks if (new := cleaned(f"a{m}a")[1:-1]) != m}:
        side = side.became(dialect.replaced(side.tree, changes))
    if key.has("gaps") or " " in changes.values() or "" in changes.values():
        side = side.through(_ONE_SPACE)
    if changes or key.has("padded", "indented"):
        side = side.through("TRIM(_x)")
    return side.through(_WITHOUT_FORMULA) if key.has("formulas") else side


def composed(side: Operand, dialect: Dialect) -> Operand:
    """A key with each letter and its accents as one character."""
    if not side.key.has("decomposed"):
        return side
    if dialect.composes:
        return side.became(dialect.composed(side.tree))
    if not (clusters := sorted(side.key.quirks.clusters, key=len, reverse=True)):
        raise NoSql(f"{dialect.name} cannot compose the accents of {side.key.column!r}")
    changes = {one: unicodedata.normalize("NFC", one) for one in clusters}
    return side.became(dialect.replaced(side.tree, changes))


def plain_number(side: Operand, dialect: Dialect) -> Operand:
    """A number with a point for the decimal mark, and no needless zero or mark."""
    key, quirks = side.key, side.key.quirks
    if key.held not in TEXTUAL:
        return side
    if key.has("exponents", "units", "serials"):
        what = (
            "exponents" if key.has("exponents") else "units" if key.has("units") else "serial dates"
        )
        raise NoSql(
            f"{key.column!r} has numbers with {what}".replace("numbers with serial", "serial")
        )
    if is_local := quirks.local in ("point", "comma"):
        point = "," if quirks.local == "comma" else "."
        changes = {mark: "" for mark in quirks.formats if mark != point}
        changes |= {"\u2212": "-"} if "\u2212" in changes else {}
        changes |= {",": "."} if point == "," else {}
        side = side.became(dialect.replaced(side.tree, changes))
    if not is_local and not key.has("trailing-zeros", "float"):
        return side
    if key.kind in ("integer", "decimal") and not key.has("strays", "leading-zeros"):
        return side.through(f"CASE WHEN _x LIKE '%.%0' THEN {_WITHOUT_ZEROS} ELSE _x END")
    template = f"CASE WHEN _fits THEN {_WITHOUT_ZEROS} ELSE _x END"
    return side.became(filled(template, fits=dialect.is_decimal(side.tree), x=side.tree))


def loosened(side: Operand, dialect: Dialect, *, zeros: bool) -> Operand:
    """A key in the loose form of a near miss.

    If either end drops leading `zeros`, both do, so that 0 still meets 00.
    """
    if change := side.key.change:
        if change.chars:
            side = side.became(filled("SUBSTRING(_x, _at)", x=side.tree, at=change.chars + 1))
        side = side.became(
            dialect.replaced(side.tree, {m: replacements()[m] for m in change.marks})
        )
    if (change and change.marks) or (zeros and side.key.has("blanks") and side.key.nulls):
        side = side.through("NULLIF(_x, '')")
    return side.through("LTRIM(_x, '0')") if zeros else side


def folded(left: Operand, right: Operand, dialect: Dialect) -> tuple[Operand, Operand]:
    """Both keys in one case. The parent, on the right, stays as it is where that can be."""
    cases = left.key.case, right.key.case
    if "none" in cases or (cases[0] == cases[1] != "mixed"):
        return _unfolded(left, dialect), _unfolded(right, dialect)
    if cases[1] == "upper" and not (left.key.has("non-ascii") or right.key.has("non-ascii")):
        return left.through("UPPER(_x)"), right
    return lowered(left, dialect), lowered(right, dialect)


def lowered(side: Operand, dialect: Dialect) -> Operand:
    if side.key.case in ("lower", "none"):
        return _unfolded(side, dialect)
    changes = {
        letter: new
        for letter, new in _foldings(side.key).items()
        if not dialect.lowers_any_letter or new != letter.lower() or len(new) > 1
    }
    return side.became(exp.Lower(this=dialect.replaced(side.tree, changes)), case="lower")


def uuid_digits(side: Operand, dialect: Dialect) -> Operand:
    """A UUID in lower case, without its dashes and wrapping."""
    side, shapes = lowered(side, dialect), "".join(side.key.quirks.shapes).lower()
    marks = [mark for mark in _UUID_MARKS if mark[:3] in shapes or "?" in shapes]
    marks = marks or ["-"] * bool(side.key.change)  # Behind a prefix, its shape was not seen.
    digits = dialect.replaced(side.tree, dict.fromkeys(marks, ""))
    if marks and (side.key.has("strays") or side.key.kind != "uuid") and not side.key.change:
        digits = filled(
            "CASE WHEN LENGTH(_x) < 32 THEN _x ELSE _digits END", x=side.tree, digits=digits
        )
    return side.became(digits)


def _unfolded(side: Operand, dialect: Dialect) -> Operand:
    """Folding also changes some small letters, such as ß."""
    changes = {old: new for old, new in _foldings(side.key).items() if old == old.lower()}
    return side.became(dialect.replaced(side.tree, changes))


def _foldings(key: Key) -> dict[str, str]:
    """What case folding makes of the letters beyond ASCII that are still in a key's cells."""
    loose = {mark: replacements()[mark] for mark in key.change.marks} if key.change else {}
    left = (loose.get(mark, mark) for mark in key.quirks.marks if cleaned(mark) == mark)
    letters = {unicodedata.normalize("NFC", one) for one in left if not one.isascii()}
    found = {one: unicodedata.normalize("NFC", one.casefold()) for one in sorted(letters)}
    return {old: new for old, new in found.items() if old != new}
