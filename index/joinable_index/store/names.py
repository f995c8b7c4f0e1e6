"""The bytes of a domain's names: id, table, column and further labels as JSON, between NULs.

Any comments follow the JSON, each after a control character that neither can hold.
"""

import json

import numpy as np

from joinable_index.store.changes import Labels

ID, TABLE, COLUMN, UNIQUE = range(4)

_BEFORE_COMMENT = "\x1f"
_PLAIN = {(None, None): "", (True, None): "[true, null]", (False, None): "[false, null]"}
_PLAIN_BY_TEXT = {text: labels for labels, text in _PLAIN.items()}


def labels_bytes(labels: Labels) -> bytes:
    """What follows the id."""
    table, column, unique, tags, *comments = labels
    if (further := _PLAIN.get((unique, None)) if not tags else None) is None:
        further = json.dumps([unique, tags])
    if any(comments):
        further = _BEFORE_COMMENT.join([further, *(one or "" for one in comments)])
    return f"\0{table or ''}\0{column or ''}\0{further}".encode()


def labels_in(data: bytes) -> Labels:
    _, table, column, further = data.decode().split("\0")
    further, *comments = further.split(_BEFORE_COMMENT)
    unique, tags = _PLAIN_BY_TEXT.get(further) or json.loads(further)
    said = [one or None for one in comments]
    return Labels(table or None, column or None, unique, tags and tuple(tags), *said)


def shown_comments(data: list[bytes]) -> list[tuple[str, ...]]:
    """For each of many domains, what is said of it and of its table, or nothing where neither."""
    found: list[tuple[str, ...]] = [()] * len(data)
    if _BEFORE_COMMENT.encode() in (joined := b"\0".join(data)):
        for at, further in enumerate(joined.decode().split("\0")[3::4]):
            if _BEFORE_COMMENT in further:
                _, comment, of_table, description, described_table = further.split(_BEFORE_COMMENT)
                found[at] = description or comment, described_table or of_table
    return found


def name_rows(data: list[bytes]) -> np.ndarray:
    """The ids, tables, columns and `unique` labels of many domains, decoded at once."""
    names = b"\0".join(data).decode().split("\0") if data else []
    rows = np.empty((len(data), 4), object)
    rows[:, ID] = names[::4]
    for column in (TABLE, COLUMN):
        rows[:, column] = [name or None for name in names[column::4]]
    rows[:, UNIQUE] = [further.startswith("[true") for further in names[3::4]]
    return rows
