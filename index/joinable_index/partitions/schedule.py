"""When a repartition is worth its cost. Time is an argument, so this knows no clock."""

import json
from dataclasses import asdict, dataclass, replace
from typing import Self

DEFAULT_TRIGGER = 0.5
LEAST_DEPTH = 10  # With fewer domains a partition, drift is mostly chance.
BETTER_BY = 0.7  # A new layout must cost at most this share of the old one.

_FIRST_PAUSE_MS = 5_000
_LONGEST_PAUSE_MS = 6 * 3_600_000
_BACKOFF = 4
_CALM_MS = 600_000
_GROWTH = 1.5
_SETTLING_GROWTH = 1.02
_SETTLING_SHARE = 0.25


@dataclass(frozen=True)
class Schedule:
    """What is remembered of the last repartition that drift set off."""

    triggered_ms: int = 0
    pause_ms: int = 0
    most_domains: int = 0

    @classmethod
    def from_json(cls, text: bytes | None) -> Self:
        return cls(**json.loads(text or "{}"))

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    def after_acting(
        self, now_ms: int, drift: float, trigger: float, domains: int, *, quiet: bool
    ) -> "Schedule | None":
        """The schedule after a repartition now, or None if this is no time for one."""
        waited_ms, most = now_ms - self.triggered_ms, max(domains, self.most_domains)
        if drift > trigger and domains >= _GROWTH * self.most_domains:
            # Moves after each such growth add up to a constant number a domain.
            return Schedule(now_ms, self.pause_ms or _FIRST_PAUSE_MS, most)
        if drift > trigger and waited_ms >= self.pause_ms:
            # Sizes that swing back and forth meet ever longer pauses.
            calm = waited_ms > max(_CALM_MS, _BACKOFF * self.pause_ms)
            pause_ms = min(_BACKOFF * self.pause_ms, _LONGEST_PAUSE_MS)
            return Schedule(now_ms, _FIRST_PAUSE_MS if calm else pause_ms, most)
        grown = domains >= _SETTLING_GROWTH * self.most_domains
        if quiet and grown and waited_ms < _CALM_MS and drift > _SETTLING_SHARE * trigger:
            # A layout chosen in the middle of a load is put right once the load has ended.
            return replace(self, most_domains=most)
        return None
