"""What a check found. A finding that is not `ok` ends with its fix."""

from typing import Literal, NamedTuple


class Finding(NamedTuple):
    level: Literal["ok", "warning", "error"]
    message: str


def ok(message: str) -> Finding:
    return Finding("ok", message)


def warning(message: str) -> Finding:
    return Finding("warning", message)


def error(message: object) -> Finding:
    return Finding("error", str(message))
