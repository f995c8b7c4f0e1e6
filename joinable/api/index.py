"""An open index: in a folder on an embedded server, or in a Redis of the user's."""

import logging
import os
import threading
import warnings
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any
from weakref import WeakValueDictionary

from joinable.api.base import BaseIndex
from joinable.api.maintenance import InlineMaintenance
from joinable.api.write_buffer import WriteBuffer
from joinable.local.embedded import EmbeddedServer
from joinable_index.decisions import Decision, Ends
from joinable_index.definition import Definition
from joinable_index.errors import IndexMissing, InvalidInput
from joinable_index.limits import CACHE_BYTES
from joinable_index.operations.backup import (
    Exported,
    Imported,
    export_index,
    import_index,
    normalisation_of,
)
from joinable_index.operations.check import CheckReport, check_index
from joinable_index.operations.repartition import Repartition, repartition
from joinable_index.operations.stats import Stats, eviction_warnings
from joinable_index.sketches.signature import Signature
from joinable_index.store import Server, Store
from joinable_index.store.changes import now_ms
from joinable_index.store.server import SCHEMES
from joinable_index.values import Values
from joinable_ingest.writes import Write
from joinable_query.meaning.similar import Similar, similar
from joinable_query.model.evidence import Evidence
from joinable_query.relationships.health.verification import Verification
from joinable_query.relationships.health.watches import WatchList
from joinable_query.requests.contents import StatsRequest
from joinable_query.requests.request import Reply, Request
from joinable_query.requests.review import Decisions
from joinable_query.search.column_search import search
from joinable_query.search.options import Options, TableOptions
from joinable_query.search.query_rows import Profiled
from joinable_query.search.query_table import QueryColumn, texts_of
from joinable_query.search.results import Result
from joinable_query.search.table_results import TableResult
from joinable_query.search.table_search import search_table
from joinable_query.tuning import tuner
from joinable_query.tuning.tuner import Tuning

if TYPE_CHECKING:
    from joinable.api.verifying import Remembered
    from joinable.joining.report import JoinReport
    from joinable_ingest.sync.report import Report


