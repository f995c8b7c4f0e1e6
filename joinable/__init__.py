"""Find the tables that a column joins with. The names here are the public ones."""

from typing import TYPE_CHECKING, Any

from joinable import estimate
from joinable.index import Index, open
from joinable.signing import sign
from joinable_index.changes import Labels
from joinable_index.errors import (
    IndexMissing,
    InvalidInput,
    JoinableError,
    LimitExceeded,
    Mismatch,
    Unavailable,
    UnknownDomain,
)
from joinable_index.signature import Signature
from joinable_index.values import normalise
from joinable_index.values.profiles import Profile
from joinable_ingest.writes import Write
from joinable_query.joins.pairs import Pair
from joinable_query.joins.relationships import Relationship
from joinable_query.joins.table_results import TableResult
from joinable_query.results import Hit, Result
from joinable_query.similar import Similar
from joinable_query.tuner import Tuning

if TYPE_CHECKING:
    from joinable.client import Client, connect

__all__ = [
    "Client",
    "Hit",
    "Index",
    "IndexMissing",
    "InvalidInput",
    "JoinableError",
    "Labels",
    "LimitExceeded",
    "Mismatch",
    "Pair",
    "Profile",
    "Relationship",
    "Result",
    "Signature",
    "Similar",
    "TableResult",
    "Tuning",
    "Unavailable",
    "UnknownDomain",
    "Write",
    "connect",
    "estimate",
    "normalise",
    "open",
    "sign",
]


def __getattr__(name: str) -> Any:
    """Kafka's client is slow to import, so only those who connect pay for it."""
    if name in ("Client", "connect"):
        from joinable import client

        return getattr(client, name)
    raise AttributeError(f"module 'joinable' has no attribute {name!r}")
