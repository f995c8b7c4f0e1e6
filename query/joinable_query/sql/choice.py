"""Chooses the fewest steps under which two columns match wherever the index matches them.

The index ignores how a value was saved, and a join does not. So each difference that the two
columns really have gets a step. Where it can, the choice leaves the parent as it is, so that its
database's index serves.
"""

import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from itertools import filterfalse

from joinable_index.keys.steps import KEPT_DIGITS, MINUS, UUID_WRAPPINGS, KeyStep, cleanings
from joinable_index.keys.types import NUMBERS
from joinable_index.values.cleaning import JOINERS, cleaned
from joinable_index.values.loose import replacements
from joinable_query.sql.plan import FLOAT32_DIGITS, TEXTUAL, UUID_SHAPE, PlanColumn, is_exact

Chosen = list[KeyStep]

UNTIDY = ("padded", "indented", "gaps", "formulas", "non-ascii")
_ODD_NUMBERS = (
    "strays",
    "leading-zeros",
    "trailing-zeros",
    "float",
    "exponents",
    "units",
    "serials",
)
_DAY, _SPACED, _JOINED = "0000-00-00", "0000-00-00 00:00:00", "0000-00-00T00:00:00"
# A reader takes these steps before it composes accents or reads numbers.
_ON_CELLS_AS_WRITTEN = frozenset(
    {"drop-prefix", "drop-ending", "drop-accents", "drop-spaces", "drop-punctuation"}
)
_TRIM, _ZEROS = KeyStep("trim"), KeyStep("strip-zeros")


def with_steps(
    ours: PlanColumn, theirs: PlanColumn, *, engine: str, keep_case: bool, are_alike: bool
) -> tuple[PlanColumn, PlanColumn]:
    """A child's column and its parent's, each with its steps after the one that may unpack it.

    `engine` is the database that has both. They `are_alike` if the parent is known to have each
    value that they share as the child spells it, but for padding.
    """
    if ours.nesting and theirs.has("decomposed") and not ours.has("decomposed"):
        # JSON may hide the same loose accents behind escapes, where no reader has noted them.
        flags = (*ours.quirks.flags, "decomposed")
        ours = replace(
            ours, quirks=replace(ours.quirks, flags=flags, clusters=theirs.quirks.clusters)
        )
    is_near_miss = bool(ours.near_miss or theirs.near_miss)
    casts = None if is_near_miss else _casts(ours, theirs, engine, are_alike)
    merges_twins = False
    if casts:
        own, other = casts
    elif is_near_miss and ours.near_miss[:1] in (
        (KeyStep("round-float"),),
        (KeyStep("round-digits"),),
    ):
        own, other = ([*_tidying(key), *ours.near_miss] for key in (ours, theirs))
        merges_twins = True
    elif _ignores_case(ours, theirs, engine, keep_case) or is_near_miss:
        (own, other), merges_twins = _texts(ours, theirs, engine, keep_case), True
    elif is_exact(ours, theirs) or (are_alike and _is_as_read(ours) and _is_as_read(theirs)):
        own, other = ([*_as_text(key), *_trimming(key)] for key in (ours, theirs))
    elif ours.kind == theirs.kind == "date":
        (own, other), merges_twins = _dates(ours, theirs), True
    else:
        (own, other), merges_twins = _texts(ours, theirs, engine, keep_case), True
    twins_apart = bool(merges_twins and theirs.twins and other)
    return (
        replace(ours, steps=(*ours.steps, *own)),
        replace(theirs, steps=(*theirs.steps, *other), twins_apart=twins_apart),
    )


def date_with_steps(key: PlanColumn) -> PlanColumn:
    """A column of a window. It is always read as a time, and says so if it has times of day."""
    own = _iso_dates(key) if key.held in TEXTUAL else []
    if any(map(_is_zoned, key.quirks.shapes)):
        own.append(KeyStep("instant"))
    elif _has_times(key):
        own.append(KeyStep("timestamp"))
    return replace(key, steps=tuple(own))


