"""The model behind statistical tuning (Rao and Zhu): squared Jaccard distances follow gammas."""

from typing import NamedTuple, Self

import numpy as np

from joinable_index.arrays import Floats

_STEPS = 400
_EDGES = np.linspace(0, 1, _STEPS + 1)
_JACCARDS = 1 - np.sqrt((_EDGES[:-1] + _EDGES[1:]) / 2)


class Similarities(NamedTuple):
    """A distribution of Jaccard similarity: these values, with these chances."""

    jaccards: Floats
    chances: Floats

    @classmethod
    def seen(cls, jaccards: Floats, total: int) -> Self:
        """A sample as it is. What it lacks of `total` had no overlap."""
        return cls(jaccards, np.full(len(jaccards), 1 / max(total, 1)))

    @classmethod
    def fitted(cls, jaccards: Floats, total: int) -> Self:
        """A gamma with the sample's mean and variance, cut off at a distance of one.

        Lakes are full of equal columns, which no gamma has room for, so they keep a share apart.
        """
        from scipy.special import gammainc

        squares = (1 - jaccards[jaccards < 1]) ** 2
        if len(squares) < 2 or squares.std() < 1e-6:
            return cls.seen(jaccards, total)
        scale = squares.var() / squares.mean()
        masses = np.diff(gammainc(squares.mean() / scale, _EDGES / scale))
        counts = np.append(masses / masses.sum() * len(squares), len(jaccards) - len(squares))
        return cls(np.append(_JACCARDS, 1), counts / total)

    def found(self, b: int, r: int) -> float:
        """The share that `b` bands of `r` rows return: the integral in equations 1 and 2."""
        return float((1 - (1 - self.jaccards**r) ** b) @ self.chances)
