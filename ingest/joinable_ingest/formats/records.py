"""Records of Python objects, as JSON Lines and Avro give them, as flat rows and Arrow batches."""

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator
from itertools import islice
from typing import Any

from joinable_ingest.columns.nesting import check_depth, check_path_count
from joinable_ingest.columns.spelling import spelled

_BATCH_RECORDS = 4_096
_NESTED = frozenset({dict, list, tuple})


def leaves(
    value: object, path: str = "", maps: Container[str] = (), depth: int = 1
) -> Iterator[tuple[str, object]]:
    """Each value with its column's name: the keys that lead to it. A list adds no step.

    At a path in `maps` the keys are data, and give the columns `key` and `value`.
    """
    if isinstance(value, dict):
        check_depth(depth)
        pairs: Iterable[tuple[str, object]] = value.items()
        if path in maps:
            pairs = ("key", list(value)), ("value", list(value.values()))
        for key, item in pairs:
            yield from leaves(item, f"{path}.{key}" if path else key or "value", maps, depth + 1)
    elif isinstance(value, list | tuple):
        check_depth(depth)
        for item in value:
            yield from leaves(item, path, maps, depth + 1)
    else:
        yield path or "value", value


def record_batches(records: Iterable[object], maps: Container[str] = ()) -> Iterator[Any]:
    import pyarrow as pa

    rest, paths = iter(records), set[str]()
    while some := list(islice(rest, _BATCH_RECORDS)):
        fields, arrays = zip(*_columns(some, maps, paths), strict=True)
        yield pa.record_batch(list(arrays), schema=pa.schema(fields))


def record_column(name: str, cells: list[Any]) -> Iterator[tuple[Any, Any]]:
    """The Arrow field and array of each column in one field of some records."""
    return _columns([{name: cell} for cell in cells], (), set())


def _columns(
    records: list[Any], maps: Container[str], paths: set[str]
) -> Iterator[tuple[Any, Any]]:
    import pyarrow as pa

    rows = [one if isinstance(one, dict) and "" not in maps else {"": one} for one in records]
    for key in dict.fromkeys(key for row in rows for key in row) or [""]:
        cells = [row.get(key) for row in rows]
        if _NESTED.isdisjoint(map(type, cells)):
            paths.add(key)
            check_path_count(len(paths))
            yield _column(key or "value", cells)
            continue
        found: defaultdict[str, list[object]] = defaultdict(list)
        for path, value in leaves(cells, key, maps):
            found[path].append(value)
        paths.update(found)
        check_path_count(len(paths))
        for path, values in found.items():
            # Rows are not told apart in a nested column, so the first is given all of it.
            field, array = _column(path, values)
            listed = pa.ListArray.from_arrays([0, *[len(array)] * len(rows)], array)
            yield field.with_type(listed.type), listed


def _column(name: str, cells: list[Any]) -> tuple[Any, Any]:
    import pyarrow as pa

    from joinable_ingest.cleaning.arrays import TEXT, text_array
    from joinable_ingest.columns.arrow_text import TYPED

    kinds = set(map(type, cells)) - {type(None)}
    if kinds == {str}:
        return pa.field(name, TEXT), text_array([cell or "" for cell in cells])
    if kinds in ({float}, {bytes}):
        array = pa.array(cells)
        return pa.field(name, array.type), array
    if len(kinds) == 1:
        texts = list(map({cell: spelled(cell) for cell in set(cells)}.__getitem__, cells))
    else:
        texts = [cell if isinstance(cell, str) else spelled(cell) for cell in cells]
    return pa.field(name, TEXT, metadata=None if str in kinds else TYPED), text_array(texts)
