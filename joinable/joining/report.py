"""What a join matched, and what it did not."""

from dataclasses import dataclass, field

from joinable_index.serialisation import Serialisable
from joinable_query.relationships.link import Relationship


@dataclass(frozen=True, slots=True)
class Unmatched:
    """A key with no parent. It has a `partner` among the parent's keys only if that is sure.

    `similarity` is the confidence in the partner, and `candidates` are the keys that may be meant.
    """

    value: str
    rows: int
    partner: str | None = None
    similarity: float | None = None
    candidates: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Crossed:
    """A bridge, and the rows that found their parent through it."""

    table: str
    rows: int


@dataclass(frozen=True)
class ParentReport(Serialisable):
    """How the join of one parent went. `route` has a text for each of its options `--on`.

    Of the child's `rows`, some are `matched`, some are `empty`, and the `orphans` fit no parent.
    A row is empty if it has no key, or refers to another table. One that is `ambiguous` fits
    several different parents, and is matched only on request. The parent's column `told_apart_by`
    would choose among them, as the option `advice` does.

    Of the matched rows, `mapped` did so by the mapping file, and `similar` by a similar name.
    `unmatched` has the commonest keys without a parent.
    """

    link: Relationship
    rows: int
    matched: int
    empty: int
    ambiguous: int
    mapped: int
    unmatched: list[Unmatched]
    orphans: int
    similar: int
    route: list[str]
    bridges: list[Crossed]
    told_apart_by: str | None
    advice: str | None


@dataclass(frozen=True)
class JoinReport(ParentReport):
    """How a join went. Its own figures are those of the first of its `parents`.

    Given as `on`, the texts in `on` make the same join again. `guarded` counts the cells that got
    an apostrophe, so that no spreadsheet runs them.
    """

    parents: list[ParentReport] = field(default_factory=list)
    on: list[str] = field(default_factory=list)
    rows_written: int = 0
    guarded: int = 0
    warnings: list[str] = field(default_factory=list)
