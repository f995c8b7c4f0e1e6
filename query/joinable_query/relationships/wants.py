"""What a part's columns look for in other parts: names, and a few of their values."""

import base64
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from joinable_index.arrays import Hashes
from joinable_index.serialisation import Serialisable
from joinable_index.sketches.vocabulary import vocabulary
from joinable_query.inference import lexicon
from joinable_query.inference.candidates import may_be_child
from joinable_query.inference.groups import by_id_alone
from joinable_query.inference.names import Words, column_name, whole_lookups
from joinable_query.inference.tables import Column, Table

_PROBES = 16
# Any table's row numbers hold smaller integers, so only a name can lead to their parent.
_LEAST_MAGNITUDE = 3
_MOSTLY_NUMBERS = 0.5
_AS_COLUMN = "#"  # Marks a word that names a key, and not its table.


@dataclass
class Wants(Serialisable):
    """`probes` pairs a column's name with its least hashes, and `tables` are declared parents."""

    words: list[str]
    probes: list[list[str]]
    tables: list[str]

    @classmethod
    def of(cls, tables: Sequence[Table]) -> "Wants":
        columns = [column for table in tables for column in table.columns]
        children = list(filter(may_be_child, columns))
        probes = {
            (column.name, base64.b64encode(hashes[:_PROBES].tobytes()).decode())
            for column in children
            for hashes in _telling_values(column)
            if len(hashes)
        }
        words = set[str]().union(*map(_words_wanted, children))
        parents = {key.parent for column in columns for key in column.row_hashes.references}
        return cls(sorted(words), sorted(map(list, probes)), sorted(parents - {""}))

    def hashes(self, at: int) -> Hashes:
        return np.frombuffer(base64.b64decode(self.probes[at][1]), "<u8")


def words_offered(table: str, keys: Iterable[str]) -> set[str]:
    """Each ending of the table's name, and the names of the columns that may be its keys."""
    stems = (column_name(key).stem for key in keys)
    named = (word for stem in stems if not _is_label(stem) for word in whole_lookups(stem))
    return _endings(by_id_alone(table).words) | {_AS_COLUMN + word for word in named}


def _words_wanted(column: Column) -> set[str]:
    stem, table = column.words.stem, by_id_alone(column.table.id).words
    if not stem or _is_label(stem) or column.profile.kind == "decimal":
        return set()
    words = _endings(stem) | {_AS_COLUMN + word for word in whole_lookups(stem)}
    if column.words.keyed:  # Its own table's name may supply the rest of the parent's.
        words = words.union(
            *map(whole_lookups, (table + stem, table[:1] + stem, stem + table[-1:]))
        )
    if column.role:
        words = words.union(*(whole_lookups((word,)) for word in lexicon.PEOPLE))
    return words


def _telling_values(column: Column) -> Iterator[Hashes]:
    """The hashes to look a column's parents up by: its values, unless unrelated columns have the
    like, and their other forms.
    """
    profile = column.profile
    is_text = profile.kind in ("text", "uuid") and column.number_share < _MOSTLY_NUMBERS
    if column.sample and (is_text or profile.high >= _LEAST_MAGNITUDE):
        yield column.sample.hashes
    others = [form.hashes for form in column.forms if form.how in ("list", "json")]
    if loose := column.row_hashes.loose:
        others += [f.hashes for f in loose.forms if f.zeros or f.prefix_chars or f.ending_chars]
    for hashes in others:
        if (
            column.sample
            and vocabulary(column.sample.hashing).number_share(hashes) < _MOSTLY_NUMBERS
        ):
            yield hashes


def _endings(words: Words) -> set[str]:
    return {word for at in range(len(words)) for word in whole_lookups(words[at:])}


def _is_label(stem: Words) -> bool:
    return len(stem) == 1 and stem[0] in lexicon.LABEL_WORDS
