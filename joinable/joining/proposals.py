"""The routes that are worth trying between two tables where inference knows no sure link."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice, product

from joinable.joining.bridges import Bridges
from joinable.joining.days import day_pair
from joinable.joining.rows import Parent, Reader
from joinable.joining.steps import MOST_VALUES, with_steps
from joinable_ingest.cleaning.arrays import number_array
from joinable_ingest.columns.row_builder import Rows
from joinable_ingest.keys.cells import cells_named, key_cells
from joinable_query.inference.composite import are_unique
from joinable_query.inference.names import MENTIONED, SHORTENED
from joinable_query.inference.naming import part_agreement
from joinable_query.inference.tables import Column, Table
from joinable_query.model.route import Operand, Pair
from joinable_query.search.query_rows import ROW_COLUMNS
from joinable_query.search.routes.choice import Route, routes_to, without_detours
from joinable_query.search.routes.legs import (
    Leg,
    Source,
    is_period,
    is_time,
    leg_of,
    qualifiers_of,
    with_rarities,
)
from joinable_query.search.routes.reshaping import concatenations, digit_forms

_MOST_COLUMNS, _MOST_BRIDGED = 200, 6
_MOST_ROUTES, _MOST_COMPANIONS = 8, 4
_PROBED_VALUES = 50
_NAME_TRUST = 0.15
# Two forms of a code share this much of the shorter list, and are too sparse to do so by chance.
_LEAST_FIT, _MOST_DENSITY = 0.7, 0.3


class Proposals:
    """The index's facts propose columns and bridges, and the rows propose reshaped keys."""

    def __init__(self, child: Reader, parent: Parent, via: Bridges) -> None:
        self._child, self._parent, self._via = child, parent, via

    def routes(self, columns: Sequence[str]) -> list[list[Pair]]:
        """The likeliest first. With `columns`, only those that join by just these."""
        keys = [route.pairs for route in self._routes]
        used = {pair for pairs in keys for pair in pairs}
        singles = [[x.pair] for x in self._anchors if x.pair not in used and not is_time(x.parent)]
        if columns:
            singles = [[leg.pair] for leg in self._anchors]
        days = [[pair] for pair in self._days if self._keys_of([pair])[0].may_be_key]
        found = {tuple(pairs): None for pairs in (*keys, *self._reshaped(), *singles, *days)}
        return [
            list(pairs)
            for pairs in found
            if not columns or {*columns} == {c for pair in pairs for c in pair.child.columns}
        ][:_MOST_ROUTES]

    def bridged(self, pairs: Sequence[Pair]) -> list[list[Pair]]:
        """The same pairs, with bridges between the columns of some of them."""
        crossing = [leg.pair for leg in self._legs if leg.source.start and leg.is_anchor]
        ways = (
            [pair, *(one for one in crossing if replace(one, bridges=()) == pair)] for pair in pairs
        )
        return list(map(list, islice(product(*ways), 1, _MOST_ROUTES + 1)))

    def companions(self, pairs: Sequence[Pair]) -> list[Pair]:
        """Further pairs that may tell apart the parents that a row fits."""
        fitting = (leg.pair for leg in self._by_name if leg.is_companion)
        return _beside(pairs, [*fitting, *self._days], self._parent.fixed)

    def qualifiers(self, pairs: Sequence[Pair]) -> list[Pair]:
        """For a key of one column, the pairs that say where its names are, or when they hold."""
        return _beside(pairs, self._qualifying(pairs), self._parent.fixed)

    def fixed_pairs(self, pairs: Sequence[Pair]) -> list[Pair]:
        """The further pairs that the whole parent needs, on columns that `--only` has fixed."""
        fitting = self._qualifying(pairs)
        if not are_unique(self._keys_of(pairs)):
            fitting += [
                leg.pair
                for leg in self._by_name
                if leg.is_companion or (is_time(leg.parent) and is_period(leg.source.column))
            ]
            fitting += self._days
        return _beside(pairs, [x for x in fitting if x.parent.columns[0] in self._parent.fixed])

    def as_days(self, pair: Pair) -> Pair | None:
        """A plain pair with its steps, if it sets dates beside midnights in UTC."""
        child, parent = self._child.column(pair.child.columns[0]), self._keys_of([pair])[0]
        return day_pair(child, self._child.sample, parent, self._parent.rows)

    def trust(self, pairs: Sequence[Pair]) -> float:
        """How well the codes of a route's bridges fit the parent's, by their values and names."""
        legs = (leg for leg in self._legs if leg.source.start and leg.pair in pairs)
        return min((x.fit + _NAME_TRUST * (x.names >= SHORTENED) for x in legs), default=math.inf)

    def lacks_only_a_time(self, pairs: Sequence[Pair]) -> bool:
        return any(route.lacks_only_a_time and {*route.pairs} == {*pairs} for route in self._routes)

    def _keys_of(self, pairs: Sequence[Pair]) -> list[Column]:
        names = {name for pair in pairs for name in pair.parent.columns}
        return [one for one in self._parent.reader.facts.columns if one.name in names]

    def _qualifying(self, pairs: Sequence[Pair]) -> list[Pair]:
        keys = self._keys_of(pairs)
        if len(keys) != 1 or not qualifiers_of(keys[0]):
            return []
        return [leg.pair for leg in self._by_name if leg.qualifies(keys[0])]

    @cached_property
    def _sources(self) -> list[Source]:
        return [
            Source(one, Operand.of(one.name), one) for one in _keylike(self._child.with_values())
        ]

    @cached_property
    def _legs(self) -> list[Leg]:
        ends = self._child.id, self._parent.reader.id
        largest = sorted(self._sources, key=lambda source: -source.column.size)
        bridged = [own for source in largest if (own := self._via.sources_from(source, ends))]
        sources = [*self._sources, *(one for own in bridged[:_MOST_BRIDGED] for one in own)]
        columns = _keylike(self._parent.reader.with_values())
        return with_rarities(filter(None, (leg_of(*ends) for ends in product(sources, columns))))

    @cached_property
    def _by_name(self) -> list[Leg]:
        return sorted(self._legs, key=lambda leg: (leg.names, leg.merit), reverse=True)

    @cached_property
    def _days(self) -> list[Pair]:
        """They share no value in the index, so only their names say that they belong together."""
        tables = self._child.facts, self._parent.reader.facts
        ours, theirs = ([c for c in one.columns if c.profile.kind == "date"] for one in tables)
        found = (
            self.as_days(Pair.of(column.name, key.name))
            for column, key in product(ours, theirs)
            if (is_period(column) and is_period(key)) or part_agreement(column, key) >= SHORTENED
        )
        return list(filter(None, found))

    @cached_property
    def _anchors(self) -> list[Leg]:
        anchors = without_detours(leg for leg in self._legs if leg.is_anchor)
        free = (leg for leg in anchors if leg.parent.name not in self._parent.fixed)
        return sorted(free, key=lambda leg: (leg.parent.size, leg.merit), reverse=True)

    @cached_property
    def _routes(self) -> list[Route]:
        return routes_to(
            self._parent.reader.facts, self._anchors, self._sources, self._parent.fixed
        )

    def _reshaped(self) -> Iterator[list[Pair]]:
        """Keys that match once one side is concatenated, or once both have taken steps."""
        if self._parent.rows.size > MOST_VALUES:
            return
        ours = _Forms(self._child.facts, self._child.sample)
        theirs = _Forms(self._parent.reader.facts, self._parent.rows)
        for child, parent in product(ours.values, theirs.values):
            shared = len((own := ours.values[child]) & (keys := theirs.values[parent]))
            is_joined = child.is_plain != parent.is_plain
            if is_joined and shared >= _LEAST_FIT * min(len(own), len(keys)) and _is_sparse(keys):
                yield [Pair(child, parent)]
        for column, key in product(ours.columns, theirs.columns):
            are_numbers = column in ours.printed or key in theirs.printed
            if key.may_be_key and (are_numbers or part_agreement(column, key) >= MENTIONED):
                pair = Pair.of(column.name, key.name)
                values = texts_of(self._child.sample, pair.child)
                stepped = with_steps(pair, values, texts_of(self._parent.rows, pair.parent))
                if stepped != pair and (column.profile.kind == "text" or column.words.stem):
                    yield [stepped]


