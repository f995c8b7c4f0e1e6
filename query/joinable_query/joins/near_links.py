"""Links that hold only once the spelling of both columns is loosened."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from joinable_index.arrays import Hashes, contained, distinct
from joinable_index.sketches.signature import Hashing, Signature
from joinable_index.values import cell_hashes
from joinable_index.values.loose import PUNCTUATION, Loose
from joinable_query.joins.candidates import Parents
from joinable_query.joins.columns import Column, Table, read_row_hashes
from joinable_query.joins.coverage import overlap_of
from joinable_query.joins.evidence import LEAST_COVERAGE, Link, distance, weigh
from joinable_query.joins.links import chosen, keys_among

_CHANGE_ODDS = -1.0
_SAME_NAME = 0.5  # A column that has just the name of a table's first one, such as `fips`.
_LEAST_GAIN = 0.05
_FEWEST_COMPARED = 3
_FEWEST_SAMPLED_GAINS = 5
_WIDEST_GUESSED = 6


class NearLink(NamedTuple):
    """`link` is between stand-ins that have the loose values. `written` is the plain coverage."""

    link: Link
    confidence: float
    child: Column
    parent: Column
    written: float

    @property
    def change(self) -> str:
        looses = [end.loose for end in (self.link.child, self.link.parent) if end.loose]
        marks = set(looses[0].marks) ^ set(looses[1].marks if looses[1:] else "")
        prefixed = sum(bool(one.prefix_chars) for one in looses)
        dropped = {
            "a constant prefix": prefixed == 1,
            "accents": marks - set(PUNCTUATION),
            "spaces": " " in marks,
            "punctuation": marks & set(PUNCTUATION.strip()),
            "leading zeros": any(one.zeros for one in looses),
        }
        named = [what for what, differs in dropped.items() if differs]
        *others, last = named or ["accents", "punctuation"]
        return f"dropping {', '.join(others)}{' and ' * bool(others)}{last}"


def near_links(tables: Sequence[Table], exact: Sequence[tuple[Link, float]]) -> list[NearLink]:
    """A column that has a whole and well-founded link already is not tried."""
    kinds = ("text", "integer")
    columns = [c for t in tables for c in t.columns if c.signature and c.profile.kind in kinds]
    read_row_hashes(columns)
    originals = {_stand_in(column): column for column in columns}
    if not any(column.loose for column in originals):
        return []
    settled = {link.child for link, _ in exact if not link.missing and _is_founded(link, 0.7)}
    stand_ins, written = list(originals), dict[Link, float]()
    parents = Parents(stand_ins, keys_among(stand_ins).__contains__)
    for place, (child, original) in enumerate(originals.items()):
        if original in settled or (child.unique and child.is_counter and not child.words.stem):
            continue
        for parent in parents.of(place):
            written.update(_gainful(child, parent, original, originals[parent]))
    keyed = {
        (link.child.table, link.parent.table)
        for link, sure in exact
        if sure >= 0.5 and link.parent.is_primary
    }
    return [
        NearLink(link, sure, originals[link.child], originals[link.parent], written[link])
        for link, sure in chosen(written)
        # Beside `customer_id`, a `customer_name` is a copy and no second link.
        if link.parent.is_primary or (link.child.table, link.parent.table) not in keyed
    ]


def _is_founded(link: Link, least_names: float) -> bool:
    return link.odds > 0 and (
        link.clues["names"] >= least_names or link.clues["rare_values"] >= 0.6
    )


def _gainful(child: Column, parent: Column, *originals: Column) -> Iterator[tuple[Link, float]]:
    """The link, if loosening finds at least half of the values that are missing as written."""
    prefixes = {end.loose.prefix_digest for end in (child, parent) if end.loose}
    if not prefixes or len(prefixes - {0}) > 1 or child.table is parent.table:
        return  # `CUST-7` and `ORD-7` differ on purpose.
    if distance(child.table, parent.table) > 1 or not child.signature or not parent.signature:
        return
    compared = child.signature.hashes[child.signature.hashes <= np.uint64(parent.signature.cutoff)]
    found = int(np.count_nonzero(contained(compared, parent.signature.hashes)))
    if found < max(LEAST_COVERAGE * len(compared), _FEWEST_COMPARED):
        return
    coverage, exact = found / len(compared), len(compared) == child.size
    link = weigh(child, parent, coverage * child.size, (1 - coverage) * child.size, exact)
    link.odds += _CHANGE_ODDS
    ours, theirs = (column.signature for column in originals)
    if not _is_founded(link, _SAME_NAME) or not ours or not theirs:
        return
    written = overlap_of(ours, theirs).shared / ours.size
    by_luck = not exact and written > 0.5 and (coverage - written) * found < _FEWEST_SAMPLED_GAINS
    if coverage - written >= max((1 - written) / 2, _LEAST_GAIN) and not by_luck:
        yield link, written


def _stand_in(column: Column) -> Column:
    if column.row_hashes and (loose := column.row_hashes.loose):
        return column.loosened(loose, Hashing())
    if not column.profile.rows and column.signature and (loose := _guessed(column.signature)):
        return column.loosened(loose, column.signature.hashing)
    return column


def _guessed(signature: Signature) -> Loose | None:
    """With no reader's profile, short padded numbers can still be told by their hashes."""
    padded, plain = _padded_numbers(signature.hashing)
    if not signature.whole or not (held := contained(signature.hashes, padded)).any():
        return None
    hashes = signature.hashes.copy()
    hashes[held] = plain[padded.searchsorted(hashes[held])]
    return Loose(len(hashes := distinct(hashes)), 0, 0, True, "", hashes)


@lru_cache(2)
def _padded_numbers(hashing: Hashing) -> tuple[Hashes, Hashes]:
    """Their sorted hashes, and for each that of the number without its zeros."""
    numbers = list(map(str, range(10 ** (_WIDEST_GUESSED - 1))))
    widths = range(2, _WIDEST_GUESSED + 1)
    texts = [text.zfill(width) for width in widths for text in numbers[: 10 ** (width - 1)]]
    padded, plain = (cell_hashes(own, seed=hashing.seed) for own in (texts, numbers))
    plain = np.concatenate([plain[: 10 ** (width - 1)] for width in widths])
    return np.sort(padded), plain[padded.argsort()]