def filter_with_steps(key: PlanColumn, value: str) -> PlanColumn:
    """The column of a filter, with the steps that bring its cells to lower case."""
    own = [*_as_text(key), *_tidying(key)]
    return replace(key, steps=(*own, *_lowering(key, always=value != value.lower())))


def is_plain_integer(key: PlanColumn) -> bool:
    """Whether it is text that any database would load as integers, and spell the same again."""
    is_text = key.held in ("text", "untyped") and not key.quirks.local and not key.quirks.marks
    return is_text and key.kind == "integer" and not key.has(*_ODD_NUMBERS, *UNTIDY)


def is_one_spelling(*keys: PlanColumn) -> bool:
    """Whether all are dates as text of one shape, which can write a moment in only one way."""
    shapes = {shape for key in keys for shape in key.quirks.shapes}
    are_iso = all(key.held in TEXTUAL and not _is_local(key) for key in keys)
    return are_iso and len(shapes) == 1 and not _has_offset(*shapes)


def has_mixed_zones(*keys: PlanColumn) -> bool:
    shapes = {shape for key in keys for shape in key.quirks.shapes}
    return "?" in shapes or len(set(map(_is_zoned, shapes))) > 1


def shares_case_blind_collation(*keys: PlanColumn) -> bool:
    """Whether MySQL would compare them by one collation, to which case is nothing."""
    collations = {key.quirks.collation for key in keys if key.held in TEXTUAL}
    is_one = len(collations) == 1 and all(key.held != "binary" for key in keys)
    return is_one and collations.pop().endswith("_ci")


def _ignores_case(ours: PlanColumn, theirs: PlanColumn, engine: str, keep_case: bool) -> bool:
    """Whether the database's own `=` folds case, so that the link does however it is spelled."""
    has_letters = "none" not in (ours.case, theirs.case)
    may_fold = engine == "mysql" and has_letters and not (theirs.twins or keep_case)
    return may_fold and shares_case_blind_collation(ours, theirs)


def _casts(
    ours: PlanColumn, theirs: PlanColumn, engine: str, are_alike: bool
) -> tuple[Chosen, Chosen] | None:
    """The steps where a database can compare the two without spelling both as text."""
    held = {ours.held, theirs.held}
    if held <= NUMBERS and _compare_exactly(ours, theirs):
        return [], []
    if held <= {"date", "timestamp"} or (len(held) == 1 and _is_own_equal(ours, theirs, are_alike)):
        return [], []
    if theirs.held == "integer" and is_plain_integer(ours):
        return [KeyStep("integer")], []
    is_plain_uuid = ours.quirks.shapes == (UUID_SHAPE,) and not ours.has("strays", *UNTIDY)
    if (theirs.held, ours.held, engine) == ("uuid", "text", "postgres") and is_plain_uuid:
        return [KeyStep("uuid")], []
    return None


def _compare_exactly(ours: PlanColumn, theirs: PlanColumn) -> bool:
    """A float and another number are compared as floats, which is wrong if digits get lost."""
    held = {ours.held, theirs.held}
    if len(held) == 1 or not held & {"float", "float32"}:
        return True
    if "float32" in held:
        return all(
            k.kind == "integer" and not k.has("strays") and k.digits <= FLOAT32_DIGITS
            for k in (ours, theirs)
        )
    return not any(key.has("long") or key.digits > KEPT_DIGITS for key in (ours, theirs))


def _is_own_equal(ours: PlanColumn, theirs: PlanColumn, are_alike: bool) -> bool:
    """Whether two columns of one family of types need nothing but their own equality."""
    if ours.held in ("instant", "uuid", "boolean", "interval"):
        return True
    if ours.has(*UNTIDY) or theirs.has(*UNTIDY):
        return False
    cases = {ours.case, theirs.case} - {"none"}
    are_alike = are_alike or (len(cases) < 2 and "mixed" not in cases)
    if ours.held == "binary":
        return are_alike and ours.quirks.shapes == theirs.quirks.shapes
    is_whole = not (ours.nesting or theirs.nesting or ours.type.startswith(("json", "xml")))
    is_same = ours.held == "other" and ours.type == theirs.type and not theirs.twins
    return are_alike and is_whole and is_same


