"""JSON Schema and AsyncAPI for the Kafka messages: python -m joinable.schemas FOLDER"""

import json
import sys
from functools import reduce
from operator import or_
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from joinable.web.replies import ErrorReply
from joinable_index.kafka.messages import WIRE_FORMAT
from joinable_ingest.streams.events import DomainEvent
from joinable_query.requests.messages import REQUESTS, message_for
from joinable_query.worker.headers import CORRELATION, DEADLINE, REPLY_PARTITION, REPLY_TOPIC
from joinable_query.worker.link_events import LinkEvent

_MESSAGES: dict[str, Any] = {
    "domain-event": DomainEvent | None,
    "search-request": reduce(or_, map(message_for, REQUESTS.values())),
    "search-reply": reduce(or_, [*(kind.reply for kind in REQUESTS.values()), ErrorReply]),
    "link-event": LinkEvent,
}
_REQUEST_HEADERS = {
    CORRELATION: "Any bytes, echoed in the reply.",
    REPLY_TOPIC: "A topic that the worker is allowed to reply on.",
    REPLY_PARTITION: "Four bytes, big-endian.",
    DEADLINE: "Unix time in milliseconds, as text.",
}


def documents() -> dict[str, str]:
    """The text of each file, by its name."""
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    files = {name: dialect | TypeAdapter(kind).json_schema() for name, kind in _MESSAGES.items()}
    files["asyncapi"] = _asyncapi()
    return {f"{name}.json": json.dumps(fields, indent=2) + "\n" for name, fields in files.items()}


def _asyncapi() -> dict[str, Any]:
    headers = {name: {"type": "string", "description": s} for name, s in _REQUEST_HEADERS.items()}
    correlated = {"correlationId": {"location": f"$message.header#/{CORRELATION}"}}
    routed = {**correlated, "headers": {"type": "object", "properties": headers}}
    channels = {
        "domains": _channel("domains", "domain-event", "Keyed by the domain's id; null deletes."),
        "deadLetters": _channel("domains.dlq", None, "Bad records, as they were received."),
        "queries": _channel("queries", "search-request", "Requests, under any key.", routed),
        "replies": _channel("replies", "search-reply", "Keyed as the request.", correlated),
        "relationships": _channel("relationships", "link-event", "Keyed by index and link."),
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
            "announce": {"action": "send", **on("relationships")},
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
