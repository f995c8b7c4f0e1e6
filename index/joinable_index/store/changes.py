"""A write to one domain or decision, and the rules that decide whether it takes effect."""

import time
from dataclasses import dataclass, field, replace
from operator import is_
from typing import Any, Literal, NamedTuple

from joinable_index import limits
from joinable_index.arrays import without
from joinable_index.comments import checked_comment
from joinable_index.decisions import ID_PREFIX, Decision
from joinable_index.definition import Definition
from joinable_index.errors import InvalidInput
from joinable_index.meaning.vectors import Vector
from joinable_index.sketches.signature import Signature
from joinable_index.values.profiles import NEARLY_UNIQUE, Profile

# Users write the first five.
# A restore brings an id's state from a backup, with the version and origin of its last write.
Op = Literal["upsert", "add", "remove", "delete", "decide", "expire", "restore"]

# How long a delete without a version is remembered, to stop the replay of older dead letters.
TOMBSTONE_MS = 30 * 86_400_000


def now_ms() -> int:
    return time.time_ns() // 1_000_000


class Origin(NamedTuple):
    """When a write was made and, if it came from Kafka, where in which log it stands."""

    timestamp_ms: int
    log: str = ""
    offset: int = 0

    def follows(self, other: "Origin") -> bool:
        if self.log and self.log == other.log:
            return self.offset > other.offset
        return self.timestamp_ms > other.timestamp_ms

    def is_beside(self, other: "Origin") -> bool:
        """Whether the two are in different partitions of one topic."""
        topic = self.log.rpartition(":")[0]
        return self.log != other.log and bool(topic) and topic == other.log.rpartition(":")[0]


class Labels(NamedTuple):
    """What a writer says about a domain besides its values. None means not said.

    A `comment` is the source's own, and a `description` comes from a project such as dbt's and
    outranks it. Those of a table are on one of its columns.
    """

    table: str | None = None
    column: str | None = None
    unique: bool | None = None
    tags: tuple[str, ...] | None = None
    comment: str | None = None
    table_comment: str | None = None
    description: str | None = None
    table_description: str | None = None

    def checked(self) -> "Labels":
        for what, name in (("table name", self.table), ("column name", self.column)):
            if name is not None:
                limits.checked_name(name, what)
        tidy: dict[str, Any] = {
            name: checked_comment(text)
            for name in COMMENTS
            if (text := getattr(self, name)) is not None
        }
        if self.tags is not None:
            if isinstance(self.tags, str) or len(self.tags) > limits.TAGS:
                raise InvalidInput(f"Tags must be a list of at most {limits.TAGS} names.")
            tidy["tags"] = tuple(limits.checked_name(tag, "tag") for tag in self.tags)
        return self._replace(**tidy) if tidy else self

    def named_by(self, id: str) -> "Labels":
        """An id of the form table#column gives both names, where the writer gave neither."""
        table, _, column = id.partition("#")
        if self.table is None and self.column is None and table and column:
            return self._replace(table=table, column=column)
        return self

    def over(self, older: "Labels") -> "Labels":
        merged: list[Any] = [a if a is not None else b for a, b in zip(self, older, strict=True)]
        return Labels(*merged)

    @property
    def lasting(self) -> "Labels":
        """Those that no reader of the table knows, and that reading it again must not wipe."""
        return Labels(
            tags=self.tags, description=self.description, table_description=self.table_description
        )


COMMENTS = ("comment", "table_comment", "description", "table_description")


@dataclass(frozen=True, slots=True)
class Domain:
    """A stored domain. Where `unread` counts some values, the signature has only the others."""

    signature: Signature
    labels: Labels = field(default_factory=Labels)
    expires_ms: int = 0
    profile: Profile | None = None
    unread: int | None = None
    keeps_rows: bool = False

    @property
    def size(self) -> int:
        return self.signature.size + (self.unread or 0)


class History(NamedTuple):
    """What is remembered of an id's last write, even after a delete.

    `only_amends` says that the origin's log has only added and removed values so far.
    """

    version: int | None
    origin: Origin
    only_amends: bool = False


class State(NamedTuple):
    domain: Domain | None
    history: History | None
    decision: Decision | None = None

    @property
    def due_ms(self) -> int:
        """When the domain or its tombstone is to be removed; 0 for never."""
        if self.domain:
            return self.domain.expires_ms
        if self.history and self.history.version is None and not self.decision:
            return self.history.origin.timestamp_ms + TOMBSTONE_MS
        return 0