def _is_as_read(key: PlanColumn) -> bool:
    """Whether its text in SQL, once it is trimmed, is the text that the index saw."""
    has_odd_padding = key.has("padded") and any(map(str.isspace, key.quirks.marks))
    is_spelled = key.held in TEXTUAL | {"integer"} and not key.has("float", "bytes")
    return is_spelled and not (key.steps or _is_local(key) or has_odd_padding)


def _is_local(key: PlanColumn) -> bool:
    """Whether its reader respelled it."""
    return bool(key.quirks.local) or key.has("serials")


def _texts(
    ours: PlanColumn, theirs: PlanColumn, engine: str, keep_case: bool
) -> tuple[Chosen, Chosen]:
    # If either end drops leading zeros, both do, so that 0 still meets 00.
    zeros = [_ZEROS] if _ZEROS in (*ours.near_miss, *theirs.near_miss) else []
    own, other = ([*_respelling(key), *zeros] for key in (ours, theirs))
    is_near_miss = bool(ours.near_miss or theirs.near_miss)
    if _are_unlike_uuids(ours, theirs):
        return own + _uuid_digits(ours), other + _uuid_digits(theirs)
    if keep_case and not is_near_miss and theirs.kind != "uuid":
        return own, other
    if _ignores_case(ours, theirs, engine, keep_case):
        return own + _lowering(ours, always=True), other + _lowering(theirs, always=True)
    if "none" in (ours.case, theirs.case) or ours.case == theirs.case != "mixed":
        if any(letter == letter.lower() for key in (ours, theirs) for letter in _letters(key)):
            return own + _lowering(ours), other + _lowering(theirs)  # Folding also changes ß.
        return own, other
    if theirs.case == "upper" and not (ours.has("non-ascii") or theirs.has("non-ascii")):
        return [*own, KeyStep("upper")], other
    return own + _lowering(ours), other + _lowering(theirs)


def _respelling(key: PlanColumn) -> Iterator[KeyStep]:
    """The steps that bring a cell to its normal spelling but for case, and then any near miss."""
    yield from _as_text(key)
    yield from _iso_dates(key)
    if key.quirks.local in ("dmy", "mdy"):
        yield KeyStep("drop-midnight")
    names = {step.name for step in key.near_miss}
    if key.quirks.local or not names & _ON_CELLS_AS_WRITTEN:
        if key.has("decomposed"):
            yield KeyStep("compose")
        yield from plain_number(key) if key.held in TEXTUAL else ()
    yield from (step for step in key.near_miss if step != _ZEROS)


def _as_text(key: PlanColumn) -> Chosen:
    return [] if key.held in ("text", "untyped") or key.steps else [KeyStep("text")]


def _trimming(key: PlanColumn) -> Chosen:
    return [_TRIM] if key.has("padded", "indented") else []


def _tidying(key: PlanColumn) -> Iterator[KeyStep]:
    """The steps that drop padding, invisible marks, odd spaces and `="…"`."""
    changes = cleanings(key.quirks.marks)
    odd = [mark for mark, new in changes.items() if new != mark or mark in JOINERS]
    if odd or key.has("many-marks"):
        yield KeyStep("clean", "".join(odd) or key.quirks.marks)
    if key.has("gaps") or any(changes[mark] in (" ", "") for mark in odd):
        yield KeyStep("single-spaces")
    yield from [_TRIM] if odd else _trimming(key)
    if key.has("formulas"):
        yield KeyStep("drop-formula")


