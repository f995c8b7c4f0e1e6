"""Searching with all of a table's columns, and ranking tables by the evidence of a join."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from joinable_index.arrays import contained
from joinable_index.limits import checked_name
from joinable_index.sketches.vocabulary import vocabulary
from joinable_index.store import Store
from joinable_index.store.catalogue import stored_table
from joinable_query.clues.chance import is_chance
from joinable_query.clues.names import parts_of
from joinable_query.joins.columns import Column, Table, read_columns, read_signatures, read_tables
from joinable_query.joins.evidence import HOPELESS_ODDS, LEAST_COVERAGE, Link, probability, weigh
from joinable_query.joins.links import keys_among, link_of
from joinable_query.joins.query_table import QueryColumn
from joinable_query.joins.reasons import reasons_of
from joinable_query.joins.table_results import ColumnPair, Direction, TableMatch, TableResult
from joinable_query.search.column_search import search
from joinable_query.search.options import Options, TableOptions
from joinable_query.search.results import Hit

_HITS_PER_COLUMN = 10_000
_NO_KEY_ODDS = -3.0
_HOME_ODDS = 2.0
_FURTHER_PAIR_SHARE = 0.2
_MOST_OWN_CANDIDATES = 3


@dataclass(slots=True, eq=False)
class _Match:
    """A hit, with its more likely reading as a link. `odds` is what it is ranked by."""

    column: Column
    hit: Hit
    link: Link
    direction: Direction
    odds: float
    reverse_only: bool

    @property
    def other(self) -> Column:
        return self.link.parent if self.link.child is self.column else self.link.child


Found = list[tuple[Column, Hit, bool]]


def search_table(store: Store, query: Sequence[QueryColumn], options: TableOptions) -> TableResult:
    """`options.limit` counts tables. A domain with no table stands for one, under its id."""
    excluded, table = sorted(options.exclude_tables)[:_MOST_OWN_CANDIDATES], options.table
    own = (
        _indexed_as(store, query, excluded) if table is None else checked_name(table, "table name")
    )
    mine, warnings = _as_table(store, query, own), list[str]()
    found = list(_hits(store, mine, options, warnings))
    sources = {parts_of(hit.table).source for _, hit, _ in found if hit.table}
    mine.placed = bool(own) and mine.source in sources
    if not mine.placed and (same := _indexed_as(store, query, _lookalikes(mine, found))):
        mine, warnings = _as_table(store, query, same), []
        found = list(_hits(store, mine, options, warnings))
    tables: defaultdict[str, list[_Match]] = defaultdict(list)
    for match in _matches(store, mine, found, by_meaning=options.by_meaning):
        tables[match.hit.table or match.hit.id].append(match)
    evidence = {name: _evidence(matches, options) for name, matches in tables.items()}
    shown = [t for t, ms in tables.items() if options.trivial or not all(m.hit.chance for m in ms)]
    if mine.id in shown and not options.by_meaning:
        evidence[mine.id] = max(evidence.values())  # Unless it is left out, a table finds itself.
    shown.sort(key=lambda t: (-evidence[t], t != mine.id, -max(m.odds for m in tables[t]), t))
    listed = [
        TableMatch(name, evidence[name], _pairs(tables[name], options.trivial))
        for name in shown[: options.limit]
    ]
    return TableResult(listed, len(shown), len(tables) - len(shown), warnings)


def linked_tables(store: Store, table: Table, most: int) -> list[str]:
    """The tables that an indexed one is likeliest to have a link with, either way."""
    query = [QueryColumn(c.name, c.signature, c.profile) for c in table.columns if c.signature]
    options = TableOptions(LEAST_COVERAGE, most, exclude_tables=[table.id], table=table.id)
    result = search_table(store, query, options)
    linked = [pair for one in result.tables for pair in one.pairs if pair.direction != "shares"]
    return [pair.hit.table for pair in linked if pair.hit.table]


def _indexed_as(store: Store, query: Sequence[QueryColumn], tables: Sequence[str]) -> str:
    """A table's name and folder are evidence too, so it pays to know which one the query is."""
    names = {column.name for column in query}
    for table in tables:
        stored = {column.column for column in stored_table(store, table).columns}
        if len(names & stored) >= 0.8 * len(names) and len(names & stored) >= len(stored) / 2:
            return table
    return ""


