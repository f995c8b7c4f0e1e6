"""What a search returns. `to_dict` is the result object of JSON output and replies."""

from dataclasses import asdict, dataclass, field
from typing import Any, Self


@dataclass(slots=True)
class Hit:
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

    def to_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__slots__}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        hit = cls(*map(data.get, cls.__slots__))  # type: ignore[arg-type]
        hit.bounds = (hit.bounds[0], hit.bounds[1]) if hit.bounds else None
        hit.chance = bool(hit.chance)
        return hit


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
class Result:
    """`hits` is best first; `total` counts the matches before the limit."""

    hits: list[Hit]
    total: int
    query_size: int
    warnings: list[str] = field(default_factory=list)
    missing_shards: list[int] = field(default_factory=list)
    plan: list[Step] | None = None
    near_misses: list[NearMiss] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        misses = {"near_misses": list(map(asdict, self.near_misses))} if self.near_misses else {}
        return {
            "hits": [hit.to_dict() for hit in self.hits],
            "total": self.total,
            "query_size": self.query_size,
            "warnings": self.warnings,
            "missing_shards": self.missing_shards,
            "plan": None if self.plan is None else [asdict(step) for step in self.plan],
            **misses,
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        """Read a result object, passing over fields that a newer release may have added."""
        plan = data.get("plan")
        return cls(
            [Hit.from_dict(hit) for hit in data["hits"]],
            data["total"],
            data["query_size"],
            data["warnings"],
            data["missing_shards"],
            None if plan is None else [Step(*map(step.get, Step.__slots__)) for step in plan],
            [NearMiss(*map(one.get, NearMiss.__slots__)) for one in data.get("near_misses", ())],
        )
