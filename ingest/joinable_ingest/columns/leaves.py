"""The columns inside a nested Arrow array: one for each leaf, named by its path as in JSON."""

import json
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from joinable_index.values.forms import Steps, checked_steps
from joinable_ingest.columns.nesting import check_depth

_STEPS = b"joinable.steps"


def leaves(cells: Any, steps: Steps, depth: int = 1) -> Iterator[tuple[Steps, Any]]:
    """The cells of each leaf, with the steps that lead there after the given ones."""
    check_depth(depth)
    kind = cells.type
    if pa.types.is_dictionary(kind) and _holds_more(kind.value_type):
        yield from leaves(cells.dictionary_decode(), steps, depth)
    elif pa.types.is_run_end_encoded(kind):
        yield from leaves(pc.run_end_decode(cells), steps, depth)
    elif pa.types.is_map(kind):
        entry = pa.struct([("key", kind.key_type), ("value", kind.item_type)])
        yield from leaves(cells.cast(pa.list_(entry)), steps, depth)
    elif pa.types.is_struct(kind):
        for member, inner in zip(kind, cells.flatten(), strict=True):
            yield from leaves(inner, (*steps, member.name), depth + 1)
    elif pa.types.is_union(kind):
        for at, member in enumerate(kind):
            yield from leaves(_branch(cells, at), (*steps, member.name), depth + 1)
    elif pa.types.is_nested(kind):
        yield from leaves(cells.flatten(), (*steps, None), depth + 1)
    elif isinstance(kind, pa.BaseExtensionType) and kind != pa.uuid():
        storage = cells.storage
        yield from leaves(storage.cast(pa.bool_()) if kind == pa.bool8() else storage, steps, depth)
    else:
        yield steps, cells


def title_of(steps: Steps) -> str:
    """A list adds nothing to a name."""
    return ".".join(step for step in steps if step is not None)


def with_steps(field: Any, steps: Steps) -> Any:
    """The field of a leaf that its reader has already taken out of nested data."""
    return field.with_metadata((field.metadata or {}) | {_STEPS: json.dumps(steps)})


def own_steps(field: Any) -> Steps:
    """What `with_steps` noted. A file may have anything there."""
    with suppress(KeyError, ValueError, RecursionError):
        return checked_steps(json.loads((field.metadata or {})[_STEPS]))
    return ()


def _holds_more(kind: Any) -> bool:
    """A dictionary of plain cells stays as it is, since decoded it may be of any size."""
    wraps = isinstance(kind, pa.BaseExtensionType) or pa.types.is_dictionary(kind)
    return bool(wraps or pa.types.is_nested(kind))


def _branch(cells: Any, at: int) -> Any:
    """The cells of one of a union's types."""
    cells = pa.concat_arrays([cells])  # Its codes are given right only from an offset of 0.
    chosen = pc.equal(cells.type_codes, cells.type.type_codes[at])
    if cells.type.mode == "dense":
        return cells.field(at).take(cells.offsets.filter(chosen))
    return cells.field(at).filter(chosen)
