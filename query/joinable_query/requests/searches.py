"""The requests that search with values, which travel as cells or as signatures."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from joinable_index.errors import InvalidInput
from joinable_index.kafka.messages import Cell, ProfileFields
from joinable_index.limits import checked_name
from joinable_index.meaning.vectors import SAMPLE_VALUES
from joinable_index.sketches.signature import Signature
from joinable_index.store import Store
from joinable_index.values import Values
from joinable_index.values.profiles import Profile
from joinable_query.meaning.similar import Similar, similar
from joinable_query.requests.request import Request, described
from joinable_query.search.column_search import search
from joinable_query.search.near_misses import Search, search_with_near_misses
from joinable_query.search.options import Options, TableOptions
from joinable_query.search.query_table import QueryColumn, profiled, texts_of
from joinable_query.search.results import Result
from joinable_query.search.table_near_misses import add_near_misses
from joinable_query.search.table_results import TableResult
from joinable_query.search.table_search import search_table

Sample = Annotated[list[str] | None, Field(max_length=SAMPLE_VALUES, repr=False)]

_SAMPLE = "Some of a signature's values, for a search by meaning."


class TableColumn(BaseModel):
    """A column of a table search: its cells, or else its signature and profile."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)

    name: str
    values: list[Cell] | None = Field(None, repr=False)
    signature: str | None = Field(None, repr=False, description="A signature, in base64.")
    profile: ProfileFields = None
    sample: Sample = Field(None, description=_SAMPLE)


Columns = Annotated[list[TableColumn], Field(min_length=1, fail_fast=True)]


@dataclass(frozen=True)
class SearchRequest(Options, Request[Result]):
    """Find the columns that hold some values. Give exactly one of values, signature and id."""

    op, reply, is_slow = "search", Result, False

    values: list[Cell] | None = described(None, "The column's values.", repr=False)
    signature: str | None = described(None, "A signature, in base64.", repr=False)
    id: str | None = described(None, "An indexed domain to search with.")
    sample: Sample = described(None, _SAMPLE, repr=False)

    def answer(self, store: Store) -> Result:
        if sum(part is not None for part in (self.values, self.signature, self.id)) != 1:
            raise InvalidInput("Give a search exactly one of values, signature and id.")
        if self.id is not None:
            return search(store, checked_name(self.id), self)
        given = self.values or () if self.signature is None else Signature.from_text(self.signature)
        return search_with_near_misses(_searcher(store, self.sample), given, self)


@dataclass(frozen=True, kw_only=True)
class TableRequest(TableOptions, Request[TableResult]):
    """Find the tables that a table joins with, the likeliest first. The limit counts tables."""

    op, reply, left_out = "search-table", TableResult, ("name",)

    columns: Columns

    def answer(self, store: Store) -> TableResult:
        _check_columns(self.columns)
        query = []
        given = {one.name: Profile.from_dict(one.profile) for one in self.columns if one.profile}
        cells = {one.name: one.values for one in self.columns if one.values is not None}
        spelled = profiled(cells, given) if cells else {}
        for name, (values, profile) in spelled.items():
            query.append(QueryColumn(name, _signed(store, values, None, self), profile))
        for one in self.columns:
            if one.signature is not None:
                signature = _signed(store, Signature.from_text(one.signature), one.sample, self)
                query.append(QueryColumn(one.name, signature, given.get(one.name)))
        result = search_table(store, query, self)
        return add_near_misses(result, _searcher(store, None), spelled, self)


@dataclass(frozen=True)
class SimilarRequest(Request[Similar]):
    """Find the tables most like some columns or an indexed table, and the tags they suggest."""

    op, reply = "similar", Similar

    columns: Columns | None = None
    table: str | None = described(None, "An indexed table, which is left out.")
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
