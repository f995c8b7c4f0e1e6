"""Dates as people write them: 24.03.2021, 3/24/21 2:30 PM, 24 March 2021, Wed Mar 24 2021."""

import datetime as dt
import re
from collections.abc import Collection

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DAY_SPELLINGS = (*_DAY_NAMES, "tues", "thurs", "thur", *(name[:3] for name in _DAY_NAMES))
WEEKDAY = rf"(?:(?P<weekday>(?i:{'|'.join(_DAY_SPELLINGS)}))\.?,? )?"
_TIME = (
    r"(?:,? +(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<part>\d{1,6}))?)?"
    r"(?:[ \u202f]?(?P<half>[ap])m)?)?"
)
_FORMS = [
    re.compile(WEEKDAY + form + _TIME * (_TIME not in form), re.ASCII | re.IGNORECASE).fullmatch
    for form in (
        r"(?P<one>\d\d?)(?P<gap>[-/.]|\. )(?P<two>\d\d?)(?P=gap)(?P<year>[12]\d{3})",
        # Without padding, 1.2.10 is a version.
        r"(?=\d+/|\d\d\D\d\d\D)(?P<one>\d\d?)(?P<gap>[-/.])(?P<two>\d\d?)(?P=gap)(?P<year>\d\d)",
        r"(?=\d+[-/]|\d+\.\d\d\.\d\d)"
        r"(?P<year>[12]\d{3})(?P<gap>[-/.])(?P<month>\d\d?)(?P=gap)(?P<day>\d\d?)",
        r"(?P<day>\d\d?)\.?[- ](?P<month>[a-z]{3,9})\.?[- ](?P<year>[12]\d{3}|\d\d)",
        r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>[12]\d{3})",
        # As C's `ctime` writes it.
        r"(?P<month>[a-z]{3}) (?P<day>\d\d?)" + _TIME + r" (?P<year>[12]\d{3})",
    )
]
_starts_like_a_date = re.compile(
    WEEKDAY + r"(?:\d+(?:[-/.] ?\w+[-/.]|\.?[- ][A-Za-z])|[A-Za-z.]+ \d)"
).match
FIRST_SHORT_YEAR = 1969  # As in POSIX.


def date_parts(cell: str) -> dict[str, str] | None:
    """The named parts of a cell that has the shape of a date."""
    for form in _FORMS if _starts_like_a_date(cell) else ():
        if found := form(cell):
            return found.groupdict("")
    return None


def format_of(cell: str, order: str) -> str:
    """The pattern by which `strptime` reads a date, or nothing where there is none."""
    found = next(filter(None, (form(cell) for form in _FORMS)), None)
    if not found or found["part"]:
        return ""
    parts = found.groupdict("")
    month = parts.get("month", "").lower()
    if len(month) > len("sep") and month not in _MONTH_NAMES.split():
        return ""
    if len(weekday := parts["weekday"].lower()) > len("thu") and weekday not in _DAY_NAMES:
        return ""
    codes = {
        "weekday": "%A" if weekday in _DAY_NAMES else "%a",
        "one": "%d" if order == "dmy" else "%m",
        "two": "%m" if order == "dmy" else "%d",
        "day": "%d",
        "month": "%m" if month.isdigit() else "%b" if len(month) == len("sep") else "%B",
        "year": "%y" if len(parts["year"]) == 2 else "%Y",
        "hour": "%I" if parts["half"] else "%H",
        "minute": "%M",
        "second": "%S",
        "half": "%p",
    }
    for name in sorted(filter(parts.get, codes), key=found.start, reverse=True):
        cell = cell[: found.start(name)] + codes[name] + cell[found.end(name) + (name == "half") :]
    return cell


def respelled_dates(parts: dict[str, dict[str, str]], order: str) -> dict[str, str] | None:
    """The ISO text of each cell, or None unless all of them are dates in this order."""
    try:
        return {cell: iso(found, order) for cell, found in parts.items()}
    except ValueError:
        return None


def has_short_years(parts: Collection[dict[str, str]]) -> bool:
    return any(len(found["year"]) == 2 for found in parts)


def may_be_codes(parts: Collection[dict[str, str]]) -> bool:
    """Whether all are like 20.04.01 or 10-11-12, which are as often versions or sort codes."""
    return all(len(p["year"]) == 2 and p.get("gap", "/") != "/" and not p["hour"] for p in parts)


def iso(parts: dict[str, str], order: str) -> str:
    if "one" not in parts:
        day, month = parts["day"], parts["month"]
    elif order == "dmy":
        day, month = parts["one"], parts["two"]
    else:
        month, day = parts["one"], parts["two"]
    year = int(parts["year"])
    if year < 100:
        year = FIRST_SHORT_YEAR + (year - FIRST_SHORT_YEAR) % 100
    date = dt.date(year, _MONTHS.get(month.lower()) or int(month), int(day))
    if not parts["hour"]:
        return date.isoformat()
    return dt.datetime.combine(date, _time(parts)).isoformat().removesuffix("T00:00:00")


def _time(parts: dict[str, str]) -> dt.time:
    hour = int(parts["hour"])
    if parts["half"]:
        hour = hour % 12 + (12 if parts["half"] in "pP" else 0)
    second, micro = int(parts["second"] or 0), int(parts["part"].ljust(6, "0"))
    return dt.time(hour, int(parts["minute"]), second, micro)
