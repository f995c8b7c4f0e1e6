"""Requests as JSON messages, whose fields and schema are made from each request's class."""

import inspect
from collections.abc import Iterable, Sequence
from dataclasses import MISSING, fields
from functools import cache
from typing import Annotated, Any, Literal, TypeVar

from pydantic import Field, create_model

from joinable_index.decisions import Decision
from joinable_index.errors import InvalidInput
from joinable_index.kafka.messages import DecisionFields, Message, parsed
from joinable_query.requests import (
    contents,
    find,
    maps,
    relationships,
    review,
    searches,
    suggestions,
)
from joinable_query.requests.request import Request

Kind = TypeVar("Kind", bound=Request[Any])

# A request that is listed here is offered over Kafka, HTTP and MCP.
REQUESTS: dict[str, type[Request[Any]]] = {
    kind.op: kind
    for kind in (
        searches.SearchRequest,
        searches.TableRequest,
        searches.SimilarRequest,
        find.FindRequest,
        relationships.RelationshipsRequest,
        relationships.PathRequest,
        relationships.PathsRequest,
        relationships.SchemaRequest,
        maps.MapRequest,
        suggestions.SuggestionsRequest,
        maps.LinkSqlRequest,
        maps.StandingsRequest,
        maps.HealthRequest,
        review.QuestionsRequest,
        review.DecisionsRequest,
        review.LastDecisionsRequest,
        review.DraftRequest,
        review.JoinsRequest,
        review.VerifyRequest,
        contents.PairsRequest,
        contents.TuneRequest,
        contents.DescribeRequest,
        contents.StatsRequest,
    )
}

_Names = Annotated[list[str], Field(fail_fast=True)]
_Decisions = Annotated[list[DecisionFields], Field(fail_fast=True)]
_AS_JSON: dict[object, Any] = {
    Iterable[str]: _Names,
    Iterable[str] | None: _Names | None,
    Sequence[str]: _Names,
    Sequence[str] | None: _Names | None,
    Sequence[int] | None: Annotated[list[int], Field(max_length=2, fail_fast=True)] | None,
    list[Decision]: _Decisions,
    list[Decision] | None: _Decisions | None,
}


@cache
def json_fields(kind: Any) -> dict[str, tuple[Any, Any]]:
    """The type and the default of each field of a request, as JSON has them."""
    return {
        one.name: (
            Annotated[
                _AS_JSON.get(one.type, one.type),
                Field(description=one.metadata.get("meaning"), repr=one.repr),
            ],
            ... if one.default is MISSING else [] if one.default == () else one.default,
        )
        for one in fields(kind)
        if one.name not in kind.left_out
    }


@cache
def message_for(kind: Any) -> type[Message]:
    declared: dict[str, Any] = {"op": (Literal[kind.op], kind.op), **json_fields(kind)}
    return create_model(kind.__name__, __base__=Message, __doc__=inspect.getdoc(kind), **declared)


def kind_of(given: dict[str, Any]) -> type[Request[Any]]:
    if not isinstance(op := given.get("op", "search"), str) or op not in REQUESTS:
        raise InvalidInput(f"The field op must be one of {', '.join(REQUESTS)}.")
    return REQUESTS[op]


def request_of(kind: type[Kind], given: dict[str, Any]) -> Kind:
    """From the fields of a message from outside, all of which are checked."""
    message = message_for(kind).from_fields(given)
    return kind(**{name: value for name, value in message if name not in ("op", "format")})


def request_in(data: bytes) -> Request[Any]:
    return request_of(kind_of(given := parsed(data)), given)


def fields_of(given: Any, kind: type[Request[Any]]) -> dict[str, Any]:
    """The message for a request, or for the options that one is made of.

    Defaults are left out, since an older worker may not know their fields.
    """
    chosen: dict[str, Any] = {} if kind.op == "search" else {"op": kind.op}
    for one in fields(given):
        name, default, value = one.name, one.default, getattr(given, one.name)
        if value != (frozenset() if default == () else default) and name in json_fields(kind):
            if isinstance(value, frozenset | list):
                value = [item.to_dict() if isinstance(item, Decision) else item for item in value]
            chosen[name] = bool(value) if default is False else value
    return chosen
