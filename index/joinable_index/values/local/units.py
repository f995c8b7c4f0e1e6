"""Units and currencies, in a row of their own or beside each number."""

import re
from collections.abc import Collection

_UNITS = (
    "kg g mg µg t lb lbs oz km m cm mm µm nm mi ft in yd ha m² m2 km² km2 m³ m3 ml cl dl l gal "
    "s ms sec secs min mins h hr hrs hour hours day days week weeks month months yr yrs year years "
    "°c °f ° deg km/h m/s mph kn kt w kw mw gw wh kwh mwh gwh v kv ma hz khz mhz ghz pa hpa kpa "
    "bar psi kj kcal kb mb gb tb px ppm ppb pcs pc pieces units stk tonnes tons"
    " sqft sqm acres litres liters metres meters"
)
_CURRENCIES = (
    "usd eur gbp jpy chf cny rmb inr cad aud nzd sek nok dkk isk pln czk huf ron try rub uah brl "
    "mxn ars clp cop zar ngn krw sgd hkd twd thb idr aed sar ils php myr vnd egp kes"
    " pkr kr kr. zł kč fr. rs rs. euro euros"
)
_HEADINGS = (
    "unit units einheit unité unidad count number no. n text date percent index - \u2013 \u2014"
)
_SIGN = r"(?:[A-Z]{1,2})?[$£¥€¢円元₹₩₽₺₪₫฿₦₴]"
_KNOWN = frozenset(f"{_UNITS} {_CURRENCIES}".split())
_IN_A_ROW = _KNOWN | {*_HEADINGS.split(), "%", "‰"}
_NUMBER = r"\d(?:[\d.,' \u2019]*\d)?"
_MARK = r"[^\d\s()+\u2212-]{1,7}[23]?"
_parts = re.compile(
    rf"(?P<open>\()?(?P<minus>[-\u2212])?(?P<before>[^\d\s()+\u2212-]{{1,4}} ?)?"
    rf"(?P<inner>[-\u2212])?(?P<number>{_NUMBER})(?P<after> ?{_MARK})?(?(open)\))"
).fullmatch
_is_sign = re.compile(_SIGN).fullmatch
_is_bracketed = re.compile(r"\[.{1,30}\]|\(.{1,30}\)").fullmatch
_words = re.compile(r"[\s/·*]+|\bper\b").split
_SCALES = {"", "1000", "'000", "000s", "thousand", "thousands", "million", "millions", "mio", "bn"}


def is_unit(cell: str) -> bool:
    """Whether it could stand in a row of units, as `kg`, `[EUR]` and `EUR per t` could."""
    words = [word for word in _words(cell.casefold()) if word not in _SCALES]
    known = all(word in _IN_A_ROW or _is_sign(word) for word in words)
    return bool(_is_bracketed(cell)) or (known and not cell.isdigit())


def amount_of(cell: str) -> tuple[str, str] | None:
    """The number in a cell such as `$1,200`, `(€5)` or `5 kg`, and its unit, if it has one."""
    if not (found := _parts(cell)) or (found["before"] and found["after"]):
        return None
    unit = (written := found["before"] or found["after"] or "").strip()
    if found["before"]:
        is_known = _is_sign(unit) or unit.casefold() in _CURRENCIES.split()
    else:
        # `5m` and `12G` are as often a million or a seat.
        stands_apart = len(unit) > 1 or (written != unit and unit.islower()) or unit == "°"
        is_known = unit in "%‰" or _is_sign(unit) or (unit.casefold() in _KNOWN and stands_apart)
    negative = found["open"] or found["minus"] or found["inner"]
    if not is_known or (found["open"] and not unit):
        return None
    return "-" * bool(negative) + found["number"], unit


def doubt_about(amounts: Collection[tuple[str, str]]) -> str | None:
    """Why the units of one column's amounts cannot just be dropped."""
    numbers, units = map(set, zip(*amounts, strict=True))
    is_lettered = all(unit.isascii() and unit.isupper() for unit in units)
    lengths = set(map(len, numbers))
    if is_lettered and all(map(str.isdigit, numbers)) and len(lengths) == 1 and min(lengths) > 2:
        return "lettered"
    if len({unit.casefold() for unit in units}) > 1:
        return "units"
    return "percent" if "%" in units or "‰" in units else None
