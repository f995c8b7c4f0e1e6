"""The requests about what an index holds: its figures, its tables, and the pairs among them."""

from dataclasses import dataclass

from joinable_index.limits import checked_integer, checked_name
from joinable_index.operations.stats import Stats, stats_of
from joinable_index.sketches.signature import MOST_VALUES
from joinable_index.store import Store
from joinable_index.store.catalogue import StoredTable
from joinable_index.store.table_names import known_table
from joinable_query.relationships.foreign_keys import key_page
from joinable_query.requests.request import Request
from joinable_query.search.options import PairOptions
from joinable_query.search.pairs import PairPage, pair_page
from joinable_query.tuning.tuner import Tuning, tune


@dataclass(frozen=True)
class StatsRequest(Request[Stats]):
    """Say what the index holds, partition by partition, and give its warnings."""

    op, reply, is_slow = "stats", Stats, False

    def answer(self, store: Store) -> Stats:
        return stats_of(store)


@dataclass(frozen=True)
class DescribeRequest(Request[StoredTable]):
    """Give an indexed table's columns and tags."""

    op, reply, is_slow = "table", StoredTable, False

    table: str

    def __post_init__(self) -> None:
        checked_name(self.table, "table name")

    def answer(self, store: Store) -> StoredTable:
        return known_table(store, self.table)


@dataclass(frozen=True)
class PairsRequest(PairOptions, Request[PairPage]):
    """List one page of the pairs of columns that match. Send its cursor back for the next.

    It has no use for limit and explain.
    """

    op, reply, left_out = "pairs", PairPage, ("name",)

    def answer(self, store: Store) -> PairPage:
        checked_integer(self.least_size, "least_size", 1, MOST_VALUES)
        return (key_page if self.keys else pair_page)(store, self)


@dataclass(frozen=True)
class TuneRequest(Request[Tuning]):
    """Choose the MinHash bands that find the k best matches at a recall. This changes nothing."""

    op, reply = "tune", Tuning

    recall: float = 0.9
    k: int = 10
    measure: str = "jaccard"
    sample: int = 200

    def answer(self, store: Store) -> Tuning:
        return tune(store, self.recall, self.k, self.measure, self.sample)
