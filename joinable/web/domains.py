"""The routes that write and describe single domains."""

from dataclasses import asdict
from typing import Any

from fastapi import APIRouter, Response
from pydantic import BaseModel

from joinable.web.backend import Backend, Using
from joinable.web.guard import READING, WRITING, Body
from joinable.web.replies import json_body, reply, schema_of
from joinable_index.errors import InvalidInput, LimitExceeded, UnknownDomain
from joinable_index.kafka.messages import parsed
from joinable_index.limits import checked_name
from joinable_index.store.catalogue import StoredColumn
from joinable_ingest.streams.events import DomainEvent
from joinable_ingest.writes import Write

router = APIRouter(prefix="/v1/domains", tags=["domains"])

_BATCH_EVENTS = 10_000
_EVENT = schema_of(DomainEvent)
_NAMED_EVENT = {
    **_EVENT,
    "properties": {"id": {"type": "string"}, **_EVENT["properties"]},
    "required": ["id"],
}
_BATCH = {
    "type": "object",
    "properties": {"events": {"type": "array", "items": _NAMED_EVENT, "maxItems": _BATCH_EVENTS}},
    "required": ["events"],
    "additionalProperties": False,
}


class Written(BaseModel):
    """`applied` leaves out writes that lost to a higher version; null if they went to Kafka."""

    writes: int
    applied: int | None


WRITE_ROUTE: dict[str, Any] = {
    "dependencies": WRITING,
    "response_model": Written,
    "responses": {202: {"model": Written, "description": "Kafka has it; a worker will store it."}},
}


@router.post("", openapi_extra=json_body(_BATCH), **WRITE_ROUTE)
def write_batch(backend: Using, body: Body) -> Response:
    """Make many writes, in order. If one is wrong, none is made."""
    fields = parsed(body)
    if not isinstance(events := fields.pop("events", None), list) or fields:
        raise InvalidInput('A batch is {"events": [{"id": "...", "values": [...]}, ...]}.')
    if len(events) > _BATCH_EVENTS:
        raise LimitExceeded(f"A batch takes at most {_BATCH_EVENTS:,} events. Split it.")
    return written(backend, [_write_of(place, event) for place, event in enumerate(events)])


@router.put("/{id:path}", openapi_extra=json_body(_EVENT), **WRITE_ROUTE)
def put_domain(backend: Using, id: str, body: Body) -> Response:
    """Store a domain, or add or remove values. In the path, write an id's # as %23."""
    return written(backend, [DomainEvent.from_json(body).write(id)])


@router.delete("/{id:path}", **WRITE_ROUTE)
def delete_domain(backend: Using, id: str, version: int | None = None) -> Response:
    """Remove a domain. An unknown id is no error."""
    return written(backend, [Write(id, None, "delete", version)])


@router.get("/{id:path}", dependencies=READING, response_model=StoredColumn)
def get_domain(backend: Using, id: str) -> Response:
    """What the index knows of a domain. It keeps no values."""
    if not (domain := backend.index.store.domain(checked_name(id))):
        raise UnknownDomain(f"No domain has the id {id!r:.200}.")
    labels = domain.labels
    return reply(asdict(StoredColumn(id, labels.column, domain.signature.size, labels.unique)))


def written(backend: Backend, writes: list[Write], **more: Any) -> Response:
    applied = backend.write(writes)
    return reply({"writes": len(writes), "applied": applied, **more}, 202 if backend.log else 200)


def _write_of(place: int, fields: object) -> Write:
    try:
        if not isinstance(fields, dict):
            raise InvalidInput("It must be an object with an id.")
        id = checked_name(fields.pop("id", None))
        return DomainEvent.from_fields(fields).write(id)
    except InvalidInput as error:
        raise type(error)(f"Event {place}: {error}") from None
