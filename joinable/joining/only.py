"""The option `--only`, which keeps some of a parent's rows."""

import shlex
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from joinable.joining.days import UTC_DATE
from joinable.joining.options import Words, listed, namespace_of, no_column
from joinable.joining.plans import key_columns
from joinable.joining.rows import Parent, Reader
from joinable_index.errors import InvalidInput
from joinable_index.keys.steps import KeyStep, stepped
from joinable_index.values.cells import Hasher
from joinable_index.values.normalisation import portable_text
from joinable_index.values.packed import Packed
from joinable_ingest.cleaning.arrays import packed
from joinable_ingest.keys.cells import Found, key_cells
from joinable_query.model.route import Pair, on_options
from joinable_query.search.routes.legs import is_period, is_time
from joinable_query.sql.choice import date_with_steps, plain_number
from joinable_query.sql.planning import key_of

_SHOWN_VALUES = 5


def keep_only(parents: Sequence[Parent], only: Mapping[str, object] | Words) -> None:
    """Keep the parents' rows that have, in each column that is named, one of its values."""
    spaces, wanted = list(map(namespace_of, parents)), dict[str, list[str]]()
    if isinstance(only, Mapping):
        for name, own in only.items():
            values = own if isinstance(own, list | tuple | set | range) else [own]
            wanted[str(name)] = list(map(portable_text, values))
    for text in [] if isinstance(only, Mapping) else listed(only, "--only"):
        if not (cuts := [at for at, mark in enumerate(text) if mark == "="]):
            raise InvalidInput(f"--only takes COLUMN=VALUE; got {text!r:.100}.")
        cut = next((at for at in cuts if any(one.find(text[:at]) for one in spaces)), cuts[0])
        wanted.setdefault(text[:cut].strip().casefold(), []).append(text[cut + 1 :])
    kept: defaultdict[tuple[Parent, str], list[str]] = defaultdict(list)
    for name, texts in wanted.items():
        found = {
            one: own
            for one, space in zip(parents, spaces, strict=True)
            if (own := space.find(name))
        }
        if not found or not texts:
            raise (
                InvalidInput(f"only has no value for {name!r:.200}.")
                if found
                else no_column(name, spaces)
            )
        for place in found.items():
            kept[place] += texts
    for (parent, column), texts in kept.items():
        _keep(parent, column, texts)


def only_warnings(child: Reader, parent: Parent, pairs: Sequence[Pair]) -> Iterator[str]:
    """What `--only` does to rows of other years, on a route that nobody has spelled out."""
    free = [pair for pair in pairs if pair.parent.columns[0] not in parent.fixed]
    if free and (fixed := [pair for pair in pairs if pair not in free]):
        yield (
            f"Rows whose {fixed[0].child.columns[0]!r} is not what --only chose get nothing from "
            f"{parent.label}. To fill them too, give {shlex.join(on_options(map(str, free)))}."
        )
    ours, theirs = {c for pair in pairs for c in pair.child.columns}, key_columns(pairs)
    periods = [one.name for one in child.facts.columns if is_period(one) and one.name not in ours]
    for one in parent.reader.facts.columns if periods else ():
        if one.name in parent.fixed and one.name not in theirs and is_time(one):
            yield (
                f"Rows get the {one.name!r} of {parent.label} that --only chose, whatever their "
                f"{periods[0]!r}."
            )


def _keep(parent: Parent, column: str, texts: Sequence[str]) -> None:
    """Values are compared as the index does, so that 2020 is 2020.0 and a date is any spelling."""
    steps, is_date = _reading(parent, column)
    cells, hasher = key_cells(Found(parent.rows.columns[column]), steps), Hasher()
    written, texts = set(cells.written.to_pylist()), [text.strip() for text in texts]
    # Beside decimal commas, 1.125 is a thousand and more only if some cell is written so.
    own = [
        stepped([one], steps).keys[0] if is_date or one in written or "." not in one else one
        for one in texts
    ]
    wanted = hasher.values(Packed.of(own))[0]
    places = np.isin(hasher.values(packed(cells.trimmed))[0], wanted)[cells.codes].nonzero()[0]
    if not len(places):
        some = sorted(filter(None, cells.written.to_pylist()))[-_SHOWN_VALUES:]
        raise InvalidInput(
            f"No row of {parent.reader.id} has {' or '.join(f'{one!r:.60}' for one in texts)} in "
            f"{column!r}. It has values such as {', '.join(f'{one!r:.60}' for one in some)}."
        )
    parent.keep(places, column)


def _reading(parent: Parent, name: str) -> tuple[list[KeyStep], bool]:
    """The steps by which the reader respelled a column, and whether it has dates."""
    column = next((one for one in parent.reader.facts.columns if one.name == name), None)
    if not column:
        return [], False
    key = key_of(column, parent.reader.end.layout)
    if key.kind != "date":
        return list(plain_number(key)) if key.quirks.local else [], False
    # The value that is asked for may have another format than any cell.
    steps = [
        KeyStep(step.name, key.quirks.local) if step.name == "local-date" else step
        for step in date_with_steps(key).steps
    ]
    return [*steps, UTC_DATE], True
