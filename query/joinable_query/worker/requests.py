"""Requests as JSON messages, and the headers that route their replies."""

from typing import TYPE_CHECKING, Annotated, Literal, get_args

from pydantic import BaseModel, ConfigDict, Field

from joinable_index.errors import InvalidInput
from joinable_index.kafka.messages import Cell, ColumnMessage, Message, ProfileFields, parsed
from joinable_index.limits import LEAST_CONFIDENCE, checked_name
from joinable_index.meaning.vectors import SAMPLE_VALUES
from joinable_index.operations.stats import Stats, stats_of
from joinable_index.sketches.signature import Signature
from joinable_index.store import Store
from joinable_index.store.catalogue import StoredTable, known_table
from joinable_index.values import Values
from joinable_index.values.profiles import Profile
from joinable_query.meaning.similar import Similar, similar
from joinable_query.relationships.link import Relationships
from joinable_query.relationships.neighbours import join_path, related
from joinable_query.search.column_search import search
from joinable_query.search.near_misses import Search, search_with_near_misses
from joinable_query.search.options import Options, PairOptions, TableOptions
from joinable_query.search.pairs import PairPage, pair_page
from joinable_query.search.query_table import QueryColumn, profiled, texts_of
from joinable_query.search.results import Result
from joinable_query.search.table_near_misses import add_near_misses
from joinable_query.search.table_results import TableResult
from joinable_query.search.table_search import search_table
from joinable_query.tuning.tuner import Tuning, tune
from joinable_query.worker.option_fields import Names, message_for, options_in

# The first three are Spring Kafka's, so that its ReplyingKafkaTemplate works as it is.
CORRELATION_HEADER = "kafka_correlationId"
REPLY_TOPIC_HEADER = "kafka_replyTopic"
REPLY_PARTITION_HEADER = "kafka_replyPartition"
DEADLINE_HEADER = "joinable_deadline"

Sample = Annotated[
    list[str] | None,
    Field(
        description="Some of a signature's values, for a search by meaning.",
        max_length=SAMPLE_VALUES,
        repr=False,
    ),
]


if TYPE_CHECKING:  # A type checker cannot see fields that are made at run time.

    class _SearchFields(Message): ...

    class _TableFields(Message): ...

    class _PairFields(Message): ...

else:
    _SearchFields = message_for(Options)
    _TableFields, _PairFields = message_for(TableOptions, "name"), message_for(PairOptions, "name")


class SearchRequest(_SearchFields, ColumnMessage):
    """Exactly one of values, signature and id says what to search for."""

    op: Literal["search"] = "search"
    id: str | None = Field(None, description="An indexed domain to search with.")
    sample: Sample = None

    def answer(self, store: Store) -> Result:
        if sum(part is not None for part in (self.values, self.signature, self.id)) != 1:
            raise InvalidInput("Give a search exactly one of values, signature and id.")
        options = options_in(self, Options)
        if self.id is not None:
            return search(store, checked_name(self.id), options)
        return search_with_near_misses(_searcher(store, self.sample), self.contents(), options)


