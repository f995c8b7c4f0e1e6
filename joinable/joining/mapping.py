"""The mapping file: which of the parent's keys a child's value stands for, as a person has said."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

from joinable.joining.names import Names
from joinable.joining.report import Unmatched
from joinable.joining.translation import MAPPED
from joinable_index.errors import InvalidInput, LimitExceeded
from joinable_ingest.formats.delimiters import delimiter_of
from joinable_ingest.formats.text import Lines
from joinable_query.output import spreadsheet

_MOST_BYTES = 2**26

Pair = tuple[int, str, str]  # Its line, the child's value and the parent's.


def read(path: Path) -> list[Pair]:
    """A row with no partner says nothing."""
    try:
        with path.open("rb") as file:
            if len(data := file.read(_MOST_BYTES + 1)) > _MOST_BYTES:
                raise LimitExceeded(f"It is over the limit of {_MOST_BYTES >> 20} MiB.")
        text = Lines(io.BytesIO(data), None)
        lines = list(text)
        reader = csv.reader(lines, delimiter=delimiter_of(lines[:50], ","), skipinitialspace=True)
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except (OSError, csv.Error, InvalidInput) as error:
        raise InvalidInput(f"{path}: {getattr(error, 'strerror', None) or error}") from None
    for at, (_, row) in enumerate(rows):
        if {"value", "partner"} <= {*(titles := list(map(str.casefold, row)))}:
            places = titles.index("value"), titles.index("partner")
            filled = (
                (n, [row[i] for i in places]) for n, row in rows[at + 1 :] if len(row) > max(places)
            )
            return [
                (line, spreadsheet.unguarded(value), spreadsheet.unguarded(partner))
                for line, (value, partner) in filled
                if value
                and partner
                and (value.casefold(), partner.casefold()) != ("value", "partner")
            ]
    raise InvalidInput(
        f"{path} has no columns value and partner. --draft-mapping writes such a file."
    )


def apply(path: Path, parents: Sequence[Names]) -> None:
    """Each pair serves the parents that have its partner, and at least one must."""
    pairs = read(path)
    partners = [partner for *_, partner in pairs]
    keys = [names.keys_of(partners) for names in parents]
    for (line, _, partner), *own in zip(pairs, *keys, strict=True):
        if not any(own):
            raise InvalidInput(
                f"{path}, line {line}: the parent has no key {partner!r:.100}. Correct it."
            )
    for names, own_keys in zip(parents, keys, strict=True):
        values, seen = names.hashes_of([value for _, value, _ in pairs]), dict[int, int]()
        for (line, value, _), hashed, key in zip(pairs, values, own_keys, strict=True):
            if hashed and key and seen.setdefault(hashed, key) != key:
                raise InvalidInput(
                    f"{path}, line {line}: {value!r:.100} has another partner above. Keep one."
                )
        names.translation.add(values, own_keys, MAPPED)


def draft(path: Path, unmatched: Sequence[Unmatched]) -> None:
    """Write a mapping file with the partners that are sure, and the others as candidates.

    It never replaces a file, in which someone may have corrected the pairs.
    """
    rows = (
        (one.value, one.partner or "", one.rows, one.similarity or "", " | ".join(one.candidates))
        for one in unmatched
    )
    header = "value", "partner", "rows", "similarity", "candidates"
    try:
        with path.open("x", encoding="utf-8-sig", newline="") as file:
            file.writelines(spreadsheet.lines([header, *rows]))
    except OSError as error:
        raise InvalidInput(
            f"{path} cannot be written: {error.strerror}. Give a new name."
        ) from None
