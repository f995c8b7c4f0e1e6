"""Works out from two shapes of a table which columns were renamed, and which dropped.

It rests on a database's keeping its columns in order, and adding new ones last.
"""

from collections.abc import Iterator
from difflib import SequenceMatcher

from joinable_ingest.streams.rows.events import Shape

# For each field that has changed, its new name, or empty text if it was dropped.
Renames = dict[str, str]

_SUCCESSOR_MARKS = ("new", "tmp", "temp", "next", "copy", "2", "v2")


def compared(old: Shape, new: Shape, *, is_in_order: bool) -> tuple[Renames, list[str]]:
    """The renames, and the notes on those that are in doubt.

    A name that has moved tells something only if `old` is known to be in the table's own order.
    """
    gone, come = {*old.fields} - {*new.fields}, {*new.fields} - {*old.fields}
    renames, notes = dict.fromkeys(sorted(gone), ""), list[str]()
    blocks = SequenceMatcher(None, old.fields, new.fields, autojunk=False).get_opcodes()
    for _, start, stop, first, end in blocks if gone and come else ():
        is_sure = end < len(new.fields) and stop - start == end - first
        for at, to in zip(range(start, stop), range(first, end), strict=False):
            if old.fields[at] not in gone or (name := new.fields[to]) not in come:
                continue
            if is_sure or _is_alike(old.types[at], new.types[to]):
                renames[old.fields[at]] = name
                notes += [f"renamed {name}"] * (not is_sure)
            else:
                notes.append(f"replaced {name}")
    dropped = {name for name, to in renames.items() if not to}
    for name, source in _replacements(old, new, dropped) if is_in_order else ():
        renames |= {name: "", source: name} if source else {}
        notes += [f"replaced {name}"] * (not source)
    return renames, notes


def _replacements(old: Shape, new: Shape, dropped: set[str]) -> Iterator[tuple[str, str]]:
    """Finds the columns that were dropped so that another could take their name.

    Each comes with that other, or with empty text where it is only suspected. Such a name has
    moved back past others, or else has taken on the type of the next column, which is gone.
    """
    places, reached = {name: at for at, name in enumerate(old.fields)}, -1
    for name, kind in zip(new.fields, new.types, strict=True):
        if (at := places.get(name)) is None:
            continue
        has_moved, reached = at < reached, max(at, reached)
        later = range(reached + 1, len(old.fields))[: None if has_moved else 1]
        sources = [n for n in later if old.fields[n] in dropped and _is_alike(old.types[n], kind)]
        if sources and (has_moved or not _is_alike(old.types[at], kind)):
            reached = sources[0]
            yield name, old.fields[reached]
        elif has_moved or (sources and _is_successor(old.fields[sources[0]], name)):
            yield name, ""


def _is_successor(other: str, name: str) -> bool:
    return other.replace(name, "", 1).strip("_").lower() in _SUCCESSOR_MARKS


def _is_alike(kind: str, other: str) -> bool:
    return kind == other or not (kind and other)
