"""Dates that a spreadsheet has saved as its count of days, such as 44279 for 2021-03-24."""

import datetime as dt
import re
from collections.abc import Set
from itertools import filterfalse

from joinable_index.values.packed import joined
from joinable_index.values.shapes import ISO_DATE, Shape
from joinable_index.values.traits import PLACEHOLDERS

_DAY_ZERO = dt.datetime(1899, 12, 30)
_SERIAL = r"[1-6]\d{4}(?:\.\d++)?+"  # From 1927 to 2091.
_DATES = Shape(ISO_DATE)
_is_date = re.compile(ISO_DATE).fullmatch
is_serial = re.compile(_SERIAL, re.ASCII).fullmatch
_names_a_date = re.compile(
    r"(?i:date|datum|dato\b|fecha|timestamp|birth|deadline|expir)"
    r"|(?i:(?<![a-z])(?:day|dt|dob|born|since|until|when|due|start|end|month|week|time)(?![a-z]))"
    r"|(?i:(?:creat|updat|modifi|join|open|clos|found|hir|order|shipp|deliver|issu|sign)ed)"
    r"|[_ ](?:at|on)$|[a-z](?:At|On)$"
).search


def serials_in(title: str, values: Set[str]) -> tuple[dict[str, str], bool]:
    """The date of each value that may be a serial number, and whether others are dates."""
    first, is_named = next(iter(values)), bool(_names_a_date(title))
    if not (is_named or _is_date(first) or is_serial(first)) or _DATES.fits_all(values):
        return {}, False
    if not (is_named or "-" in joined(values)):
        return {}, False
    dates, serials = 0, []
    for cell in filterfalse(lambda cell: cell.casefold() in PLACEHOLDERS, values):
        if is_serial(cell):
            serials.append(cell)
        elif _is_date(cell):
            dates += 1
        else:
            return {}, False
    return {cell: date_of(cell) for cell in serials if dates or is_named}, bool(dates)


def date_of(serial: str, shift_days: int = 0) -> str:
    moment = _DAY_ZERO + dt.timedelta(shift_days, seconds=round(float(serial) * 86_400))
    return moment.isoformat().removesuffix("T00:00:00")
