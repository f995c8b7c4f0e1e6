"""Finds the relationships among indexed tables: those declared, and those inferred."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from joinable_index.definition import MOST_KEY_VALUES
from joinable_query.inference.candidates import Candidate
from joinable_query.inference.copies import copies_among
from joinable_query.inference.coverage import Coverage
from joinable_query.inference.history import window_of
from joinable_query.inference.links import infer, untested
from joinable_query.inference.near_misses import change_of
from joinable_query.inference.nesting import nesting_of
from joinable_query.inference.reasons import reasons_of
from joinable_query.inference.tables import Column, Table
from joinable_query.inference.weights import shipped_model
from joinable_query.relationships.declared import DeclaredLink, declared_links
from joinable_query.relationships.link import Relationship, Relationships
from joinable_query.sql.conditions import condition, declared_condition

_MOST_WARNINGS = 20


def relationships_among(
    tables: Sequence[Table], least: float, around: str | None = None, *, copies: bool = False
) -> Relationships:
    """With `around`, only those from and to that table."""
    links = _links_among(tables, least)
    linked = {(one.child, one.child_columns) for one in links}
    doubtful = [
        (one.child, one.child_columns, one.parent, one.parent_columns)
        for one in links
        if one.declared and one.orphans is None
    ]
    doubtful += [
        (one.child.table.id, (one.child.name,), one.parent.table.id, (one.parent.name,))
        for one in untested(tables)
        if (one.child.table.id, (one.child.name,)) not in linked
    ]
    warnings = [_untested(*ends) for ends in doubtful if around in (None, ends[0], ends[2])]
    if len(warnings) > _MOST_WARNINGS:
        warnings[_MOST_WARNINGS:] = [
            f"{len(warnings) - _MOST_WARNINGS:,} more links could not be tested."
        ]
    copied = sorted(copies_among(tables) if copies else (), key=lambda c: (c.original, c.table))
    return Relationships(
        [one for one in links if around in (None, one.child, one.parent)],
        warnings,
        [one for one in copied if around in (None, one.table, one.original)],
    )


def _untested(child: str, columns: Sequence[str], parent: str, keys: Sequence[str]) -> str:
    link = f"The link from {child} ({', '.join(columns)}) to {parent} ({', '.join(keys)})"
    if len(columns) > 1:
        return f"{link} could not be tested, since its database did not count its orphans."
    return (
        f"{link} could not be tested, since the index keeps only a sample of the parent. "
        f"The default profile and keep hold a key of up to {MOST_KEY_VALUES:,} values whole."
    )


def _links_among(tables: Sequence[Table], least: float) -> list[Relationship]:
    confidences = {one: round(sure, 4) for one, sure in infer(tables).items()}
    inferred = [_inferred(one, sure) for one, sure in confidences.items() if sure >= least]
    declared = list(map(_declared, declared_links(tables)))
    settled = {(one.child, frozenset(one.child_columns)) for one in declared}
    ends = {_ends(one) for one in declared}
    found = declared + [
        one
        for one in inferred
        if (one.child, frozenset(one.child_columns)) not in settled and _ends(one) not in ends
    ]
    return sorted(
        found, key=lambda r: (-r.confidence, not r.declared, r.child, r.child_columns, r.parent)
    )


def _ends(link: Relationship) -> frozenset[tuple[str, frozenset[str]]]:
    ends = (link.child, link.child_columns), (link.parent, link.parent_columns)
    return frozenset((table, frozenset(columns)) for table, columns in ends)


def _inferred(link: Candidate, confidence: float) -> Relationship:
    child, parent, combination = link.child, link.parent, link.combination
    unique = combination.is_unique if combination else bool(child.unique and parent.unique)
    window = None if combination else window_of(child.table, parent)
    has_duplicates = not combination and not window and parent.original.unique is False
    reasons = reasons_of(link, shipped_model().final)
    return replace(
        _relationship(link.children, link.parents, link.coverage, unique, reasons, condition(link)),
        confidence=confidence,
        near_miss=change_of(link) if link.is_near_miss else None,
        filter=link.filter,
        window=window,
        nesting=nesting_of(child),
        duplicates=parent.original.profile.repeats if has_duplicates else 0,
    )


def _declared(link: DeclaredLink) -> Relationship:
    unique = any(column.unique for column in link.children)
    one = _relationship(link.children, link.parents, link.coverage, unique, link.reasons, "")
    on = declared_condition(one.child, one.child_columns, one.parent, one.parent_columns)
    return replace(one, on=on, declared=True)


def _relationship(
    children: Sequence[Column],
    parents: Sequence[Column],
    coverage: Coverage,
    unique: bool,
    reasons: Iterable[str],
    on: str,
) -> Relationship:
    return Relationship(
        children[0].table.id,
        tuple(column.name for column in children),
        parents[0].table.id,
        tuple(column.name for column in parents),
        1.0,
        coverage.values,
        "one-to-one" if unique else "many-to-one",
        tuple(reasons),
        on,
        orphans=coverage.orphans,
        exact=coverage.is_exact,
        row_coverage=coverage.rows,
        rows_exact=coverage.rows_exact,
    )
