"""How a source holds a table and its cells: the facts that SQL needs to match what we matched.

They hold no cell's text. The manual defines each field and flag.
"""

import json
from dataclasses import dataclass, fields
from typing import Any, Self, get_args, get_origin

from joinable_index.errors import InvalidInput
from joinable_index.serialisation import Serialisable, sparse

_MOST_CHARS = 2**20


class _Stored(Serialisable):
    __slots__ = ()

    @classmethod
    def parsed(cls, given: object) -> Self | None:
        """From a profile's object, all of which is checked."""
        if given is None or isinstance(given, cls):
            return given
        kinds = {one.name: one.type for one in fields(cls)}  # type: ignore[arg-type]
        if (
            not isinstance(given, dict)
            or not all(name in kinds and _fits(one, kinds[name]) for name, one in given.items())
            or len(text := json.dumps(given, ensure_ascii=False)) > _MOST_CHARS
            or text != text.encode(errors="replace").decode()
        ):
            name = cls.__name__.lower()
            raise InvalidInput(f"A profile's {name} is not as a reader writes it. Leave it out.")
        return cls.from_dict(given)


@dataclass(frozen=True, slots=True)
class Quirks(_Stored):
    """What a column's cells have that normalisation or a reader's respelling hides."""

    flags: tuple[str, ...] = sparse(())
    marks: str = sparse("")
    clusters: tuple[str, ...] = sparse(())
    shapes: tuple[str, ...] = sparse(())
    local: str = sparse("")
    formats: tuple[str, ...] = sparse(())
    title: str = sparse("")
    base_type: str = sparse("")
    collation: str = sparse("")


@dataclass(frozen=True, slots=True)
class UniqueKey:
    columns: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Layout(_Stored):
    """How a table lies in its file or database, as its reader found."""

    format: str = sparse("")
    packing: str = sparse("")
    encoding: str = sparse("")
    delimiter: str = sparse("")
    flags: tuple[str, ...] = sparse(())
    skip: int = sparse(0)
    left_out: tuple[int, ...] = sparse(())
    names: tuple[str, ...] = sparse(())
    types: tuple[str, ...] = sparse(())
    inside: tuple[str, ...] = sparse(())
    pattern: str = sparse("")
    unique_keys: tuple[UniqueKey, ...] = sparse(())
    options: str = sparse("")


def _fits(value: object, kind: Any) -> bool:
    if get_origin(kind) is tuple:
        return isinstance(value, list) and all(_fits(one, get_args(kind)[0]) for one in value)
    if kind is UniqueKey:
        return isinstance(value, dict) and _fits(value.get("columns"), tuple[str, ...])
    return type(value) is kind