@dataclass(frozen=True, slots=True)
class Change:
    id: str
    op: Op
    signature: Signature | None = None
    version: int | None = None
    labels: Labels = field(default_factory=Labels)
    ttl_seconds: float | None = None
    origin: Origin = field(default_factory=lambda: Origin(now_ms()))
    replayed: bool = False
    restored_expiry_ms: int = 0
    restored_amends: bool = False
    profile: Profile | None = None
    # What an `add` takes out in the same step, and whether the stored row hashes outlast it.
    removed: Signature | None = None
    keeps_rows: bool = False
    decision: Decision | None = None

    def checked(self, definition: Definition) -> "Change":
        """Refuse a bad change, and cut its signature down to what the index stores."""
        if self.decision:
            return self._with_decision(self.decision.checked())
        if limits.checked_name(self.id).startswith(ID_PREFIX):
            raise InvalidInput(f"Ids that begin with {ID_PREFIX} are decisions'. Choose another.")
        version, ttl, signature = self.version, self.ttl_seconds, self.signature
        if version is not None:
            version = limits.checked_integer(version, "version", 0, limits.VERSION)
        if ttl is not None:
            ttl = limits.checked_number(ttl, "ttl", 0.001, limits.TTL_SECONDS)
        labels, profile = self.labels.checked(), self.profile and self.profile.checked()
        if profile and profile.rows and labels.unique is None:
            labels = labels._replace(unique=profile.distinct == profile.rows - profile.nulls)
        if signature is not None:
            if not signature.size and self.op in ("upsert", "restore"):
                raise no_values(self.id)
            if self.op == "remove":
                signature = _removable(signature, definition)
            else:
                signature = definition.storable(signature, is_key=may_be_key(labels, profile))
        given = self.signature, self.labels, self.profile, self.version, self.ttl_seconds
        if all(map(is_, (signature, labels, profile, version, ttl), given)):
            return self
        settled: dict[str, Any] = {"signature": signature, "labels": labels, "profile": profile}
        return replace(self, version=version, ttl_seconds=ttl, **settled)

    def _with_decision(self, decision: Decision) -> "Change":
        if not decision.child_columns:
            raise InvalidInput("A decision must name the link's columns. Give one or more of each.")
        dated = replace(decision, decided_ms=decision.decided_ms or self.origin.timestamp_ms)
        return replace(self, id=decision.id, decision=dated)

    def applied_to(self, state: State, definition: Definition) -> State | None:
        """The state after this change, or None if something newer is there already."""
        domain, history, _ = state
        if self.op == "expire":
            if not 0 < state.due_ms <= self.origin.timestamp_ms:
                return None
            return _deleted(history) if domain else State(None, None)
        if self.op == "restore":
            return self._restored_over(history)
        if history and self._is_part_of(history):
            return None
        version = history.version if history else None
        if self.version is not None and version is not None:
            if self.version <= version:
                return None
        elif self.replayed and history and not self.origin.follows(history.origin):
            return None
        elif history and not self.replayed and self._is_overtaken(history):
            return self._amending_late(state, definition) if history.only_amends else None
        if self._only_labels():
            # It must not count as a later write, or it would beat replayed and imported values.
            if not domain:
                return state
            labels, profile = self.labels.over(domain.labels), self.profile or domain.profile
            domain = replace(domain, labels=labels, profile=profile, keeps_rows=self.keeps_rows)
            return State(domain, history)
        was_logged = bool(history and history.origin.log)
        continues = not history or history.only_amends or history.origin.log != self.origin.log
        version = version if self.version is None else self.version
        amends = self.op in ("add", "remove") and continues and version is None
        history = History(version, self.origin, amends)
        if self.decision:
            decision = self.decision.over(state.decision)
            return State(None, history, decision) if decision else None
        if self.signature is None:
            return State(None, history) if was_logged else _deleted(history)
        if domain and 0 < domain.expires_ms <= self.origin.timestamp_ms:
            domain = None
        if self.op != "remove":
            domain = self._written_over(domain, self.signature, definition)
            if domain and self.removed:
                domain = self._removed_from(domain, self.removed, definition)
            return State(
                domain and replace(domain, keeps_rows=True) if self.keeps_rows else domain, history
            )
        domain = domain and self._removed_from(domain, self.signature, definition)
        return State(domain, history) if domain or was_logged else _deleted(history)

    def _only_labels(self) -> bool:
        adds_nothing = self.op == "add" and not (self.signature and self.signature.size)
        return adds_nothing and self.version is None and not (self.ttl_seconds or self.removed)

    def _is_overtaken(self, history: History) -> bool:
        """Adding partitions moves an id, and its old partition may be read after its new one."""
        ours, theirs = self.origin, history.origin
        return ours.is_beside(theirs) and ours.timestamp_ms < theirs.timestamp_ms

    def _amending_late(self, state: State, definition: Definition) -> State | None:
        """The newer writes were meant to build on this one, so its values join theirs."""
        if self.signature is None:
            return None
        late = replace(self, op="remove" if self.op == "remove" else "add")
        after = late.applied_to(State(state.domain, None), definition)
        return after and State(after.domain, state.history)

    def _is_part_of(self, history: History) -> bool:
        """A restored domain can be ahead of the log position that was restored with it."""
        same_log = bool(self.origin.log) and self.origin.log == history.origin.log
        return same_log and not self.replayed and not self.origin.follows(history.origin)

    def _restored_over(self, history: History | None) -> State | None:
        version = self.version
        if history:
            if version is None or history.version is None or version == history.version:
                newer = self.origin.follows(history.origin)
            else:
                newer = version > history.version
            if not newer:
                return None
            version = history.version if version is None else version
        domain = None
        if self.signature:
            domain = Domain(self.signature, self.labels, self.restored_expiry_ms, self.profile)
        return State(domain, History(version, self.origin, self.restored_amends), self.decision)

    def _written_over(
        self, old: Domain | None, signature: Signature, definition: Definition
    ) -> Domain | None:
        if self.op == "add" and old:
            return self._changed(old, _merged(old, signature), definition)
        labels = self.labels.named_by(self.id)
        if old:
            labels = labels.over(old.labels.lasting)
        return (
            Domain(signature, labels, self._expiry_ms(), self.profile) if signature.size else None
        )

    def _removed_from(self, old: Domain, gone: Signature, definition: Definition) -> Domain | None:
        if not old.signature.whole:
            raise Refused(
                self,
                f"Values cannot be removed from {self.id!r:.100}: the index keeps only "
                f"{len(old.signature.hashes):,} of its {old.size:,} values, and so cannot tell "
                "what would remain. Upsert the whole domain, or use an index with a greater keep.",
            )
        hashes = without(old.signature.hashes, gone.hashes)
        if not len(hashes) + (old.unread or 0):
            return None
        rest = Signature(len(hashes), hashes, hashing=gone.hashing, vector=old.signature.vector)
        return self._changed(old, rest, definition)

    def _changed(self, old: Domain, signature: Signature, definition: Definition) -> Domain:
        # A profile describes the whole column, so other values outdate the old one.
        profile = self.profile or (old.profile if signature.size == old.signature.size else None)
        labels, expires_ms = self.labels.over(old.labels), self._expiry_ms() or old.expires_ms
        if old.unread is None:
            is_key = may_be_key(labels, profile) or len(old.signature.hashes) > definition.keep
            signature = definition.storable(signature, is_key=is_key)
        return Domain(signature, labels, expires_ms, profile, old.unread)

    def _expiry_ms(self) -> int:
        return self.origin.timestamp_ms + round(1000 * self.ttl_seconds) if self.ttl_seconds else 0


