"""The search request as a JSON message, and the headers that route its reply."""

from dataclasses import fields
from typing import Annotated, Any

from pydantic import Field

from joinable_index.definition import Definition
from joinable_index.errors import InvalidInput
from joinable_index.limits import checked_name
from joinable_index.messages import Message
from joinable_index.signature import Signature
from joinable_query.options import Options

# The first three are Spring Kafka's, so that its ReplyingKafkaTemplate works as it is.
CORRELATION_HEADER = "kafka_correlationId"
REPLY_TOPIC_HEADER = "kafka_replyTopic"
REPLY_PARTITION_HEADER = "kafka_replyPartition"
DEADLINE_HEADER = "joinable_deadline"

Names = Annotated[list[str], Field(fail_fast=True)]

_DEFAULTS = Options()
_OPTION_NAMES = [option.name for option in fields(Options)]


class SearchRequest(Message):
    """Exactly one of values, signature and id says what to search for."""

    id: str | None = Field(None, description="An indexed domain to search with.")
    threshold: float = _DEFAULTS.threshold
    limit: int | None = Field(_DEFAULTS.limit, description="The most hits; null for all.")
    measure: str = _DEFAULTS.measure
    exact: bool = False
    explain: bool = False
    tables: Names | None = None
    exclude_tables: Names = Field(default_factory=list)
    exclude_ids: Names = Field(default_factory=list)
    partial: bool = False

    def options(self) -> Options:
        return Options(**{name: getattr(self, name) for name in _OPTION_NAMES})

    def query(self, definition: Definition) -> Signature | str:
        """The column's signature, or the id of an indexed one."""
        if sum(part is not None for part in (self.values, self.signature, self.id)) != 1:
            raise InvalidInput("Give a search exactly one of values, signature and id.")
        return definition.sign(self.contents()) if self.id is None else checked_name(self.id)


def fields_of(options: Options) -> dict[str, Any]:
    """Options as a request's fields. Defaults are left out, which older workers may not know."""
    chosen = {}
    for name in _OPTION_NAMES:
        if (value := getattr(options, name)) != getattr(_DEFAULTS, name):
            chosen[name] = list(value) if isinstance(value, frozenset) else value
    for name in ("exact", "explain", "partial"):
        if name in chosen:
            chosen[name] = bool(chosen[name])
    return chosen
