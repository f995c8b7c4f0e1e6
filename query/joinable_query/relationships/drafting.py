"""From what someone says about a link to the decision that is stored.

Tables may go by short names, and an end may be one text, as in `orders.customer_id`.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from difflib import get_close_matches
from functools import cache
from operator import itemgetter

from joinable_index.decisions import Decision
from joinable_index.errors import InvalidInput, UnknownDomain
from joinable_index.store import Store
from joinable_index.store.table_names import table_named
from joinable_query.model.figures import Obstacle
from joinable_query.relationships.given import GivenLink, given_links
from joinable_query.relationships.health.accepting import accepted
from joinable_query.relationships.health.verification import counted
from joinable_query.relationships.health.watches import Watched

End = tuple[str, tuple[str, ...]]

_MOST_SPLITS = 12


def drafted(store: Store, watched: Watched, said: Sequence[Decision]) -> list[Decision]:
    """Complete some decisions with whole ids. A link that is confirmed gets today's terms and
    tolerance, unless those are given.
    """
    names = _Names(store, watched)
    decisions = [names.resolved(one) for one in said]
    due = [
        one for one in decisions if one.verdict == "confirm" and not (one.terms and one.tolerance)
    ]
    drafts = [_with_terms(*pair) for pair in zip(due, given_links(store, due), strict=True)]
    completed = {link.ends: link for link in counted(store, drafts)}
    return [completed.get(one.ends, one) if one.verdict == "confirm" else one for one in decisions]


def _with_terms(said: Decision, given: GivenLink | Obstacle) -> Decision:
    """A link whose tolerance is given may be confirmed before its tables are there."""
    if isinstance(given, Obstacle):
        if said.tolerance:
            return said
        raise UnknownDomain(f"{given.cause.removesuffix('.')}. Index it, or choose another link.")
    today = accepted(given.reading(finds_filter=not said.tolerance).link)
    assert today.tolerance
    tolerance = replace(today.tolerance, is_estimate=True) if said.terms else today.tolerance
    if stated := said.tolerance:
        tolerance = replace(stated, empty=tolerance.empty if stated.empty is None else stated.empty)
    return replace(said, filter=today.filter, terms=said.terms or today.terms, tolerance=tolerance)


class _Names:
    """A link that is watched or decided can be named even after its table or column has gone."""

    def __init__(self, store: Store, watched: Watched) -> None:
        self._store, self._watched, self._outline = store, watched, watched.outline
        self._former: dict[str, set[str]] = {}
        for ends in (*watched.watches, *self._outline.decisions):
            self._former.setdefault(ends.child, set()).update(ends.child_columns)
            self._former.setdefault(ends.parent, set()).update(ends.parent_columns)
        self._table = cache(self._table_named)

    def resolved(self, said: Decision) -> Decision:
        child, columns = self._end(said.child, said.child_columns)
        parent, keys = self._end(said.parent, said.parent_columns)
        found = replace(
            said, child=child, child_columns=columns, parent=parent, parent_columns=keys
        ).checked()
        watch = self._watched.watches.get(found.ends)
        return replace(found, filter=found.filter or (watch.filter if watch else None))

    def _end(self, table: str, columns: tuple[str, ...]) -> End:
        if columns:
            return (id := self._table(table)), tuple(self._column(id, name) for name in columns)
        # Tables and columns may both have dots in their names, so each reading is tried.
        errors = []
        for name, listed in _readings(table):
            try:
                return self._end(name, listed)
            except UnknownDomain as error:
                errors.append((not self._is_table(name), error))
        if not errors or self._is_table(table):
            raise InvalidInput(f"{table!r:.200} names no column. Write it as TABLE.COLUMN.")
        raise min(errors, key=itemgetter(0))[1]

    def _is_table(self, name: str) -> bool:
        with suppress(UnknownDomain):
            return bool(self._table(name))
        return False

    def _table_named(self, name: str) -> str:
        stamps = self._outline.stamps
        if name in stamps:
            return name
        return table_named(self._store, name, [one for one in self._former if one not in stamps])

    def _column(self, table: str, name: str) -> str:
        known = sorted({*self._outline.names_in(table), *self._former.get(table, ())})
        found = [name] if name in known else [c for c in known if c.casefold() == name.casefold()]
        if len(found) == 1:
            return found[0]
        nearest = ", ".join(f"{one!r:.200}" for one in get_close_matches(name, known, 3, 0))
        raise UnknownDomain(
            f"{table} has no column {name!r:.200} with values. The nearest: {nearest}."
        )


def _readings(text: str) -> Iterator[End]:
    """Each way to part it into a table and columns, the longest table first."""
    marks = [found.start() + 1 for found in re.finditer("[.#]", text[1:-1])]
    for at in reversed(marks[-_MOST_SPLITS:]):
        table, rest = text[:at], text[at + 1 :]
        for columns in dict.fromkeys([tuple(map(str.strip, re.split("[,+]", rest))), (rest,)]):
            yield table, columns
