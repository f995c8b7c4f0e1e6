"""From what someone says about a link to the decision that is stored.

Tables may go by short names, and an end may be one text, as in `orders.customer_id`.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cache
from operator import itemgetter

from joinable_index.decisions import Decision
from joinable_index.errors import InvalidInput, UnknownDomain
from joinable_index.serialisation import Serialisable, sparse
from joinable_index.store import Store
from joinable_index.store.table_names import resolve_tables, table_named
from joinable_query.model.figures import Obstacle
from joinable_query.relationships.given import given_links
from joinable_query.relationships.health.accepting import accepted
from joinable_query.relationships.health.judging import percent
from joinable_query.relationships.health.verification import counted, in_this_index
from joinable_query.relationships.health.watches import Watched
from joinable_query.relationships.link import Relationship
from joinable_query.relationships.succession import broken_link, conflicts_of, succeeding, undoing

End = tuple[str, tuple[str, ...]]

_MOST_SPLITS = 12
# A link that matches less was likely named the wrong way round, or by the wrong column.
_SUSPICIOUS_SHARE = 0.5
_OF_A_BREAK = {
    "confirm": "It is held to new terms from now on.",
    "reject": "That is not reported while it is rejected.",
    "forget": "Those terms are now forgotten.",
}


@dataclass(frozen=True, slots=True)
class Decisions(Serialisable):
    """Decisions on links, or the entries of a joins file.

    Conditional drafts come with the decisions that would `undo` them. Where one does not expect
    what stands, there are no drafts, and `conflicts` has what stands.
    """

    decisions: list[Decision]
    warnings: list[str] = sparse(list)
    undo: list[Decision] = sparse(list)
    conflicts: list[Decision] = sparse(list)


def drafted(
    store: Store,
    watched: Watched,
    said: Sequence[Decision],
    undecided: Sequence[Decision],
    *,
    conditional: bool,
) -> Decisions:
    """Complete some decisions with whole ids. A link that is confirmed gets today's terms and
    tolerance, unless those are given.
    """
    names = _Names(store, watched)
    decisions = [_as_given(names.resolved(one)) for one in said]
    expected = [*decisions, *(replace(names.resolved(one), replaces=0) for one in undecided)]
    if conflicts := conflicts_of(watched, expected):
        return Decisions([], conflicts=conflicts)
    due = [one for one in decisions if _lacks_terms(one)]
    warnings = [warning for one in decisions for warning in _hidden_break(watched, one)]
    drafts = []
    for one, given in zip(due, given_links(store, due), strict=True):
        if not isinstance(given, Obstacle):
            today = given.reading(finds_filter=not one.tolerance, is_new=True).link
            drafts.append(_with_terms(one, accepted(today)))
            warnings += _poor_match(today)
        elif not one.tolerance:  # With one, a link may be confirmed before its tables are there.
            raise UnknownDomain(
                f"{given.cause.removesuffix('.')}. Index it, or choose another link."
            )
    completed = {link.ends: link for link in counted(store, drafts)}
    decisions = [completed.get(x.ends, x) if _lacks_terms(x) else x for x in decisions]
    return _in_sequence(watched, decisions, warnings, conditional)


def drafted_from_file(
    watched: Watched, joins: Sequence[Decision], *, conditional: bool
) -> Decisions:
    """A file's links are taken as they stand, and are reported if their tables are missing."""
    decisions, warnings = in_this_index(joins, watched.outline.tables)
    if conflicts := conflicts_of(watched, decisions):
        return Decisions([], conflicts=conflicts)
    return _in_sequence(watched, decisions, warnings, conditional)


def _in_sequence(
    watched: Watched, decisions: list[Decision], warnings: list[str], conditional: bool
) -> Decisions:
    made = [succeeding(watched, one, conditional=conditional) for one in decisions]
    if all(one.replaces is None for one in made):
        return Decisions(made, warnings)
    if len({one.ends for one in made}) < len(made):
        raise InvalidInput("These conditional decisions name a link twice. Give each once.")
    return Decisions(made, warnings, [undoing(watched, one) for one in made])


def _as_given(said: Decision) -> Decision:
    """A tolerance that someone gives stays as it is, unless it is that of a resumed watch."""
    if said.watch or not said.tolerance:
        return said
    return replace(said, tolerance=replace(said.tolerance, tightens=False))


def _lacks_terms(said: Decision) -> bool:
    return said.verdict == "confirm" and not said.watch and not (said.terms and said.tolerance)


def _with_terms(said: Decision, today: Decision) -> Decision:
    assert today.tolerance
    tolerance = replace(today.tolerance, is_estimate=True) if said.terms else today.tolerance
    if stated := said.tolerance:
        tolerance = replace(stated, empty=tolerance.empty if stated.empty is None else stated.empty)
    return replace(said, filter=today.filter, terms=said.terms or today.terms, tolerance=tolerance)


def _poor_match(link: Relationship) -> Iterator[str]:
    share, of, is_exact = link.coverage, "values", link.exact
    if share >= _SUSPICIOUS_SHARE and link.row_coverage is not None:
        share, of, is_exact = link.row_coverage, "rows", link.rows_exact
    if share < _SUSPICIOUS_SHARE:
        yield (
            f"Only {'' if is_exact else 'about '}{percent(share)} of the child's {of} find a "
            f"parent in the link from {link.ends}. Check its columns and its direction."
        )


def _hidden_break(watched: Watched, said: Decision) -> Iterator[str]:
    """Nobody should end a break without hearing of it."""
    if not said.watch and (link := broken_link(watched, said.ends)):
        findings = " ".join(link.findings)
        yield f"The link from {said.ends} was broken. {findings} {_OF_A_BREAK[said.verdict]}"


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
        child, columns = self._end(said.child, said.child_columns, said.parent)
        parent, keys = self._end(said.parent, said.parent_columns, child)
        found = replace(
            said, child=child, child_columns=columns, parent=parent, parent_columns=keys
        ).checked()
        watch = None if found.watch else self._watched.watches.get(found.ends)
        return replace(found, filter=found.filter or (watch.filter if watch else None))

    def _end(self, table: str, columns: tuple[str, ...], other: str) -> End:
        if columns:
            id = self._table(table, other)
            return id, tuple(self._column(id, name) for name in columns)
        # Tables and columns may both have dots in their names, so each reading is tried.
        errors = []
        for name, listed in _readings(table):
            try:
                return self._end(name, listed, other)
            except UnknownDomain as error:
                errors.append((not self._is_table(name, other), error))
        if not errors or self._is_table(table, other):
            raise InvalidInput(f"{table!r:.200} names no column. Write it as TABLE.COLUMN.")
        raise min(errors, key=itemgetter(0))[1]

    def _is_table(self, name: str, other: str) -> bool:
        with suppress(UnknownDomain):
            return bool(self._table(name, other))
        return False

    def _table_named(self, name: str, other: str) -> str:
        """A name that several tables have goes by the source of the link's `other` end."""
        stamps = self._outline.stamps
        if name in stamps:
            return name
        gone = [one for one in self._former if one not in stamps]
        try:
            return table_named(self._store, name, gone)
        except UnknownDomain:
            for beside in dict.fromkeys([other, *(table for table, _ in _readings(other))]):
                with suppress(UnknownDomain):
                    return resolve_tables(self._store, [name, beside], gone)[0]
            raise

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
