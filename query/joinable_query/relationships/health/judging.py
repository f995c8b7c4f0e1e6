"""Turns a link's figures into one of three outcomes: it holds, it is broken, or it is unchecked."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from joinable_index.decisions import Decision
from joinable_index.keys.key import KeyColumn
from joinable_index.keys.steps import KeyStep
from joinable_index.keys.table_ids import short_name
from joinable_index.keys.terms import Terms, Tolerance
from joinable_index.keys.types import compared_as
from joinable_query.model.figures import Figures, Obstacle, Problem

# Two samples of one table differ by up to so much: one of 200 rows, and one of counts by rows.
SAMPLE_ERROR, ROW_COUNT_ERROR = 0.05, 0.02
_ROUNDING = 1e-12


@dataclass(frozen=True, slots=True)
class Outcome:
    """A link is broken if it has `findings`, and else `unchecked` if that gives a reason.

    `near_miss` names a change of spelling after which its keys would match.
    """

    figures: Figures | None = None
    findings: Mapping[Problem, str] = field(default_factory=dict)
    unchecked: str | None = None
    warnings: tuple[str, ...] = ()
    near_miss: str | None = None

    @property
    def holds(self) -> bool:
        return not self.findings and not self.unchecked


def judged(link: Decision, found: Figures | Obstacle, why_estimated: str = "") -> Outcome:
    """An estimate can show that a link is broken, and never that it holds.

    A link with no terms is from before there were any, and is compared as the index compares.
    """
    if isinstance(found, Obstacle):
        if found.problem:
            return Outcome(findings={found.problem: found.cause})
        return Outcome(unchecked=found.cause)
    stated, warnings = link.tolerance or Tolerance(), []
    tolerance = stated.in_force()
    if not link.terms and found.respelled_keys:
        warnings.append(
            f"A plain = would lose {found.respelled_keys:,} rows of the link from {link.ends}, "
            "whose keys match only once they are normalised. Write the joins file again."
        )
    if is_open := _may_spell_alike(link, found):
        found = replace(found, child_types=(), parent_types=())
        why_estimated = "its key is now a fraction, which databases cast to text in different ways"
    if not link.terms or tolerance.respelled or is_open:
        found = _as_normalised(found)
    if not link.terms:
        found = replace(found, duplicates=found.duplicates + found.idle_duplicates)
    elif found.idle_duplicates and found.is_exact and tolerance.duplicates == 0:
        warnings.append(
            f"{_repeating(link, found.idle_duplicates)} that no row of {short_name(link.child)} "
            "has yet. The link will break when one does."
        )
    findings = dict(_unfit(link, found)) or dict(_flaws(link, found, tolerance))
    if stated.has_lapsed and (last := next(reversed(findings), None)):
        findings[last] += f" What it tolerated lapsed after {stated.until}."
    is_measured = found.is_exact and found.rows_exact and not is_open
    why = None if findings or is_measured else why_estimated or "only a part of its rows was read"
    return Outcome(found, findings, why, tuple(warnings))


def as_respelled(outcome: Outcome, near_miss: str) -> Outcome:
    """Name the cause of a link's orphans, once it is known that a change would find them."""
    others = {name: text for name, text in outcome.findings.items() if name != "orphans"}
    said: dict[Problem, str] = {"respelled": f"The values now match only after {near_miss}."}
    return replace(outcome, findings=others | said, near_miss=near_miss)


def percent(share: float) -> str:
    """A share as a percentage, which is never rounded to none or all."""
    digits = max(1, 1 - math.floor(math.log10(100 * min(share, 1 - share)))) if 0 < share < 1 else 1
    return f"{100 * share:.{digits}f}".rstrip("0").rstrip(".") + "%"


def _as_normalised(found: Figures) -> Figures:
    return replace(
        found,
        lost_keys=found.lost_keys - found.respelled_keys,
        orphans=found.orphans - found.respelled_values,
        respelled_keys=0,
        respelled_values=0,
    )


def _unfit(link: Decision, found: Figures) -> Iterator[tuple[Problem, str]]:
    """What leaves nothing worth counting: the join fails, or has no keys to join."""
    if link.terms and (changes := list(_retyped(link, link.terms, found))):
        said = (f"{_named(t, (c.name,))} was {c.type} and is now {now}." for t, c, now in changes)
        yield "retyped", f"{' '.join(said)} The join no longer compares like with like."
    elif found.refused_keys:
        yield "retyped", f"The join's cast fails on the key in {found.refused_keys:,} rows."
    elif not found.keys and found.is_exact:
        child = _named(link.child, link.child_columns)
        if link.filter and not found.rows:
            yield "empty", f"No row of {short_name(link.child)} has that {link.filter.column}."
        else:
            yield "empty", f"{child} is empty in every row."
    elif not found.parent_rows and found.is_exact:
        parent = _named(link.parent, link.parent_columns)
        if link.terms and (live := link.terms.live_rows):
            yield "empty", f"{parent} has no key in any row whose {live}."
        else:
            yield "empty", f"{parent} is empty in every row."