class Refused(InvalidInput):
    """A change that is wrong only for what the index holds."""

    def __init__(self, change: Change, message: str) -> None:
        super().__init__(message)
        self.change = change


def may_be_key(labels: Labels, profile: Profile | None) -> bool:
    """Whether a column could be either end of a join by key, so that all its hashes matter."""
    if not profile:
        return labels.unique is not False
    is_distinct = profile.distinct >= NEARLY_UNIQUE * (profile.rows - profile.nulls)
    return profile.kind in ("integer", "uuid") or (profile.kind == "text" and is_distinct)


def _merged(old: Domain, added: Signature) -> Signature:
    """The old values are gone, so the vectors are mixed by how many values are new."""
    merged = old.signature.merge(added)
    if not (merged.vector and added.vector):
        return merged
    ours, theirs = Vector.from_bytes(merged.vector), Vector.from_bytes(added.vector)
    new_share = 1 - old.size / (merged.size + (old.unread or 0))
    return replace(merged, vector=ours.mixed(theirs, new_share).to_bytes())


def _removable(signature: Signature, definition: Definition) -> Signature:
    definition.hashing.require(signature.hashing)
    if not definition.keep:
        raise InvalidInput(
            "The classic profile keeps no values, so none can be removed. Upsert the whole domain."
        )
    if not signature.whole:
        raise InvalidInput(
            f"The signature keeps {len(signature.hashes):,} of the {signature.size:,} values to "
            "remove. Send the values."
        )
    return signature


def no_values(id: str) -> InvalidInput:
    return InvalidInput(
        f"The domain {id!r:.100} has no values: nulls and empty text do not count. "
        "To remove a domain, delete it."
    )


def _deleted(history: History | None) -> State:
    """Keep a tombstone only where a late or replayed write could bring the domain back."""
    worth_keeping = history and (history.version is not None or history.origin.log)
    return State(None, history if worth_keeping else None)
