"""Pairs dates with timestamps that stand for dates, which the index takes for other values."""

from joinable_index.keys.steps import KeyStep
from joinable_ingest.columns.row_builder import Rows
from joinable_ingest.keys.cells import cells_named, key_cells
from joinable_query.inference.tables import Column
from joinable_query.model.route import Operand, Pair
from joinable_query.sql.choice import date_with_steps
from joinable_query.sql.planning import key_of, layout_of

UTC_DATE = KeyStep("utc-date")

# Among hourly readings, the one at midnight is not that of the day.
_LEAST_MIDNIGHTS = 0.8


def day_pair(child: Column, ours: Rows, parent: Column, theirs: Rows) -> Pair | None:
    """The two columns with their steps, if one has dates and the other midnights in UTC."""
    if not child.profile.kind == parent.profile.kind == "date":
        return None
    own, other = _steps(child), _steps(parent)
    if (UTC_DATE in own) == (UTC_DATE in other):
        return None
    column, rows, steps = (child, ours, own) if UTC_DATE in own else (parent, theirs, other)
    texts = list(filter(None, key_cells(cells_named(rows, column.name), steps).texts.to_pylist()))
    if sum(":" not in text for text in texts) < _LEAST_MIDNIGHTS * len(texts):
        return None
    return Pair(Operand.of(child.name, *own), Operand.of(parent.name, *other))


def _steps(column: Column) -> list[KeyStep]:
    key = date_with_steps(key_of(column, layout_of(column.table)))
    steps = [step for step in key.steps if step.gives == "text"]
    is_zoned = key.held == "instant" or KeyStep("instant") in key.steps
    return [*steps, UTC_DATE] if is_zoned else steps