class Index(BaseIndex):
    """Made by `joinable.open`. Threads may share one. A write is stored when it returns."""

    def __init__(
        self, store: Store, embedded: EmbeddedServer | None = None, *, keeps_rules: bool = False
    ) -> None:
        self._keeps_rules = keeps_rules
        self._store: Store | None = store
        self._embedded = embedded
        self._thread = threading.local()
        self._frames, self._urls = WeakValueDictionary[str, Any](), dict[str, None]()
        self._frames_read_ms: dict[str, int] = {}
        self._maintenance = InlineMaintenance(store, balancing=embedded is not None)

    @property
    def store(self) -> Store:
        if not self._store:
            raise InvalidInput("The index is closed. Open it again.")
        self.flush()
        return self._store

    def write(self, writes: Iterable[Write]) -> None:
        store = self.store
        definition = store.definition
        changes = (write.change(definition).checked(definition) for write in writes)
        if isinstance(writes, list) and len(writes) == 1:
            store.write(list(changes))
            self._maintenance.after_write()
            return
        outer, buffer = getattr(self._thread, "buffer", None), WriteBuffer(store)
        self._thread.buffer = buffer
        try:
            for change in changes:
                buffer.put(change)
                self._maintenance.during_stream()
        finally:
            self._thread.buffer = outer
            buffer.drain()
        self._maintenance.after_stream()

    def index(
        self, *sources: str | os.PathLike[str] | Mapping[str, Any], **options: Any
    ) -> "Report":
        """Read the new and changed tables of paths and URLs, and frames by their tables' ids.

        Takes the options of the command.
        """
        from joinable.api.loading import load
        from joinable_ingest.sync.index_manifest import IndexManifest

        for source in sources:
            self._remember(source)
        report = load(self, IndexManifest(self.store), self.store, sources, **options)
        frames = (name for source in sources if isinstance(source, Mapping) for name in source)
        self._frames_read_ms |= dict.fromkeys(frames, now_ms())
        return report

    def verification(
        self, file: str | os.PathLike[str] | None = None, *, values: bool = False
    ) -> Verification:
        """As for any index, but keys are read again from the files that are within reach."""
        from joinable.api.verifying import verified_with

        return verified_with(self.store, self._remembered(), file, values=values)

    def evidence(self, link: Ends) -> tuple[Evidence, ...]:
        """The rows at fault of a watched link, with their commonest keys. It reads its tables."""
        from joinable.api.verifying import evidence_with

        return evidence_with(self.store, self._remembered(), link)

    def _accepted(self, request: Request[Decisions]) -> Decisions:
        """A tolerance that the index could only estimate is counted at the link's source."""
        found = self._ask(request)
        if not any(one.tolerance and one.tolerance.is_estimate for one in found.decisions):
            return found
        from joinable.api.verifying import count_estimated

        has_counted = count_estimated(self.store, self._remembered(), found.decisions)
        return self._ask(request) if has_counted else found

    def _store_decisions(self, drafts: list[Decision]) -> list[Decision]:
        """A link is checked at once, so that a later break can be set beside today's tables."""
        stored = super()._store_decisions(drafts)
        self.store.companion(WatchList).current()
        return stored

    def _remembered(self) -> "Remembered":
        from joinable.api.verifying import Remembered

        frames = {name: one for name, one in self._frames.items() if name in self._frames_read_ms}
        folder = self._embedded.folder if self._embedded else None
        return Remembered(frames, self._frames_read_ms, list(self._urls), folder)

    def join(self, child: Any, parent: Any, **options: Any) -> Any:
        """A `pyarrow.Table` of the child's rows, each once, with the columns of its parents.

        Each is an indexed table, a path or a frame, and `parent` may be a list of them. Takes the
        options of `join_report`, and gives a RuntimeWarning where several different rows of a
        parent fitted one of the child's, unless `ambiguous` says what to do with those.
        """
        import pyarrow as pa

        batches: list[Any] = []
        for one in self.join_report(child, parent, batches.append, **options).parents:
            if one.ambiguous and options.get("ambiguous", "none") == "none":
                said = f"{one.ambiguous:,} rows fitted several parents, and got none."
                hint = (
                    f" Its column {one.told_apart_by!r} helps to tell them apart."
                    if one.told_apart_by
                    else ""
                )
                warnings.warn(said + hint, RuntimeWarning, stacklevel=2)
        return pa.Table.from_batches(batches)

    def join_report(self, child: Any, parent: Any, out: Any = None, **options: Any) -> "JoinReport":
        """Join tables, and say which rows matched. `out` is a file for the rows, if wanted.

        Takes `on`, `columns`, `only`, `fuzzy`, `ambiguous`, `match_column`, `mapping`,
        `draft_mapping`, `sources` and the options for reading files.
        """
        from joinable.api.joins import join

        sources = [*options.pop("sources", ()), dict(self._frames), *self._urls]
        return join(self, child, parent, out=out, sources=sources, **options)

    def _remember(self, source: object) -> None:
        """What a join could not find again: frames, while they live, and URLs with passwords."""
        if isinstance(source, str) and "://" in source and {"@", "?"} & {*source}:
            self._urls[source] = None
        for name, frame in source.items() if isinstance(source, Mapping) else ():
            self._frames.pop(name, None)
            self._frames_read_ms.pop(name, None)
            with suppress(TypeError):
                self._frames[name] = frame

    def flush(self) -> None:
        """Wait for writes that are under way.

        Only a stream that uses the index while it is being read has writes to wait for.
        """
        if buffer := getattr(self._thread, "buffer", None):
            buffer.drain()

    def sign(self, values: Values) -> Signature:
        """The signature that this index would store for these values."""
        definition = self.store.definition
        return definition.sign(values).sketched(definition.keep, definition.rows)

    def stats(self) -> Stats:
        store = self.store
        self._maintenance.before_stats()
        return StatsRequest().answer(store)

    def check(self, *, repair: bool = False) -> CheckReport:
        """Verify the segments, and compare them with the ids. Writes may go on meanwhile."""
        return check_index(self.store, repair=repair)

    def repartition(
        self,
        partitions: int | None = None,
        *,
        partitioner: str | None = None,
        dry_run: bool = False,
    ) -> Repartition:
        """Move to the best bounds for today's sizes. Writes and searches may go on meanwhile."""
        return repartition(self.store, partitions, partitioner, dry_run=dry_run)

    def similar(
        self,
        columns: Mapping[str, Values] | None = None,
        limit: int = 10,
        *,
        table: str | None = None,
    ) -> Similar:
        store, signed = self.store, None
        if columns is not None:
            signed = {name: store.definition.sign(v) for name, v in texts_of(columns).items()}
        return similar(store, signed, limit, table)

    def apply(self, tuning: Tuning) -> None:
        """Make these the bands of every later `minhash` search by that measure."""
        tuner.apply(self.store, tuning.measure, tuning.b, tuning.r)

    def export(self, path: str | os.PathLike[str]) -> Exported:
        """Save the index to a file. Writes and searches may go on meanwhile."""
        return export_index(self.store, path)

    def import_(self, path: str | os.PathLike[str]) -> Imported:
        """Load an export, keeping whatever the index has that is newer.

        An index that has never been written to takes on an older export's normalisation,
        unless it was opened with another.
        """
        version = normalisation_of(path, self.store.definition)
        if not self._keeps_rules and (older := self.store.with_normalisation(version)):
            self._store, self._maintenance = (
                older,
                InlineMaintenance(older, balancing=bool(self._embedded)),
            )
        imported = import_index(self.store, path)
        self._maintenance.after_stream()
        return imported

    def close(self) -> None:
        store, self._store = self._store, None
        with ExitStack() as closing:
            if self._embedded:
                closing.callback(self._embedded.close)
            if store:
                closing.callback(store.close)
                self._maintenance.finish()

    def __exit__(self, *error: object) -> None:
        if error[0]:
            self._maintenance.drop()
        self.close()

    def _search(self, values: Values | Signature, options: Options) -> Result:
        store = self.store
        return search(store, store.definition.sign(values, meaning=options.by_meaning), options)

    def _search_table(self, columns: Profiled, options: TableOptions) -> TableResult:
        store = self.store
        query = [
            QueryColumn(name, store.definition.sign(values, meaning=options.by_meaning), profile)
            for name, (values, profile) in columns.items()
        ]
        return search_table(store, query, options)

    def _ask(self, request: Request[Reply]) -> Reply:
        return request.answer(self.store)

    def _search_id(self, id: str, options: Options) -> Result:
        return search(self.store, id, options)


