"""Debezium's and Connect's dates, times and intervals, as a direct read spells them."""

import datetime as dt
import re
from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache, partial
from typing import Any

from joinable_ingest.columns.spelling import clock_text

AVERAGE_MONTH_US = 2_629_800 * 10**6  # A twelfth of 365.25 days, which Debezium counts.

_DAY_US = 86_400 * 10**6
_EPOCH = dt.datetime(1970, 1, 1)
_DAYS_A_MONTH = 30  # As our readers count.
_period = re.compile(r"P(-?\d+)Y(-?\d+)M(-?\d+)DT(-?\d+)H(-?\d+)M(-?[\d.]+)S").fullmatch

Parts = dict[str, Any]


@lru_cache(2**16)
def _date(days: int) -> str:
    return _moment(_DAY_US, 1, days)


def _moment(times: int, over: int, count: int) -> str:
    """A timestamp's text. It is empty, and so no value, for such as `infinity`."""
    try:
        moment = _EPOCH + dt.timedelta(microseconds=count * times // over)
    except OverflowError:
        return ""
    return moment.isoformat().removesuffix("T00:00:00")


def _time(is_mysql: bool, times: int, over: int, count: int) -> str:
    """PostgreSQL's 24:00 is midnight. MySQL's times may be negative, or longer than a day."""
    microseconds = count * times // over
    return clock_text(0 if microseconds == _DAY_US and not is_mysql else microseconds)


def _zoned(text: str) -> str:
    return text if text[:1].isdigit() else ""


def _unzoned(text: str) -> str:
    """Drop the Z that Debezium's mode `isostring` adds to what has no zone."""
    return _zoned(text.removesuffix("Z"))


def _zoned_time(text: str) -> str:
    own = dt.time.fromisoformat(text)
    return _in_utc(dt.datetime.combine(_EPOCH, own).astimezone(dt.UTC))


def _in_utc(moment: dt.datetime) -> str:
    return moment.timetz().isoformat()


def _duration(microseconds: int) -> dt.timedelta:
    months, rest = divmod(microseconds := int(microseconds), AVERAGE_MONTH_US)
    if rest or not microseconds % _DAY_US:
        return dt.timedelta(microseconds=microseconds)
    return dt.timedelta(days=_DAYS_A_MONTH * months)


def _interval(text: str) -> dt.timedelta | str:
    found = _period(text)
    return _span(*map(Decimal, found.groups())) if found else ""


def _span(
    years: Any, months: Any, days: Any, hours: Any, minutes: Any, seconds: Any
) -> dt.timedelta:
    hours += 24 * (days + _DAYS_A_MONTH * (months + 12 * years))
    return dt.timedelta(microseconds=int(10**6 * (seconds + 60 * (minutes + 60 * hours))))


def _structured_moment(parts: Parts) -> dt.datetime | str:
    try:
        day = dt.datetime(parts["year"], parts["month"], parts["day"])
        moment = day + dt.timedelta(microseconds=_microseconds(parts))
        if (offset := parts.get("offsetSeconds")) is None:
            return moment
        return (moment - dt.timedelta(seconds=offset)).replace(tzinfo=dt.UTC)
    except (ValueError, TypeError, OverflowError):  # Such as `infinity`, or a zero date.
        return ""


def _structured_time(parts: Parts) -> str:
    if (offset := parts.get("offsetSeconds")) is None:
        return _time(False, 1, 1, _microseconds(parts))
    since = dt.timedelta(seconds=-offset, microseconds=_microseconds(parts))
    return _in_utc((_EPOCH + since).replace(tzinfo=dt.UTC))


def _structured_span(parts: Parts) -> dt.timedelta:
    *larger, seconds = (
        parts.get(unit) or 0 for unit in ("years", "months", "days", "hours", "minutes", "seconds")
    )
    return _span(*(*larger, seconds + Decimal(parts.get("nanos") or 0) / 10**9))


def _microseconds(parts: Parts) -> int:
    hour, minute, second, nanos = (parts.get(u) or 0 for u in ("hour", "minute", "second", "nanos"))
    return int(10**6 * (second + 60 * (minute + 60 * hour)) + nanos // 1_000)


_OURS = "io.debezium.time."
_UNITS = {"": (1_000, 1), "Micro": (1, 1), "Nano": (1, 1_000)}
BY_NAME: dict[str, Callable[[Any], Any]] = {
    **{f"{_OURS}{unit}Timestamp": partial(_moment, *by) for unit, by in _UNITS.items()},
    **{f"{_OURS}{unit}Time": partial(_time, False, *by) for unit, by in _UNITS.items()},
    **{f"{_OURS}Iso{kind}": _unzoned for kind in ("Date", "Time", "Timestamp")},
    **{
        f"{_OURS}Structured{kind}": _structured_moment
        for kind in ("Date", "Timestamp", "ZonedTimestamp")
    },
    **{f"{_OURS}Structured{kind}": _structured_time for kind in ("Time", "ZonedTime")},
    f"{_OURS}StructuredDuration": _structured_span,
    f"{_OURS}Date": _date,
    f"{_OURS}ZonedTimestamp": _zoned,
    f"{_OURS}ZonedTime": _zoned_time,
    f"{_OURS}MicroDuration": _duration,
    f"{_OURS}Interval": _interval,
    "org.apache.kafka.connect.data.Date": _date,
    "org.apache.kafka.connect.data.Time": partial(_time, False, 1_000, 1),
    "org.apache.kafka.connect.data.Timestamp": partial(_moment, 1_000, 1),
}
MYSQL_BY_NAME: dict[str, Callable[[Any], Any]] = {
    **{f"{_OURS}{unit}Time": partial(_time, True, *by) for unit, by in _UNITS.items()},
    f"{_OURS}StructuredDuration": lambda parts: clock_text(
        _structured_span(parts) // dt.timedelta.resolution
    ),
}
