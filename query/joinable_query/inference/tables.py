"""Tables and columns as inference sees them: their facts, and what conventions make of them."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

from joinable_index.arrays import NO_HASHES, Hashes, contained
from joinable_index.keys.table_ids import TableId, short_name, without_ending
from joinable_index.sketches.signature import Signature
from joinable_index.sketches.vocabulary import vocabulary
from joinable_index.values.forms import Form, forms_from
from joinable_index.values.loose import Loose
from joinable_index.values.profiles import Place, Profile
from joinable_index.values.row_counts import RowCounts
from joinable_index.values.row_hashes import NO_ROWS, RowHashes
from joinable_index.values.spellings import spelled_values
from joinable_index.values.storage import Count, Extent
from joinable_query.inference import lexicon
from joinable_query.inference.names import Name, Role, Words, column_name

# Of a longer column only this many hashes stay in memory. The rest are fetched when needed.
HELD_HASHES = 512
LAST_LAYER = len(lexicon.LAYERS) - 1
NEAR_ZERO = 1.05  # The magnitude of 10.

_DENSE = 0.95
_WHOLE = Extent()


class Group(NamedTuple):
    """The tenant, day or layer that a table belongs to. `tag` is what its name adds."""

    schema: str = ""
    tag: str = ""
    layer: int = LAST_LAYER
    is_backup: bool = False


class Editions(dict[Group, list["Table"]]):
    """The tables that repeat one table, by group. `nearest` remembers what other groups asked."""

    def __init__(self) -> None:
        self.nearest: dict[Group, tuple[object, ...]] = {}


@dataclass(eq=False)
class Table:
    """A query's `id` may be empty, and it is not `placed` unless the index knows its folder.

    Where no reader has said what its `place` is, that is guessed from the id. A table that
    `is_neighbour` is there as a possible parent. Its own links are found elsewhere, and those
    among its keys and other neighbours' serve here only as context.
    """

    id: str
    placed: bool = True
    place: Place | None = None
    is_neighbour: bool = False
    columns: list["Column"] = field(default_factory=list, repr=False)
    names: set[str] = field(default_factory=set, repr=False)
    shared_names: dict["Table", int] = field(default_factory=dict, repr=False)  # A memo.
    # Conventions fill in the rest. `home` is the source, without folders that only name a group.
    home: str = ""
    group: Group = field(default_factory=Group)
    # The tables that repeat this one in other groups, and whether its own group has any such.
    editions: Editions = field(default_factory=Editions, repr=False)
    is_grouped: bool = False
    # `words` is its name without the `prefix` of its module, and `titles` all that it is called.
    words: Words = ()
    prefix: str = ""
    titles: tuple[Words, ...] = ()
    is_replica: bool = False  # It repeats the rows of a table whose name is inside its own.
    has_people: bool = False
    has_accounts: bool = False
    validity: "tuple[Column, Column] | None" = field(default=None, repr=False)

    @cached_property
    def source(self) -> str:
        """The folder, database or workbook that holds it."""
        return self.place.source if self.place else TableId.of(self.id).source

    @cached_property
    def schema(self) -> str:
        return self.place.schema if self.place else TableId.of(self.id).schema

    @cached_property
    def in_database(self) -> bool:
        return bool(self.place.schema) if self.place else TableId.of(self.id).in_database

    @property
    def name(self) -> str:
        if not self.place:
            return short_name(self.id)
        return self.place.name if self.in_database else without_ending(self.place.name)


class Column:
    """`unique` is None where nobody has said. With no profile, one is guessed from the values."""

    def __init__(
        self,
        table: Table,
        id: str,
        name: str,
        size: int,
        unique: bool | None,
        profile: Profile | None,
    ) -> None:
        self.table, self.id, self.name, self.size = table, id, name, size
        self.unique, self.is_profiled = unique, profile is not None
        self.profile = profile or Profile("text", size)
        if profile and profile.extent and profile.extent.too_many:
            self.size = profile.distinct
        self.sample: Signature | None = None
        self.is_sampled = False  # Whether the index itself keeps only some of its values.
        self._fetch: Callable[[], Signature | None] | None = None
        # Text that is small numbers is not rare, and text among small numbers is.
        self.number_share = 0.0
        self.strays: Hashes = NO_HASHES
        self.blanks: Hashes = NO_HASHES  # What people write for "none", such as 0 and N/A.
        self.hashing = 0  # Names the index's settings, under which facts must have been hashed.
        # A stand-in has the values of its `original` after some `change`.
        self.original: Column = self
        self.change: Loose | Form | None = None
        # Conventions fill in the rest. `order` keeps the columns of one group together.
        self.order = 0
        self.words: Name = column_name(name)
        self.stems: tuple[Words, ...] = ()
        self.expansions: tuple[Words, ...] = ()  # What its stem may be short for.
        self.role: Role | None = None
        self.own = 0.0  # How surely the name says that it is about its own table's rows.
        self.named_tables: list[Table] = []
        self.type_column: Column | None = None  # It may say which table each row refers to.
        self.may_be_key = self.is_primary = self.is_versioned = self.is_outgrown = False
        table.columns.append(self)
        table.names.add(name.casefold())

    def __repr__(self) -> str:
        return f"Column({self.id!r})"

    @property
    def signature(self) -> Signature | None:
        """All that the index keeps of its values, of which `sample` is the beginning."""
        return (self._fetch and self._fetch()) or self.sample

    def set_values(
        self, signature: Signature, fetch: Callable[[], Signature | None] | None = None
    ) -> None:
        """Give the column its values.

        With a way to `fetch` them again, a long column's values are not held.
        """
        self.sample, self.size, self._fetch = signature, signature.size, None
        if self.extent.too_many and not self.change:
            self.size = self.profile.distinct
        self.is_sampled = not signature.whole
        known, hashes = vocabulary(signature.hashing), signature.hashes
        self.profile = self.profile if self.is_profiled else known.profile_of(signature)
        self.number_share = known.number_share(hashes) if self.profile.kind == "text" else 0.0
        self.strays = known.strays(hashes, self.profile)
        self.blanks = known.sentinels[contained(known.sentinels, hashes)]
        if fetch:
            self.sample = replace(signature, hashes=hashes[:HELD_HASHES].copy())
            self._fetch = fetch if len(hashes) > HELD_HASHES else None

    def changed(
        self, change: Loose | Form, values: Signature, shape: dict[str, Any] | None
    ) -> Self:
        """A stand-in with other values. An empty `shape` is its own, and None is guessed."""
        other, own = copy(self), self.profile
        other.change, other.is_profiled = change, shape is not None
        other.profile = Profile(distinct=values.size, **shape) if shape else own
        other.unique = self.unique and values.size >= self.size and not other.is_unpacked
        other.set_values(values)
        counts: dict[str, Any] = {"rows": own.rows, "nulls": own.nulls, "position": own.position}
        other.profile = replace(other.profile, **counts)
        return other

    @property
    def extent(self) -> Extent:
        return self.original.profile.extent or _WHOLE

    @property
    def is_partial(self) -> bool:
        """Whether its reader brought only some of its values."""
        return self.original.profile.partial

    @cached_property
    def row_hashes(self) -> RowHashes:
        stored = self.original.profile.row_hashes
        return RowHashes.from_bytes(stored) if stored else NO_ROWS

    @property
    def row_counts(self) -> RowCounts | None:
        if self.change or not self.profile.row_counts:
            return None
        counts = RowCounts.from_bytes(self.profile.row_counts)
        return counts if counts.hashing == self.hashing else None

    def spelled_cells(self) -> tuple[Hashes, Any] | None:
        """The value and the spelling's code of each distinct cell, where the index has them all."""
        if self.change or self.is_partial or not self.profile.spellings:
            return None
        if not (signature := self.signature) or not signature.whole:
            return None
        return spelled_values(self.profile.spellings, signature.hashes, self.hashing)

    @property
    def forms(self) -> list[Form]:
        return forms_from(self.profile.forms, self.hashing)

    @property
    def is_unpacked(self) -> bool:
        """Whether it stands for what is inside lists or JSON cells."""
        return isinstance(self.change, Form) and self.change.how in ("list", "json")

    @property
    def is_counter(self) -> bool:
        """Whether it is as any table's row numbers are: 1, 2, 3 and hardly a gap."""
        own = self.profile
        is_dense = own.kind == "integer" and own.low <= NEAR_ZERO and own.density >= _DENSE
        return is_dense and not len(self.strays)

    @property
    def is_numeric(self) -> bool:
        """Whether a database that reads it would take it for numbers."""
        is_text = len(self.strays) or "quoted" in self.profile.spelling
        if is_text or self.profile.kind not in ("integer", "decimal"):
            return False
        placeholders = vocabulary(self.sample.hashing).placeholders if self.sample else NO_HASHES
        return not contained(self.blanks, placeholders).any()

    @property
    def filled_rows(self) -> int:
        """Zero where the rows were not counted."""
        return self.profile.rows - self.profile.nulls

    @property
    def repeats(self) -> float:
        """The share of its filled rows that repeat another's value."""
        if self.unique is not False:
            return 0.0
        rows = self.filled_rows
        return max(rows - self.size, 1) / rows if rows else 1.0

    @property
    def is_first(self) -> bool:
        return bool(self.profile.rows) and self.profile.position == 0


def count_of(children: Sequence[Column], parents: Sequence[Column]) -> Count | None:
    """What their database counted of this link, unless the parent has been read anew since."""
    pairs = {(child.name, parent.name) for child, parent in zip(children, parents, strict=True)}
    if any(column.change for column in (*children, *parents)):
        return None
    for count in (count for child in children for count in child.extent.counts):
        is_same = {*zip(count.columns, count.parent_columns, strict=False)} == pairs
        if is_same and count.parent == parents[0].table.id:
            return count if count.parent_stamp == stamp_of(parents) else None
    return None


def stamp_of(columns: Sequence[Column]) -> int:
    """A number that tells one reading of these columns from the next, whatever came over."""
    return sum(one.extent.read_ms + one.profile.rows + one.profile.distinct for one in columns)
