"""The route that reads a broken link's tables, and gives out the keys that break it."""

from dataclasses import dataclass

from fastapi import APIRouter, Response

from joinable.web.backend import Using
from joinable.web.guard import SEEING_ROWS, Body
from joinable.web.replies import json_body, reply
from joinable_index.decisions import Decision
from joinable_index.errors import UnknownDomain
from joinable_index.kafka.messages import Message
from joinable_index.serialisation import Serialisable
from joinable_query.model.evidence import Evidence
from joinable_query.relationships.health.watches import WatchList

router = APIRouter(prefix="/v1", tags=["relationships"], dependencies=SEEING_ROWS)


class EvidenceRequest(Message):
    """A watched link, with its tables' whole ids."""

    child: str
    child_columns: list[str]
    parent: str
    parent_columns: list[str]


@dataclass(frozen=True, slots=True)
class EvidenceReply(Serialisable):
    """It is empty if the link holds at its source."""

    evidence: tuple[Evidence, ...]


@router.post("/evidence", response_model=EvidenceReply, openapi_extra=json_body(EvidenceRequest))
def evidence(backend: Using, body: Body) -> Response:
    """The rows at fault of a broken link, with their commonest keys. It needs --allow-rows."""
    link = EvidenceRequest.from_json(body)
    columns, keys = tuple(link.child_columns), tuple(link.parent_columns)
    ends = Decision("confirm", link.child, columns, link.parent, keys).checked().ends
    if ends not in backend.index.store.companion(WatchList).current().watches:
        raise UnknownDomain(f"The link from {ends} is not watched. Name one that verify lists.")
    return reply(EvidenceReply(backend.index.evidence(ends)).to_dict())
