"""The verbs that an open index and a Kafka client share."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, Self

from joinable_index.changes import Labels
from joinable_index.errors import InvalidInput
from joinable_index.limits import checked_name
from joinable_index.signature import Signature
from joinable_index.values import Values
from joinable_ingest.writes import Write
from joinable_query.options import Options
from joinable_query.results import Result
from joinable_query.table_view import TableResult, search_table


class Verbs(ABC):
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
        measure: str = "containment",
        exact: bool = False,
        explain: bool = False,
        tables: Iterable[str] | None = None,
        exclude_tables: Iterable[str] = (),
        exclude_ids: Iterable[str] = (),
        partial: bool = False,
    ) -> Result:
        """Find the domains that match these values, or the indexed domain `id`."""
        options = Options(
            threshold, limit, measure, exact, explain, tables, exclude_tables, exclude_ids, partial
        )
        if values is not None and id is None:
            return self._search(values, options)
        if values is None and id is not None:
            return self._search_id(checked_name(id), options)
        raise InvalidInput("Give a search either values or an id, and not both.")

    def search_table(
        self,
        columns: Mapping[str, Values],
        threshold: float = 0.5,
        limit: int | None = 100,
        *,
        trivial: bool = False,
        **options: Any,
    ) -> TableResult:
        """Search with each column, and list each matching table once. Takes `search`'s options."""
        chosen = Options(threshold, limit, **options)
        return search_table(self._search, columns, chosen, trivial=trivial)

    @abstractmethod
    def write(self, writes: Iterable[Write]) -> None:
        """Make a stream of writes of any kind, in order."""

    @abstractmethod
    def flush(self) -> None:
        """Wait until every write so far is safely stored."""

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _search(self, values: Values | Signature, options: Options) -> Result: ...

    @abstractmethod
    def _search_id(self, id: str, options: Options) -> Result: ...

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
