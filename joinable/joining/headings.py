"""The names of the columns that parents add to a join's result."""

import re
from collections import Counter
from collections.abc import Sequence

from joinable_index.keys.table_ids import short_name

LABEL_CHARS = 24
_parts = re.compile(r"--+|__+|\.| - ").split
_words = re.compile(r"[^\W_]+").findall


def labels_of(tables: Sequence[str]) -> list[str]:
    """What stands for each table before a column's name. No two are alike."""
    names = list(map(short_name, tables))
    labels = [name if len(name) <= LABEL_CHARS else _shortened(name, names) for name in names]
    folders = [table.rpartition("/")[0].rpartition("/")[2] for table in tables]
    counts, used = Counter(map(str.casefold, labels)), set[str]()
    for at, label in enumerate(labels):
        if counts[label.casefold()] > 1 and folders.count(folders[at]) == 1 and folders[at]:
            label = f"{folders[at]}_{label}"
        labels[at] = label if label.casefold() not in used else f"{label}_{at + 1}"
        used.add(labels[at].casefold())
    return labels


def headings(own: Sequence[str], added: Sequence[tuple[str, str]]) -> list[str]:
    """A name for each added label and column. One that is taken, in any case, gets its label."""
    used, counts = {name.casefold() for name in own}, Counter(name.casefold() for _, name in added)
    found = []
    for label, name in added:
        name = f"{label}.{name}" if counts[name.casefold()] > 1 else name
        while name.casefold() in used:
            name = f"{label}.{name}"
        used.add(name.casefold())
        found.append(name)
    return found


def _shortened(name: str, names: Sequence[str]) -> str:
    """The longest part of a name that the others lack, cut after a word."""
    shared = {part for other in names if other != name for part in _parts(other)}
    words = _words(max(_parts(name), key=lambda part: (part not in shared, len(part))))
    if len("_".join(words)) > LABEL_CHARS:
        common = [{*_words(other)} for other in names if other != name]
        words = [
            word for word in words if not common or not all(word in x for x in common)
        ] or words
    while len(words) > 1 and len("_".join(words)) > LABEL_CHARS:
        words.pop()
    return "_".join(words)[:LABEL_CHARS] or name[:LABEL_CHARS]
