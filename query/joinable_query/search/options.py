"""What a search asks for, apart from the column. Each interface hands one to the search."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypedDict

from joinable_index import limits
from joinable_index.definition import Definition
from joinable_index.errors import InvalidInput, LimitExceeded
from joinable_index.families import asymmetric
from joinable_index.sketches.measures import BY_MEANING, MEASURES
from joinable_index.sketches.minhash import MOST_ROWS

_MEASURES = (*MEASURES, *BY_MEANING)
VALUE_BANDS = (1, 1)
METHODS = ("auto", "minhash", "asymmetric")


def _option(default: Any, meaning: str) -> Any:
    return field(default=default, metadata={"meaning": meaning})


class Keywords(TypedDict, total=False):
    """The options as keyword arguments, for type checkers."""

    measure: str
    exact: bool
    explain: bool
    tables: Iterable[str] | None
    exclude_tables: Iterable[str]
    exclude_ids: Iterable[str]
    partial: bool
    unique: bool
    method: str
    bands: Sequence[int] | None
    name: str | None


@dataclass(frozen=True, slots=True)
class Options:
    """Making one checks it. The fields of Kafka's and HTTP's requests are made from these."""

    threshold: float = _option(0.5, "The least score, from 0 to 1.")
    limit: int | None = _option(100, "The most hits; null for all.")
    measure: str = _option("containment", "How a match is scored.")
    exact: bool = _option(False, "Compare every value, and not a sample.")
    explain: bool = _option(False, "Also give the plan for each partition.")
    tables: Iterable[str] | None = _option(None, "Only these tables; null for all.")
    exclude_tables: Iterable[str] = _option((), "Not these tables.")
    exclude_ids: Iterable[str] = _option((), "Not these domains.")
    partial: bool = _option(False, "Answer even while a shard is down.")
    unique: bool = _option(False, "Only match columns in which no value repeats.")
    method: str = _option("auto", "auto, minhash or asymmetric.")
    bands: Sequence[int] | None = _option(None, "[b, r]")
    name: str | None = _option(None, "The column's name, which breaks ties.")

    def __post_init__(self) -> None:
        settle = object.__setattr__
        settle(self, "threshold", limits.checked_number(self.threshold, "threshold", 0, 1))
        if self.limit is not None:
            settle(self, "limit", limits.checked_integer(self.limit, "limit", 1, limits.HITS))
        if not isinstance(self.measure, str) or self.measure not in _MEASURES:
            raise InvalidInput(
                f"Unknown measure {self.measure!r:.60}. Choose {', '.join(_MEASURES)}."
            )
        if self.name is not None:
            limits.checked_name(self.name, "column name")
        if self.method != "auto" or self.bands is not None:
            self._check_method()
        for name in ("tables", "exclude_tables", "exclude_ids"):
            if (names := getattr(self, name)) is not None:
                settle(self, name, checked_names(names, name))
            elif name != "tables":
                settle(self, name, frozenset())

    def _check_method(self) -> None:
        if self.method not in METHODS:
            raise InvalidInput(f"Unknown method {self.method!r:.60}. Choose {', '.join(METHODS)}.")
        if self.by_meaning:
            raise InvalidInput(
                f"MinHash cannot find or tune by {self.measure}. Choose another measure, "
                "or leave out method."
            )
        if self.exact and self.method != "auto":
            raise InvalidInput(f"The {self.method} method cannot be exact. Leave out one of them.")
        if self.bands is not None:
            if (
                self.method == "auto"
                or not isinstance(self.bands, Sequence)
                or len(self.bands) != 2
            ):
                raise InvalidInput("bands is (b, r), for the method minhash or asymmetric.")
            checked = [limits.checked_integer(n, "Each of bands", 1, MOST_ROWS) for n in self.bands]
            object.__setattr__(self, "bands", tuple(checked))

    def require_fit(self, definition: Definition) -> None:
        """Refuse what this index cannot do."""
        if self.by_meaning and not definition.semantic:
            raise InvalidInput(
                "This index keeps no meanings. Install the semantic extra, and index the tables "
                "into a new one with --semantic (semantic=True)."
            )
        if self.exact and not definition.keep and not self.by_meaning:
            raise InvalidInput(
                "The classic profile keeps no values, so it cannot search exactly. "
                "Leave out exact, or use the default profile."
            )
        if self.method == "asymmetric" and not definition.padding:
            raise InvalidInput(
                "This index has no asymmetric buckets. Create one with padding set to the size of "
                "its largest domain."
            )
        if self.bands and not self.names_value_buckets(definition):
            (b, r), widths = self.bands, self.widths(definition)
            if r not in widths or b * r > definition.rows:
                raise InvalidInput(
                    f"This index has bands of r in {widths}, with b * r up to {definition.rows}; "
                    f"got b={b}, r={r}."
                )

    def widths(self, definition: Definition) -> tuple[int, ...]:
        return asymmetric.WIDTHS if self.method == "asymmetric" else definition.widths

    def names_value_buckets(self, definition: Definition) -> bool:
        """Where an index keeps values, they are its bands of one row, and all are probed."""
        return self.method == "minhash" and self.bands == VALUE_BANDS and bool(definition.keep)

    @property
    def by_meaning(self) -> bool:
        return self.measure in BY_MEANING

    @property
    def filters(self) -> bool:
        return self.tables is not None or bool(self.exclude_tables or self.exclude_ids)

    def admits(self, id: str, table: str | None) -> bool:
        table = table or ""
        return (
            (self.tables is None or table in self.tables)
            and table not in self.exclude_tables
            and id not in self.exclude_ids
        )


@dataclass(frozen=True, slots=True)
class TableOptions(Options):
    """Of a search with a whole table, whose limit counts tables."""

    table: str | None = _option(None, "The table's own id, if it has one.")
    trivial: bool = _option(False, "Also list the matches that look like chance.")


@dataclass(frozen=True, slots=True)
class PairOptions(Options):
    """Of one page of the self-join."""

    least_size: int = _option(1, "Leave out smaller domains.")
    cursor: str | None = _option(None, "From the page before.")
    keys: bool = _option(False, "Only likely foreign keys.")


def checked_names(names: object, what: str) -> frozenset[str]:
    if isinstance(names, str):
        names = [names]
    if not isinstance(names, Iterable):
        raise InvalidInput(f"{what} must be a list of names; got {names!r:.60}.")
    listed = list(names)
    if len(listed) > limits.FILTER_NAMES:
        raise LimitExceeded(
            f"{what} has {len(listed):,} names and the limit is {limits.FILTER_NAMES:,}. "
            "Search without it and filter the hits."
        )
    return frozenset(limits.checked_name(name, f"name in {what}") for name in listed)


def no_query_values() -> InvalidInput:
    return InvalidInput(
        "The query has no values: nulls and empty text do not count. Give at least one."
    )
