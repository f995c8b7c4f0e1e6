"""The JSON that events and requests are written in, read strictly and without losing a digit."""

import json
from decimal import Decimal
from typing import Annotated, Any, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    WithJsonSchema,
    WrapValidator,
)

from joinable_index import limits
from joinable_index.decisions import Decision
from joinable_index.errors import InvalidInput, LimitExceeded, Mismatch
from joinable_index.sketches.signature import Signature
from joinable_index.values import Values
from joinable_index.values.profiles import CASES, KINDS, SPELLINGS, Place

WIRE_FORMAT = 1

Cell = Annotated[Any, WithJsonSchema({"type": ["string", "number", "boolean", "null"]})]
# Normalisation refuses nested cells, so a list needs neither a second pass here nor a copy.
_ANY_LIST = WrapValidator(lambda cells, check: cells if type(cells) is list else check(cells))

_PROFILE = {
    "type": ["object", "null"],
    "description": "What the column is like, which helps to find its relationships.",
    "properties": {
        "kind": {"enum": list(KINDS)},
        **{name: {"type": "integer"} for name in ("distinct", "rows", "nulls", "position")},
        **{name: {"type": "number"} for name in ("density", "low", "high")},
        "codes": {"type": "array", "items": {"type": "integer"}, "minItems": 3, "maxItems": 3},
        "case": {"enum": list(CASES)},
        "spelling": {"type": "array", "items": {"enum": list(SPELLINGS)}},
        "row_hashes": {"type": "string", "contentEncoding": "base64"},
        "normalised": {"type": "integer"},
        "row_counts": {"type": "string", "contentEncoding": "base64"},
        "type": {"type": "string"},
        "place": {
            "type": "object",
            "properties": {name: {"type": "string"} for name in Place._fields},
            "required": list(Place._fields),
            "additionalProperties": False,
        },
        "empty_columns": {"type": "array", "items": {"type": "string"}},
        "path": {"type": "array", "items": {"type": ["string", "null"]}},
        "forms": {"type": "string", "contentEncoding": "base64"},
        "quirks": {"type": "object"},
        "layout": {"type": "object"},
        "extent": {"type": "object"},
        "live": {"type": "object"},
        "spellings": {"type": "string", "contentEncoding": "base64"},
        "partial": {"type": "boolean"},
    },
    "required": ["kind", "distinct"],
    "additionalProperties": False,
}
# `Profile.from_dict` checks these.
ProfileFields = Annotated[dict[str, Any] | None, WithJsonSchema(_PROFILE)]
DecisionFields = Annotated[Decision, BeforeValidator(Decision.parsed)]

_EXPONENT_DIGITS = 3  # Each step of an exponent becomes a character of the normalised value.
_INTEGER_DIGITS = 100  # Python is slow to read long integers, and refuses the longest.


class Message(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)

    format: int = Field(WIRE_FORMAT, ge=1, description="The version of this message format.")

    @classmethod
    def from_json(cls, data: bytes) -> Self:
        """Read a message from outside. No error repeats one of its values."""
        return cls.from_fields(parsed(data))

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> Self:
        if isinstance(found := fields.get("format"), int) and found > WIRE_FORMAT:
            raise Mismatch(
                f"The message has format {found}, and this release knows format {WIRE_FORMAT}. "
                "Upgrade joinable."
            )
        if unknown := fields.keys() - cls.model_fields.keys():
            raise InvalidInput(
                f"The message has the unknown field {min(unknown)!a:.60}. "
                f"Its fields may be {', '.join(cls.model_fields)}."
            )
        if isinstance(values := fields.get("values"), list):
            check_value_count(len(values))
        plain = {name: float(v) if isinstance(v, Decimal) else v for name, v in fields.items()}
        try:
            return cls.model_validate(plain)
        except ValidationError as error:
            first = error.errors(include_input=False)[0]
            cause = first["msg"].removeprefix("Value error, ").removesuffix(".")
            raise InvalidInput(f"The field {first['loc'][0]} is wrong: {cause}.") from None


class ColumnMessage(Message):
    """A message that may carry a column, as values or as a signature."""

    values: Annotated[list[Cell], _ANY_LIST] | None = Field(
        None, repr=False, description="The column's values."
    )
    signature: str | None = Field(None, repr=False, description="A signature, in base64.")

    def contents(self) -> Values | Signature:
        return self.values or () if self.signature is None else Signature.from_text(self.signature)


def encoded(fields: dict[str, Any]) -> bytes:
    return json.dumps(fields, ensure_ascii=False, separators=(",", ":")).encode(errors="replace")


def check_value_count(count: int) -> None:
    if count > limits.VALUES_PER_MESSAGE:
        raise LimitExceeded(
            f"The message has {count:,} values and the limit is {limits.VALUES_PER_MESSAGE:,}. "
            "Send a signature, or send the rest with add."
        )


def check_size(size_bytes: int) -> None:
    if size_bytes > limits.MESSAGE_BYTES:
        raise LimitExceeded(
            f"The message has {size_bytes:,} bytes or more and the limit is "
            f"{limits.MESSAGE_BYTES:,}. Send a signature, or send the rest with add."
        )


def parsed(data: bytes) -> dict[str, Any]:
    check_size(len(data))
    try:
        fields = _decode(data.decode().removeprefix("\ufeff"))
    except UnicodeDecodeError as error:
        raise InvalidInput(f"The message is not UTF-8, from byte {error.start:,}.") from None
    except json.JSONDecodeError as error:
        raise InvalidInput(f"The message is not JSON: {error}.") from None
    except RecursionError:
        raise LimitExceeded("The message is nested too deeply. Send a flat list.") from None
    if not isinstance(fields, dict):
        raise InvalidInput('The message must be a JSON object, such as {"values": ["a", "b"]}.')
    return fields


def _fraction(text: str) -> Decimal:
    if len(text.lower().partition("e")[2].lstrip("+-0")) > _EXPONENT_DIGITS:
        raise LimitExceeded(
            f"A number's exponent has over {_EXPONENT_DIGITS} digits. Send it as text."
        )
    return Decimal(text)


def _integer(text: str) -> int | Decimal:
    return int(text) if len(text) <= _INTEGER_DIGITS else Decimal(text)


_decode = json.JSONDecoder(parse_float=_fraction, parse_int=_integer).decode
