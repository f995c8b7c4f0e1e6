"""Searching with all of a table's columns, and ranking tables by how much of it they would join."""

import math
import shlex
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import repeat

from joinable_index.keys.table_ids import TableId
from joinable_index.limits import checked_name
from joinable_index.store import Store
from joinable_index.store.catalogue import stored_table
from joinable_query.inference.candidates import LEAST_COVERAGE
from joinable_query.inference.conventions import learn
from joinable_query.inference.reasons import reasons_of
from joinable_query.inference.tables import Column, Table
from joinable_query.inference.weights import shipped_model
from joinable_query.model.route import Operand
from joinable_query.search.column_search import PARTIAL_WARNING, search
from joinable_query.search.editions import with_editions
from joinable_query.search.garbage import collector_paused
from joinable_query.search.options import Options, TableOptions
from joinable_query.search.query_table import QueryColumn
from joinable_query.search.results import Hit, Result
from joinable_query.search.routes.enrichment import Enrichment, Tier, enrichments
from joinable_query.search.routes.legs import Source
from joinable_query.search.routes.reshaping import reshaping_in
from joinable_query.search.stored_tables import StoredTables
from joinable_query.search.table_matches import Found, Match, matches_of
from joinable_query.search.table_results import ColumnPair, TableMatch, TableResult

_HITS_PER_COLUMN = 10_000
# Every column of scores matches every other, so such columns share a number of hits.
_HITS_OF_MEASURES, _FEWEST_HITS = 10_000, 10
_FURTHER_PAIR_SHARE = 0.2
_MOST_OWN_CANDIDATES = 3
_LIKELY_EVIDENCE = 0.1


@collector_paused()
def search_table(
    store: Store, query: Sequence[QueryColumn], options: TableOptions, *, with_routes: bool = True
) -> TableResult:
    """`options.limit` counts tables. A domain with no table stands for one, under its id."""
    names = {column.name for column in query}
    reshaped = {one: operand for one in names if (operand := reshaping_in(one, names))}
    plain, warnings = [column for column in query if column.name not in reshaped], list[str]()
    mine, found = _placed_hits(store, plain, options, warnings)
    matches = matches_of(store, mine, found, by_meaning=options.by_meaning)
    added: dict[str, Enrichment] = {}
    if with_routes and options.measure == "containment" and options.method == "auto":
        further = _as_table(store, [one for one in query if one.name in reshaped], "").columns
        sources = [Source(one, Operand.of(one.name), one) for one in mine.columns]
        sources += [Source(one, reshaped[one.name], one) for one in further]
        added = enrichments(store, sources, matches, options)
    tables: defaultdict[str, list[Match]] = defaultdict(list)
    for match in matches:
        tables[match.hit.table or match.hit.id].append(match)
    evidence = {name: _evidence(tables[name], options) for name in (*tables, *added)}
    shown = [
        name
        for name, own in tables.items()
        if options.trivial or name in added or not all(match.is_chance for match in own)
    ]
    if mine.id in shown and not options.by_meaning:
        evidence[mine.id] = max(evidence.values())

    def rank(name: str) -> tuple[object, ...]:
        """Unless it is left out, a table finds itself first."""
        tier, rows = added[name].rank if name in added else (Tier.NOTHING, 0)
        odds = max((match.odds for match in tables[name]), default=-math.inf)
        if tier < Tier.LINKED and evidence[name] >= _LIKELY_EVIDENCE:
            tier, rows = Tier.LINKED, 0
        is_first = name == mine.id and not options.by_meaning
        return not is_first, -tier, -rows, -evidence[name], name != mine.id, -odds, name

    theirs = {name: one.anchor.parent.table for name, one in added.items()}
    theirs |= {name: own[0].other.table for name, own in tables.items() if own and own[0].hit.table}
    lines = with_editions(store, sorted(shown, key=rank), theirs, mine.id)
    listed = [
        _line(TableMatch(name, evidence[name], _pairs(tables[name], options.trivial), editions),
              added.get(name))
        for name, editions in list(lines.items())[: options.limit]
    ]  # fmt: skip
    result = TableResult(listed, len(lines), len(tables) - len(shown), warnings)
    if best := result.best():
        result.command = shlex.join(best.join_command(options.table or "TABLE"))
    return result


