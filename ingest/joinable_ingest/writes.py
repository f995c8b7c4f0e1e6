"""A write as a user gives it: still values, not yet hashed under any index's settings."""

from collections.abc import Sequence, Set
from dataclasses import dataclass, field, replace

from joinable_index.decisions import Decision
from joinable_index.definition import Definition
from joinable_index.errors import InvalidInput
from joinable_index.sketches.signature import Signature
from joinable_index.store.catalogue import StoredTable
from joinable_index.store.changes import Change, Labels, Op
from joinable_index.values import Values, portable
from joinable_index.values.cells import Hasher
from joinable_index.values.packed import Packed
from joinable_index.values.profiles import Profile
from joinable_index.values.row_counts import RowCounts


@dataclass(frozen=True, slots=True)
class Write:
    """One upsert, add, remove, delete or decision. The last two have no values."""

    id: str
    values: Values | Signature | None
    op: Op = "upsert"
    version: int | None = None
    labels: Labels = field(default_factory=Labels)
    ttl: float | None = None
    profile: Profile | None = None
    decision: Decision | None = None

    @classmethod
    def deciding(cls, decision: Decision) -> "Write":
        return cls(decision.id, None, "decide", decision=decision)

    def __post_init__(self) -> None:
        if self.op not in (("decide",) if self.decision else ("upsert", "add", "remove", "delete")):
            raise InvalidInput(
                f"A write's op is upsert, add or delete, or remove; got {self.op!r:.60}."
            )
        if not isinstance(self.labels, Labels):
            raise InvalidInput("A write's labels must be a joinable.Labels.")
        if not isinstance(self.profile, Profile | None):
            raise InvalidInput("A write's profile must be a joinable.Profile.")

    def change(self, definition: Definition) -> Change:
        if self.decision:
            return self.signed(None)
        values = () if self.values is None else self.values
        signature = (
            None if self.op == "delete" else definition.sign(values, meaning=self.op != "remove")
        )
        change = self.signed(signature)
        if self.profile and self.profile.row_counts and isinstance(values, list | Set):
            return replace(change, profile=_counted_under(definition, self.profile, values))
        return change

    def signed(self, signature: Signature | None) -> Change:
        given = self.id, self.op, signature, self.version, self.labels, self.ttl
        return Change(*given, profile=self.profile, decision=self.decision)


def _counted_under(definition: Definition, profile: Profile, values: Values) -> Profile:
    """A reader that knew no index listed its row counts by the usual hashes."""
    if not (hasher := definition.hasher()).digest:
        return profile
    if (counts := RowCounts.from_bytes(profile.row_counts)).hashing:
        return profile
    cells = Packed.of(portable(values))
    moved = counts.rehashed(Hasher().values(cells)[0], hasher.values(cells)[0], hasher.digest)
    return replace(profile, row_counts=moved.to_bytes() if moved else b"")


def tagging(table: StoredTable, tags: Sequence[str]) -> list[Write]:
    """The writes that replace a table's tags. Adding no values changes only a column's labels."""
    labels = Labels(tags=(tags,) if isinstance(tags, str) else tuple(tags or ()))
    return [Write(column.id, (), "add", labels=labels) for column in table.columns]