class TableColumn(BaseModel):
    """A column of a table search: its cells, or else its signature and profile."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)

    name: str
    values: list[Cell] | None = Field(None, repr=False)
    signature: str | None = Field(None, repr=False, description="A signature, in base64.")
    profile: ProfileFields = None
    sample: Sample = None


class TableRequest(_TableFields):
    """The tables that a table joins with. Its limit counts tables."""

    op: Literal["search-table"] = "search-table"
    columns: list[TableColumn] = Field(min_length=1, fail_fast=True)

    def answer(self, store: Store) -> TableResult:
        _check_columns(self.columns)
        options, query = options_in(self, TableOptions), []
        given = {one.name: Profile.from_dict(one.profile) for one in self.columns if one.profile}
        cells = {one.name: one.values for one in self.columns if one.values is not None}
        spelled = profiled(cells, given) if cells else {}
        for name, (values, profile) in spelled.items():
            query.append(QueryColumn(name, _signed(store, values, None, options), profile))
        for one in self.columns:
            if one.signature is not None:
                signature = _signed(store, Signature.from_text(one.signature), one.sample, options)
                query.append(QueryColumn(one.name, signature, given.get(one.name)))
        result = search_table(store, query, options)
        return add_near_misses(result, _searcher(store, None), spelled, options)


class RelationshipsRequest(Message):
    """How tables join. Give at most one of tables and around."""

    op: Literal["relationships"] = "relationships"
    tables: Names | None = Field(None, description="Both ends are among these; null for all.")
    around: str | None = Field(None, description="Only the links from and to this table.")
    least_confidence: float = LEAST_CONFIDENCE
    copies: bool = Field(False, description="Also list the tables that are copies of others.")

    def answer(self, store: Store) -> Relationships:
        return related(store, self.tables, self.least_confidence, self.around, copies=self.copies)


class PairsRequest(_PairFields):
    """One page of the self-join. It has no use for limit and explain."""

    op: Literal["pairs"] = "pairs"

    def answer(self, store: Store) -> PairPage:
        return pair_page(store, options_in(self, PairOptions))


class TuneRequest(Message):
    """The bands that find the k best matches at a recall."""

    op: Literal["tune"] = "tune"
    recall: float = 0.9
    k: int = 10
    measure: str = "jaccard"
    sample: int = 200

    def answer(self, store: Store) -> Tuning:
        return tune(store, self.recall, self.k, self.measure, self.sample)


class SimilarRequest(Message):
    """The tables most like some columns, or like an indexed table, and the tags they suggest."""

    op: Literal["similar"] = "similar"
    columns: list[TableColumn] | None = Field(None, min_length=1, fail_fast=True)
    table: str | None = Field(None, description="An indexed table, which is left out.")
    limit: int = 10

    def answer(self, store: Store) -> Similar:
        if self.columns is None:
            return similar(store, None, self.limit, self.table)
        _check_columns(self.columns)
        options = Options(measure="combined" if store.definition.semantic else "jaccard")
        cells = {one.name: one.values for one in self.columns if one.values is not None}
        signed = {name: store.definition.sign(v) for name, v in (cells and texts_of(cells)).items()}
        for one in self.columns:
            if one.signature is not None:
                signature = Signature.from_text(one.signature)
                signed[one.name] = _signed(store, signature, one.sample, options)
        return similar(store, signed, self.limit, self.table)


class DescribeRequest(Message):
    """An indexed table's columns and tags."""

    op: Literal["table"] = "table"
    table: str

    def answer(self, store: Store) -> StoredTable:
        return known_table(store, self.table)


class PathRequest(Message):
    """The relationships that lead from one table to another, in order."""

    op: Literal["join-path"] = "join-path"
    start: str
    end: str
    least_confidence: float = LEAST_CONFIDENCE

    def answer(self, store: Store) -> Relationships:
        return Relationships(join_path(store, self.start, self.end, self.least_confidence))


class StatsRequest(Message):
    """What the index holds, and its warnings."""

    op: Literal["stats"] = "stats"

    def answer(self, store: Store) -> Stats:
        return stats_of(store)


Request = (
    SearchRequest | TableRequest | RelationshipsRequest | PairsRequest | TuneRequest
    | SimilarRequest | DescribeRequest | PathRequest | StatsRequest
)  # fmt: skip

_BY_OP: dict[str, type[Request]] = {
    kind.model_fields["op"].default: kind for kind in get_args(Request)
}


def request_in(data: bytes) -> Request:
    given = parsed(data)
    if not isinstance(op := given.get("op", "search"), str) or op not in _BY_OP:
        raise InvalidInput(f"The field op must be one of {', '.join(_BY_OP)}.")
    return _BY_OP[op].from_fields(given)


def _check_columns(columns: list[TableColumn]) -> None:
    if any((one.values is None) == (one.signature is None) for one in columns):
        raise InvalidInput("Give each column exactly one of values and signature.")
    if len({one.name for one in columns}) < len(columns):
        raise InvalidInput("Some of the table's columns have the same name. Rename them.")


def _searcher(store: Store, sample: list[str] | None) -> Search:
    return lambda values, options: search(store, _signed(store, values, sample, options), options)


def _signed(
    store: Store, contents: Values | Signature, sample: list[str] | None, options: Options
) -> Signature:
    signature = store.definition.sign(contents, meaning=options.by_meaning)
    if sample and options.by_meaning:
        signature = store.definition.with_meaning(signature, sample)
    return signature
