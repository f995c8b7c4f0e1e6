"""The domain event: one write as a JSON message. The domain's id travels beside it."""

from dataclasses import replace
from typing import Any, Literal

from pydantic import Field

from joinable_index import limits
from joinable_index.definition import Definition
from joinable_index.errors import InvalidInput
from joinable_index.kafka.messages import (
    ColumnMessage,
    DecisionFields,
    ProfileFields,
    check_size,
    check_value_count,
    encoded,
)
from joinable_index.sketches.signature import Signature
from joinable_index.store.changes import COMMENTS, Change, Labels, Origin, no_values
from joinable_index.values import portable
from joinable_index.values.profiles import Profile
from joinable_ingest.writes import Write

# A change without a signature is checked alike under every definition.
_ANY_INDEX = Definition.new()


class DomainEvent(ColumnMessage):
    """An upsert, add or remove carries either values or a signature. A delete carries neither.

    The op decide carries only a decision on a link.
    """

    op: Literal["upsert", "add", "remove", "delete", "decide"] = "upsert"
    version: int | None = Field(None, description="The higher version wins.")
    table: str | None = None
    column: str | None = None
    unique: bool | None = Field(None, description="Whether no value repeats in the column.")
    tags: list[str] | None = Field(None, max_length=limits.TAGS, fail_fast=True)
    comment: str | None = Field(None, description="What its source says of the column.")
    table_comment: str | None = Field(None, description="The same of its table, on one column.")
    description: str | None = Field(None, description="Outranks comment, and outlasts an upsert.")
    table_description: str | None = Field(None, description="The same for table_comment.")
    ttl: float | None = Field(None, description="Seconds until the domain is removed.")
    profile: ProfileFields = None
    decision: DecisionFields | None = None

    def change(self, id: str, definition: Definition, origin: Origin) -> Change:
        """The checked change that this event asks of an index."""
        return replace(self.write(id).change(definition), origin=origin).checked(definition)

    def write(self, id: str) -> Write:
        if self.decision or self.op == "decide":
            others = self.model_fields_set - {"format", "op", "decision"}
            if not self.decision or self.op != "decide" or others:
                raise InvalidInput("The op decide takes a decision, and nothing else. Give both.")
            return Write.deciding(self.decision)
        columns = (self.values is not None) + (self.signature is not None)
        if self.op == "delete" and columns:
            raise InvalidInput("A delete takes no values and no signature. Leave them out.")
        if self.op != "delete" and columns != 1:
            raise InvalidInput(f"The op {self.op} takes either values or a signature. Give one.")
        tags = None if self.tags is None else tuple(self.tags)
        comments = (getattr(self, name) for name in COMMENTS)
        labels = Labels(self.table, self.column, self.unique, tags, *comments)
        contents = self.contents() if columns else None
        profile = None if self.profile is None else Profile.from_dict(self.profile)
        return Write(id, contents, self.op, self.version, labels, self.ttl, profile)


TOMBSTONE = DomainEvent.model_validate({"op": "delete"})


def event_in(value: bytes | None) -> DomainEvent:
    return TOMBSTONE if value is None else DomainEvent.from_json(value)


def id_of(key: bytes | None) -> str:
    if not key:
        raise InvalidInput("The record has no key. Send the domain's id as the key.")
    try:
        return limits.checked_name(key.decode())
    except UnicodeDecodeError:
        raise InvalidInput("The record's key is not UTF-8. Send the domain's id as text.") from None


def event_of(write: Write) -> bytes | None:
    """A write as a record's value, refused here if any index would refuse it."""
    bare = write.signed(None).checked(_ANY_INDEX)
    if bare.decision:
        return encoded({"op": "decide", "decision": bare.decision.to_dict()})
    if write.op == "delete" and bare.version is None:
        return None
    fields = {
        "op": None if write.op == "upsert" else write.op,
        "version": bare.version,
        "ttl": bare.ttl_seconds,
        **bare.labels._asdict(),
        "profile": bare.profile and bare.profile.to_dict(),
        **({} if write.op == "delete" else _column_fields(write)),
    }
    event = encoded({name: value for name, value in fields.items() if value is not None})
    check_size(len(event))
    return event


def _column_fields(write: Write) -> dict[str, Any]:
    fields: dict[str, Any]
    if isinstance(write.values, Signature):
        size, fields = write.values.size, {"signature": write.values.to_text()}
    else:
        texts = portable(() if write.values is None else write.values)
        size, fields = len(texts), {"values": list(texts)}
        check_value_count(size)
    if not size and write.op == "upsert":
        raise no_values(write.id)
    return fields
