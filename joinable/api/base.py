"""The writes and questions that an open index and a Kafka client share."""

import os
import warnings
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self, Unpack

from joinable.api.links import LinkQuestions
from joinable_index.errors import InvalidInput
from joinable_index.limits import checked_name
from joinable_index.operations.stats import Stats
from joinable_index.sketches.signature import Signature
from joinable_index.store.changes import Labels
from joinable_index.values import Values
from joinable_index.values.profiles import Profile
from joinable_ingest.writes import Write, tagging
from joinable_query.meaning.similar import Similar
from joinable_query.requests.contents import (
    DescribeRequest,
    PairsRequest,
    StatsRequest,
    TuneRequest,
)
from joinable_query.search.near_misses import search_with_near_misses
from joinable_query.search.options import Keywords, Options, TableOptions
from joinable_query.search.pairs import KEY_LEAST_SIZE, KEY_THRESHOLD, Pair, PairPage
from joinable_query.search.query_rows import Profiled
from joinable_query.search.query_table import profiled
from joinable_query.search.results import Result
from joinable_query.search.table_near_misses import add_near_misses
from joinable_query.search.table_results import TableResult
from joinable_query.tuning.tuner import Tuning


class BaseIndex(LinkQuestions):
    """Writes and search. Wherever values go, a signature may go instead."""

    def upsert(
        self,
        id: str,
        values: Values | Signature,
        *,
        version: int | None = None,
        table: str | None = None,
        column: str | None = None,
        ttl: float | None = None,
    ) -> None:
        """Store a domain, or replace its values. After `ttl` seconds it is removed."""
        self.write([Write(id, values, "upsert", version, Labels(table, column), ttl)])

    def upsert_many(
        self, pairs: Iterable[tuple[str, Values | Signature]], *, ttl: float | None = None
    ) -> None:
        """Store a stream of (id, values), in batches. Those before a bad one are kept."""
        self.write(_upsert_of(pair, ttl) for pair in pairs)

    def add(
        self,
        id: str,
        values: Values | Signature,
        *,
        version: int | None = None,
        table: str | None = None,
        column: str | None = None,
        ttl: float | None = None,
    ) -> None:
        """Add values to a domain, making it if there is none."""
        self.write([Write(id, values, "add", version, Labels(table, column), ttl)])

    def remove(self, id: str, values: Values | Signature, *, version: int | None = None) -> None:
        """Take values out of a domain that is kept whole. One that loses all is deleted."""
        self.write([Write(id, values, "remove", version)])

    def delete(self, id: str, *, version: int | None = None) -> None:
        """Remove a domain. An unknown id is no error."""
        self.write([Write(id, None, "delete", version)])

    def search(
        self,
        values: Values | Signature | None = None,
        threshold: float = 0.5,
        limit: int | None = 100,
        *,
        id: str | None = None,
        **options: Unpack[Keywords],
    ) -> Result:
        """Find the domains that match these values, or the indexed domain `id`.

        The options are `measure`, `exact`, `explain`, `unique`, `partial`, `method` and `bands`;
        the filters `tables`, `exclude_tables` and `exclude_ids`; and the query column's `name`.
        """
        chosen = Options(threshold, limit, **options)
        if values is not None and id is None:
            return search_with_near_misses(self._search, values, chosen)
        if values is None and id is not None:
            return self._search_id(checked_name(id), chosen)
        raise InvalidInput("Give a search either values or an id, and not both.")

    def search_table(
        self,
        columns: Mapping[str, Values] | str | os.PathLike[str] | Any,
        threshold: float = 0.5,
        limit: int | None = 100,
        *,
        trivial: bool = False,
        table: str | None = None,
        profiles: Mapping[str, Profile | None] | None = None,
        **options: Unpack[Keywords],
    ) -> TableResult:
        """List the tables that this one joins with, the likeliest first. Takes `search`'s options.

        A path, a URL or a frame may stand for the columns. `table` is its own id, and `profiles`
        make up for columns given as distinct values.
        """
        chosen = TableOptions(threshold, limit, table=table, trivial=trivial, **options)
        if isinstance(columns, str | os.PathLike):
            from joinable_ingest.sources.locations import read_table

            read = read_table(columns)
            columns = {column.name: column.values for column in read.columns}
            profiles = {column.name: column.profile for column in read.columns}
            table = table or read.name
            chosen = replace(chosen, table=table, exclude_tables=[*chosen.exclude_tables, table])
        elif not isinstance(columns, Mapping):
            from joinable_ingest.sources.frames import frame_table, is_frame

            if is_frame(columns):
                read = frame_table(columns)
                columns = {column.name: column.values for column in read.columns}
                profiles = {one.name: one.profile for one in read.columns} | dict(profiles or {})
        query = profiled(columns, profiles or {})
        return add_near_misses(self._search_table(query, chosen), self._search, query, chosen)

    @abstractmethod
    def similar(
        self,
        columns: Mapping[str, Values] | None = None,
        limit: int = 10,
        *,
        table: str | None = None,
    ) -> Similar:
        """The tables most like these columns, or like the indexed `table`, which is left out."""

    def tags(self, table: str) -> list[str]:
        return self._ask(DescribeRequest(table)).tags

    def tag(self, table: str, tags: Sequence[str]) -> None:
        """Replace a table's tags. They outlast new values."""
        self.write(tagging(self._ask(DescribeRequest(table)), tags))

    def stats(self) -> Stats:
        return self._ask(StatsRequest())

    def pairs(
        self, threshold: float = 0.7, measure: str = "containment", **options: Any
    ) -> Iterator[Pair]:
        """Yield the self-join. Where a pair may be missing, it warns once with a RuntimeWarning."""
        warned = False
        for page in self.pair_pages(threshold, measure, **options):
            if page.warnings and not warned:
                warnings.warn(page.warnings[0], RuntimeWarning, stacklevel=2)
                warned = True
            yield from page.pairs

    def foreign_keys(
        self, threshold: float = KEY_THRESHOLD, *, least_size: int = KEY_LEAST_SIZE, **options: Any
    ) -> Iterator[Pair]:
        """Yield each `left` that refers to a `right` in which no value repeats."""
        return self.pairs(threshold, least_size=least_size, keys=True, **options)

    def pair_pages(
        self,
        threshold: float = 0.7,
        measure: str = "containment",
        *,
        least_size: int = 1,
        keys: bool = False,
        **options: Any,
    ) -> Iterator[PairPage]:
        """The self-join with its progress and all its warnings. Takes `search`'s options."""
        chosen = PairsRequest(
            threshold, measure=measure, least_size=least_size, keys=keys, **options
        )
        yield (page := self._ask(chosen))
        while page.cursor:
            yield (page := self._ask(replace(chosen, cursor=page.cursor)))

    def tune(
        self, recall: float = 0.9, k: int = 10, measure: str = "jaccard", sample: int = 200
    ) -> Tuning:
        """Choose the bands with which a `minhash` search finds that share of the k best."""
        return self._ask(TuneRequest(recall, k, measure, sample))

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _search(self, values: Values | Signature, options: Options) -> Result: ...

    @abstractmethod
    def _search_id(self, id: str, options: Options) -> Result: ...

    @abstractmethod
    def _search_table(self, columns: Profiled, options: TableOptions) -> TableResult: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()


def _upsert_of(pair: tuple[str, Values | Signature], ttl: float | None) -> Write:
    try:
        id, values = pair
    except (TypeError, ValueError):
        raise InvalidInput(
            f"upsert_many takes pairs of (id, values); got {pair!r:.60}. For a dict, pass .items()."
        ) from None
    return Write(id, values, ttl=ttl)
