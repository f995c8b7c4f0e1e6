"""A write as a user gives it: still values, not yet hashed under any index's settings."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from joinable_index.definition import Definition
from joinable_index.errors import InvalidInput
from joinable_index.sketches.signature import Signature
from joinable_index.store.catalogue import StoredTable
from joinable_index.store.changes import Change, Labels, Op
from joinable_index.values import Values
from joinable_index.values.profiles import Profile


@dataclass(frozen=True, slots=True)
class Write:
    """One upsert, add or delete. A delete has no values."""

    id: str
    values: Values | Signature | None
    op: Op = "upsert"
    version: int | None = None
    labels: Labels = field(default_factory=Labels)
    ttl: float | None = None
    profile: Profile | None = None

    def __post_init__(self) -> None:
        if self.op not in ("upsert", "add", "remove", "delete"):
            raise InvalidInput(
                f"A write's op is upsert, add or delete, or remove; got {self.op!r:.60}."
            )
        if not isinstance(self.labels, Labels):
            raise InvalidInput("A write's labels must be a joinable.Labels.")
        if not isinstance(self.profile, Profile | None):
            raise InvalidInput("A write's profile must be a joinable.Profile.")

    def change(self, definition: Definition) -> Change:
        values = () if self.values is None else self.values
        signature = (
            None if self.op == "delete" else definition.sign(values, meaning=self.op != "remove")
        )
        return self.signed(signature)

    def signed(self, signature: Signature | None) -> Change:
        return Change(
            self.id, self.op, signature, self.version, self.labels, self.ttl, profile=self.profile
        )


def tagging(table: StoredTable, tags: Sequence[str]) -> list[Write]:
    """The writes that replace a table's tags. Adding no values changes only a column's labels."""
    labels = Labels(tags=(tags,) if isinstance(tags, str) else tuple(tags or ()))
    return [Write(column.id, (), "add", labels=labels) for column in table.columns]
