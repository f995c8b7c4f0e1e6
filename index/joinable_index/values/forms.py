"""Other readings of a column's cells, in which keys show that the cells as written hide.

A cell may hold a list of keys or a JSON document, or an id that lost its end on the way. Only a
sample of each form's hashes is kept, and it never counts towards a search's score.
"""

import json
import struct
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from joinable_index import limits
from joinable_index.arrays import Hashes
from joinable_index.errors import InvalidInput

How = Literal["list", "json", "float", "digits", "head"]
# The way into nested data: a field's name, or None for each item of a list.
Steps = tuple[str | None, ...]

# Items are a link's own values, so their orphans matter. The rest only reveal a near miss.
MOST_HASHES: dict[How, int] = {
    "list": 8_192,
    "json": 8_192,
    "float": 2_048,
    "digits": 2_048,
    "head": 1_024,
}
MOST_FORMS = 20
MOST_STEPS = 256
ARRAY_LITERAL = "{,}"
SEPARATORS = (ARRAY_LITERAL, "|", ";", ",", " ")
SHAPE_FIELDS = frozenset({"kind", "density", "low", "high", "codes", "case"})

_HEAD = struct.Struct("<BQI")  # version, hashing, bytes of the descriptions
_VERSION = 1
_MOST_SIZE = 2**48


class Form(NamedTuple):
    """Another reading of a column's cells.

    `size` counts its distinct values, and `hashes` are the least of theirs, in order. `shape` has
    the fields of a profile that describe them. A list has a `separator`, JSON has the `path`
    inside the cell, and a head has the `chars` of the column's longest cell.
    """

    how: How
    size: int
    hashes: Hashes
    shape: dict[str, Any]
    separator: str = ""
    path: Steps = ()
    chars: int = 0


def forms_bytes(forms: Sequence[Form], hashing: int) -> bytes:
    """What a profile keeps of forms that were hashed under this `Hasher.digest`."""
    if not forms:
        return b""
    described = [(one.how, one.size, len(one.hashes), *one[3:]) for one in forms]
    text = json.dumps(described, separators=(",", ":")).encode()
    hashes = (one.hashes.astype("<u8").tobytes() for one in forms)
    return b"".join((_HEAD.pack(_VERSION, hashing, len(text)), text, *hashes))


def forms_from(data: bytes, hashing: int) -> list[Form]:
    """A profile's forms. There are none if they were made under another `Hasher.digest`."""
    made_under, forms = parsed_forms(data) if data else (hashing, [])
    return forms if made_under == hashing else []


def parsed_forms(data: bytes) -> tuple[int, list[Form]]:
    """The digest that they were made under, and the forms."""
    try:
        version, hashing, length = _HEAD.unpack_from(data)
        forms, at = [], _HEAD.size + length
        for how, size, count, shape, separator, path, chars in json.loads(data[_HEAD.size : at]):
            hashes = np.frombuffer(data, "<u8", max(count, 0), at)
            at += hashes.nbytes
            shape = {name: tuple(one) if name == "codes" else one for name, one in shape.items()}
            forms.append(Form(how, size, hashes, shape, separator, checked_steps(path), chars))
        is_sound = at == len(data) and 0 < len(forms) <= MOST_FORMS and all(map(_is_sound, forms))
    except (struct.error, ValueError, TypeError, AttributeError, OverflowError, RecursionError):
        raise damaged_forms() from None
    except InvalidInput:
        raise damaged_forms() from None
    if version != _VERSION or not is_sound:
        raise damaged_forms()
    return hashing, forms


def checked_steps(path: object) -> Steps:
    if (
        not isinstance(path, list | tuple)
        or len(path) > MOST_STEPS
        or not all(isinstance(step, str | None) for step in path)
    ):
        raise InvalidInput(f"A profile's path must list at most {MOST_STEPS} names and nulls.")
    for step in filter(None, path):
        limits.checked_name(step, "step of a profile's path")
    return tuple(path)


def damaged_forms() -> InvalidInput:
    return InvalidInput("A profile's forms are damaged or of a newer release. Leave them out.")


def _is_sound(form: Form) -> bool:
    how, size, hashes, shape, separator, path, chars = form
    return (
        type(size) is type(chars) is int
        and 0 < len(hashes) <= min(size, MOST_HASHES.get(how, 0))
        and size <= _MOST_SIZE
        and bool((hashes[1:] > hashes[:-1]).all())
        and {"kind"} <= shape.keys() <= SHAPE_FIELDS
        and separator in (SEPARATORS if how == "list" else ("",))
        and bool(path) == (how == "json")
        and (0 < chars <= limits.VALUE_CHARS if how == "head" else not chars)
    )
