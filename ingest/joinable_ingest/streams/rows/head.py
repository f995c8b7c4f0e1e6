"""What is stored of a followed table besides its rows and counts: one small JSON object."""

import json
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from typing import Any, Self

from joinable_index.arrays import Counts
from joinable_index.errors import Mismatch
from joinable_index.keys.key import Key, column_named
from joinable_index.values import traits
from joinable_index.values.profiles import Profile, integer_shape, magnitude, saved_traits, shape_of
from joinable_ingest.streams.rows.events import Order
from joinable_ingest.streams.rows.loose_cells import Loosening
from joinable_ingest.streams.rows.records import ChunkList

FORMAT = 4
RECENT_WORDS = 4

_MOSTLY = 0.95
_LEAST_TIME_US = 10**15  # Up to format 2, an order was such a time, or else a place in the log.
_KIND_TRAITS = {
    "integer": traits.INTEGER,
    "date": traits.DATE,
    "uuid": traits.UUID,
    "boolean": traits.FLAG,
}
_CASE_TRAITS = {
    "none": 0,
    "lower": traits.LOWER,
    "upper": traits.UPPER,
    "title": traits.UPPER | traits.LOWER,
    "mixed": traits.UPPER | traits.LOWER | traits.UNTITLED,
}


@dataclass(frozen=True, slots=True)
class Reading:
    """How a topic is read. A pattern is a glob over `column` or `topic#column`."""

    append: bool = False
    columns: tuple[str, ...] = ()
    exclude_columns: tuple[str, ...] = ()

    def wants(self, topic: str, column: str) -> bool:
        """A pattern that names a nested field also names all that is in it."""

        def is_named(patterns: tuple[str, ...]) -> bool:
            globs = (one.rpartition("#")[2] for one in patterns)
            return any(fnmatchcase(column, one) or fnmatchcase(column, f"{one}.*") for one in globs)

        own = self.of(topic)
        return (not own.columns or is_named(own.columns)) and not is_named(own.exclude_columns)

    def of(self, topic: str) -> Self:
        """This reading without the patterns that are for other topics."""

        def own(patterns: tuple[str, ...]) -> tuple[str, ...]:
            found = (p for p in patterns if fnmatchcase(topic, p.rpartition("#")[0] or "*"))
            return tuple(sorted(found))

        return replace(self, columns=own(self.columns), exclude_columns=own(self.exclude_columns))


@dataclass(slots=True)
class Column:
    """`filled` counts its cells, `cells` the distinct ones, and `values` those once normalised.

    One that was dropped has no name, and its cells stay in the rows until those are replaced.
    A `stale` column waits to be written to the index whole. `words` is the length of its records,
    and those without traits count as having `assumed_traits`. `ends` and `density` describe its
    integers, and are exact only just after a refresh.

    `quirks` names what it has had: `lists`, `blanks` and `overlong` cells, which are no values,
    and `tags`, which are spellings other than the normal one. `maybe_padded` counts the records
    from before format 4 that stand for padded cells and perhaps for unpadded ones too.
    """

    name: str
    counts: ChunkList = field(default_factory=ChunkList)
    filled: int = 0
    stale: bool = False
    cells: int = 0
    values: int = 0
    words: int = 7
    type: str = ""
    census: dict[int, int] = field(default_factory=dict)
    assumed_traits: int = 0
    ends: list[int] = field(default_factory=list)
    density: float = 0.0
    loose: Loosening = field(default_factory=Loosening)
    quirks: list[str] = field(default_factory=list)
    maybe_padded: int = 0

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> Self:
        counts = ChunkList.from_fields(fields.pop("counts"))
        if shape := fields.pop("shape", None):  # Format 1 knew only what the whole was like.
            assumed, size = _traits_like(shape), counts.records
            fields |= {"cells": size, "values": size, "assumed_traits": assumed, "loose": {}}
            fields |= {"census": {assumed: size} if size else {}}
            fields |= {"ends": shape["ends"], "density": shape["density"]}
        fields["census"] = {int(bits): count for bits, count in fields["census"].items()}
        if "quirks" not in fields:
            padded = (count for bits, count in fields["census"].items() if bits & traits.PADDED)
            fields |= {"quirks": ["tags"], "maybe_padded": sum(padded)}
        return cls(counts=counts, loose=Loosening(**fields.pop("loose")), **fields)

    def add_integers(self, ordered: Counts) -> None:
        if len(ordered):
            self.density = self.density if self.ends else integer_shape(ordered)["density"]
            ends = [int(ordered[0]), int(ordered[-1]), *self.ends]
            self.ends = [min(ends), max(ends)]

    def numbers(self, *, is_exact: bool = False) -> dict[str, Any]:
        """The column's `integer_shape`.

        The density is never less than that over the whole range.
        """
        if not self.ends:
            return {}
        (low, high), density = self.ends, self.density
        if not is_exact and low < high:
            density = round(min(max(density, (self.values - 1) / (high - low)), 1.0), 4)
        return {"density": density, "low": magnitude(low), "high": magnitude(high)}


