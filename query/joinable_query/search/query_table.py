"""The table that a user searches with, as values and profiles."""

from collections.abc import Iterator, Mapping, Set, Sized
from typing import NamedTuple

from joinable_index.errors import InvalidInput
from joinable_index.sketches.signature import Signature
from joinable_index.values import Values, normalise, portable
from joinable_index.values.cleaning import cleaned
from joinable_index.values.profiles import Profile

Profiled = dict[str, tuple[set[str], Profile]]


class QueryColumn(NamedTuple):
    name: str
    signature: Signature
    profile: Profile | None


def texts_of(columns: Mapping[str, Values]) -> dict[str, set[str]]:
    """The values of each column that has any. A pandas frame will do for the mapping."""
    _require_mapping(columns)
    texts = {str(name): portable(values) for name, values in columns.items()}
    if len(texts) < len(list(columns.keys())):
        raise InvalidInput("Some of the table's columns have the same name. Rename them.")
    texts = {name: values for name, values in texts.items() if any(map(cleaned, values))}
    if not texts:
        raise InvalidInput("The table has no values: nulls and empty text do not count.")
    return texts


def profiled(columns: Mapping[str, Values], given: Mapping[str, Profile | None]) -> Profiled:
    """Sequences of one length are taken for a table's rows. Anything else only gives values."""
    _require_mapping(columns)
    listed = given.values() if isinstance(given, Mapping) else [given]
    if not all(isinstance(one, Profile | None) for one in listed):
        raise InvalidInput("profiles must map column names to joinable.Profile objects.")
    cells = [list(v) if isinstance(v, Iterator) else v for _, v in columns.items()]
    names = list(map(str, columns.keys()))
    if len(set(names)) < len(names):
        raise InvalidInput("Some of the table's columns have the same name. Rename them.")
    texts = texts_of(dict(zip(names, cells, strict=True)))
    lengths = {len(v) if isinstance(v, Sized) and not isinstance(v, Set) else 0 for v in cells}
    rows = lengths.pop() if len(lengths) == 1 else 0
    found = {}
    for position, (name, column) in enumerate(zip(names, cells, strict=True)):
        if values := texts.get(name):
            profile = given.get(name)
            if not profile:
                nulls = _nulls(column) if len(values) < rows else 0
                profile = Profile.of(values, rows, nulls, position)
            found[name] = values, profile.without_facts().checked()
    return found


def _nulls(cells: Values) -> int:
    listed = cells.to_pylist() if hasattr(cells, "to_pylist") else cells
    return sum(not normalise(cell) for cell in listed)


def _require_mapping(columns: object) -> None:
    if not hasattr(columns, "items"):
        raise InvalidInput(
            f"A table must map column names to values; got {type(columns).__name__}."
        )
