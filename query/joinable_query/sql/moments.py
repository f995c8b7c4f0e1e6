"""Dates and times as SQL compares them, whether they are typed, ISO text or in a local spelling."""

from sqlglot import exp

from joinable_query.sql.dialects import Dialect
from joinable_query.sql.plan import TEXTUAL, Key, NoSql
from joinable_query.sql.spelling import Operand, as_text, tidied
from joinable_query.sql.trees import Tree, call, filled, literal

_DAY, _SPACED, _JOINED = "0000-00-00", "0000-00-00 00:00:00", "0000-00-00T00:00:00"


def is_date_shape(shape: str) -> bool:
    return shape.startswith(_DAY)


def is_one_spelling(*keys: Key) -> bool:
    """Whether all are text of one shape, in which a moment can be written in only one way."""
    shapes = {shape for key in keys for shape in key.quirks.shapes}
    are_iso = all(
        key.held in TEXTUAL and not (key.quirks.local or key.has("serials")) for key in keys
    )
    return are_iso and len(shapes) == 1 and not _has_offset(*shapes)


def as_moments(left: Operand, right: Operand, dialect: Dialect) -> tuple[Tree, Tree] | None:
    """Two columns of dates as timestamps, or None where `as_like_texts` will do."""
    shapes = {*left.key.quirks.shapes, *right.key.quirks.shapes}
    if is_one_spelling(left.key, right.key) or shapes <= {_DAY, _SPACED, _JOINED}:
        return None
    if "?" in shapes or len(set(map(_is_zoned, shapes))) > 1:
        raise NoSql("its times are written in several ways, with and without a zone")
    digits = max(len(part := shape.partition(".")[2]) - len(part.lstrip("0")) for shape in shapes)
    return moment(left, dialect, digits), moment(right, dialect, digits)


def as_like_texts(left: Operand, right: Operand, dialect: Dialect) -> tuple[Operand, Operand]:
    """Text never fails to be read, as a date that does not exist would."""
    spell = _iso_text if is_one_spelling(left.key, right.key) else _to_the_second
    return spell(left, dialect), spell(right, dialect)


def moment(side: Operand, dialect: Dialect, digits: int = 0) -> Tree:
    """A cell as a date or timestamp. One that is neither, such as `N/A`, is null."""
    if side.key.held not in TEXTUAL:
        return side.tree
    is_zoned = any(map(_is_zoned, side.key.quirks.shapes))
    return dialect.moment(_iso_text(side, dialect).tree, is_zoned=is_zoned, digits=digits)


def has_times(key: Key) -> bool:
    return any(shape != _DAY for shape in key.quirks.shapes)


def _iso_text(side: Operand, dialect: Dialect) -> Operand:
    key, formats = side.key, side.key.quirks.formats
    if key.has("serials"):
        raise NoSql(f"{key.column!r} has a spreadsheet's serial dates")
    text = tidied(as_text(side, dialect), dialect)
    if not key.quirks.local:
        return text
    if dialect.name != "duckdb" or not formats:
        raise NoSql(f"{dialect.name} cannot read the dates of {key.column!r} as they are written")
    parsed = call(
        "TRY_STRPTIME", text.tree.copy(), exp.Array(expressions=list(map(literal, formats)))
    )
    return text.became(filled("COALESCE(CAST(_parsed AS TEXT), _x)", parsed=parsed, x=text.tree))


def _to_the_second(side: Operand, dialect: Dialect) -> Operand:
    """A timestamp's text with a space before the time, and no time at midnight."""
    key, shapes = side.key, side.key.quirks.shapes
    text = _iso_text(side, dialect)
    if key.held == "timestamp":
        text = text.through("SUBSTRING(_x, 1, 19)")
    elif _JOINED in shapes:
        spaced = "REPLACE(_x, 'T', ' ')"
        guarded = f"CASE WHEN _x LIKE '____-__-__T%' THEN {spaced} ELSE _x END"
        text = text.through(guarded if key.has("strays") else spaced)
    is_timed = key.held == "timestamp" or key.quirks.local or has_times(key)
    return text.through("REPLACE(_x, ' 00:00:00', '')") if is_timed else text


def _has_offset(shape: str) -> bool:
    return shape == "?" or any(sign in shape[len(_DAY) :] for sign in "+-")


def _is_zoned(shape: str) -> bool:
    return shape.endswith("Z") or _has_offset(shape)