def _traits_like(shape: dict[str, Any]) -> int:
    """The traits that give each of a column's cells the shape that format 1 stored for all."""
    kinds, total = shape["kinds"], sum(shape["kinds"].values())
    numbers = kinds.get("integer", 0) + kinds.get("decimal", 0)
    shares = {
        traits.DECIMAL: numbers,
        **{bit: kinds.get(kind, 0) for kind, bit in _KIND_TRAITS.items()},
        **dict(zip(traits.CODES, shape["codes"], strict=True)),
    }
    bits = sum(bit for bit, count in shares.items() if count and count >= _MOSTLY * total)
    return bits | _CASE_TRAITS[shape["case"]] | saved_traits(shape["spelling"])


@dataclass(slots=True)
class KeyPart:
    """Records that are kept only while a wanted key needs them. `key` is that part of the key.

    `behind` has the next offset of each partition that must be read again to complete them.
    `is_new` holds until the stored cells have given what they can. `live` is how many records
    stayed when those of cells that had left were last freed. `recent` is as in `Head`.
    """

    key: Key
    records: ChunkList = field(default_factory=ChunkList)
    behind: dict[str, int] = field(default_factory=dict)
    is_new: bool = True
    live: int = 0
    recent: list[ChunkList] = field(default_factory=list)

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> Self:
        records, *recent = map(ChunkList.from_fields, [fields["records"], *fields["recent"]])
        fields |= {"key": Key.from_dict(fields["key"]), "records": records, "recent": recent}
        return cls(**fields)

    @property
    def is_of_rows(self) -> bool:
        """Whether it counts rows without a key. Otherwise it has one column's stepped cells."""
        return not self.key.is_one_column

    @property
    def words(self) -> int:
        return 4 + 2 * len(self.key.used) if self.is_of_rows else 5


@dataclass(slots=True)
class Version:
    """One set of a table's fields. `now` has those that have changed, and `origins` the database
    tables that have sent it.
    """

    fields: list[str]
    since: Order
    now: dict[str, str] = field(default_factory=dict)
    origins: list[str] = field(default_factory=list)


@dataclass(slots=True)
class Truncate:
    """A table's last truncate, and its record."""

    order: Order
    timestamp_ms: int
    partition: int
    offset: int


