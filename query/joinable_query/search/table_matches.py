"""Reads the hits of a table search as links, by the clues that inference uses."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from joinable_index.store import Store
from joinable_query.inference.candidates import LEAST_COVERAGE, Candidate, Candidates, candidates_of
from joinable_query.inference.chance import is_chance
from joinable_query.inference.clues import Clues, Strengths, strengths_of, surprises_of
from joinable_query.inference.conventions import learn
from joinable_query.inference.groups import may_refer
from joinable_query.inference.keys import is_key
from joinable_query.inference.names import MENTIONED, SHORTENED
from joinable_query.inference.tables import Column, Table
from joinable_query.inference.weights import probability, shipped_model
from joinable_query.search.decided import Decided, are_linked
from joinable_query.search.results import Hit
from joinable_query.search.stored_tables import StoredTables
from joinable_query.search.table_results import Direction

# A hit with lower log-odds by its profile is not worth fetching its values.
_PROMISING_ODDS = -3.0
# A column with more repeats is not called a key, and these odds stand in for the clues of repeats.
_MOST_KEY_REPEATS, _NO_KEY_ODDS = 0.1, -4.5
_OF_REPEATS = ("repeating_parent", "repeating_stranger", "many_repeats")
_OTHER_EDITION_ODDS = -2.0
_HOME_ODDS = 2.0
_DECIDED_ODDS = 20.0
# With rare values, orphans show a partial join and not a false one, and a folder matters little.
_FORGIVEN = ("orphans", "orphan_share", "many_orphans", "other_source")
_FORGIVEN_SHARE = 0.7
_PLAINLY_RARE = 0.9
_SAME_NUMBERS = 0.9  # As a Jaccard similarity.
# A search ranks doubtful joins too, so its odds are flattened before they become a probability.
_TEMPERATURE = 2.0
_WORTH_OF_NO_ROWS = 0.3

# One of the query's columns, its hit, and whether only the reverse search found that.
Found = list[tuple[Column, Hit, bool]]


@dataclass(slots=True, eq=False)
class Match:
    """A hit, read as a link between the query's `column` and an `other`.

    Few are ever listed, so its clues stay where they were worked out: `at` a place in `strengths`.
    """

    column: Column
    other: Column
    hit: Hit
    reverse_only: bool
    direction: Direction
    link: Candidate
    odds: float
    names: float
    strengths: Strengths
    at: int
    is_chance: bool = False

    @property
    def clues(self) -> Clues:
        strengths = self.strengths.items()
        return {name: value for name, each in strengths if (value := float(each[self.at]))}

    @property
    def worth(self) -> float:
        """How likely the join is, times how many of the query's rows would find a partner."""
        rows = self.link.coverage.rows if self.link.child is self.column else None
        covered = min(self.hit.overlap / self.column.size, 1) if rows is None else rows
        reach = _WORTH_OF_NO_ROWS + (1 - _WORTH_OF_NO_ROWS) * covered
        return probability(self.odds / _TEMPERATURE) * reach


# The query's column, the other one, their hit, and whether only the reverse search found that.
_Ends = tuple[Column, Column, Hit, bool]
# Those, with the link's direction and its child.
_Reading = tuple[_Ends, Direction, Column]


def matches_of(store: Store, mine: Table, found: Found, *, by_meaning: bool) -> list[Match]:
    """Hits are weighed by their profiles first, and the promising ones again by their values."""
    stored = StoredTables(store)
    theirs = {column.id: column for column in stored.columns({hit.id for _, hit, _ in found})}
    learn([mine, *dict.fromkeys(column.table for column in theirs.values())])
    ends = [(c, theirs[hit.id], hit, reverse) for c, hit, reverse in found if hit.id in theirs]
    matches = _likelier_readings(ends)
    _mark_chance(matches)
    promising = [at for at, m in enumerate(matches) if m.odds > _PROMISING_ODDS or not m.is_chance]
    stored.read_values(matches[at].other for at in promising)
    for at, match in zip(promising, _likelier_readings([ends[n] for n in promising]), strict=True):
        matches[at] = match
    decided = _obey_decisions(store, matches)
    _discount_rivals(matches)
    if not mine.placed:
        _guess_home(matches)
    # The others have no new values, and their odds are still too low to count.
    _mark_chance([m for m in matches if m.other.sample or m.odds > _PROMISING_ODDS])
    for match in matches if by_meaning else decided:
        match.is_chance = not by_meaning and not decided[match]
    return [match for match in matches if not match.reverse_only or _was_worth_asking(match)]


def _obey_decisions(store: Store, matches: list[Match]) -> dict[Match, bool]:
    """Gives whether each match that someone has decided on is a link."""
    links, decided = store.companion(Decided).links(), {}
    for at, match in enumerate(matches if links else ()):
        mine, other = match.column, match.other
        ours, theirs = (mine.table.id, mine.name), (other.table.id, other.name)
        if (is_linked := are_linked(links, ours, theirs)) is None:
            continue
        ends = mine, other, match.hit, match.reverse_only
        if is_linked and links.get((ours, theirs)):
            [match] = _weighed([(ends, "refers-to", mine)])
        elif is_linked:
            [match] = _weighed([(ends, "referred-by", other)])
        matches[at], decided[match] = match, is_linked
        match.odds = _DECIDED_ODDS * (1 if is_linked else -1)
    return decided