def plain_number(key: PlanColumn) -> Iterator[KeyStep]:
    """The steps that leave a point for the decimal mark, and no needless zero or mark."""
    local, marks = key.quirks.local, key.quirks.formats
    if key.has("units"):
        yield KeyStep("drop-unit")
    if is_local := local in ("point", "comma"):
        if MINUS in marks:
            yield KeyStep("clean", MINUS)
        point = "," if local == "comma" else "."
        if between := "".join(mark for mark in marks if mark not in (point, MINUS)):
            yield KeyStep("drop-punctuation", between)
        if local == "comma":
            yield KeyStep("decimal-comma")
    if key.has("exponents"):
        yield KeyStep("drop-exponent")
    elif is_local or key.has("trailing-zeros", "float"):
        yield KeyStep("drop-decimal-zeros")


def _lowering(key: PlanColumn, *, always: bool = False) -> Chosen:
    letters = _letters(key)
    if key.case in ("lower", "none") and not (always or letters):
        return []
    return [KeyStep("lower", letters)]


def _letters(key: PlanColumn) -> str:
    """The letters beyond ASCII that are still in its cells after any near miss, and that fold."""
    dropped = "".join(step.argument for step in key.near_miss if step.name == "drop-accents")
    kept = (mark for mark in key.quirks.marks if cleaned(mark) == mark)
    left = (replacements()[mark] if mark in dropped else mark for mark in kept)
    letters = {unicodedata.normalize("NFC", one) for one in left if not one.isascii()}
    folding = (one for one in letters if unicodedata.normalize("NFC", one.casefold()) != one)
    return "".join(sorted(folding))


def _are_unlike_uuids(ours: PlanColumn, theirs: PlanColumn) -> bool:
    if near_miss := (*ours.near_miss, *theirs.near_miss):
        return "uuid" in (ours.kind, theirs.kind) and near_miss[0].name != "head"
    shapes = [set(filterfalse(_is_date_shape, key.quirks.shapes)) for key in (ours, theirs)]
    return all(shapes) and len(shapes[0] | shapes[1]) > 1


def _uuid_digits(key: PlanColumn) -> Chosen:
    shapes = "".join(key.quirks.shapes).lower()
    marks = [mark for mark in UUID_WRAPPINGS if mark[:3] in shapes or "?" in shapes]
    if not marks and key.near_miss:  # Behind a prefix, its shape was not seen.
        marks = ["-"]
    return _lowering(key) + ([KeyStep("uuid-digits", " ".join(marks))] if marks else [])


def _dates(ours: PlanColumn, theirs: PlanColumn) -> tuple[Chosen, Chosen]:
    """Text is preferred, since it never fails to be read, as a date that does not exist would."""
    shapes = {*ours.quirks.shapes, *theirs.quirks.shapes}
    is_one = is_one_spelling(ours, theirs)

    def steps(key: PlanColumn) -> Chosen:
        if is_one or shapes <= {_DAY, _SPACED, _JOINED}:
            is_timed = not is_one and (key.held == "timestamp" or _is_local(key) or _has_times(key))
            midnight = [KeyStep("drop-midnight")] if is_timed else []
            return [*_as_text(key), *_iso_dates(key), *midnight]
        if key.held not in TEXTUAL:
            return []
        fractions = (shape.partition(".")[2] for shape in shapes)
        digits = max(len(part) - len(part.lstrip("0")) for part in fractions)
        name = "instant" if any(map(_is_zoned, key.quirks.shapes)) else "timestamp"
        return [*_iso_dates(key), KeyStep(name, str(digits or ""))]

    return steps(ours), steps(theirs)


def _iso_dates(key: PlanColumn) -> Chosen:
    own = list(_tidying(key))
    if key.quirks.local in ("dmy", "mdy"):
        own.append(KeyStep("local-date", "|".join([key.quirks.local, *key.quirks.formats])))
    if key.has("serials"):
        own.append(KeyStep("serial-date"))
    return own


def _has_times(key: PlanColumn) -> bool:
    return any(shape != _DAY for shape in key.quirks.shapes)


def _is_date_shape(shape: str) -> bool:
    return shape.startswith(_DAY)


def _has_offset(shape: str) -> bool:
    return shape == "?" or any(sign in shape[len(_DAY) :] for sign in "+-")


def _is_zoned(shape: str) -> bool:
    return shape.endswith("Z") or _has_offset(shape)