def open(
    location: str | os.PathLike[str] = ".joinable",
    *,
    name: str = "default",
    create: bool = True,
    profile: str | None = None,
    partitions: int | None = None,
    shards: int | None = None,
    keep: int | None = None,
    keep_case: bool | None = None,
    seed: int | None = None,
    padding: int | None = None,
    semantic: bool | None = None,
    model: str | None = None,
    normalisation: int | None = None,
    cache_bytes: int = CACHE_BYTES,
) -> Index:
    """Open the index in a folder or at a Redis URL, making it if there is none.

    The settings from `profile` on apply at creation. Later they must agree with the stored ones.
    `cache_bytes` bounds what this process remembers of the index's pages.
    """
    given = {
        "profile": profile,
        "shards": shards,
        "keep": keep,
        "keep_case": keep_case,
        "seed": seed,
        "padding": padding,
        "semantic": semantic,
        "model": model,
        "normalisation": normalisation,
    }
    settings: dict[str, Any] = {key: value for key, value in given.items() if value is not None}
    location = os.fspath(location)
    with ExitStack() as on_failure:
        embedded = None
        if not location.startswith(SCHEMES):
            embedded = _embedded(location, create, settings)
            on_failure.callback(embedded.close)
        server = (
            Server(embedded.url, embedded.revive, folder=str(embedded.folder))
            if embedded
            else Server(location)
        )
        on_failure.callback(server.close)
        settings |= {"partitions": partitions, "cache_bytes": cache_bytes}
        store = Store.open(server, name, create=create, **settings)
        for warning in [] if embedded else eviction_warnings(store):
            logging.getLogger("joinable").warning(warning)
        on_failure.pop_all()
    return Index(store, embedded, keeps_rules=normalisation is not None)


def _embedded(location: str, create: bool, settings: dict[str, Any]) -> EmbeddedServer:
    if "://" in location or not location:
        raise InvalidInput(
            f"An index is a folder, or a URL that starts with {', '.join(SCHEMES)}; "
            f"got {location.partition('://')[0]!r}."
        )
    folder = Path(location).expanduser()
    if not EmbeddedServer.holds_index(folder):
        if not create:
            raise IndexMissing(f"There is no index in {folder}. Index some tables there first.")
        Definition.new(**settings)  # Bad settings leave no folder behind.
    return EmbeddedServer(folder)
