"""A whole join: from a child, its parents and the user's options to rows and a report."""

from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path

from joinable.joining import mapping
from joinable.joining.bridges import Bridges
from joinable.joining.headings import labels_of
from joinable.joining.join import Join, Put
from joinable.joining.links import NoRoute
from joinable.joining.lookup import Lookup
from joinable.joining.only import keep_only, only_warnings
from joinable.joining.options import (
    JoinOptions,
    Namespace,
    bound_pairs,
    chosen_columns,
    listed,
    no_column,
    pair_in,
)
from joinable.joining.plans import Prepared
from joinable.joining.report import JoinReport
from joinable.joining.routing import Router
from joinable.joining.rows import Parent, Reader
from joinable_index.errors import InvalidInput
from joinable_index.keys.table_ids import short_name
from joinable_ingest.columns.row_builder import Rows

_LISTED, _DRAFTED = 20, 1_000


class Enrichment:
    """Making one reads the parents and works out their routes."""

    def __init__(
        self, child: Reader, parents: Sequence[Reader], via: Bridges, options: JoinOptions
    ) -> None:
        self._child, self._via, self._options = child, via, options
        labels = labels_of([parent.id for parent in parents])
        self._parents = list(map(Parent, parents, labels))
        keep_only(self._parents, options.only)
        chosen = chosen_columns(self._parents, listed(options.columns, "--columns"))
        self._own = _namespace(child, short_name(child.id))
        self._spaces = {one: _namespace(one.reader, one.label) for one in self._parents}
        texts, spaces = listed(options.on, "--on"), list(self._spaces.values())
        self._pairs = [pair_in(text, [self._own, *spaces], spaces) for text in texts if "=" in text]
        self._names = [text for text in texts if "=" not in text]
        if lacking := next((name for name in self._names if not self._own.find(name)), None):
            raise no_column(lacking, [self._own])
        if self._pairs:  # Beside pairs, a bare name stands for both columns.
            self._pairs += [pair_in(f"{name}=", [self._own], spaces) for name in self._names]
        self._lookups: list[Lookup] = []
        for parent in self._parents:
            route, source = self._route_to(parent)
            self._lookups.append(Lookup(parent, route, source, options.ambiguous))
        # Only now, so that no route depends on what is brought.
        for lookup, columns in zip(self._lookups, chosen, strict=False):
            lookup.bring_only(columns)

    def run(self, put: Put | None) -> JoinReport:
        options, lookups = self._options, self._lookups
        if options.mapping:
            mapping.apply(Path(options.mapping), [lookup.route.names for lookup in lookups])
        if options.fuzzy:
            self._match_similar()
        (join := Join(self._child, lookups, options, put)).run()
        is_drafted = bool(options.draft_mapping)
        most = _DRAFTED if is_drafted else _LISTED
        reports = [lookup.report(most, is_drafted=is_drafted) for lookup in lookups]
        readers = self._child, *(parent.reader for parent in self._parents)
        warnings = [warning for reader in readers for warning in reader.warnings]
        for one in lookups if not (self._pairs or self._names) else ():
            child = one.source.parent.reader if one.source else self._child
            warnings += only_warnings(child, one.parent, one.route.pairs)
        if not all(lookup.misses.is_complete for lookup in lookups):
            warnings.append("So many keys have no parent that their rows may be undercounted.")
        first = {one.name: getattr(reports[0], one.name) for one in fields(reports[0])}
        return JoinReport(
            **first,
            parents=reports,
            on=self._on(),
            rows_written=join.rows_written,
            warnings=warnings,
        )

    def _route_to(self, parent: Parent) -> tuple[Prepared, Lookup | None]:
        """A parent that nothing in the child leads to may be that of an earlier parent."""
        refusals = []
        for source in (None, *(lookup for lookup in self._lookups if not lookup.has_lists)):
            reader = source.parent.reader if source else self._child
            space = self._spaces[source.parent] if source else self._own
            router = Router(reader, parent, self._via, takes_many=self._options.ambiguous != "none")
            if (pairs := bound_pairs(self._pairs, space, self._spaces[parent])) is None:
                continue
            if pairs:
                return router.along(pairs), source
            columns = (
                [] if self._pairs or source else list(filter(None, map(space.find, self._names)))
            )
            try:
                return self._best(router, columns), source
            except NoRoute as refusal:
                refusals.append(refusal)
        raise (
            refusals[0]
            if refusals
            else InvalidInput(
                f"The pairs for {parent.label} must all start at the child, or at a parent that "
                "is named before it. Write a key of another parent as PARENT.KEY."
            )
        )

    def _best(self, router: Router, columns: list[str]) -> Prepared:
        """Among several parents, the columns that are named may be meant for another."""
        if len(self._parents) == 1 or not columns:
            return router.best(columns)
        try:
            return router.best([])
        except InvalidInput:
            for own in (columns, *([column] for column in columns[:-1])):
                try:
                    return router.best(own)
                except NoRoute:
                    continue
            return router.best(columns[-1:])

    def _match_similar(self) -> None:
        """The child is read once more, since each name is judged beside all the others."""
        values = {
            lookup: dict[str, None]() for lookup in self._lookups if lookup.route.names.are_texts
        }

        def note(rows: Rows, source: Lookup | None = None) -> None:
            for lookup, own in values.items():
                if lookup.source is source:
                    cells = lookup.route.matcher.child_keys(rows).values[lookup.route.names.at]
                    own |= dict.fromkeys(cells.written.to_pylist())

        self._child.read(note)
        for lookup in self._lookups:
            note(lookup.parent.rows, lookup)
        for lookup, own in values.items():
            lookup.route.names.match_similar(list(own))

    def _on(self) -> list[str]:
        """The texts for `--on`. Where the routes differ, each key has its table's label."""
        first, *others = self._lookups
        if not any(one.source or one.route.pairs != first.route.pairs for one in others):
            return list(map(str, first.route.pairs))
        texts = []
        for lookup in self._lookups:
            for pair in lookup.route.pairs:
                if lookup.source:
                    pair = replace(
                        pair, child=self._spaces[lookup.source.parent].qualified(pair.child)
                    )
                texts.append(
                    str(replace(pair, parent=self._spaces[lookup.parent].qualified(pair.parent)))
                )
        return texts


def _namespace(reader: Reader, label: str) -> Namespace:
    columns = reader.facts.columns
    empty = (name for column in columns for name in column.profile.empty_columns)
    return Namespace(reader.id, label, (column.name for column in columns), empty)