def _retyped(link: Decision, terms: Terms, found: Figures) -> Iterator[tuple[str, KeyColumn, str]]:
    """A new type is harmless where a cast takes it, or where the other end has that type too."""
    keys, width = terms.keys(link), len(link.child_columns)
    ours, theirs = (
        list(zip(key.used, types or [()] * len(key.used), strict=True))
        for key, types in zip(keys, (found.child_types, found.parent_types), strict=True)
    )
    for key, own, other in zip(keys, (ours, theirs), (theirs, ours), strict=True):
        for at, (column, types) in enumerate(own):
            for now in (one for one in types if column.type and one != column.type):
                if not _takes(column, now, _gives(*other[at]) if at < width else {""}):
                    yield key.table, column, now


def _may_spell_alike(link: Decision, found: Figures) -> bool:
    """Whether a cast may now give 7.0 where the other end has that too. A reader gives 7."""
    are_all_respelled = found.respelled_keys and found.lost_keys == found.keys
    if not link.terms or (found.is_exact and not are_all_respelled):
        return False
    changes = list(_retyped(link, link.terms, found))
    return bool(changes) and all(
        now == "fraction" and column.steps[:1] == (KeyStep("text"),) for _, column, now in changes
    )


def _takes(column: KeyColumn, now: str, other_end: set[str]) -> bool:
    if column.steps and column.steps[0].name == "text":
        return now != "fraction"  # The cast would spell 7 as 7.0.
    if compared_as(now) == compared_as(column.type):
        return True
    if column.steps:
        return column.steps[0].unpacks
    return {*map(compared_as, other_end)} <= {compared_as(now)}


def _gives(column: KeyColumn, types: tuple[str, ...]) -> set[str]:
    """The types that a column is compared as. A file's cells are text to SQL."""
    return {column.steps[-1].gives} if column.steps else {*types} or {column.type or "text"}


def _flaws(link: Decision, found: Figures, tolerance: Tolerance) -> Iterator[tuple[Problem, str]]:
    error = 0.0 if found.rows_exact else ROW_COUNT_ERROR
    error = error if found.is_exact else SAMPLE_ERROR
    limit = _ROUNDING + (0 if tolerance.is_estimate else error)
    most_lost = (tolerance.orphans + limit) * found.keys if tolerance.orphans else 0
    if found.lost_keys > most_lost:
        if found.respelled_keys:
            yield "respelled", _respelled(found)
        if not found.respelled_keys or found.lost_keys - found.respelled_keys > most_lost:
            yield "orphans", _orphans(_as_normalised(found), tolerance)
    if tolerance.duplicates is not None and found.duplicates > tolerance.duplicates:
        # An estimate, or a writer that counts no rows, may know only that there is one.
        is_known = found.duplicates > 1 or (found.is_exact and found.rows)
        said = _repeating(link, found.duplicates if is_known else 0)
        if link.terms and link.terms.window:
            said = f"The join finds {found.duplicates:,} versions too many in {link.parent}"
        yield "duplicate-parents", f"{said}. It tolerates {_up_to(tolerance.duplicates)}."
    if link.terms and link.terms.one_to_one and (repeats := found.keys - found.values) > 0:
        rows = f"{repeats:,} rows" if repeats > 1 else "1 row"
        said = f"{rows} of {short_name(link.child)} repeat{'s' * (repeats == 1)} a key"
        yield "duplicate-children", f"{said}, and the link is one-to-one."
    if tolerance.empty is not None and found.empty_share > tolerance.empty + limit:
        share = f"{'' if found.rows_exact else 'about '}{percent(found.empty_share)}"
        said = f"{_named(link.child, link.child_columns)} is empty in {share} of the rows."
        yield "empty", f"{said} It tolerates up to {percent(tolerance.empty)}."


def _respelled(found: Figures) -> str:
    count, share = found.respelled_values, percent(found.respelled_keys / found.keys)
    are = "1 value is" if count == 1 else f"{count:,} values are"
    return (
        f"{are} spelled otherwise than in the parent, as in case or spaces, so the join loses "
        f"{'' if found.rows_exact else 'about '}{share} of the rows."
    )


def _orphans(found: Figures, tolerance: Tolerance) -> str:
    count = f"{'' if found.is_exact else 'About '}{found.orphans:,}" if found.orphans else "Some"
    have = "value has" if found.orphans == 1 else "values have"
    share = f"{'' if found.rows_exact else 'about '}{percent(found.lost_share)}"
    limit = f"up to {percent(tolerance.orphans)}" if tolerance.orphans else "none"
    said = f"{count} {have} no parent, which is {share} of the {'rows' if found.rows else 'values'}"
    basis = ", going by a sample of its rows when it was accepted" if tolerance.is_estimate else ""
    return f"{said}. It tolerates {limit}{basis}."


def _repeating(link: Decision, count: int) -> str:
    row = "live row" if link.terms and link.terms.live_rows else "row"
    rows = f"{count:,} {row}s" if count > 1 else f"1 {row}" if count else f"Some {row}s"
    return f"{rows} of {short_name(link.parent)} repeat{'s' * (count == 1)} a key"


def _up_to(count: int) -> str:
    return f"up to {count:,}" if count else "none"


def _named(table: str, columns: tuple[str, ...]) -> str:
    return f"{short_name(table)}.{', '.join(columns)}"
