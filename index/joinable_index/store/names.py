"""The bytes of a domain's names: id, table, column and further labels as JSON, between NULs."""

import json

import numpy as np

from joinable_index.store.changes import Labels

ID, TABLE, COLUMN, UNIQUE = range(4)

_PLAIN = {(None, None): "", (True, None): "[true, null]", (False, None): "[false, null]"}
_PLAIN_BY_TEXT = {text: labels for labels, text in _PLAIN.items()}


def labels_bytes(labels: Labels) -> bytes:
    """What follows the id."""
    table, column, unique, tags = labels
    if (further := _PLAIN.get((unique, None)) if not tags else None) is None:
        further = json.dumps([unique, tags])
    return f"\0{table or ''}\0{column or ''}\0{further}".encode()


def labels_in(data: bytes) -> Labels:
    _, table, column, further = data.decode().split("\0")
    unique, tags = _PLAIN_BY_TEXT.get(further) or json.loads(further)
    return Labels(table or None, column or None, unique, tags and tuple(tags))


def name_rows(data: list[bytes]) -> np.ndarray:
    """The ids, tables, columns and `unique` labels of many domains, decoded at once."""
    names = b"\0".join(data).decode().split("\0") if data else []
    rows = np.empty((len(data), 4), object)
    rows[:, ID] = names[::4]
    for column in (TABLE, COLUMN):
        rows[:, column] = [name or None for name in names[column::4]]
    rows[:, UNIQUE] = [further.startswith("[true") for further in names[3::4]]
    return rows
