"""Avro's container files. Logical types are decoded, and a map is read as Parquet's is."""

from collections.abc import Iterator
from typing import Any, BinaryIO

import pyarrow as pa

from joinable_ingest.columns.leaves import own_steps
from joinable_ingest.extras import required
from joinable_ingest.formats.records import record_batches


def avro_batches(file: BinaryIO) -> Iterator[Any]:
    records = required("fastavro", "avro").reader(file)
    schema = records.writer_schema
    is_record = isinstance(schema, dict) and schema["type"] == "record"
    for at, batch in enumerate(record_batches(records, map_paths(schema))):
        yield _documented(batch, schema) if is_record and batch.num_columns and not at else batch


def _documented(batch: Any, record: dict[str, Any]) -> Any:
    """The batch with the docs of a record and of its own fields as metadata."""

    def metadata(described: dict[str, Any]) -> dict[bytes, bytes]:
        doc = described.get("doc")
        return {b"doc": doc.encode(errors="replace")} if isinstance(doc, str) else {}

    docs, fields = {one["name"]: metadata(one) for one in record["fields"]}, []
    for field in batch.schema:
        name, *_ = own_steps(field) or [field.name]
        fields.append(field.with_metadata((field.metadata or {}) | docs.get(name, {})))
    return pa.record_batch(batch.columns, schema=pa.schema(fields, metadata(record)))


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
