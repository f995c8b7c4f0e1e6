"""Avro's container files. Logical types are decoded, and a map is read as Parquet's is."""

from collections.abc import Iterator
from typing import Any, BinaryIO

from joinable_ingest.extras import required
from joinable_ingest.formats.records import record_batches


def avro_batches(file: BinaryIO) -> Iterator[Any]:
    records = required("fastavro", "avro").reader(file)
    return record_batches(records, map_paths(records.writer_schema))


def map_paths(schema: Any) -> set[str]:
    """The paths at which a schema has a map. A type that holds itself is followed once."""
    named: dict[str, Any] = {}

    def visit(kind: Any, path: str, within: tuple[str, ...]) -> Iterator[str]:
        if isinstance(kind, str):
            kind = named.get(name := kind.rpartition(".")[2])
            kind = None if name in within else kind
        if isinstance(kind, list):
            for branch in kind:
                yield from visit(branch, path, within)
        elif isinstance(kind, dict):
            prefix = path and f"{path}."
            if kind["type"] == "map":
                yield path
                yield from visit(kind["values"], f"{prefix}value", within)
            elif kind["type"] == "array":
                yield from visit(kind["items"], path, within)
            elif kind["type"] == "record":
                named[name := kind["name"].rpartition(".")[2]] = kind
                for field in kind["fields"]:
                    yield from visit(field["type"], prefix + field["name"], (*within, name))

    return set(visit(schema, "", ()))
