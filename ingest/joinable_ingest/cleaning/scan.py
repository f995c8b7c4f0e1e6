"""What a user can settle about the statements that a database is sent, and so about their cost."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Self

from joinable_index.errors import InvalidInput
from joinable_index.limits import checked_integer, checked_number

_MOST_VALUES = 25_000_000
_percentage = re.compile(r"\s*(\d+(?:\.\d*)?|\.\d+)\s*%\s*", re.ASCII).fullmatch

Given = Mapping[str, str | float] | Iterable[str] | float | None


@dataclass(frozen=True, slots=True)
class Scan:
    """`filters` and `samples` pair a pattern of tables with a condition, and with a share of rows.

    None leaves `pushdown` and `max_values` to the kind of database.
    """

    pushdown: bool | None = None
    all_columns: bool = False
    max_values: int | None = None
    filters: tuple[tuple[str, str], ...] = ()
    samples: tuple[tuple[str, float], ...] = ()
    timeout_seconds: float | None = None

    @classmethod
    def of(
        cls,
        *,
        pushdown: bool | None = None,
        all_columns: bool = False,
        max_values: int | None = None,
        where: Given = None,
        sample: Given = None,
        statement_timeout: float | None = None,
    ) -> Self:
        """From the options of the command. Their pairs come as a mapping, or as TABLE=TEXT."""
        if max_values is not None:
            checked_integer(max_values, "--max-values", 1, _MOST_VALUES)
        if statement_timeout is not None:
            checked_number(statement_timeout, "--statement-timeout", 0.001, 7 * 86_400)
        filters = tuple((table, _condition(table, text)) for table, text in _pairs(where))
        samples = tuple((table or "*", _share(given)) for table, given in _pairs(sample))
        return cls(pushdown, all_columns, max_values, filters, samples, statement_timeout)


def _pairs(given: Given) -> list[tuple[str, object]]:
    if isinstance(given, Mapping):
        return list(given.items())
    if isinstance(given, int | float):
        return [("", given)]
    parted = (text.partition("=") for text in ([given] if isinstance(given, str) else given or ()))
    return [(head.strip(), rest) if mark else ("", head) for head, mark, rest in parted]


def _condition(table: str, text: object) -> str:
    if not table or not isinstance(text, str) or not text.strip():
        raise InvalidInput("--where takes a table and a condition, as in 'orders=year > 2020'.")
    return text.strip()


def _share(given: object) -> float:
    found = _percentage(given) if isinstance(given, str) else None
    share = float(found[1]) / 100 if found else given
    if isinstance(share, bool) or not isinstance(share, int | float) or not 1e-8 <= share <= 1:
        raise InvalidInput(
            f"--sample takes a share of the rows, as in 5% or orders=5%; got {given!r:.60}."
        )
    return share
