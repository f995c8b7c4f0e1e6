"""The links that inference knows between two tables, and what to say where none will do."""

import shlex
from collections.abc import Iterable, Sequence

from joinable_index.decisions import Decision
from joinable_index.errors import InvalidInput
from joinable_index.keys.table_ids import short_name
from joinable_index.limits import LEAST_CONFIDENCE
from joinable_index.store import Store
from joinable_query.model.figures import Obstacle
from joinable_query.model.route import Pair, on_options
from joinable_query.relationships.given import given_links
from joinable_query.relationships.health.watches import WatchList
from joinable_query.relationships.link import Relationship
from joinable_query.relationships.listing import Scope, links_in, why_no_link

_LEAST_OFFERED = 0.1


class NoRoute(InvalidInput):
    """Nothing surely leads from one table to another."""


def links_between(store: Store, child: str, parent: str) -> list[Relationship]:
    """Those of either direction, doubtful ones too."""
    scope = Scope({child, parent}, is_apart=True)
    found = links_in(store, store.companion(WatchList).current(), scope, _LEAST_OFFERED)
    links = (x for x in (*found.relationships, *found.unlisted) if x.has_keys)
    return [link for link in links if {link.child, link.parent} == {child, parent}]


def given_link(store: Store, child: str, parent: str, pairs: Sequence[Pair]) -> Relationship:
    """The link between some plain pairs of columns, whatever inference thinks of it."""
    columns = tuple(pair.child.columns[0] for pair in pairs)
    keys = tuple(pair.parent.columns[0] for pair in pairs)
    [named] = given_links(store, [Decision("confirm", child, columns, parent, keys).checked()])
    if isinstance(named, Obstacle):
        raise InvalidInput(named.cause)
    return named.reading(finds_filter=True, is_new=True).link


def pairs_of(link: Relationship) -> list[Pair]:
    return list(map(Pair.of, link.child_columns, link.parent_columns))


def several_routes(child: str, parent: str, routes: Iterable[Sequence[Pair]]) -> InvalidInput:
    return InvalidInput(
        f"Several links lead {_ends(child, parent)}. Choose one: {_choices(routes)}."
    )


def no_route(store: Store, child: str, parent: str, links: Sequence[Relationship]) -> NoRoute:
    ends, (why, step) = _ends(child, parent), _why(store, child, parent)
    if own := [pairs_of(link) for link in links if link.child == child]:
        return NoRoute(f"No such link surely leads {ends}.{why} You may mean: {_choices(own)}.")
    if links:
        return NoRoute(
            f"The link does not lead {ends}, but the other way. Name the child first, or add "
            "--ambiguous all for a row for each pair."
        )
    return NoRoute(
        f"No link leads {ends}.{why} {step}, or look for a way through other tables with "
        "`joinable path`."
    )


def _ends(child: str, parent: str) -> str:
    return f"from {short_name(child)} to {short_name(parent)}"


def _why(store: Store, child: str, parent: str) -> tuple[str, str]:
    """What stopped the nearest link, and how to join all the same."""
    found = why_no_link(store, [child, parent], LEAST_CONFIDENCE, is_apart=True, is_one_way=True)
    step = "Name its columns with --on COLUMN=KEY"
    if found and found.shared:
        pairs = list(map(Pair.of, found.child_columns, found.parent_columns))
        step = f"If that is the link, give {_choices([pairs])}"
    return f" {found.explanation}" if found else "", step


def _choices(routes: Iterable[Sequence[Pair]]) -> str:
    return ", or ".join(dict.fromkeys(shlex.join(on_options(map(str, own))) for own in routes))
