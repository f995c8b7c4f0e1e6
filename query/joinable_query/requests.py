"""Requests as JSON messages, and the headers that route their replies."""

from dataclasses import fields
from typing import Annotated, Any, Literal, get_args

from pydantic import Field

from joinable_index.errors import InvalidInput
from joinable_index.limits import checked_name
from joinable_index.meaning.vectors import SAMPLE_VALUES
from joinable_index.messages import ColumnMessage, Message, parsed
from joinable_index.store import Store
from joinable_query.options import Options
from joinable_query.pairs import PairPage, pair_page
from joinable_query.results import Result
from joinable_query.search import search
from joinable_query.tuner import Tuning, tune

# The first three are Spring Kafka's, so that its ReplyingKafkaTemplate works as it is.
CORRELATION_HEADER = "kafka_correlationId"
REPLY_TOPIC_HEADER = "kafka_replyTopic"
REPLY_PARTITION_HEADER = "kafka_replyPartition"
DEADLINE_HEADER = "joinable_deadline"

Names = Annotated[list[str], Field(fail_fast=True)]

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
        return Options(**{name: getattr(self, name) for name in _OPTION_NAMES})


class SearchRequest(_Asking, ColumnMessage):
    """Exactly one of values, signature and id says what to search for."""

    op: Literal["search"] = "search"
    id: str | None = Field(None, description="An indexed domain to search with.")
    sample: list[str] | None = Field(
        None,
        description="Some of a signature's values, for a search by meaning.",
        max_length=SAMPLE_VALUES,
        repr=False,
    )

    def answer(self, store: Store) -> Result:
        if sum(part is not None for part in (self.values, self.signature, self.id)) != 1:
            raise InvalidInput("Give a search exactly one of values, signature and id.")
        options = self.options()
        if self.id is not None:
            return search(store, checked_name(self.id), options)
        signature = store.definition.sign(self.contents(), meaning=options.by_meaning)
        if self.sample and options.by_meaning:
            signature = store.definition.with_meaning(signature, self.sample)
        return search(store, signature, options)


class PairsRequest(_Asking):
    """One page of the self-join. It has no use for limit and explain."""

    op: Literal["pairs"] = "pairs"
    least_size: int = Field(1, description="Leave out smaller domains.")
    cursor: str | None = Field(None, description="From the page before.")

    def answer(self, store: Store) -> PairPage:
        return pair_page(store, self.options(), self.least_size, self.cursor)


class TuneRequest(Message):
    """The bands that find the k best matches at a recall."""

    op: Literal["tune"] = "tune"
    recall: float = 0.9
    k: int = 10
    measure: str = "jaccard"
    sample: int = 200

    def answer(self, store: Store) -> Tuning:
        return tune(store, self.recall, self.k, self.measure, self.sample)


Request = SearchRequest | PairsRequest | TuneRequest

_BY_OP: dict[str, type[Request]] = {
    kind.model_fields["op"].default: kind for kind in get_args(Request)
}


def request_in(data: bytes) -> Request:
    given = parsed(data)
    if not isinstance(op := given.get("op", "search"), str) or op not in _BY_OP:
        raise InvalidInput(f"The field op must be one of {', '.join(_BY_OP)}.")
    return _BY_OP[op].from_fields(given)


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