@dataclass(slots=True)
class Head:
    """`commits` is also the table's position in the index, once the index has caught up.

    `positions` has the next offset of each partition. `moved` has the cells of the last few rows
    whose key changed, and `parked` their records. `origins` are the database tables that the topic
    carries. For each, `applied` has how far each partition had been read when another's truncate
    took it back. Rows from before format 3 are `unmarked`: they do not say which table they are of.

    `marks` has the `Mark` of each partition, which shows whether Kafka has lost what was read.

    `fields`, `types` and `defaults` describe the newest of the `versions` of the table's columns.
    `key_names` has each list of names that the key's fields have had.

    `recent` has the latest changes to rows without a key, by which a replay is known.
    `key_parts` are by the digests of their keys.
    """

    topic_id: str = ""
    reading: Reading = field(default_factory=Reading)
    commits: int = 0
    positions: dict[str, int] = field(default_factory=dict)
    marks: dict[str, list[int]] = field(default_factory=dict)
    rows: int = 0
    columns: list[Column] = field(default_factory=list)
    keyed: ChunkList = field(default_factory=ChunkList)
    listed: ChunkList = field(default_factory=ChunkList)
    moved: dict[str, list[list[int]]] = field(default_factory=dict)
    parked: dict[str, list[int]] = field(default_factory=dict)
    origins: list[str] = field(default_factory=list)
    truncates: dict[str, Truncate] = field(default_factory=dict)
    applied: dict[str, dict[str, int]] = field(default_factory=dict)
    fields: list[str] = field(default_factory=list)
    types: list[str] = field(default_factory=list)
    defaults: list[str] = field(default_factory=list)
    versions: list[Version] = field(default_factory=list)
    key_names: list[list[str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    recent: list[ChunkList] = field(default_factory=list)
    key_parts: dict[str, KeyPart] = field(default_factory=dict)
    has_unmarked_rows: bool = False
    is_unfollowed: bool = False

    @property
    def size_bytes(self) -> int:
        """The size of the table's live records. Dead ones may add up to half."""
        words = sum(column.counts.records * column.words for column in self.columns)
        words += sum(part.records.records * part.words for part in self.key_parts.values())
        words += RECENT_WORDS * sum(listed.records for listed in self.recent)
        return (
            8 * self.keyed.records * (1 + len(self.columns)) + 24 * self.listed.records + 4 * words
        )

    @property
    def keyless_rows(self) -> int:
        return self.rows - self.keyed.records

    def place_of(self, name: str) -> int | None:
        """The position of the column that a key means by this name."""
        names = [column.name for column in self.columns]
        return names.index(found) if (found := column_named(name, names, "")) else None

    def note(self, *notes: str) -> None:
        self.notes += [note for note in dict.fromkeys(notes) if note not in self.notes]

    def profile(self, place: int) -> Profile:
        """A column's profile, without the facts that only a refresh makes."""
        column = self.columns[place]
        rows = max(self.rows, column.filled)  # A list gives a row several cells.
        shape = shape_of(column.census, column.numbers())
        return Profile(
            distinct=column.cells, rows=rows, nulls=rows - column.filled, position=place, **shape
        )

    def to_bytes(self) -> bytes:
        def fields(one: Any) -> dict[str, Any]:
            if isinstance(one, Key):
                return one.to_dict()
            return {name: getattr(one, name) for name in one.__slots__}

        return json.dumps({"format": FORMAT, **fields(self)}, default=fields).encode()

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        fields = json.loads(data)
        if (written_in := fields.pop("format")) > FORMAT:
            raise Mismatch("A newer joinable follows this table. Upgrade joinable.")
        truncate = fields.pop("truncate", None)
        head, reading = cls(**fields), fields["reading"]
        head.has_unmarked_rows |= written_in < 3 and head.rows > 0
        head.truncates = {
            origin: Truncate(Order(**one.pop("order")), **one)
            for origin, one in fields.get("truncates", {}).items()
        }
        if truncate:  # Up to format 2, it was of every table.
            place, ms, partition = truncate
            order = Order(place) if place >= _LEAST_TIME_US else Order(1_000 * ms, place)
            head.truncates[""] = Truncate(order, ms, partition, -1)
        head.reading = Reading(reading.pop("append"), **{n: tuple(v) for n, v in reading.items()})
        head.keyed, head.listed = (ChunkList.from_fields(fields[n]) for n in ("keyed", "listed"))
        head.columns = list(map(Column.from_fields, fields["columns"]))
        head.recent = list(map(ChunkList.from_fields, fields.get("recent", ())))
        head.key_parts = {
            id: KeyPart.from_fields(one) for id, one in fields.get("key_parts", {}).items()
        }
        head.versions = [
            Version(since=Order(**one.pop("since")), **one) for one in fields.get("versions", ())
        ]
        return head
