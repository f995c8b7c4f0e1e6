"""The table that a user searches with, as values and profiles."""

from collections.abc import Iterator, Mapping, Set, Sized
from typing import NamedTuple

from joinable_index.errors import InvalidInput
from joinable_index.sketches.signature import Signature
from joinable_index.values import Values, portable
from joinable_index.values.cleaning import cleaned
from joinable_index.values.normalisation import portable_text
from joinable_index.values.profiles import Profile
from joinable_query.search.query_rows import (
    ROW_COLUMNS,
    Profiled,
    for_query,
    reshaped,
    with_rows_of,
)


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
    found, room = {}, ROW_COLUMNS
    for position, (name, column) in enumerate(zip(names, cells, strict=True)):
        if values := texts.get(name):
            profile = given.get(name) or _profile_of(values, column, rows, position, room > 0)
            keeps_rows = room > 0 and profile.kind != "decimal"
            found[name] = values, for_query(profile, keeps_rows=keeps_rows)
            room -= keeps_rows
    return found | reshaped(found)


def _profile_of(
    values: set[str], column: Values, rows: int, position: int, keeps_rows: bool
) -> Profile:
    if not rows or not (keeps_rows or len(values) < rows):
        return Profile.of(values, rows, 0, position)
    listed = column.to_pylist() if hasattr(column, "to_pylist") else column
    cells = [cell if type(cell) is str else portable_text(cell) for cell in listed]
    blanks = {cell for cell in set(cells) if not cleaned(cell)}
    cells = ["" if cell in blanks else cell for cell in cells]
    profile = Profile.of(values, rows, cells.count(""), position)
    return with_rows_of(profile, cells) if keeps_rows else profile


def _require_mapping(columns: object) -> None:
    if not hasattr(columns, "items"):
        raise InvalidInput(
            f"A table must map column names to values; got {type(columns).__name__}."
        )
