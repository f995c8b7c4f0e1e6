"""Which of some values their domains hold already, asked for a whole batch of amendments."""

from collections.abc import Sequence

import numpy as np

from joinable_index.arrays import Counts, Hashes, ranges
from joinable_index.store.postings import Postings
from joinable_index.store.snapshot import SPAN, Snapshot


def held_among(snapshot: Snapshot, numbers: Counts, hashes: Sequence[Hashes]) -> list[Hashes]:
    """For each of these ascending domains, those of its sorted hashes that it has.

    A value is in a domain whose pieces have added it more often than they have removed it.
    Each segment is read once, for all the domains that have a piece in it.
    """
    if not len(numbers):
        return []
    asked, serials = Postings.of_pieces(hashes), snapshot.field("serial", numbers)
    by_serial, runs = serials.argsort(), np.arange(len(asked.keys)).repeat(np.diff(asked.starts))
    questions, times = runs * SPAN + asked.places, np.zeros(len(runs))
    for segment, places in snapshot.by_segment(snapshot.with_older(numbers)):
        domains = by_serial[serials[by_serial].searchsorted(segment.pieces["serial"][places])]
        domain_of, is_here = np.full(len(segment.pieces), -1), np.zeros(len(numbers), bool)
        domain_of[places], is_here[domains] = domains, True
        keys = asked.keys[np.logical_or.reduceat(is_here[asked.places], asked.starts[:-1])]
        postings = segment.postings("values", keys)
        found = postings.find(keys)
        starts, stops = postings.starts[found], postings.starts[found + 1]
        listed = postings.places[ranges(starts, stops)]
        own = asked.keys.searchsorted(postings.keys[found]).repeat(stops - starts)
        is_asked = domain_of[listed] >= 0
        answers = own[is_asked] * SPAN + domain_of[listed := listed[is_asked]]
        at = questions[:-1].searchsorted(answers)
        fits = questions[at] == answers
        times += np.bincount(at[fits], segment.pieces["sign"][listed[fits]], len(times))
    held, holders = asked.keys[runs[times > 0]], asked.places[times > 0]
    cuts = np.bincount(holders, minlength=len(numbers)).cumsum()[:-1]
    return np.split(held[holders.argsort(kind="stable")], cuts)