def _was_worth_asking(match: Match) -> bool:
    """A hit below the user's threshold is listed only for a link, or for plainly shared keys."""
    is_plain = match.names >= SHORTENED or match.strengths["rare_values"][match.at] >= _PLAINLY_RARE
    return not match.is_chance and bool(match.odds > 0 or is_plain)


def _likelier_readings(found: Sequence[_Ends]) -> list[Match]:
    """Each hit as a link from the query's column or to it, whichever has the higher odds."""
    keys = set(filter(_is_plain_key, {column for ends in found for column in ends[:2]}))
    readings, owners = list[_Reading](), list[int]()
    for at, ends in enumerate(found):
        mine, other, hit, reverse_only = ends
        if not reverse_only:
            readings.append((ends, "refers-to" if other in keys else "shares", mine))
            owners.append(at)
        if reverse_only or (mine in keys and hit.overlap >= LEAST_COVERAGE * other.size):
            readings.append((ends, "referred-by" if mine in keys else "shares", other))
            owners.append(at)
    best: dict[int, Match] = {}
    for at, match in zip(owners, _weighed(readings), strict=True):
        if at not in best or match.odds > best[at].odds:
            best[at] = match
    return list(best.values())


def _is_plain_key(column: Column) -> bool:
    return is_key(column) and (column.repeats <= _MOST_KEY_REPEATS or column.is_versioned)


def _weighed(readings: Sequence[_Reading]) -> list[Match]:
    if not readings:
        return []
    links = _links(readings)
    many = Candidates.of(links)
    strengths = strengths_of(many)
    only_shares = np.array([direction == "shares" for _, direction, _ in readings])
    kept = 1 - _FORGIVEN_SHARE * strengths["rare_values"]
    counted = dict(strengths) | {name: strengths[name] * kept for name in _FORGIVEN}
    counted |= {name: strengths[name] * ~only_shares for name in _OF_REPEATS}
    del counted["far_and_named"]  # It only keeps a candidate for a context, which is not here.
    weights = shipped_model().first
    odds = np.sum([weights[name] * strength for name, strength in counted.items()], axis=0)
    odds += _NO_KEY_ODDS * only_shares
    has_editions = many.pairs.parent.has(lambda parent: parent.table.editions)
    is_nearest = many.pairs.each_of_tables(has_editions, may_refer) > 0
    odds += _OTHER_EDITION_ODDS * (has_editions & ~is_nearest)
    rows = zip(readings, links, odds.tolist(), strengths["names"].tolist(), strict=True)
    return [
        Match(*ends, direction, link, own, names, strengths, at)
        for at, ((ends, direction, _), link, own, names) in enumerate(rows)
    ]


def _links(readings: Sequence[_Reading]) -> list[Candidate]:
    """A hit has counted the shared values. What is written for a null takes the values to tell."""
    links = []
    for (mine, other, hit, _), _, child in readings:
        parent, missing = other if child is mine else mine, max(child.size - hit.overlap, 0)
        links.append(Candidate(child, parent, hit.overlap, missing, hit.exact))
    blanked = [(one.child, one.parent) for one in links if one.missing and len(one.child.blanks)]
    compared = {(one.child, one.parent): one for one in candidates_of(blanked)}
    return [compared.get((one.child, one.parent), one) for one in links] if compared else links


def _discount_rivals(matches: list[Match]) -> None:
    """A column has one parent, so the further a link is behind the best, the less it counts."""
    best: defaultdict[Column, float] = defaultdict(lambda: -math.inf)
    outward = [match for match in matches if match.link.child is match.column]
    for match in outward:
        best[match.column] = max(best[match.column], match.odds)
    for match in outward:
        match.odds -= min(max(best[match.column], 0) - max(match.odds, 0), 4) / 2


def _guess_home(matches: list[Match]) -> None:
    """A query from elsewhere is likelier to belong where several of its columns have a link.

    It is less likely to belong beside a table that has its own key, for that table is its double.
    """
    links: defaultdict[str, dict[Column, float]] = defaultdict(dict)
    doubles = set()
    for match in matches:
        other = match.other
        if match.column.is_primary and other.is_primary and match.column.words == other.words:
            if other.own >= SHORTENED:
                doubles.add(other.table.source)
        elif match.direction != "shares" and match.odds > 0:
            own = links[other.table.source]
            own[match.column] = max(own.get(match.column, 0), probability(match.odds))
    for match in matches:
        if match.odds > 0:
            source = match.other.table.source
            further = sum(sure for c, sure in links[source].items() if c is not match.column)
            moved = _HOME_ODDS * (min(further, 2) - 2 * (source in doubles))
            match.odds = max(match.odds + moved, match.odds / 10)


def _mark_chance(matches: Sequence[Match]) -> None:
    """Names and odds decide for most. For the rest it is how surprising their shared values are."""
    undecided = {}
    for match in matches:
        link, names = match.link, match.names
        child, parent = link.child, link.parent
        is_named = names >= SHORTENED or (names > MENTIONED and child.words.keyed)
        match.is_chance = child.profile.kind == "boolean" or not (is_named or match.odds > 0)
        if match.is_chance:
            identifies = match.direction != "shares" or child.words.keyed or parent.words.keyed
            jaccard = link.shared / max(child.size + parent.size - link.shared, 1)
            if child.profile.kind != "integer" or identifies or jaccard >= _SAME_NUMBERS:
                undecided[match] = jaccard
    surprises = surprises_of(Candidates.of([match.link for match in undecided])).tolist()
    for (match, jaccard), nats in zip(undecided.items(), surprises, strict=True):
        match.is_chance = is_chance(match.link.child.profile, nats, jaccard)
