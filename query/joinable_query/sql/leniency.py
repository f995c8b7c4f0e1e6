"""Plans that match more keys than a link's own, or that match where its own SQL would fail.

A count needs them to tell a key that was respelled or retyped from one that has no parent.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

from joinable_index.keys.steps import KeyStep
from joinable_index.keys.types import compared_as, key_type
from joinable_query.sql.plan import TEXTUAL, End, Plan, PlanColumn

Pair = tuple[PlanColumn, PlanColumn]

_TIDYING = (KeyStep("clean", "\t\xa0"), KeyStep("single-spaces"), KeyStep("trim"))
_DATED = ("date", "text", "")
_LOWER, _ZEROS = KeyStep("lower"), KeyStep("drop-decimal-zeros")


def lenient(plan: Plan) -> Plan:
    """The plan that also finds the keys, and the rows of a filter, that have been respelled."""
    plan = with_pairs(plan, (leniently(*pair) for pair in plan.pairs))
    if kind := plan.child.type_key:
        kind = replace(kind, steps=(*kind.steps, *_TIDYING, _LOWER, _ZEROS))
    return replace(plan, child=replace(plan.child, type_key=kind), as_written=False)


def leniently(ours: PlanColumn, theirs: PlanColumn) -> Pair:
    """Two columns with further steps, which come as near to normalisation as SQL does."""
    held = {held_after(ours), held_after(theirs)}
    theirs = replace(theirs, twins_apart=False)
    if are_comparable(ours, theirs) and not held & TEXTUAL:
        return ours, theirs
    held |= {ours.held, theirs.held}
    if held & {"date", "timestamp"}:
        return as_texts(ours, theirs, *_TIDYING, KeyStep("drop-midnight"))
    last = KeyStep("uuid-digits") if held & {"uuid", "binary"} else _ZEROS
    return as_texts(ours, theirs, *_TIDYING, _LOWER, last)


def as_texts(ours: PlanColumn, theirs: PlanColumn, *more: KeyStep) -> Pair:
    """Two columns without their casts, to be compared as text after any `more` steps."""

    def changed(key: PlanColumn) -> PlanColumn:
        kept = (step for step in key.steps if step.gives == "text")
        return replace(key, steps=(*kept, KeyStep("text"), *more))

    return changed(ours), changed(theirs)


def retyped(plan: Plan, change: Callable[[PlanColumn, PlanColumn], Pair]) -> Plan:
    """The plan with a change to each pair of columns that `=` would refuse.

    A window's column that has another type than a date's is read as text.
    """

    def dated(end: End) -> End:
        dates = (k if key_type(k.held) in _DATED else replace(k, held="other") for k in end.dates)
        return replace(end, dates=tuple(dates))

    plan = replace(plan, child=dated(plan.child), parent=dated(plan.parent))
    return with_pairs(plan, (own if are_comparable(*own) else change(*own) for own in plan.pairs))


def by_own_collation(plan: Plan, dialect: str) -> Plan:
    """A plan with no steps, as MySQL's `=` compares where the two ends have one collation.

    Parents that the collation takes for one are told apart, as the link's SQL would tell them.
    """
    if dialect != "mysql" or any(a.quirks.collation != b.quirks.collation for a, b in plan.pairs):
        return plan
    pairs = ((a, replace(b, twins_apart=bool(b.quirks.collation))) for a, b in plan.pairs)
    return replace(with_pairs(plan, pairs), as_written=True)


def with_bytes_decoded(plan: Plan) -> Plan:
    """The plan in which bytes that are compared as text are UTF-8, and not hexadecimal digits."""

    def decoded(key: PlanColumn) -> PlanColumn:
        quirks = replace(key.quirks, flags=("short-bytes",))
        return replace(key, quirks=quirks) if key.held == "binary" and key.steps else key

    return with_pairs(plan, ((decoded(ours), decoded(theirs)) for ours, theirs in plan.pairs))


def with_pairs(plan: Plan, pairs: Iterable[Pair]) -> Plan:
    ours, theirs = zip(*pairs, strict=True)
    child, parent = replace(plan.child, keys=ours), replace(plan.parent, keys=theirs)
    return replace(plan, child=child, parent=parent)


def are_comparable(ours: PlanColumn, theirs: PlanColumn) -> bool:
    """Whether `=` takes the two after their steps. Beside a step for text, any cell is text."""
    last = [key.steps[-1] for key in (ours, theirs) if key.steps]
    if last and all(step.gives == "text" for step in last):
        return True
    one, other = held_after(ours), held_after(theirs)
    return compared_as(key_type(one)) == compared_as(key_type(other)) or {one, other} <= TEXTUAL


def held_after(key: PlanColumn) -> str:
    """The family of a column's keys after their steps."""
    if not key.steps:
        return key.held
    if (last := key.steps[-1]).name == "round-digits":
        return "rounded"  # Its SQL gives the first digits and the length, which is no number.
    return {"number": "integer", "date": "timestamp"}.get(last.gives, last.gives)
