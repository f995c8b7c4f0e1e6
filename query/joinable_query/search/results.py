"""What a search returns. `to_dict` is the result object of JSON output and replies."""

from dataclasses import dataclass, field

from joinable_index.serialisation import Serialisable, sparse


@dataclass(slots=True)
class Hit(Serialisable):
    """A matching domain. Where `exact` is false, the score is an estimate within `bounds`.

    `chance` marks an overlap that unrelated columns would have too.
    """

    id: str
    table: str | None
    column: str | None
    score: float
    overlap: int
    size: int
    exact: bool
    bounds: tuple[float, float] | None = None
    chance: bool = field(default=False, compare=False)


@dataclass(slots=True)
class Step:
    """What a search did in one partition. `method` is `skip`, `values`, `bands` or `vectors`."""

    shard: int
    partition: int
    lower: int
    upper: int
    domains: int
    method: str = "skip"
    b: int = 0
    r: int = 0
    recall: float | None = 1.0
    entries: int = 0
    candidates: int = 0


@dataclass(slots=True)
class NearMiss:
    """A domain that would reach this score after a `change` of the query's values."""

    id: str
    table: str | None
    column: str | None
    score: float
    exact: bool
    change: str

    @property
    def warning(self) -> str:
        score = f"{'' if self.exact else 'about '}{self.score:.3f}"
        return f"A near miss: after {self.change}, the query would match {self.id} at {score}."


@dataclass(slots=True)
class Result(Serialisable):
    """`hits` is best first; `total` counts the matches before the limit."""

    hits: list[Hit]
    total: int
    query_size: int
    warnings: list[str] = field(default_factory=list)
    missing_shards: list[int] = field(default_factory=list)
    plan: list[Step] | None = None
    near_misses: list[NearMiss] = sparse(list)
