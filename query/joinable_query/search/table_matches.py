"""Reads the hits of a table search as links, by the clues that inference uses."""

import math
from collections import defaultdict
from dataclasses import dataclass

from joinable_index.store import Store
from joinable_query.inference.candidates import LEAST_COVERAGE, Candidate, candidate_of
from joinable_query.inference.chance import is_chance
from joinable_query.inference.clues import clues_of, surprise_of
from joinable_query.inference.conventions import learn
from joinable_query.inference.groups import may_refer
from joinable_query.inference.keys import is_key
from joinable_query.inference.names import MENTIONED, SHORTENED
from joinable_query.inference.tables import Column, Table
from joinable_query.inference.weights import log_odds, probability, shipped_model
from joinable_query.search.decided import Decided, are_linked
from joinable_query.search.results import Hit
from joinable_query.search.stored_tables import StoredTables
from joinable_query.search.table_results import Direction

# A hit with lower log-odds by its profile is not worth fetching its values.
_PROMISING_ODDS = -3.0
# A column with more repeats is not called a key, and these odds stand in for the clues of repeats.
_MOST_KEY_REPEATS, _NO_KEY_ODDS = 0.1, -4.5
_OF_REPEATS = dict.fromkeys(("repeating_parent", "repeating_stranger", "many_repeats"), 0.0)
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
    """A hit, with its more likely reading as a link."""

    column: Column
    hit: Hit
    link: Candidate
    direction: Direction
    odds: float
    reverse_only: bool
    is_chance: bool = False

    @property
    def other(self) -> Column:
        return self.link.parent if self.link.child is self.column else self.link.child

    @property
    def worth(self) -> float:
        """How likely the join is, times how many of the query's rows would find a partner."""
        rows = self.link.coverage.rows if self.link.child is self.column else None
        covered = min(self.hit.overlap / self.column.size, 1) if rows is None else rows
        reach = _WORTH_OF_NO_ROWS + (1 - _WORTH_OF_NO_ROWS) * covered
        return probability(self.odds / _TEMPERATURE) * reach


def matches_of(store: Store, mine: Table, found: Found, *, by_meaning: bool) -> list[Match]:
    """Hits are weighed by their profiles first, and the promising ones again by their values."""
    stored = StoredTables(store)
    theirs = {column.id: column for column in stored.columns({hit.id for _, hit, _ in found})}
    learn([mine, *dict.fromkeys(column.table for column in theirs.values())])
    found = [one for one in found if one[1].id in theirs]
    matches = [_match(column, theirs[hit.id], hit, reverse) for column, hit, reverse in found]
    promising = [
        at for at, one in enumerate(matches) if one.odds > _PROMISING_ODDS or not _is_chance(one)
    ]
    stored.read_values(matches[at].other for at in promising)
    for at in promising:
        match = matches[at]
        matches[at] = _match(match.column, match.other, match.hit, match.reverse_only)
    decided = _obey_decisions(store, matches)
    _discount_rivals(matches)
    if not mine.placed:
        _guess_home(matches)
    for match in matches:
        is_linked = decided.get(match)
        by_chance = _is_chance(match) if is_linked is None else not is_linked
        match.is_chance = not by_meaning and by_chance
    return [match for match in matches if not match.reverse_only or _was_worth_asking(match)]


def _obey_decisions(store: Store, matches: list[Match]) -> dict[Match, bool]:
    """Gives whether each match that someone has decided on is a link."""
    links, decided = store.companion(Decided).links(), {}
    for match in matches if links else ():
        mine, other = match.column, match.other
        ours, theirs = (mine.table.id, mine.name), (other.table.id, other.name)
        if (is_linked := are_linked(links, ours, theirs)) is not None:
            decided[match], match.odds = is_linked, _DECIDED_ODDS * (1 if is_linked else -1)
        if is_linked and links.get((ours, theirs)):
            match.link, match.direction = _link(mine, other, match.hit), "refers-to"
        elif is_linked:
            match.link, match.direction = _link(other, mine, match.hit), "referred-by"
    return decided


def _was_worth_asking(match: Match) -> bool:
    """A hit below the user's threshold is listed only for a link, or for plainly shared keys."""
    clues = match.link.clues
    is_plain = clues.get("rare_values", 0) >= _PLAINLY_RARE or clues.get("names", 0) >= SHORTENED
    return not match.is_chance and (match.odds > 0 or is_plain)


def _match(mine: Column, other: Column, hit: Hit, reverse_only: bool) -> Match:
    readings: list[tuple[Column, Column, Direction]] = []
    if not reverse_only:
        readings.append((mine, other, "refers-to" if _is_plain_key(other) else "shares"))
    if reverse_only or (_is_plain_key(mine) and hit.overlap >= LEAST_COVERAGE * other.size):
        readings.append((other, mine, "referred-by" if _is_plain_key(mine) else "shares"))
    matches = []
    for child, parent, direction in readings:
        link = _link(child, parent, hit)
        kept = 1 - _FORGIVEN_SHARE * link.clues.get("rare_values", 0)
        forgiven = {name: link.clues[name] * kept for name in _FORGIVEN if name in link.clues}
        forgiven["far_and_named"] = 0  # It only keeps a candidate for a context, which is not here.
        if direction == "shares":
            forgiven |= _OF_REPEATS
        odds = log_odds(link.clues | forgiven, shipped_model().first)
        odds += _NO_KEY_ODDS * (direction == "shares")
        odds += _OTHER_EDITION_ODDS * (not may_refer(child.table, parent.table))
        matches.append(Match(mine, hit, link, direction, odds, reverse_only))
    return max(matches, key=lambda match: match.odds)


def _is_plain_key(column: Column) -> bool:
    return is_key(column) and (column.repeats <= _MOST_KEY_REPEATS or column.is_versioned)


def _link(child: Column, parent: Column, hit: Hit) -> Candidate:
    has_blanks = len(child.blanks) and hit.overlap < child.size
    link = (candidate_of(child, parent) if has_blanks else None) or Candidate(
        child, parent, hit.overlap, max(child.size - hit.overlap, 0), hit.exact
    )
    link.clues = clues_of(link)
    return link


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


def _is_chance(match: Match) -> bool:
    link, names = match.link, match.link.clues.get("names", 0)
    child, parent = link.child, link.parent
    is_named = names >= SHORTENED or (names > MENTIONED and child.words.keyed)
    if child.profile.kind != "boolean" and (is_named or match.odds > 0):
        return False
    identifies = match.direction != "shares" or child.words.keyed or parent.words.keyed
    jaccard = link.shared / max(child.size + parent.size - link.shared, 1)
    is_counted = child.profile.kind == "integer" and not identifies and jaccard < _SAME_NUMBERS
    return is_counted or is_chance(child.profile, surprise_of(link), jaccard)
