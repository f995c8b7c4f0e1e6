"""A table as every reader returns it."""

import unicodedata
from collections.abc import Iterator, Sequence, Set
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from joinable_index.errors import InvalidInput
from joinable_index.keys.table_ids import TableId
from joinable_index.sketches.signature import Signature
from joinable_index.store.changes import Labels
from joinable_index.values.profiles import Profile
from joinable_ingest.columns.spelling import column_names
from joinable_ingest.writes import Write


class Unreadable(InvalidInput):
    """A file, folder or other source that gives no table, and why."""

    def __init__(self, path: Path | str, reason: str) -> None:
        super().__init__(f"{path}: {reason}")
        self.path = path
        self.reason = reason


@dataclass(frozen=True, slots=True)
class Column:
    """`values` are the distinct cells, trimmed but not normalised; `rows` counts filled cells.

    A column that was read for an index has a `signature`, and only some of its `values`.
    """

    id: str
    name: str
    values: Set[str]
    rows: int
    profile: Profile | None = field(default=None, compare=False)
    signature: Signature | None = field(default=None, compare=False, repr=False)
    comment: str = field(default="", compare=False, repr=False)

    @property
    def size(self) -> int:
        """How many different cells it has."""
        profile = self.profile
        return (
            profile.distinct
            if profile and (self.signature or profile.partial)
            else len(self.values)
        )

    @property
    def unique(self) -> bool:
        """Whether every filled cell differs, as in a key."""
        return self.size == self.rows


@dataclass(frozen=True, slots=True)
class Table:
    """`columns` leaves out those with no value; `empty` names them. `left_out` were not read.

    A table of a database file that was not read has the reason in `unread`, which is empty text
    if it was merely not chosen.
    """

    name: str
    rows: int
    columns: list[Column]
    empty: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    unread: str | None = None
    left_out: list[str] = field(default_factory=list)
    comment: str = field(default="", compare=False, repr=False)

    def column(self, name: str) -> Column:
        """The column of this name, forgiving case and spaces where that leaves only one."""
        found = [column for column in self.columns if column.name == name]
        if not found and name not in self.empty:
            found = [column for column in self.columns if _loose(column.name) == _loose(name)]
        if len(found) == 1:
            return found[0]
        if not found and _loose(name) in map(_loose, self.empty):
            raise InvalidInput(f"Column {name!r} of {self.name} has no values. Choose another.")
        if not found and _loose(name) in map(_loose, self.left_out):
            raise InvalidInput(f"Column {name!r} of {self.name} could hardly join. Choose another.")
        names = ", ".join(repr(column.name) for column in found or self.columns)
        raise InvalidInput(f"{self.name} has no column {name!r}. Choose one of: {names}.")

    def renamed(self, name: str) -> "Table":
        """The one table of a file goes by the file's name."""
        place = TableId.of_path(name).place
        columns = [
            replace(
                one,
                id=f"{name}#{one.name}",
                profile=one.profile and replace(one.profile, place=place),
            )
            for one in self.columns
        ]
        return replace(self, name=name, columns=columns)

    def laid_out(self, **changes: Any) -> "Table":
        """The table with these fields of its layout changed."""
        if not self.columns or not (profile := self.columns[0].profile) or not profile.layout:
            return self
        profile = replace(profile, layout=replace(profile.layout, **changes))
        return replace(self, columns=[replace(self.columns[0], profile=profile), *self.columns[1:]])

    def commented(self, comment: object, by_title: Sequence[tuple[str, object]]) -> "Table":
        """The table with its source's comments. A nested column's is that of each of its leaves."""
        names = column_names([title for title, _ in by_title])
        said = {name: _text(own) for name, (_, own) in zip(names, by_title, strict=True)}

        def with_comment(column: Column) -> Column:
            steps = column.profile.path if column.profile else ()
            found = said.get(steps[0] or "") if steps else None
            text = found or said.get(column.name)
            return replace(column, comment=text) if text else column

        return replace(self, columns=list(map(with_comment, self.columns)), comment=_text(comment))

    def with_sets(self) -> "Table":
        """The table with each column's values in a plain set, where a reader left them packed."""
        columns = [
            column if isinstance(column.values, set) else replace(column, values={*column.values})
            for column in self.columns
        ]
        return replace(self, columns=columns)

    def writes(self, ttl: float | None = None) -> Iterator[Write]:
        """An upsert for each column. The first has the table's comment."""
        for column in self.columns:
            of_table = self.comment if column is self.columns[0] else ""
            labels = Labels(
                self.name,
                column.name,
                column.unique,
                comment=column.comment or None,
                table_comment=of_table or None,
            )
            values = column.signature or column.values
            yield Write(column.id, values, labels=labels, ttl=ttl, profile=column.profile)


def _text(comment: object) -> str:
    """A file's schema may hold anything where a comment belongs."""
    if isinstance(comment, bytes):
        return comment.decode(errors="replace")
    return comment if isinstance(comment, str) else ""


def _loose(name: str) -> str:
    return "".join(unicodedata.normalize("NFC", name).casefold().split())