def _lookalikes(mine: Table, found: Found) -> list[str]:
    equal = Counter(
        hit.table
        for column, hit, _ in found
        if hit.column == column.name and hit.overlap == hit.size == column.size
    )
    whole = [table for table, columns in equal.items() if table and columns == len(mine.columns)]
    return whole if len(whole) == 1 and len(mine.columns) > 1 else []


def _as_table(store: Store, query: Sequence[QueryColumn], id: str) -> Table:
    """Where the query has only values, the indexed table says how many rows they are from."""
    table = Table(id)
    counted = all(column.profile and column.profile.rows for column in query)
    indexed = read_tables(store, [id]) if id and not counted else []
    stored = {column.name: column for one in indexed for column in one.columns}
    for name, signature, profile in query:
        store.definition.hashing.require(signature.hashing)
        unique = None
        if profile and profile.rows:
            unique = profile.distinct == profile.rows - profile.nulls
        elif (known := stored.get(name)) and known.size == signature.size:
            profile, unique = known.profile, known.unique
        Column(table, f"{id}#{name}", name, signature.size, unique, profile).set_values(signature)
    return table


def _hits(
    store: Store, mine: Table, options: Options, warnings: list[str]
) -> Iterator[tuple[Column, Hit, bool]]:
    """Each column's hits, and then whatever else lies inside it if it is or holds a key."""
    asked = replace(options, limit=_HITS_PER_COLUMN, explain=False)
    both_ways = options.measure == "containment" and options.method == "auto"
    for column in mine.columns:
        if not column.signature:
            continue
        result = search(store, column.signature, asked, judged=False)
        yield from ((column, hit, False) for hit in result.hits)
        warnings += [f"{column.name}: {warning}" for warning in result.warnings]
        if result.total > len(result.hits):
            warnings.append(
                f"{column.name}: Only the best {len(result.hits):,} of {result.total:,} matches "
                "are counted. Search with that column alone to see them all."
            )
        if both_ways and (column.may_be_key or column.words.keyed):
            least, seen = max(options.threshold, LEAST_COVERAGE), {hit.id for hit in result.hits}
            inside = replace(asked, measure="reverse-containment", threshold=least)
            for hit in search(store, column.signature, inside, judged=False).hits:
                if hit.id not in seen:
                    yield column, _rescored(hit, column.size), True


def _rescored(hit: Hit, size: int) -> Hit:
    """With the share of the query's values, as every other hit has."""
    scale = hit.size / size
    bounds = hit.bounds and (hit.bounds[0] * scale, min(hit.bounds[1] * scale, 1))
    return replace(hit, score=min(hit.overlap / size, 1), bounds=bounds)


def _matches(store: Store, mine: Table, found: Found, *, by_meaning: bool) -> list[_Match]:
    """Hits are weighed by their profiles first, and the promising ones again by their values."""
    theirs = {column.id: column for column in read_columns(store, {hit.id for _, hit, _ in found})}
    keys = keys_among([*theirs.values(), *mine.columns])
    found = [one for one in found if one[1].id in theirs]
    matches = [_match(c, theirs[hit.id], hit, keys, reverse) for c, hit, reverse in found]
    promising = [
        at
        for at, match in enumerate(matches)
        if match.odds > HOPELESS_ODDS or not _is_chance(match)
    ]
    read_signatures(matches[at].other for at in promising)
    for at in promising:
        match = matches[at]
        matches[at] = _match(match.column, match.other, match.hit, keys, match.reverse_only)
    _discount_rivals(matches)
    if not mine.placed:
        _guess_home(matches)
    for match in matches:
        match.hit.chance = not by_meaning and _is_chance(match)
    return [match for match in matches if not match.reverse_only or _was_worth_asking(match)]


