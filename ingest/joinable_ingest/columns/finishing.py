"""The end of a table: settle the spelling of what is still text, and make each column's facts."""

from collections.abc import Collection, Sequence, Set
from dataclasses import dataclass, field, replace
from operator import call
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from joinable_index import limits
from joinable_index.arrays import NO_COUNTS, distinct
from joinable_index.sketches.signature import Signature
from joinable_index.values.cells import HashedCells, Hasher
from joinable_index.values.cleaning import cleaned, cleaned_cells
from joinable_index.values.loose import KEY_HASHES, Loose
from joinable_index.values.packed import Packed, joined
from joinable_index.values.profiles import MOST_EMPTY_COLUMNS, Place, Profile, integer_shape
from joinable_index.values.row_hashes import NO_ROWS
from joinable_index.values.storage import Layout
from joinable_index.values.tally import Tally, uniform
from joinable_index.values.traits import DECIMAL, INTEGER
from joinable_ingest.cleaning.arrays import packed, text_array
from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.cleaning.local import spelling_of, with_serials
from joinable_ingest.cleaning.spellings import respell, serials_as_dates
from joinable_ingest.columns.column_builder import ColumnBuilder
from joinable_ingest.columns.facts import profile_of, wants_key_sample
from joinable_ingest.columns.live_rows import live_keys, may_be_marker
from joinable_ingest.columns.nesting import fitted_steps
from joinable_ingest.columns.numbers import Map, integer_hashes
from joinable_ingest.columns.parts import Part
from joinable_ingest.columns.row_log import hashed_rows, step_for
from joinable_ingest.columns.spelling import column_names
from joinable_ingest.columns.table import Column, Table

_FEWEST_PACKED = 400  # Fewer cells are handled faster one by one.


@dataclass(slots=True)
class _Ending:
    """A column, with its last parts and their cells. `values` has those and the witnesses."""

    title: str
    position: int
    builder: ColumnBuilder
    parts: list[Part]
    cells: list[Packed]
    values: Set[str] = frozenset()
    numbers: dict[str, Any] = field(default_factory=dict)

    def texts(self, kinds: Collection[bool] = (True, False)) -> Set[str]:
        """The distinct cells that were text, or were not."""
        own: list[Collection[str]] = [
            cells
            for part, cells in zip(self.parts, self.cells, strict=True)
            if part.is_text in kinds
        ]
        own += [cells for kind, cells in self.builder.witnesses.items() if kind in kinds]
        if len(own) == 1 and isinstance(own[0], Packed) and len(own[0]) >= _FEWEST_PACKED:
            return own[0]
        return set[str]().union(*(one.to_list() if isinstance(one, Packed) else one for one in own))

    def change(self, changes: dict[str, str], kinds: Collection[bool] = (True, False)) -> None:
        for at, part in enumerate(self.parts):
            if part.is_text in kinds:
                cells = self.cells[at].to_list()
                self.cells[at] = Packed.of(list(map(changes.get, cells, cells)))
        self.values = self.texts()


class _Counted(NamedTuple):
    """What a column's own cells say of it, before the table's rows are looked at."""

    values: Set[str]
    signature: Signature | None
    profile: Profile
    forms: bytes
    loose: Loose | None


def finished_table(
    table: Table,
    place: Place,
    layout: Layout,
    builders: Sequence[ColumnBuilder],
    dialect: Dialect,
    hasher: Hasher,
    each: Map,
    *,
    semicolons: bool,
) -> Table:
    """Fills a table that has only its name, rows and warnings."""
    list(each(call, [task for builder in builders for task in builder.number_tasks()]))
    titles = column_names([builder.title for builder in builders])
    endings = [
        _Ending(titles[at], at, builders[at], parts, [packed(part.texts) for part in parts])
        for at, parts in enumerate(each(ColumnBuilder.last_parts, builders))
    ]
    table.warnings.extend(
        f"In column {one.title!r:.60}, cells of over {limits.VALUE_CHARS:,} characters "
        "were left out."
        for one in endings
        if one.builder.was_cut
    )
    _settle_spelling(endings, dialect, table.warnings, semicolons=semicolons)
    _count_last_parts(endings, hasher)
    for ending in endings:
        _count_integers(ending, hasher, each)
    found = list(each(lambda ending: _counted(ending, table.rows, dialect, hasher), endings))
    table.empty.extend(one.title for one, own in zip(endings, found, strict=True) if not own)
    filled = {at: one for at, one in enumerate(found) if one}
    lined_up = {at: one.profile for at, one in filled.items() if builders[at].has_rows}
    row_hashes = hashed_rows(
        lined_up,
        lambda at, step: builders[at].rows(table.rows, step),
        table.rows,
        step_for(table.rows, len(builders)),
    )
    live = live_keys(
        {
            at: (titles[at], profile)
            for at, profile in lined_up.items()
            if noted_step(builders, table.rows, at) == 1
        },
        lambda at: builders[at].rows(table.rows, 1),
    )
    empty = tuple(title[: limits.NAME_CHARS] for title in table.empty[:MOST_EMPTY_COLUMNS])
    for at, (values, signature, profile, forms, loose) in filled.items():
        builder, title = builders[at], titles[at]
        rows = row_hashes.get(at, NO_ROWS)._replace(loose=loose)
        stored = rows.to_bytes() if at in row_hashes or loose else b""
        quirks = builder.quirks.finished(profile, builder.saved)
        if builder.title != title and builder.type:
            quirks = replace(quirks, title=builder.title)
        whole: dict[str, Any] = {"empty_columns": empty, "layout": layout}
        facts = replace(
            profile, row_hashes=stored, type=builder.type, place=place, quirks=quirks,
            live=live.get(at), forms=forms, path=fitted_steps(builder.path),
            **({} if table.columns else whole),  # The first column has them for all.
        )  # fmt: skip
        id = limits.checked_name(f"{table.name}#{title}", "column id")
        table.columns.append(Column(id, title, values, facts.rows - facts.nulls, facts, signature))
    return table


