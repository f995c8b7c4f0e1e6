"""What a join matched, and what it did not."""

from dataclasses import dataclass

from joinable_index.serialisation import Serialisable
from joinable_query.relationships.link import Relationship


@dataclass(frozen=True, slots=True)
class Unmatched:
    """A key with no parent, and the parent's key that is most like it, if any is."""

    value: str
    rows: int
    partner: str | None = None
    similarity: float | None = None


@dataclass(frozen=True, slots=True)
class JoinReport(Serialisable):
    """How a join went.

    Of the child's `rows`, some are `matched`, some are `empty`, and the rest found no parent.

    A row is empty if it has no key, or refers to another table. `ambiguous` counts the matched rows
    that several parents fitted, and `mapped` those that matched by the mapping file. `unmatched`
    has the commonest keys without a parent.
    """

    link: Relationship
    rows: int
    matched: int
    empty: int
    ambiguous: int
    mapped: int
    unmatched: list[Unmatched]
    warnings: list[str]
