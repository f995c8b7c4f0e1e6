"""Records of Python objects, as JSON Lines and Avro give them, as flat rows and Arrow batches."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator
from itertools import islice
from typing import Any

from joinable_index.values.forms import Steps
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


def steps_to(
    names: Iterable[str], cells: Iterable[object], key: str, maps: Container[str] = ()
) -> dict[str, Steps]:
    """The way to the first value of each of these columns, in the cells of the field `key`."""
    wanted, found = set(names), dict[str, Steps]()
    for cell in cells:
        if not wanted:
            break
        for name, steps in _steps(cell, key, (key,) if key else (), maps):
            if name in wanted:
                wanted.remove(name)
                found[name] = steps
    return found


def _steps(
    value: object, path: str, steps: Steps, maps: Container[str]
) -> Iterator[tuple[str, Steps]]:
    """Names the columns as `leaves` does. A map is a list of entries, as it is for Arrow."""
    if isinstance(value, dict):
        pairs: Iterable[tuple[str, object]] = value.items()
        if path in maps:
            steps = (*steps, None)
            pairs = (pair for entry in pairs for pair in zip(("key", "value"), entry, strict=True))
        for key, item in pairs:
            name = f"{path}.{key}" if path else key or "value"
            yield from _steps(item, name, (*steps, str(key)), maps)
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _steps(item, path, (*steps, None), maps)
    elif value is not None:
        yield path or "value", steps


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

    from joinable_ingest.columns.leaves import with_steps

    rows = [one if isinstance(one, dict) and "" not in maps else {"": one} for one in records]
    for key in dict.fromkeys(key for row in rows for key in row) or [""]:
        cells = [row.get(key) for row in rows]
        if _NESTED.isdisjoint(map(type, cells)):
            paths.add(key)
            check_path_count(len(paths))
            yield _column(key or "value", cells)
            continue
        found: defaultdict[str, list[object]] = defaultdict(list)
        owners: defaultdict[str, list[int]] = defaultdict(list)
        for row, cell in enumerate(cells):
            for path, value in leaves(cell, key, maps, 2):
                found[path].append(value)
                owners[path].append(row)
        paths.update(found)
        check_path_count(len(paths))
        filled = (path for path, own in found.items() if any(one is not None for one in own))
        steps = steps_to(filled, cells, key, maps)
        for path, values in found.items():
            field, array = _column(path, values)
            offsets = [bisect_left(owners[path], row) for row in range(len(rows) + 1)]
            listed = pa.ListArray.from_arrays(offsets, array)
            yield with_steps(field.with_type(listed.type), steps.get(path) or (path,)), listed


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
