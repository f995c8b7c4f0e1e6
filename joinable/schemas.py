"""JSON Schema and AsyncAPI for the Kafka messages: python -m joinable.schemas FOLDER"""

import json
import sys
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from joinable.web.replies import ErrorReply
from joinable_index.kafka.messages import WIRE_FORMAT
from joinable_index.operations.stats import Stats
from joinable_index.store.catalogue import StoredTable
from joinable_ingest.streams.events import DomainEvent
from joinable_query.meaning.similar import Similar
from joinable_query.relationships.link import Relationships
from joinable_query.search.pairs import PairPage
from joinable_query.search.results import Result
from joinable_query.search.table_results import TableResult
from joinable_query.tuning.tuner import Tuning
from joinable_query.worker import requests

_MESSAGES: dict[str, Any] = {
    "domain-event": DomainEvent | None,
    "search-request": requests.Request,
    "search-reply": Result
    | TableResult
    | Relationships
    | PairPage
    | Tuning
    | Similar
    | StoredTable
    | Stats
    | ErrorReply,
}
_REQUEST_HEADERS = {
    requests.CORRELATION_HEADER: "Any bytes, echoed in the reply.",
    requests.REPLY_TOPIC_HEADER: "A topic that the worker is allowed to reply on.",
    requests.REPLY_PARTITION_HEADER: "Four bytes, big-endian.",
    requests.DEADLINE_HEADER: "Unix time in milliseconds, as text.",
}


def documents() -> dict[str, str]:
    """The text of each file, by its name."""
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    files = {name: dialect | TypeAdapter(kind).json_schema() for name, kind in _MESSAGES.items()}
    files["asyncapi"] = _asyncapi()
    return {f"{name}.json": json.dumps(fields, indent=2) + "\n" for name, fields in files.items()}


def _asyncapi() -> dict[str, Any]:
    headers = {name: {"type": "string", "description": s} for name, s in _REQUEST_HEADERS.items()}
    correlated = {"correlationId": {"location": f"$message.header#/{requests.CORRELATION_HEADER}"}}
    routed = {**correlated, "headers": {"type": "object", "properties": headers}}
    channels = {
        "domains": _channel("domains", "domain-event", "Keyed by the domain's id; null deletes."),
        "deadLetters": _channel("domains.dlq", None, "Bad records, as they were received."),
        "queries": _channel("queries", "search-request", "Requests, under any key.", routed),
        "replies": _channel("replies", "search-reply", "Keyed as the request.", correlated),
    }

    def on(channel: str) -> dict[str, Any]:
        return {"channel": {"$ref": f"#/channels/{channel}"}}

    return {
        "asyncapi": "3.0.0",
        "info": {"title": "joinable", "version": str(WIRE_FORMAT)},
        "defaultContentType": "application/json",
        "channels": channels,
        "operations": {
            "ingest": {"action": "receive", **on("domains")},
            "setAside": {"action": "send", **on("deadLetters")},
            "answer": {"action": "receive", **on("queries"), "reply": on("replies")},
        },
    }


def _channel(
    topic: str, message: str | None, about: str, more: dict[str, Any] | None = None
) -> dict[str, Any]:
    payload = {"payload": {"$ref": f"./{message}.json"}} if message else {}
    return {
        "address": f"{{prefix}}.{topic}",
        "description": about,
        "parameters": {"prefix": {"default": "joinable"}},
        "messages": {message or "record": {**payload, **(more or {})}},
    }


if __name__ == "__main__":
    for file_name, text in documents().items():
        Path(sys.argv[1], file_name).write_text(text, encoding="utf-8")
