"""The self-join's likely foreign keys: the stored links, as pairs of domains."""

from collections.abc import Iterator
from dataclasses import replace

from joinable_index.limits import LEAST_CONFIDENCE
from joinable_index.store import Store
from joinable_index.store.entries import Entry
from joinable_index.store.shard import Shard
from joinable_query.inference.candidates import LEAST_COVERAGE
from joinable_query.relationships.health.watches import WatchList
from joinable_query.relationships.listing import Scope, links_in
from joinable_query.relationships.outline import Outline
from joinable_query.search.options import PairOptions
from joinable_query.search.pairs import Pair, PairPage, pair_page


def key_page(store: Store, options: PairOptions) -> PairPage:
    """The columns of tables are paired by their relationships, on the first page.

    A domain with no table has no name or folder to go by, so containment alone pairs it. So it
    does where the threshold allows more orphans than a relationship may have, unless by chance.
    """
    options = replace(options, unique=True)
    if options.measure != "containment":
        return pair_page(store, replace(options, keys=False))
    options.require_fit(store.definition)
    page = PairPage([], None, 1.0, [])
    if options.cursor or options.threshold < LEAST_COVERAGE or any(store.each(_has_bare_domains)):
        page = pair_page(store, options)
    if options.cursor is None:
        page.pairs[:0] = _linked_pairs(store, options)
    return page


def _linked_pairs(store: Store, options: PairOptions) -> Iterator[Pair]:
    watched = store.companion(WatchList).current()
    scope = Scope(None if options.tables is None else set(options.tables))
    for link in links_in(store, watched, scope, LEAST_CONFIDENCE).relationships:
        is_plain = not (link.child_columns[1:] or link.filter or link.near_miss)
        is_plain &= not link.nesting or link.nesting.form == "nested"
        # Under the least coverage, the search has paired them already.
        if not is_plain or link.coverage < max(options.threshold, LEAST_COVERAGE):
            continue
        child = _entry(store, watched.outline, link.child, link.child_columns[0])
        parent = _entry(store, watched.outline, link.parent, link.parent_columns[0])
        if (
            child
            and parent
            and parent.labels.unique
            and min(child.size, parent.size) >= options.least_size
            and all(options.admits(one.id, one.labels.table) for one in (child, parent))
        ):
            overlap = round(link.coverage * child.size)
            yield Pair(child.id, parent.id, link.coverage, overlap, link.exact)


def _entry(store: Store, outline: Outline, table: str, name: str) -> Entry | None:
    ids = (one.id for one in outline.columns.get(table, {}).values() if one.name == name)
    return next((entry for id in ids for entry in store.shard_of(id).entries([id])), None)


def _has_bare_domains(shard: Shard) -> bool:
    domains = sum(held.domains for held in shard.partitions())
    return bool(domains > shard.command("ZCARD", "columns"))
