"""The stated limits on input, and the checks that several paths share."""

import numbers

from joinable_index.errors import InvalidInput, LimitExceeded

NAME_CHARS = 2_048
VALUE_CHARS = 1_000_000
VALUES_PER_MESSAGE = 20_000_000
MESSAGE_BYTES = 256 * 2**20
HITS = 1_000_000
FILTER_NAMES = 10_000
TAGS = 100
COMMENT_CHARS = 500
DECISIONS = 100_000  # In one request or joins file.
VERSION = 2**63 - 1
TTL_SECONDS = 100 * 365 * 86_400

# Limits that a user may move. They stand here so that `--help` can show them without numpy.
CACHE_BYTES = 2**30
LEAST_CONFIDENCE = 0.5
GRACE_SECONDS = 30.0

# The concrete types come first, since a test against an abstract one is slow.
_INTEGERS, _REALS = (int, numbers.Integral), (float, int, numbers.Real)


def checked_name(name: object, what: str = "domain id") -> str:
    """Return an id, table name or column name, or say why it cannot be one."""
    if not isinstance(name, str) or not name:
        raise InvalidInput(f"A {what} must be text and not empty; got {name!r:.60}.")
    if len(name) > NAME_CHARS:
        raise LimitExceeded(
            f"A {what} has {len(name):,} characters and the limit is {NAME_CHARS:,}. Shorten it."
        )
    if "\0" in name:
        raise InvalidInput(f"The {what} {name!r:.60} holds a NUL character. Remove it.")
    try:
        name.encode()
    except UnicodeEncodeError:
        raise InvalidInput(f"The {what} {name!a:.60} is not valid Unicode. Rename it.") from None
    return name


def checked_integer(value: object, what: str, least: int, most: int) -> int:
    """Return a whole number within its range, or name the range."""
    if isinstance(value, bool) or not isinstance(value, _INTEGERS):
        raise InvalidInput(f"{what} must be a whole number; got {value!r:.60}.")
    number = int(value)
    if not least <= number <= most:
        kind = LimitExceeded if number > most else InvalidInput
        raise kind(f"{what} must be from {least:,} to {most:,}; got {_shown(number)}.")
    return number


def checked_number(value: object, what: str, least: float, most: float) -> float:
    """Return a real number within its range, or name the range."""
    if isinstance(value, bool) or not isinstance(value, _REALS):
        raise InvalidInput(f"{what} must be a number; got {value!r:.60}.")
    number = value if isinstance(value, int) else float(value)
    if not least <= number <= most:
        raise InvalidInput(f"{what} must be from {least:,} to {most:,}; got {_shown(number)}.")
    return float(number)


def _shown(number: float) -> str:
    """Python refuses to print an integer of thousands of digits."""
    huge = isinstance(number, int) and abs(number) >= 10**40
    return "a number of over 40 digits" if huge else f"{number:,}"
