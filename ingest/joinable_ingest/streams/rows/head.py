"""What is stored of a followed table besides its rows and counts: one small JSON object."""

import json
import re
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from typing import Any, Self

from joinable_index.errors import Mismatch
from joinable_index.values.profiles import SPELLINGS, Case, Kind, Profile, Spelling, magnitude
from joinable_ingest.streams.rows.pages import Extent

FORMAT = 1

_STRAY_SHARE = 0.05
_integers_in = re.compile(r"(?m)^-?\d{1,18}$").findall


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
        """Without the patterns that are for other topics."""

        def own(patterns: tuple[str, ...]) -> tuple[str, ...]:
            found = (p for p in patterns if fnmatchcase(topic, p.rpartition("#")[0] or "*"))
            return tuple(sorted(found))

        return replace(self, columns=own(self.columns), exclude_columns=own(self.exclude_columns))


@dataclass(slots=True)
class Shape:
    """What the values that ever entered a column were like. Those that left had no text."""

    kinds: dict[Kind, int] = field(default_factory=dict)
    ends: list[int] = field(default_factory=list)
    density: float = 0.0
    codes: list[int] = field(default_factory=lambda: [0, 0, 0])
    case: Case = "none"
    spelling: list[Spelling] = field(default_factory=list)

    def add(self, texts: set[str], saved: set[Spelling]) -> None:
        new = Profile.of(texts, saved=saved)
        self.kinds[new.kind] = count = self.kinds.get(new.kind, 0) + len(texts)
        if new.kind == "integer" and (numbers := list(map(int, _integers_in("\n".join(texts))))):
            self.ends = [min(numbers + self.ends), max(numbers + self.ends)]
            self.density += (new.density * (len(numbers) > 1) - self.density) * len(texts) / count
        self.codes = [a + b for a, b in zip(self.codes, new.codes, strict=True)]
        if new.case not in ("none", self.case):
            self.case = new.case if self.case == "none" else "mixed"
        self.spelling = [one for one in SPELLINGS if one in {*self.spelling, *new.spelling}]

    def profile(self, distinct: int, rows: int, nulls: int, position: int) -> Profile:
        kind, shape = self._kind(), dict[str, Any]()
        if kind == "integer" and self.ends:
            low, high = self.ends
            # Values that came in order show the density in each batch, and others over the range.
            density = min(max(self.density, distinct / (high - low + 1)), 1.0)
            shape = {"density": density, "low": magnitude(low), "high": magnitude(high)}
        elif kind in ("text", "uuid", "boolean"):
            codes = tuple(min(count, distinct, 26**n) for n, count in enumerate(self.codes, 1))
            shape = {"codes": codes, "case": self.case}
        spelling = tuple(one for one in self.spelling if kind != "text" or one != "quoted")
        return Profile(kind, distinct, rows, nulls, position, **shape, spelling=spelling)

    def _kind(self) -> Kind:
        kinds = dict(self.kinds)
        if kinds.get("decimal", 0) > _STRAY_SHARE * kinds.get("integer", 0):
            kinds["decimal"] += kinds.pop("integer", 0)
        kind: Kind = max(kinds, key=kinds.__getitem__, default="text")
        return kind if kinds.get(kind, 0) >= (1 - _STRAY_SHARE) * sum(kinds.values()) else "text"


@dataclass(slots=True)
class Column:
    """`filled` counts its cells. A `stale` one waits to be written to the index whole."""

    name: str
    counts: Extent = field(default_factory=Extent)
    filled: int = 0
    shape: Shape = field(default_factory=Shape)
    stale: bool = False


@dataclass(slots=True)
class Head:
    """`commits` is also the table's position in the index, once the index has caught up.

    `positions` has the next offset of each partition. `moved` has the cells of the last few rows
    whose key changed, and `truncate` the order and time of the last truncate.
    """

    topic_id: str = ""
    reading: Reading = field(default_factory=Reading)
    commits: int = 0
    positions: dict[str, int] = field(default_factory=dict)
    rows: int = 0
    columns: list[Column] = field(default_factory=list)
    keyed: Extent = field(default_factory=Extent)
    listed: Extent = field(default_factory=Extent)
    moved: dict[str, list[list[int]]] = field(default_factory=dict)
    truncate: list[int] = field(default_factory=list)
    is_unfollowed: bool = False

    @property
    def size_bytes(self) -> int:
        """Of its records, to which Redis adds about a third."""
        values = sum(column.counts.records for column in self.columns)
        return (
            8 * self.keyed.records * (1 + len(self.columns))
            + 24 * self.listed.records
            + 12 * values
        )

    def profile(self, place: int) -> Profile:
        column = self.columns[place]
        rows = max(self.rows, column.filled)  # A list gives a row several cells.
        return column.shape.profile(column.counts.records, rows, rows - column.filled, place)

    def to_bytes(self) -> bytes:
        def fields(one: Any) -> dict[str, Any]:
            return {name: getattr(one, name) for name in one.__slots__}

        return json.dumps({"format": FORMAT, **fields(self)}, default=fields).encode()

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        fields = json.loads(data)
        if fields.pop("format") != FORMAT:
            raise Mismatch("A newer joinable follows this table. Upgrade joinable.")
        head, reading = cls(**fields), fields["reading"]
        head.reading = Reading(reading.pop("append"), **{n: tuple(v) for n, v in reading.items()})
        head.keyed, head.listed = Extent(**fields["keyed"]), Extent(**fields["listed"])
        head.columns = [
            Column(**one | {"counts": Extent(**one["counts"]), "shape": Shape(**one["shape"])})
            for one in fields["columns"]
        ]
        return head
