"""The index's recall, sampled by searching with its own domains."""

import random
from collections import deque

from joinable_index.errors import UnknownDomain
from joinable_index.operations import metrics
from joinable_index.store import Store
from joinable_index.store.segment import Damaged
from joinable_query.search.column_search import search
from joinable_query.search.options import Options

_QUERIES_PER_ROUND = 5
_QUERIES_REMEMBERED = 100
_MOST_VALUES = 50_000  # An exact search with more would be felt by other users.
_USUAL, _EXACT = Options(limit=None), Options(limit=None, exact=True)


class RecallSample:
    """A domain must find itself too, so lost buckets show even where both searches agree."""

    def __init__(self, store: Store) -> None:
        self.ratio: float | None = None
        self._store = store
        self._recalls: deque[float] = deque(maxlen=_QUERIES_REMEMBERED)

    def measure(self) -> None:
        shard = random.choice(self._store.shards)
        try:
            drawn = self._store.sample(shard, _QUERIES_PER_ROUND)
        except Damaged:
            drawn = []
            self._recalls.extend([0.0] * _QUERIES_PER_ROUND)
        for id, size in drawn:
            if size <= _MOST_VALUES and (recall := self._recall(id)) is not None:
                self._recalls.append(recall)
        if self._recalls:
            self.ratio = sum(self._recalls) / len(self._recalls)
            metrics.SAMPLED_RECALL.labels(self._store.name).set(self.ratio)

    def _recall(self, id: str) -> float | None:
        try:
            before = self._exact_matches(id)
            found = {hit.id for hit in search(self._store, id, _USUAL).hits}
            true = before & self._exact_matches(id) | {id}  # Leaves out what changed meanwhile.
        except UnknownDomain:
            return None
        except Damaged:
            return 0.0
        return len(found & true) / len(true)

    def _exact_matches(self, id: str) -> set[str]:
        if not self._store.definition.keep:
            return set()
        return {hit.id for hit in search(self._store, id, _EXACT).hits}