class _Forms:
    """The values of a table's leading columns and of their concatenations."""

    def __init__(self, table: Table, rows: Rows) -> None:
        self.columns = [one for one in _keylike(table) if one.name in rows.columns][:ROW_COLUMNS]
        cells = {}
        for column in self.columns:
            if (own := key_cells(cells_named(rows, column.name), ())).owners is None:
                cells[column.name] = own.written.take(number_array(own.codes)).to_pylist()
        joined = concatenations(cells)
        operands = [*map(Operand.of, cells), *joined]
        self.values = {one: {*one.texts(cells)} - {""} for one in operands}
        self.values = {operand: own for operand, own in self.values.items() if own}
        self.printed = {
            one
            for one in self.columns
            if one.profile.kind == "text"
            and any(digit_forms("", cells.get(one.name, [])[:_PROBED_VALUES]))
        }


def texts_of(rows: Rows, operand: Operand) -> list[str]:
    """The different cells of a plain operand."""
    texts: list[str] = key_cells(cells_named(rows, operand.columns[0]), ()).written.to_pylist()
    return texts


def _beside(pairs: Sequence[Pair], more: Iterable[Pair], fixed: Iterable[str] = ()) -> list[Pair]:
    """Those of `more` that have other columns than the `pairs`, and than each other."""
    ours = {name for pair in pairs for name in pair.child.columns}
    theirs = {name for pair in pairs for name in pair.parent.columns} | {*fixed}
    found = []
    for pair in more:
        if ours.isdisjoint(pair.child.columns) and theirs.isdisjoint(pair.parent.columns):
            found.append(pair)
            ours.update(pair.child.columns)
            theirs.update(pair.parent.columns)
    return found[:_MOST_COMPANIONS]


def _keylike(table: Table) -> list[Column]:
    return [one for one in table.columns if one.profile.kind != "decimal"][:_MOST_COLUMNS]


def _is_sparse(keys: set[str]) -> bool:
    numbers = [int(key) for key in keys if key.isdecimal() and len(key) < 19]
    return len(numbers) < len(keys) or len(numbers) < _MOST_DENSITY * (max(numbers) - min(numbers))