def linked_tables(store: Store, table: Table, most: int) -> list[str]:
    """The tables that an indexed one is likeliest to have a link with, either way."""
    query = [QueryColumn(c.name, c.signature, c.profile) for c in table.columns if c.signature]
    options = TableOptions(LEAST_COVERAGE, most, exclude_tables=[table.id], table=table.id)
    result = search_table(store, query, options, with_routes=False)
    linked = [one for one in result.tables if any(p.direction != "shares" for p in one.pairs)]
    named = (one for one in linked if one.pairs[0].hit.table)
    return [name for one in named for name in (one.table, *one.editions[:most])]


def _placed_hits(
    store: Store, query: Sequence[QueryColumn], options: TableOptions, warnings: list[str]
) -> tuple[Table, Found]:
    """The query as a table, under its id in the index if it has one, and its columns' hits."""
    excluded, table = sorted(options.exclude_tables)[:_MOST_OWN_CANDIDATES], options.table
    own = (
        _indexed_as(store, query, excluded) if table is None else checked_name(table, "table name")
    )
    mine = _as_table(store, query, own)
    found = list(_hits(store, mine, options, warnings))
    sources = {TableId.of(hit.table).source for _, hit, _ in found if hit.table}
    mine.placed = bool(own) and mine.source in sources
    if not mine.placed and (same := _indexed_as(store, query, _lookalikes(mine, found))):
        mine, warnings[:] = _as_table(store, query, same), []
        found = list(_hits(store, mine, options, warnings))
    return mine, found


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
    """The query as a table of inference.

    Where the query has only values, the indexed table says how many rows they are from.
    """
    table = Table(id)
    counted = all(column.profile and column.profile.rows for column in query)
    indexed = StoredTables(store).tables([id]) if id and not counted else []
    stored = {column.name: column for one in indexed for column in one.columns}
    for name, signature, profile in query:
        store.definition.hashing.require(signature.hashing)
        unique = None
        if profile and profile.rows:
            unique = profile.distinct == profile.rows - profile.nulls
        elif (known := stored.get(name)) and known.size == signature.size:
            profile, unique = known.profile, known.unique
        column = Column(table, f"{id}#{name}", name, signature.size, unique, profile)
        column.hashing = store.definition.hasher().digest
        column.set_values(signature)
    learn([table])
    return table


