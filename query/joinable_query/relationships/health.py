"""When a link counts as broken: what it tolerates, and how its figures compare with that."""

import math
from dataclasses import replace

from joinable_index.keys.table_ids import short_name
from joinable_index.keys.terms import Tolerance
from joinable_query.model.figures import Problem
from joinable_query.relationships.link import Relationship
from joinable_query.relationships.measuring import Measurement

# Orphans and duplicates that a link has always had grow a little with its tables.
_HEADROOM = 1.1
# Two samples of one table differ by up to so much: one of 200 rows, and one of counts by rows.
_SAMPLE_ERROR, _ROW_COUNT_ERROR = 0.05, 0.02


def lost_share(link: Relationship) -> float:
    """The orphans' share of the child's filled rows or, if those are not counted, of its values."""
    return 1 - (link.coverage if link.row_coverage is None else link.row_coverage)


def tolerance_for(link: Relationship, *, is_key: bool = True) -> Tolerance:
    """What a link tolerates if it is accepted as it is. One without a flaw tolerates none."""
    share = _HEADROOM * lost_share(link)
    if not link.exact:
        share += _SAMPLE_ERROR if share else _ROW_COUNT_ERROR
    elif link.row_coverage is not None and not link.rows_exact:
        share += min(_ROW_COUNT_ERROR, share)
    repeats = math.floor(_HEADROOM * link.duplicates)
    is_free = link.window or not (is_key or repeats)
    return Tolerance(_rounded_up(share), None if is_free else repeats, bool(link.near_miss))


def tightened(tolerance: Tolerance, found: Measurement) -> Tolerance:
    """A tolerance without the flaws that a link has lost, such as those of a parent that was still
    loading.
    """
    link = found.link
    if link.problems or not link.exact:
        return tolerance
    return Tolerance(
        tolerance.orphans if link.orphans else 0.0,
        0 if found.is_unique and tolerance.duplicates else tolerance.duplicates,
        tolerance.respelled and bool(link.near_miss),
    )


def judged(found: Measurement, tolerance: Tolerance) -> Relationship:
    """The link with its problems, and a sentence for each."""
    link, findings = found.link, dict[Problem, str]()
    if link.problems:
        return link
    if lost_share(link) > tolerance.orphans + 1e-12:
        findings["orphans"] = _orphans(link, tolerance.orphans)
    most = tolerance.duplicates
    if found.is_unique is False and most is not None and (link.duplicates or 1) > most:
        findings["duplicate-parents"] = _duplicates(link, most)
    if link.near_miss and not tolerance.respelled:
        findings["respelled"] = f"The values now match only after {link.near_miss}."
    return replace(link, problems=tuple(findings), findings=tuple(findings.values()))


def percent(share: float) -> str:
    """A share as a percentage, which is never rounded to none or all."""
    digits = max(1, 1 - math.floor(math.log10(100 * min(share, 1 - share)))) if 0 < share < 1 else 1
    return f"{100 * share:.{digits}f}".rstrip("0").rstrip(".") + "%"


def _orphans(link: Relationship, tolerated: float) -> str:
    count = f"{'' if link.exact else 'About '}{link.orphans:,}" if link.orphans else "Some"
    have = "value has" if link.orphans == 1 else "values have"
    is_counted = link.exact if link.row_coverage is None else link.rows_exact
    share = f"{'' if is_counted else 'about '}{percent(lost_share(link))}"
    of = "values" if link.row_coverage is None else "rows"
    limit = f"up to {percent(tolerated)}" if tolerated else "none"
    return f"{count} {have} no parent, which is {share} of the {of}. It tolerates {limit}."


def _duplicates(link: Relationship, tolerated: int) -> str:
    count, table = link.duplicates, short_name(link.parent)
    rows = f"{count:,} rows" if count > 1 else "1 row" if count else "Some rows"
    limit = f"up to {tolerated:,}" if tolerated else "none"
    return f"{rows} of {table} repeat{'s' * (count == 1)} a key. It tolerates {limit}."


def _rounded_up(share: float) -> float:
    """A share rounded up to two digits, which a person can read in the joins file."""
    if share <= 0:
        return 0.0
    digits = 1 - math.floor(math.log10(share))
    return min(round(math.ceil(round(share * 10**digits, 6)) * 10.0**-digits, digits), 1.0)
