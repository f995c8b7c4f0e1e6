"""Find the tables that a column joins with. The names here are the public ones."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from joinable_index.errors import (
    Conflict,
    IndexMissing,
    InvalidInput,
    JoinableError,
    LimitExceeded,
    Mismatch,
    Unavailable,
    UnknownDomain,
)

if TYPE_CHECKING:
    from joinable import estimate
    from joinable.api.accepting import Acceptance, accept
    from joinable.api.client import Client, connect
    from joinable.api.index import Index, open
    from joinable.api.signing import sign
    from joinable.api.verifying import verify
    from joinable.joining.report import JoinReport
    from joinable_index.decisions import Decision
    from joinable_index.keys.key import Filter, KeyColumn, LiveRows, Window
    from joinable_index.keys.steps import KeyStep
    from joinable_index.keys.terms import Side, Terms, Tolerance
    from joinable_index.sketches.signature import Signature
    from joinable_index.store.changes import Labels
    from joinable_index.values import normalise
    from joinable_index.values.profiles import Profile
    from joinable_ingest.columns.table import Unreadable
    from joinable_ingest.sources.locations import read_tables
    from joinable_ingest.sync.report import Report
    from joinable_ingest.writes import Write
    from joinable_query.inference.copies import Copy
    from joinable_query.inference.nesting import Nesting
    from joinable_query.keywords.results import FoundTable, FoundTables
    from joinable_query.meaning.similar import Similar
    from joinable_query.model.evidence import Evidence
    from joinable_query.relationships.catalogue import TableSchema
    from joinable_query.relationships.drafting import Decisions
    from joinable_query.relationships.health.causes import Cause
    from joinable_query.relationships.health.verification import Verification
    from joinable_query.relationships.link import Relationship
    from joinable_query.relationships.paths import JoinPath, Step
    from joinable_query.search.pairs import Pair
    from joinable_query.search.results import Hit, NearMiss, Result
    from joinable_query.search.table_results import TableResult
    from joinable_query.sql.plan import NoSql
    from joinable_query.tuning.tuner import Tuning

__all__ = [
    "Acceptance",
    "Cause",
    "Client",
    "Conflict",
    "Copy",
    "Decision",
    "Decisions",
    "Evidence",
    "Filter",
    "FoundTable",
    "FoundTables",
    "Hit",
    "Index",
    "IndexMissing",
    "InvalidInput",
    "JoinPath",
    "JoinReport",
    "JoinableError",
    "KeyColumn",
    "KeyStep",
    "Labels",
    "LimitExceeded",
    "LiveRows",
    "Mismatch",
    "NearMiss",
    "Nesting",
    "NoSql",
    "Pair",
    "Profile",
    "Relationship",
    "Report",
    "Result",
    "Side",
    "Signature",
    "Similar",
    "Step",
    "TableResult",
    "TableSchema",
    "Terms",
    "Tolerance",
    "Tuning",
    "Unavailable",
    "UnknownDomain",
    "Unreadable",
    "Verification",
    "Window",
    "Write",
    "accept",
    "connect",
    "estimate",
    "normalise",
    "open",
    "read_tables",
    "sign",
    "verify",
]

_MODULES = {
    "Acceptance": "joinable.api.accepting",
    "Cause": "joinable_query.relationships.health.causes",
    "Client": "joinable.api.client",
    "Copy": "joinable_query.inference.copies",
    "Decision": "joinable_index.decisions",
    "Decisions": "joinable_query.relationships.drafting",
    "Evidence": "joinable_query.model.evidence",
    "Filter": "joinable_index.keys.key",
    "Hit": "joinable_query.search.results",
    "Index": "joinable.api.index",
    "FoundTable": "joinable_query.keywords.results",
    "FoundTables": "joinable_query.keywords.results",
    "JoinPath": "joinable_query.relationships.paths",
    "JoinReport": "joinable.joining.report",
    "KeyColumn": "joinable_index.keys.key",
    "KeyStep": "joinable_index.keys.steps",
    "LiveRows": "joinable_index.keys.key",
    "Labels": "joinable_index.store.changes",
    "NearMiss": "joinable_query.search.results",
    "Nesting": "joinable_query.inference.nesting",
    "NoSql": "joinable_query.sql.plan",
    "Pair": "joinable_query.search.pairs",
    "Profile": "joinable_index.values.profiles",
    "Relationship": "joinable_query.relationships.link",
    "Report": "joinable_ingest.sync.report",
    "Result": "joinable_query.search.results",
    "Side": "joinable_index.keys.terms",
    "Signature": "joinable_index.sketches.signature",
    "Similar": "joinable_query.meaning.similar",
    "Step": "joinable_query.relationships.paths",
    "TableSchema": "joinable_query.relationships.catalogue",
    "TableResult": "joinable_query.search.table_results",
    "Terms": "joinable_index.keys.terms",
    "Tolerance": "joinable_index.keys.terms",
    "Tuning": "joinable_query.tuning.tuner",
    "Unreadable": "joinable_ingest.columns.table",
    "Verification": "joinable_query.relationships.health.verification",
    "Window": "joinable_index.keys.key",
    "Write": "joinable_ingest.writes",
    "accept": "joinable.api.accepting",
    "connect": "joinable.api.client",
    "normalise": "joinable_index.values",
    "open": "joinable.api.index",
    "read_tables": "joinable_ingest.sources.locations",
    "sign": "joinable.api.signing",
    "verify": "joinable.api.verifying",
}

if not TYPE_CHECKING:  # A type checker would take any misspelt name for a lazy one.

    def __getattr__(name: str) -> Any:
        """Each name is imported at its first use, so that `joinable --help` needs none."""
        if name == "estimate":
            return import_module("joinable.estimate")
        if name not in _MODULES:
            raise AttributeError(f"module 'joinable' has no attribute {name!r}")
        globals()[name] = value = getattr(import_module(_MODULES[name]), name)
        return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
