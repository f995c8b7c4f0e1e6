"""Requests as JSON messages, and the headers that route their replies."""

from dataclasses import fields
from typing import Annotated, Any, Literal, get_args

from pydantic import BaseModel, ConfigDict, Field

from joinable_index.catalogue import StoredTable, known_table
from joinable_index.errors import InvalidInput
from joinable_index.limits import LEAST_CONFIDENCE, checked_name
from joinable_index.meaning.vectors import SAMPLE_VALUES
from joinable_index.messages import Cell, ColumnMessage, Message, ProfileFields, parsed
from joinable_index.signature import Signature
from joinable_index.stats import Stats, stats_of
from joinable_index.store import Store
from joinable_index.values import Values
from joinable_index.values.profiles import Profile
from joinable_query.joins.neighbours import join_path, related
from joinable_query.joins.pairs import PairPage, pair_page
from joinable_query.joins.query_table import QueryColumn, profiled, texts_of
from joinable_query.joins.relationships import Relationships
from joinable_query.joins.table_results import TableResult
from joinable_query.joins.table_search import search_table
from joinable_query.near_misses import Search, add_near_misses, search_with_near_misses
from joinable_query.options import Options
from joinable_query.results import Result
from joinable_query.search import search
from joinable_query.similar import Similar, similar
from joinable_query.tuner import Tuning, tune

# The first three are Spring Kafka's, so that its ReplyingKafkaTemplate works as it is.
CORRELATION_HEADER = "kafka_correlationId"
REPLY_TOPIC_HEADER = "kafka_replyTopic"
REPLY_PARTITION_HEADER = "kafka_replyPartition"
DEADLINE_HEADER = "joinable_deadline"

Names = Annotated[list[str], Field(fail_fast=True)]
Sample = Annotated[
    list[str] | None,
    Field(
        description="Some of a signature's values, for a search by meaning.",
        max_length=SAMPLE_VALUES,
        repr=False,
    ),
]

_DEFAULTS = Options()
_OPTION_NAMES = [option.name for option in fields(Options)]


class _Asking(Message):
    threshold: float = _DEFAULTS.threshold
    limit: int | None = Field(_DEFAULTS.limit, description="The most hits; null for all.")
    measure: str = _DEFAULTS.measure
    exact: bool = False
    explain: bool = False
    tables: Names | None = None
    exclude_tables: Names = Field(default_factory=list)
    exclude_ids: Names = Field(default_factory=list)
    partial: bool = False
    unique: bool = Field(False, description="Only match columns in which no value repeats.")
    method: str = _DEFAULTS.method
    bands: list[int] | None = Field(None, description="[b, r]", max_length=2, fail_fast=True)

    def options(self) -> Options:
        return Options(**{name: value for name, value in self if name in _OPTION_NAMES})


class SearchRequest(_Asking, ColumnMessage):
    """Exactly one of values, signature and id says what to search for."""

    op: Literal["search"] = "search"
    id: str | None = Field(None, description="An indexed domain to search with.")
    name: str | None = Field(None, description="The column's name, which breaks ties.")
    sample: Sample = None

    def answer(self, store: Store) -> Result:
        if sum(part is not None for part in (self.values, self.signature, self.id)) != 1:
            raise InvalidInput("Give a search exactly one of values, signature and id.")
        options = self.options()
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


class TableRequest(_Asking):
    """The tables that a table joins with. Its limit counts tables."""

    op: Literal["search-table"] = "search-table"
    columns: list[TableColumn] = Field(min_length=1, fail_fast=True)
    table: str | None = Field(None, description="The table's own id, if it has one.")
    trivial: bool = Field(False, description="Also list the matches that look like chance.")

    def answer(self, store: Store) -> TableResult:
        _check_columns(self.columns)
        options, query = self.options(), []
        given = {one.name: Profile.from_dict(one.profile) for one in self.columns if one.profile}
        cells = {one.name: one.values for one in self.columns if one.values is not None}
        spelled = profiled(cells, given) if cells else {}
        for name, (values, profile) in spelled.items():
            query.append(QueryColumn(name, _signed(store, values, None, options), profile))
        for one in self.columns:
            if one.signature is not None:
                signature = _signed(store, Signature.from_text(one.signature), one.sample, options)
                query.append(QueryColumn(one.name, signature, given.get(one.name)))
        result = search_table(store, query, options, trivial=self.trivial, table=self.table)
        return add_near_misses(result, _searcher(store, None), spelled, options)


class RelationshipsRequest(Message):
    """How tables join. Give at most one of tables and around."""

    op: Literal["relationships"] = "relationships"
    tables: Names | None = Field(None, description="Both ends are among these; null for all.")
    around: str | None = Field(None, description="Only the links from and to this table.")
    least_confidence: float = LEAST_CONFIDENCE

    def answer(self, store: Store) -> Relationships:
        return Relationships(related(store, self.tables, self.least_confidence, self.around))


class PairsRequest(_Asking):
    """One page of the self-join. It has no use for limit and explain."""

    op: Literal["pairs"] = "pairs"
    least_size: int = Field(1, description="Leave out smaller domains.")
    cursor: str | None = Field(None, description="From the page before.")
    keys: bool = Field(False, description="Only likely foreign keys.")

    def answer(self, store: Store) -> PairPage:
        return pair_page(store, self.options(), self.least_size, self.cursor, keys=self.keys)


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


def fields_of(options: Options) -> dict[str, Any]:
    """Options as a request's fields. Defaults are left out, which older workers may not know."""
    chosen = {}
    for name in _OPTION_NAMES:
        if (value := getattr(options, name)) != getattr(_DEFAULTS, name):
            chosen[name] = list(value) if isinstance(value, frozenset) else value
    for name in ("exact", "explain", "partial", "unique"):
        if name in chosen:
            chosen[name] = bool(chosen[name])
    return chosen