def _was_worth_asking(match: _Match) -> bool:
    """A hit below the user's threshold is listed only for a link, or for plainly shared keys."""
    clues = match.link.clues
    plain = clues["rare_values"] >= 0.9 or clues["names"] >= 0.7
    return not match.hit.chance and (match.odds > 0 or plain)


def _match(mine: Column, other: Column, hit: Hit, keys: set[Column], reverse_only: bool) -> _Match:
    readings: list[tuple[Column, Column, Direction]] = []
    if not reverse_only:
        readings.append((mine, other, "refers-to" if other in keys else "shares"))
    if reverse_only or (mine in keys and hit.overlap >= LEAST_COVERAGE * other.size):
        readings.append((other, mine, "referred-by" if mine in keys else "shares"))
    matches = []
    for child, parent, direction in readings:
        link = _link(child, parent, hit)
        # With rare values, orphans show a partial join and not a false one.
        odds = link.odds + link.clues["orphans"] * 0.7 * link.clues["rare_values"]
        odds += _NO_KEY_ODDS * (direction == "shares")
        matches.append(_Match(mine, hit, link, direction, odds, reverse_only))
    return max(matches, key=lambda match: match.odds)


def _link(child: Column, parent: Column, hit: Hit) -> Link:
    if child.signature and parent.signature and hit.overlap < child.size:
        sentinels = vocabulary(child.signature.hashing).sentinels
        if link := link_of(child, parent, sentinels[contained(sentinels, child.signature.hashes)]):
            return link
    return weigh(child, parent, hit.overlap, max(child.size - hit.overlap, 0), hit.exact)


def _discount_rivals(matches: list[_Match]) -> None:
    """A column has one parent, so the further a link is behind the best, the less it counts."""
    best: defaultdict[Column, float] = defaultdict(lambda: -math.inf)
    outward = [match for match in matches if match.link.child is match.column]
    for match in outward:
        best[match.column] = max(best[match.column], match.odds)
    for match in outward:
        match.odds -= min(max(best[match.column], 0) - max(match.odds, 0), 4) / 2


def _guess_home(matches: list[_Match]) -> None:
    """A query from elsewhere is likelier to belong where several of its columns have a link.

    It is less likely to belong beside a table that has its own key, for that table is its double.
    """
    links: defaultdict[str, dict[Column, float]] = defaultdict(dict)
    doubles = set()
    for match in matches:
        other = match.other
        if match.column.is_primary and other.is_primary and match.column.words == other.words:
            if other.own >= 0.7:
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


def _is_chance(match: _Match) -> bool:
    link = match.link
    named = link.clues["names"] >= 0.7 or (link.clues["names"] > 0.5 and link.child.words.keyed)
    if link.child.profile.kind != "boolean" and (named or match.odds > 0):
        return False
    child, parent = link.child, link.parent
    identifies = match.direction != "shares" or child.words.keyed or parent.words.keyed
    jaccard = link.shared / max(child.size + parent.size - link.shared, 1)
    counted = child.profile.kind == "integer" and not identifies and jaccard < 0.9
    return counted or is_chance(child.profile, link.surprise, jaccard)


def _evidence(matches: list[_Match], options: Options) -> float:
    best: defaultdict[Column, float] = defaultdict(float)
    for match in matches:
        if not match.hit.chance:
            weight = match.hit.score if options.by_meaning else math.log1p(math.exp(match.odds))
            best[match.column] = max(best[match.column], weight)
    share = 1 if options.by_meaning else _FURTHER_PAIR_SHARE
    return sum(weight * share**at for at, weight in enumerate(sorted(best.values(), reverse=True)))


def _pairs(matches: list[_Match], with_chance: bool) -> list[ColumnPair]:
    return [
        ColumnPair(
            match.column.name, match.hit, match.hit.chance,
            "shares" if match.hit.chance else match.direction,
            match.link.coverage, list(reasons_of(match.link)), match.link.exact,
        )
        for match in sorted(matches, key=lambda match: (match.hit.chance, -match.odds))
        if with_chance or not match.hit.chance
    ]  # fmt: skip
