"""Which rows a broken link blames for each of its problems, how many they are, and their SQL."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from joinable_index.decisions import Decision
from joinable_index.keys.table_ids import short_name
from joinable_index.keys.terms import Terms, Tolerance
from joinable_query.model.evidence import Evidence, Fault, is_parents
from joinable_query.model.figures import Figures, Problem
from joinable_query.relationships.health.judging import Outcome
from joinable_query.relationships.health.scene import Scene, TableFacts
from joinable_query.sql.plan import End, NoSql, Plan, PlanColumn


class Blame(NamedTuple):
    """Which rows a problem is put down to. `rows` is None where they have not been counted."""

    problem: Problem
    fault: Fault
    rows: int | None


def evidence_of(link: Decision, outcome: Outcome, scene: Scene) -> list[tuple[Blame, Evidence]]:
    """The rows at fault for each of a link's problems. `respelled` and `orphans` share theirs."""
    problem, terms = next(iter(outcome.findings)), link.terms or Terms()
    if not (table := scene.table(link.child)):
        why = f"{short_name(link.child)} has no rows that could be listed."
        return [(Blame(problem, "all", None), Evidence(problem, link.child, no_sql=why))]
    keys, other = terms.keys(link), scene.table(link.parent)
    child = table.end(keys[0], is_measured=bool(outcome.figures))
    parent = other and other.end(keys[1], is_measured=bool(outcome.figures))
    if not child:
        plan, blames = _alone(_any_end(table)), [Blame(problem, "all", table.rows)]
    elif not parent or not outcome.figures:
        plan = _alone(child.under(terms.child), link)
        blames = [Blame(problem, "keyed", _keyed_rows(plan.child, terms))]
        if problem == "empty" and outcome.figures and not outcome.figures.keys:
            blames = [Blame(problem, "keyless", None)]
    else:
        plan, is_as_counted = _plan_of(link, child, parent, outcome, scene)
        blames = list(_blames(link, outcome, outcome.figures, _is_refused(link, child, parent)))
        if not (is_as_counted and outcome.figures.is_exact and outcome.figures.rows_exact):
            blames = [blame._replace(rows=None) for blame in blames]
    return [(blame, _evidence(link, blame, plan, scene)) for blame in blames]


def _blames(link: Decision, outcome: Outcome, found: Figures, is_refused: bool) -> Iterator[Blame]:
    terms, problems = link.terms or Terms(), list(outcome.findings)
    if "respelled" in problems and "orphans" in problems:
        problems.remove("orphans")
    for problem in problems:
        if problem == "retyped" and found.refused_keys:
            if of_child := found.refused_keys - found.refused_parents:
                yield Blame(problem, "refused-children", of_child)
            if found.refused_parents:
                yield Blame(problem, "refused-parents", found.refused_parents)
        elif problem == "duplicate-children":
            yield Blame(problem, "repeated-children", found.repeated_keys)
        elif problem == "duplicate-parents" and not link.terms and found.idle_duplicates:
            yield Blame(problem, "any-repeated-parents", None)
        elif problem == "duplicate-parents":
            fault: Fault = "ambiguous" if terms.window else "repeated-parents"
            yield Blame(problem, fault, found.ambiguous_rows or None)
        elif problem == "empty" and (found.parent_rows or not found.keys):
            # Where a list has placeholders, those are counted and not their rows.
            is_mixed = terms.placeholders and found.keys + found.empty_rows != found.rows
            yield Blame(problem, "keyless", None if is_mixed else found.empty_rows)
        elif not found.lost_keys or (is_refused and found.lost_keys == found.keys):
            yield Blame(problem, "keyed", found.keys if found.rows else None)
        else:
            yield Blame(problem, "lost", found.lost_keys if found.rows else None)


def _evidence(link: Decision, blame: Blame, plan: Plan, scene: Scene) -> Evidence:
    from joinable_query.sql import queries
    from joinable_query.sql.comments import one_line
    from joinable_query.sql.faults import FaultyRows

    table = link.parent if is_parents(blame.fault) else link.child
    found = Evidence(blame.problem, table, blame.rows)
    # Uncounted, the rows of a new type are picked by an `=` that may match more than the check's.
    if blame.problem != "retyped" or blame.rows is not None:
        found = replace(found, values=scene.offenders(link, blame.fault))
    rows = FaultyRows(plan, link.terms.placeholders if link.terms else ())
    try:
        sql = rows.query(blame.fault)
    except NoSql as error:
        return replace(found, no_sql=f"No SQL lists them, since {error.cause}.")
    if blame.fault == "keyed" and blame.rows is None:
        found = replace(found, rows=scene.keyed_rows(link, sql, rows.dialect.name))
    notes = "".join(f"-- {one_line(note)}\n" for note in queries.attachments([plan]))
    return replace(found, sql=notes + sql, dialect=rows.dialect.name)


def _plan_of(
    link: Decision, child: End, parent: End, outcome: Outcome, scene: Scene
) -> tuple[Plan, bool]:
    """A plan that runs on the columns as they are, and whether it loses what the figures say."""
    from joinable_query.sql import leniency

    if outcome.figures and outcome.figures.refused_keys:
        return _under_terms(link, child, parent), True
    may_respell = (link.tolerance or Tolerance()).in_force().respelled
    if not link.terms and (given := scene.given(link)):
        today = given.reading().link
        if may_respell or not today.near_miss:
            return today.planned(), True
        return leniency.lenient(_under_terms(link, child, parent)), False
    is_as_counted = True
    if not (plan := scene.counted_plan(link)):
        plan = _under_terms(link, child, parent)
        if child.engine == parent.engine == "sqlite":  # Its `=` converts between types as it likes.
            is_as_counted = "retyped" not in outcome.findings
        else:
            plan = leniency.retyped(plan, leniency.as_texts)
    return leniency.lenient(plan) if may_respell or not link.terms else plan, is_as_counted


def _under_terms(link: Decision, child: End, parent: End) -> Plan:
    return Plan.of(link, child, parent).under(link.terms or Terms())


def _is_refused(link: Decision, child: End, parent: End) -> bool:
    """Whether `=` refuses two of its columns, though their texts may be alike."""
    from joinable_query.sql.leniency import are_comparable

    return not all(are_comparable(*pair) for pair in _under_terms(link, child, parent).pairs)


def _alone(child: End, link: Decision | None = None) -> Plan:
    """A plan for queries that need no parent. A cell is filled whatever its steps make of it."""
    keys = (replace(key, steps=tuple(s for s in key.steps if s.unpacks)) for key in child.keys)
    child = replace(child, keys=tuple(keys))
    return Plan(child, child, link.filter.value if link and link.filter else "")


def _any_end(table: TableFacts) -> End:
    """An end by which all of a table's rows can be listed, though its key is gone."""
    return replace(table.place, keys=(next(iter(table.columns.values()), PlanColumn("")),))


def _keyed_rows(child: End, terms: Terms) -> int | None:
    """How many rows have a key, where its columns' profiles tell."""
    if terms.placeholders or child.type_key or any(key.nesting for key in child.used):
        return None
    nulls = [key.nulls for key in child.used if key.nulls]
    return child.keys[0].rows - sum(nulls) if child.keys[0].rows and len(nulls) < 2 else None
