"""What someone asks of a join, and the columns of its tables that those words mean."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Literal, get_args

from joinable.joining.headings import LABEL_CHARS
from joinable.joining.rows import Parent
from joinable_index.errors import InvalidInput
from joinable_index.keys.table_ids import short_name
from joinable_query.model.route import Operand, Pair

File = str | os.PathLike[str]
Ambiguous = Literal["none", "first", "all"]
Words = str | Iterable[str] | None


@dataclass(frozen=True)
class JoinOptions:
    """The manual's page on joining explains each."""

    on: Words = None
    columns: Words = None
    only: Mapping[str, object] | Words = None
    fuzzy: bool = False
    ambiguous: Ambiguous = "none"
    match_column: bool = False
    mapping: File | None = None
    draft_mapping: File | None = None

    def __post_init__(self) -> None:
        if self.ambiguous not in get_args(Ambiguous):
            raise InvalidInput(f"--ambiguous takes none, first or all; got {self.ambiguous!r:.60}.")


class Namespace:
    """A table's columns, which go by their names in any case, or as `TABLE.NAME`."""

    def __init__(
        self, id: str, label: str, columns: Iterable[str], empty: Iterable[str] = ()
    ) -> None:
        self.id, self.label, self.columns = id, label, list(columns)
        self.empty = list(empty)
        # Two tables may have one short name, and then only their labels tell them apart.
        self._long_name = [name] if len(name := short_name(id)) > LABEL_CHARS else []

    def find(self, name: str) -> str | None:
        prefixes = (f"{one}." for one in (self.label, self.id, *self._long_name))
        bare = [name[len(one) :] for one in prefixes if name.lower().startswith(one.lower())]
        return next(filter(None, (_spelled(one, self.columns) for one in (name, *bare))), None)

    def bound(self, operand: Operand) -> Operand | None:
        """The operand with the table's own spellings, or None if it is about another table."""
        # A column may have a name such as `a+b`.
        if not operand.is_plain and (whole := self.find(str(operand))):
            return Operand.of(whole)
        pieces = [piece._replace(column=self.find(piece.column) or "") for piece in operand.pieces]
        return Operand(tuple(pieces)) if all(piece.column for piece in pieces) else None

    def qualified(self, operand: Operand) -> Operand:
        pieces = (one._replace(column=f"{self.label}.{one.column}") for one in operand.pieces)
        return Operand(tuple(pieces))


def listed(words: Words, option: str) -> list[str]:
    found = (
        [words] if isinstance(words, str) else list(words) if isinstance(words, Iterable) else []
    )
    if not all(isinstance(word, str) for word in found) or not isinstance(words, Iterable | None):
        raise InvalidInput(f"{option} takes a text or a list of texts; got {words!r:.60}.")
    return found


def column_in(name: str, columns: Sequence[str], table: str) -> str:
    if found := _spelled(name, columns):
        return found
    raise no_column(name, [Namespace(table, short_name(table), columns)])


def no_column(name: str, tables: Sequence[Namespace]) -> InvalidInput:
    if empty := next((table for table in tables if _spelled(name, table.empty)), None):
        return InvalidInput(f"In {empty.id}, {name!r:.200} is empty in every row. Choose another.")
    known = list(dict.fromkeys(column for table in tables for column in table.columns))
    nearest = ", ".join(f"{one!r:.200}" for one in get_close_matches(name, known, 3, 0))
    subject = f"{tables[0].id} has no" if len(tables) == 1 else "No such table has a"
    return InvalidInput(f"{subject} column {name!r:.200}. The nearest: {nearest}.")


def pair_in(text: str, children: Sequence[Namespace], parents: Sequence[Namespace]) -> Pair:
    """A text for `--on` that has a `=`. Plain names need no quotes, whatever is in them."""
    for at in (at for at, mark in enumerate(text) if mark == "="):
        column, key = text[:at], text[at + 1 :] or text[:at]
        if any(one.find(column) for one in children) and any(one.find(key) for one in parents):
            return Pair.of(column, key)
    pair = Pair.parsed(text)
    for operand, tables in ((pair.child, children), (pair.parent, parents)):
        if not any(table.bound(operand) for table in tables):
            lacking = (n for n in operand.columns if not any(table.find(n) for table in tables))
            raise no_column(next(lacking, operand.columns[-1]), tables)
    return pair


def bound_pairs(pairs: Sequence[Pair], child: Namespace, parent: Namespace) -> list[Pair] | None:
    """The pairs that are about this parent, or None if they do not all start at this child."""
    found = []
    for pair in pairs:
        if key := parent.bound(pair.parent):
            if not (column := child.bound(pair.child)):
                return None
            found.append(replace(pair, child=column, parent=key))
    return list(dict.fromkeys(found))


def chosen_columns(parents: Sequence[Parent], names: Sequence[str]) -> list[list[str]]:
    """For each parent, those of the names that it has. One text may list several."""
    spaces = list(map(namespace_of, parents))
    known = [any(space.find(name) for space in spaces) for name in names]
    parts = (
        [name] if is_known else name.split(",") for name, is_known in zip(names, known, strict=True)
    )
    wanted = [name.strip() for own in parts for name in own]
    if lacking := next((n for n in wanted if not any(one.find(n) for one in spaces)), None):
        raise no_column(lacking, spaces)
    return [list(dict.fromkeys(filter(None, map(one.find, wanted)))) for one in spaces if wanted]


def namespace_of(parent: Parent) -> Namespace:
    return Namespace(parent.reader.id, parent.label, parent.rows.columns)


def _spelled(name: str, columns: Sequence[str]) -> str | None:
    if name in columns:
        return name
    alike = [one for one in columns if one.casefold() == name.strip().casefold()]
    return alike[0] if len(alike) == 1 else None
