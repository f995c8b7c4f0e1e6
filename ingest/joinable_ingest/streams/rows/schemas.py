"""What a Kafka Connect schema tells of a topic's rows, and the cells that it makes suspect."""

import json
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from operator import eq
from typing import Any, NamedTuple

from joinable_index.values.profiles import TYPE_CHARS
from joinable_ingest.streams.rows.logical_types import (
    Decoder,
    connect_decoder,
    is_of_mysql,
    source_type,
)
from joinable_ingest.streams.rows.times import AVERAGE_MONTH_US

_LONGEST_EXACT = 2**53  # A negative number past this is hardly an amount.


class Check(NamedTuple):
    """A cell of this field that passes the `test`, as it was sent, is worth the note."""

    note: str
    field: str
    test: Callable[[Any], bool]


class Schema(NamedTuple):
    decoder: Decoder | None = None
    types: dict[str, str] = {}  # noqa: RUF012 (It is never changed.)
    defaults: frozenset[str] = frozenset()
    checks: tuple[Check, ...] = ()
    is_debeziums: bool = False


@lru_cache(64)
def schema_in(text: bytes) -> Schema:
    """Raises ValueError, KeyError, TypeError or AttributeError unless it is one."""
    found, is_mysql = json.loads(text), is_of_mysql(text)
    if "type" not in found:
        raise ValueError
    row = next((one for one in found.get("fields", ()) if one["field"] == "after"), None)
    row = row if row and row.get("type") == "struct" else found
    fields = {one["field"]: one for one in row.get("fields", ())}
    return Schema(
        connect_decoder(found, is_mysql),
        {name: _type_of(one) for name, one in fields.items()},
        frozenset(name for name, one in fields.items() if one.get("default") is not None),
        tuple(check for one in fields.values() for check in _checks(one, is_mysql)),
        str(row.get("name")).endswith(".Value"),
    )


def _checks(field: dict[str, Any], is_mysql: bool) -> Iterator[Check]:
    name, kind = field["field"], str(field.get("name") or "")
    if field.get("optional") and field.get("default") is not None:
        yield Check(f"default {name}", name, partial(eq, field["default"]))
    if kind == "io.debezium.time.MicroDuration":
        yield Check(f"months {name}", name, _may_count_months)
    if is_mysql and not kind and field["type"] == "int64" and not source_type(field):
        is_id = name.lower().endswith(("id", "hash", "key"))
        yield Check(f"unsigned {name}", name, lambda n: n < (0 if is_id else -_LONGEST_EXACT))
    if is_mysql and not field.get("optional") and kind.endswith(("Date", "Timestamp")):
        yield Check(f"zero-date {name}", name, (0, "1970-01-01T00:00:00Z").__contains__)


def _may_count_months(microseconds: int) -> bool:
    """Whole months are recognised, and whole days can hardly have any."""
    is_told = not microseconds % AVERAGE_MONTH_US or not microseconds % (86_400 * 10**6)
    return abs(microseconds) >= AVERAGE_MONTH_US and not is_told


def _type_of(field: dict[str, Any]) -> str:
    """The database's own name where the connector passes it on, and else Connect's."""
    name = str(source_type(field) or field.get("name") or field["type"])[:TYPE_CHARS]
    return name if name.isprintable() else ""
