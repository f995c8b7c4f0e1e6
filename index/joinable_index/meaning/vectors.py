"""A column's vector, and the bytes that a signature keeps it in."""

import heapq
import math
import re
import struct
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np
from xxhash import xxh3_64_intdigest, xxh32_intdigest

from joinable_index.arrays import Floats
from joinable_index.errors import InvalidInput, Mismatch
from joinable_index.meaning.embedding import embedder
from joinable_index.values import Values, normalised

SAMPLE_VALUES = 256
MOST_DIMENSIONS = 1_024

_EMBEDDED_CELLS = 32
_CELL_CHARS = 300
_NUMERIC_SHARE = 0.9
_FREQUENCIES = np.geomspace(0.3, 300, 63)
_HEAD = struct.Struct("<I?x")  # A hash of the model's name, and whether the column is numeric.
_SCALE = 2**15 - 1
_is_number = re.compile(r"-?(?:0|[1-9][0-9]{0,30})(?:\.[0-9]+)?").fullmatch


class Vector(NamedTuple):
    """Whole numbers of at most 15 bits, so that every machine hashes them alike."""

    model_hash: int
    numeric: bool
    components: Floats

    @classmethod
    def of(cls, sample: Sequence[str], model: str) -> Self:
        numbers = np.array([float(cell) for cell in sample if _is_number(cell)])
        if numeric := len(numbers) >= _NUMERIC_SHARE * len(sample):
            mean = _distribution(numbers)
        else:
            mean = embedder(model).mean(sample[:_EMBEDDED_CELLS])
        if len(mean) > MOST_DIMENSIONS:
            raise InvalidInput(f"The model has over {MOST_DIMENSIONS:,} dimensions. Use a smaller.")
        return cls(xxh32_intdigest(model.encode()), numeric, np.round(mean * _SCALE))

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        if len(data) % 2 or not 0 < len(data) - _HEAD.size <= 2 * MOST_DIMENSIONS:
            raise Mismatch(
                "The signature has no vector of its meaning. Send the values, or sign them with "
                "a semantic index."
            )
        model_hash, numeric = _HEAD.unpack_from(data)
        return cls(model_hash, numeric, np.frombuffer(data, "<i2", offset=_HEAD.size).astype(float))

    def to_bytes(self) -> bytes:
        return _HEAD.pack(self.model_hash, self.numeric) + self.components.astype("<i2").tobytes()

    def require(self, model: str) -> Self:
        if self.model_hash != xxh32_intdigest(model.encode()):
            raise Mismatch(f"The signature was made with another model than {model!r}.")
        return self

    def cosine(self, other: "Vector") -> float:
        """Zero between text and numbers."""
        if not self._is_like(other):
            return 0.0
        ours, theirs = self.components, other.components
        return float(ours @ theirs) / max(math.sqrt(float(ours @ ours) * float(theirs @ theirs)), 1)

    def mixed(self, other: "Vector", share: float) -> "Vector":
        """The vector of a column of which that share of the values are the other's."""
        if not self._is_like(other):
            return other if share > 0.5 else self
        return self._replace(
            components=np.round(self.components * (1 - share) + other.components * share)
        )

    def _is_like(self, other: "Vector") -> bool:
        return self.numeric == other.numeric and len(self.components) == len(other.components)


def sample_of(values: Values) -> list[str]:
    """The values that hash lowest: the same in any order, and shared by columns that overlap."""
    cut: Iterable[str] = {text[:_CELL_CHARS].rstrip() for text in normalised(values)}
    return heapq.nsmallest(SAMPLE_VALUES, cut, key=lambda text: xxh3_64_intdigest(text.encode()))


def _distribution(numbers: Floats) -> Floats:
    """Means of waves over a signed logarithm: slow ones tell the magnitude, fast ones the range."""
    phases = np.arcsinh(numbers)[:, None] * _FREQUENCIES
    waves = np.concatenate([np.cos(phases), np.sin(phases)], axis=1).mean(axis=0)
    whole = np.mean(numbers == np.round(numbers))
    return np.append(0.95 * waves / np.sqrt(len(_FREQUENCIES)), [0.3 * whole, 0.3 * (1 - whole)])