def _hits(
    store: Store, mine: Table, options: TableOptions, warnings: list[str]
) -> Iterator[tuple[Column, Hit, bool]]:
    """Each column's hits, and then whatever else lies inside it if it is or holds a key."""
    asked = replace(options, limit=_HITS_PER_COLUMN, explain=False)
    both_ways = options.measure == "containment" and options.method == "auto"
    measures = set(filter(_is_measure, mine.columns))
    few = replace(asked, limit=max(_HITS_OF_MEASURES // max(len(measures), 1), _FEWEST_HITS))
    # A survey's many answers on one scale have the same values, and so need only one search.
    results: dict[tuple[bytes, bool], Result] = {}
    for column in mine.columns:
        if not column.signature:
            continue
        is_measure = column in measures
        if not (result := results.get(same := (column.signature.to_bytes(), is_measure))):
            result = search(store, column.signature, few if is_measure else asked, judged=False)
            results[same] = result
        yield from zip(repeat(column), result.hits, repeat(False))
        warnings += [f"{column.name}: {one}" for one in result.warnings if one != PARTIAL_WARNING]
        if PARTIAL_WARNING in result.warnings and PARTIAL_WARNING not in warnings:
            warnings.append(PARTIAL_WARNING)
        if result.total > len(result.hits) and (not is_measure or options.trivial):
            warnings.append(
                f"{column.name}: Only the best {len(result.hits):,} of {result.total:,} matches "
                "are counted. Search with that column alone to see them all."
            )
        if both_ways and not is_measure and (column.may_be_key or column.words.keyed):
            least, seen = max(options.threshold, LEAST_COVERAGE), {hit.id for hit in result.hits}
            inside = replace(asked, measure="reverse-containment", threshold=least)
            for hit in search(store, column.signature, inside, judged=False).hits:
                if hit.id not in seen:
                    yield column, _rescored(hit, column.size), True


def _is_measure(column: Column) -> bool:
    is_number = column.profile.kind in ("integer", "decimal", "boolean")
    return is_number and not column.words.keyed and not column.is_primary


def _rescored(hit: Hit, size: int) -> Hit:
    """A hit scored by the share of the query's values, as every other hit is."""
    scale = hit.size / size
    bounds = hit.bounds and (hit.bounds[0] * scale, min(hit.bounds[1] * scale, 1))
    return replace(hit, score=min(hit.overlap / size, 1), bounds=bounds)


def _evidence(matches: list[Match], options: Options) -> float:
    best: defaultdict[Column, float] = defaultdict(float)
    for match in matches:
        if not match.is_chance:
            worth = match.hit.score if options.by_meaning else match.worth
            best[match.column] = max(best[match.column], worth)
    share = 1 if options.by_meaning else _FURTHER_PAIR_SHARE
    return sum(worth * share**at for at, worth in enumerate(sorted(best.values(), reverse=True)))


def _pairs(matches: list[Match], with_chance: bool) -> list[ColumnPair]:
    return [
        ColumnPair(
            match.column.name, replace(match.hit, chance=match.is_chance), match.is_chance,
            "shares" if match.is_chance else match.direction,
            match.link.share, _reasons(match), match.link.exact,
        )
        for match in sorted(matches, key=lambda match: (match.is_chance, -match.odds))
        if with_chance or not match.is_chance
    ]  # fmt: skip


def _reasons(match: Match) -> list[str]:
    return list(reasons_of(replace(match.link, clues=match.clues), shipped_model().first))


def _line(line: TableMatch, added: Enrichment | None) -> TableMatch:
    """A table's line with its route. One that only the route reaches gets its anchor as a pair."""
    if not added or (added.route.needs and not added.route.lacks_only_a_time):
        return line
    route, anchor = added.route, added.anchor
    pairs = sorted(route.pairs, key=lambda pair: pair != anchor.pair)
    line.on = [(name, pair.parent.columns[0]) for pair in pairs for name in pair.child.columns]
    if bridge := next((pair.bridges[0] for pair in pairs if pair.bridges), None):
        line.via, line.via_columns = bridge.table, [bridge.start, bridge.end]
    line.row_coverage, line.rows_exact = round(route.filling.rows, 6), route.filling.is_exact
    # Without its bridge a pair leaves `join` free to cross further ones too.
    line.columns, line.route = added.columns, [str(replace(one, bridges=())) for one in pairs]
    if added.is_open:
        line.route = []
    line.needs = [column.name for column in route.needs]
    if not anchor.is_plain:
        hit = replace(added.hit, score=anchor.share, exact=False, bounds=None)
        hit.overlap = round(anchor.share * anchor.source.column.size)
        name, reason = anchor.source.operand.columns[0], f"They match as {anchor.pair}."
        line.pairs.insert(0, ColumnPair(name, hit, False, "shares", anchor.share, [reason]))
    elif not line.pairs:
        name, share = anchor.source.column.name, anchor.share
        line.pairs.append(ColumnPair(name, added.hit, False, "shares", share, [], anchor.is_exact))
    return line
