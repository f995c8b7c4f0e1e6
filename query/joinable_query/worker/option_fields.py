"""A search's options as the fields of a request, and back."""

from collections.abc import Iterable, Sequence
from dataclasses import fields
from typing import Annotated, Any, TypeVar

from pydantic import Field, create_model

from joinable_index.kafka.messages import Message
from joinable_query.search.options import Options

Kind = TypeVar("Kind", bound=Options)

Names = Annotated[list[str], Field(fail_fast=True)]

_AS_JSON: dict[object, Any] = {
    Iterable[str]: Names,
    Iterable[str] | None: Names | None,
    Sequence[int] | None: Annotated[list[int], Field(max_length=2, fail_fast=True)] | None,
}


def message_for(kind: type[Options], *left_out: str) -> Any:
    """A base class for a request, with a field for each option."""
    declared: dict[str, Any] = {
        one.name: (
            _AS_JSON.get(one.type, one.type),
            Field([] if one.default == () else one.default, description=one.metadata["meaning"]),
        )
        for one in fields(kind)
        if one.name not in left_out
    }
    return create_model(kind.__name__, __base__=Message, **declared)


def options_in(request: Message, kind: type[Kind]) -> Kind:
    return kind(**{name: value for name, value in request if name in kind.__dataclass_fields__})


def fields_of(options: Options, request: type[Message]) -> dict[str, Any]:
    """Those that this request takes. Defaults are left out, which older workers may not know."""
    chosen = {}
    for one in fields(options):
        name, default, value = one.name, one.default, getattr(options, one.name)
        if value != (frozenset() if default == () else default) and name in request.model_fields:
            plain = list if isinstance(value, frozenset) else bool if default is False else None
            chosen[name] = plain(value) if plain else value
    return chosen
