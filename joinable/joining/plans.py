"""Makes a route ready to run: its link, its matcher and its names."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from joinable.joining.bridges import Bridges
from joinable.joining.links import given_link
from joinable.joining.matching import Matcher
from joinable.joining.names import Names
from joinable.joining.rows import Parent, Reader
from joinable_query.inference.tables import Column
from joinable_query.model.route import Operand, Pair
from joinable_query.relationships.link import Relationship
from joinable_query.sql.plan import Plan, PlanColumn
from joinable_query.sql.planning import key_of, plan_of


@dataclass(frozen=True, eq=False)
class Prepared:
    """`pairs` are in the order of the key's columns in the `matcher`."""

    pairs: list[Pair]
    link: Relationship
    matcher: Matcher
    names: Names


def prepared(
    child: Reader, parent: Parent, pairs: Sequence[Pair], link: Relationship | None, via: Bridges
) -> Prepared:
    """`link` is the one between plain pairs, if it is known."""
    store = child.tables.store
    if not link and all(pair.is_plain for pair in pairs):
        link = given_link(store, child.id, parent.reader.id, pairs)
    link = link or _link_along(child, parent.reader, pairs)
    plan = link.planned()
    if not plan.no_sql:
        pairs = [Pair.of(ours.column, theirs.column) for ours, theirs in plan.pairs]
    parent.reader.require(used_by(plan.parent.used, pairs))
    others = parent.rows.columns.keys() - key_columns(pairs)
    joined = [side for pair in pairs for side in (pair.child, pair.parent) if side.pieces[1:]]
    hasher = store.definition.hasher()
    matcher = Matcher(plan, hasher, parent.rows, lambda: parent.digests(others), joined)
    bridged = [via.cross(matcher, at, p) if p.bridges else [] for at, p in enumerate(pairs)]
    columns = plan.child.keys
    at = max(range(len(pairs)), key=lambda at: (columns[at].kind == "text", columns[at].size))
    return Prepared(list(pairs), link, matcher, Names(matcher, at, bridged[at]))


def key_columns(pairs: Sequence[Pair]) -> set[str]:
    """The parent's columns that a route compares."""
    return {name for pair in pairs for name in pair.parent.columns}


def used_by(keys: Sequence[PlanColumn], pairs: Sequence[Pair]) -> list[PlanColumn]:
    """The columns that a table must have, with those of each concatenation in its place."""
    sides = {str(side): side for pair in pairs for side in (pair.child, pair.parent)}
    found: list[PlanColumn] = []
    for key in keys:
        side = sides.get(key.column)
        found += map(PlanColumn, side.columns) if side and side.pieces[1:] else [key]
    return found


def _link_along(child: Reader, parent: Reader, pairs: Sequence[Pair]) -> Relationship:
    """A link for a route that has steps or bridges. Its figures are known once it has run."""
    keys = []
    for pair in pairs:
        if pair.is_plain:
            columns = [_column(child, pair.child)], [_column(parent, pair.parent)]
            keys.append(plan_of(*columns).pairs[0])
        else:
            keys.append((_key(child, pair.child), _key(parent, pair.parent)))
    ours, theirs = zip(*keys, strict=True)
    cause = "crosses a bridge" if any(pair.bridges for pair in pairs) else "reshapes its keys"
    plan = Plan(
        replace(child.end, keys=ours),
        replace(parent.end, keys=theirs),
        as_written=True,
        no_sql=f"its route {cause}",
    )
    return Relationship(
        child=child.id,
        child_columns=tuple(key.column for key in ours),
        parent=parent.id,
        parent_columns=tuple(key.column for key in theirs),
        confidence=1.0,
        coverage=0.0,
        kind="many-to-one",
        reasons=tuple(f"They match as {pair}." for pair in pairs),
        on=None,
        exact=False,
        plan=plan,
    )


def _column(reader: Reader, operand: Operand) -> Column:
    return next(one for one in reader.with_values().columns if one.name == operand.columns[0])


def _key(reader: Reader, operand: Operand) -> PlanColumn:
    if operand.pieces[1:]:
        return PlanColumn(str(operand), kind="integer")
    key, steps = key_of(_column(reader, operand), reader.end.layout), operand.pieces[0].steps
    return replace(key, steps=steps, near_miss=steps)
