"""A route that has been tried on a child's first rows, and how two such compare."""

from typing import NamedTuple, Self

import numpy as np

from joinable.joining.plans import Prepared
from joinable.joining.rows import NO_ROW
from joinable_index.arrays import Counts
from joinable_ingest.columns.row_builder import Rows

_LEAST_AGREEMENT = 0.9
# Two publishers of one kind of code may differ on this share of names, such as the two Congos.
_SLIPS = 0.02


class Trial(NamedTuple):
    """`rows` has the parent's row that the route gives each of the child's, or `NO_ROW`."""

    route: Prepared
    rows: Counts
    matched: int
    ambiguous: int

    @classmethod
    def of(cls, route: Prepared, sample: Rows) -> Self:
        matches = route.matcher.match(sample)
        owners = np.arange(sample.size) if matches.keys.owners is None else matches.keys.owners
        rows = np.full(sample.size, NO_ROW)
        rows[owners] = np.where(matches.is_ambiguous, NO_ROW, matches.rows)
        return cls(route, rows, int((rows != NO_ROW).sum()), int(matches.is_ambiguous.sum()))

    @property
    def reached(self) -> int:
        """The child's rows that fit one parent or several."""
        return self.matched + self.ambiguous

    @property
    def parents_used(self) -> int:
        return len(np.unique(self.rows[self.rows != NO_ROW]))

    @property
    def is_special(self) -> bool:
        """Whether its link has more than columns, which a further pair or step would lose."""
        link = self.route.link
        return bool(link.window or link.filter or link.nesting or link.live_rows or link.near_miss)


def merit(trial: Trial) -> tuple[int, int, int]:
    return trial.matched, trial.ambiguous, -sum(not pair.is_plain for pair in trial.route.pairs)


def disagree(one: Trial, other: Trial) -> bool:
    """Whether they give the rows different parents."""
    both, differing = _compared(one, other)
    return both - differing < max(_LEAST_AGREEMENT * both, 1)


def use_other_columns(one: Trial, other: Trial) -> bool:
    """Whether each joins by a column of the child that the other does not."""
    ours, theirs = ({c for p in own.route.pairs for c in p.child.columns} for own in (one, other))
    return not (ours <= theirs or theirs <= ours)


def have_other_codes(one: Trial, other: Trial) -> bool:
    """Whether they take one column to one key by other codes, and to different rows."""
    ours, theirs = (
        {(p.child, p.parent): p.bridges[0].end.casefold() for p in own.route.pairs if p.bridges}
        for own in (one, other)
    )
    both, differing = _compared(one, other)
    is_renamed = any(ours[pair] != theirs[pair] for pair in ours.keys() & theirs.keys())
    return is_renamed and differing > _SLIPS * both


def _compared(one: Trial, other: Trial) -> tuple[int, int]:
    """The rows that both give a parent, and those of them that get different ones."""
    both = (one.rows != NO_ROW) & (other.rows != NO_ROW)
    return int(both.sum()), int((one.rows[both] != other.rows[both]).sum())
