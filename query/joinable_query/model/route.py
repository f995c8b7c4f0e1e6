"""A join's route: the columns that it pairs, their steps and bridges, and how `--on` writes them.

country=geo via countries(name,code) via aliases(alias,iso2) then countries(iso2,code)
word=concept via swadesh(word,concept) unless leipzig(word,concept)
state|pad-zeros:2+county|pad-zeros:3=fips
"""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from joinable_index.errors import InvalidInput
from joinable_index.keys.steps import KeyStep, stepped

_NAME = r'"(?:\\.|[^"\\])*"|(?:(?! via )[^=|+(),"])+'
_STEP = rf"\|\s*([a-z-]+)(?::({_NAME}))?\s*?"
_PIECE = rf"\s*({_NAME})\s*?((?:{_STEP})*)"
_BRIDGE = rf"\s*? (via|then|unless) \s*({_NAME})\(\s*({_NAME}),\s*({_NAME})\)"


class Piece(NamedTuple):
    """A column, and the steps that its cells take."""

    column: str
    steps: tuple[KeyStep, ...] = ()

    def __str__(self) -> str:
        steps = (f"{s.name}:{quoted(s.argument)}" if s.argument else s.name for s in self.steps)
        return "|".join([quoted(self.column), *steps])


@dataclass(frozen=True, slots=True)
class Operand:
    """One side of a pair: a column, or several whose cells are written one after the other."""

    pieces: tuple[Piece, ...]

    @classmethod
    def of(cls, column: str, *steps: KeyStep) -> Self:
        return cls((Piece(column, steps),))

    @classmethod
    def parsed(cls, text: str) -> Self | None:
        operand, rest = _operand(text)
        return cls(operand) if operand and not rest else None

    def __str__(self) -> str:
        return "+".join(map(str, self.pieces))

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(piece.column for piece in self.pieces)

    @property
    def is_plain(self) -> bool:
        return len(self.pieces) == 1 and not self.pieces[0].steps

    def texts(self, rows: Mapping[str, Sequence[str]]) -> list[str]:
        """Its value in each of some rows. That is empty where any piece is."""
        pieces = (stepped(list(rows[column]), steps).keys for column, steps in self.pieces)
        return ["".join(cells) * all(cells) for cells in zip(*pieces, strict=True)]


@dataclass(frozen=True, slots=True)
class Bridge:
    """A table whose column `start` has the child's values, and whose `end` has the parent's.

    Or else its end has other codes, from which a bridge leads `onward`.
    """

    table: str
    start: str
    end: str
    onward: "Bridge | None" = None

    def __str__(self) -> str:
        own = f"{quoted(self.table)}({quoted(self.start)},{quoted(self.end)})"
        return f"{own} then {self.onward}" if self.onward else own

    def followed_by(self, last: "Bridge") -> "Bridge":
        return replace(self, onward=self.onward.followed_by(last) if self.onward else last)


@dataclass(frozen=True, slots=True)
class Pair:
    """The two sides must be equal. Further `bridges` serve the values that the first lacks.

    The `dissenters` serve none. A value to which one of them gives another key finds no parent.
    """

    child: Operand
    parent: Operand
    bridges: tuple[Bridge, ...] = ()
    dissenters: tuple[Bridge, ...] = ()

    @classmethod
    def of(cls, child: str, parent: str) -> Self:
        return cls(Operand.of(child), Operand.of(parent))

    @classmethod
    def parsed(cls, text: str) -> Self:
        child, rest = _operand(text)
        parent, rest = _operand(rest.lstrip()[1:]) if rest.lstrip()[:1] == "=" else ((), rest)
        bridges: list[Bridge] = []
        dissenters: list[Bridge] = []
        own = bridges
        while (found := re.match(_BRIDGE, rest)) and (bridges or found[1] == "via"):
            bridge = Bridge(_unquoted(found[2]), _unquoted(found[3]), _unquoted(found[4]))
            own = {"via": bridges, "unless": dissenters}.get(found[1], own)
            own.append(own.pop().followed_by(bridge) if found[1] == "then" else bridge)
            rest = rest[found.end() :]
        if not (child and parent) or rest.strip():
            raise InvalidInput(
                f"--on {text!r:.200} is no pair of columns. Write COLUMN=KEY, with double quotes "
                "around a name that has any of = | + ( ) or a comma."
            )
        return cls(Operand(child), Operand(parent), tuple(bridges), tuple(dissenters))

    def __str__(self) -> str:
        crossed = " via ".join([f"{self.child}={self.parent}", *map(str, self.bridges)])
        return " unless ".join([crossed, *map(str, self.dissenters)])

    @property
    def is_plain(self) -> bool:
        return self.child.is_plain and self.parent.is_plain and not self.bridges


def on_options(pairs: Iterable[str]) -> list[str]:
    """A route as words of a command line."""
    return [word for pair in pairs for word in ("--on", pair)]


def quoted(name: str) -> str:
    is_bare = re.fullmatch(r'[^=|+(),"]+', name) and " via " not in f" {name} "
    is_bare = is_bare and name == name.strip() and name.isprintable()
    return name if is_bare else json.dumps(name, ensure_ascii=False)


def _unquoted(name: str) -> str:
    try:
        return str(json.loads(name, strict=False)) if name.startswith('"') else name.strip()
    except ValueError:
        raise InvalidInput(f"In {name:.200}, a backslash must be doubled.") from None


def _operand(text: str) -> tuple[tuple[Piece, ...], str]:
    """The pieces that a text begins with, and the rest of it."""
    pieces = []
    while found := re.match(_PIECE, text):
        steps = (KeyStep(name, _unquoted(own)) for name, own in re.findall(_STEP, found[2]))
        pieces.append(Piece(_unquoted(found[1]), tuple(step.checked() for step in steps)))
        if not (text := text[found.end() :]).lstrip().startswith("+"):
            return tuple(pieces), text
        text = text.lstrip()[1:]
    return (), text