def noted_step(builders: Sequence[ColumnBuilder], rows: int, position: int) -> int:
    """Every so many of a column's cells are noted. A marker of live rows counts as a first one."""
    return step_for(rows, len(builders), 0 if may_be_marker(builders[position].title) else position)


def _settle_spelling(
    endings: list[_Ending], dialect: Dialect, warnings: list[str], *, semicolons: bool
) -> None:
    for ending in (one for one in endings if one.builder.is_as_written):
        ending.values = ending.texts()
        if ending.builder.has_local_cells:
            warnings.append(
                f"In column {ending.title!r:.60}, many cells look like numbers or dates in a local "
                "spelling, and were left as written, since many cells before them are other text."
            )
    endings = [ending for ending in endings if not ending.builder.is_as_written]
    texts = {ending.title: ending.texts([True]) for ending in endings}
    respelled, doubts = respell(list(texts.items()), dialect, semicolons=semicolons)
    warnings.extend(doubts)
    for ending in endings:
        if changes := respelled.get(ending.title):
            ending.change(changes, [True])
            known = ending.builder.quirks.known
            ending.builder.quirks.known = replace(
                spelling_of(changes), base_type=known.base_type, collation=known.collation
            )
            if ending.builder.quirks.known.local in ("dmy", "mdy"):
                ending.builder.quirks.add_local_dates(changes)
        else:
            has_typed = False in ending.builder.witnesses or not all(
                p.is_text for p in ending.parts
            )
            ending.values = ending.texts() if has_typed else texts[ending.title]
        if ending.values and (
            dates := serials_as_dates(ending.title, ending.values, dialect, warnings)
        ):
            ending.change(dates)
            ending.builder.quirks.known = with_serials(ending.builder.quirks.known)


def _count_last_parts(endings: list[_Ending], hasher: Hasher) -> None:
    """All columns are hashed in one go, since most are too short to be worth a go of their own."""
    every = [cells for ending in endings for cells in ending.cells]
    starts = np.cumsum([0, *(len(cells.data) for cells in every)]).tolist()
    stops = [cells.stops + start for cells, start in zip(every, starts, strict=False)]
    whole = Packed(b"".join(cells.data for cells in every), np.concatenate([NO_COUNTS, *stops]))
    hashed, start = hasher.cells(whole), 0
    for ending in endings:
        is_only = len(ending.parts) == 1 and not ending.builder.witnesses
        for part, cells in zip(ending.parts, ending.cells, strict=True):
            own: HashedCells = hashed.at(slice(start, start := start + len(part.counts)))
            ending.builder.count(part, own)
            ending.builder.forms.add(cells, own, is_only=is_only)
            ending.builder.quirks.add(cells, own, ending.builder.saved)
            if not own.are_all_values:
                ending.values = set(filter(cleaned, ending.values))


def _count_integers(ending: _Ending, hasher: Hasher, each: Map) -> None:
    builder = ending.builder
    plain, spelled, builder.integers = builder.integers, builder.spelled_integers.pop(), None
    if ordered := [one.keys for one in (plain, spelled) if one]:
        ending.numbers = integer_shape(
            distinct(np.concatenate(ordered)) if ordered[1:] else ordered[0]
        )
    if not plain:
        return
    keys, counts, count = plain.keys, plain.counts, len(plain.keys)
    del plain, ordered
    builder.forms.add_integers(keys)
    hashes = integer_hashes(keys, hasher.seed, each)
    if spelled or builder.tallies:  # Other cells may differ from their loose form.
        usual = integer_hashes(keys, 0, each) if hasher.seed else hashes
        builder.loose.add_integers(np.sort(np.partition(usual, KEY_HASHES)[:KEY_HASHES]), count)
    del keys
    builder.tallies.add(
        Tally.of(hashes, counts, uniform(INTEGER | DECIMAL, count), uniform(0, count))
    )


def _counted(ending: _Ending, rows: int, dialect: Dialect, hasher: Hasher) -> _Counted | None:
    """None for a column that has no value."""
    builder, values = ending.builder, ending.values
    if not (tally := builder.tallies.pop()):
        return None
    rows = rows if builder.records is None else builder.records
    profile, hashes = profile_of(
        tally, builder.saved, ending.numbers, rows, ending.position, hasher
    )
    loose = _loose(ending, profile) if profile.kind in ("text", "integer") else None
    signature = None
    if definition := dialect.signing.definition:
        signature = Signature(
            len(hashes), hashes, hashing=definition.hashing, normalisation=hasher.rules.used
        )
        if definition.semantic:
            signature = definition.with_meaning(signature, [*values, *builder.meaning])
    elif builder.kept_texts:
        values = packed(pa.concat_arrays([*builder.kept_texts, text_array(values)]).unique())
    return _Counted(values, signature, profile, builder.forms.finished(profile), loose)


def _loose(ending: _Ending, profile: Profile) -> Loose | None:
    cells, sampler = ending.values, ending.builder.loose
    if cells:
        if {"spaced", "formula"} & {*profile.spelling}:
            changes = cleaned_cells(joined(cells))
            cells = {changes.get(cell, cell) for cell in cells}
        sampler.add(cells, numeric=profile.kind == "integer", is_only=not ending.builder.witnesses)
    return sampler.sample(profile.distinct, is_key=wants_key_sample(profile))
