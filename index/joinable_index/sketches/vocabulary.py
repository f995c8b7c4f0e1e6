"""The values that unrelated columns share, by their hashes: small numbers, short codes and flags.

They are few enough to list, so a signature alone shows whether a column is made of them.
"""

from functools import lru_cache
from itertools import product
from string import ascii_lowercase

import numpy as np

from joinable_index.arrays import NO_HASHES, Counts, Hashes, contained, without
from joinable_index.sketches.signature import Hashing, Signature
from joinable_index.values import cell_hashes, hashed
from joinable_index.values.profiles import (
    CODE_LETTERS,
    Profile,
    integer_shape,
    magnitude,
)
from joinable_index.values.traits import FLAGS, NIL_UUID, PLACEHOLDERS

_INTEGERS = range(-100, 100_000)
_MOST_LOOKED_UP = 4_096
_MOST_MAGNITUDE = magnitude(_INTEGERS.stop)
_GLANCE = 64
_MOSTLY = 0.8
_MOST_FLAGS = 6

# Besides these, a code's class is the number of its letters.
_INTEGER, _DECIMAL = 0, len(CODE_LETTERS) + 1


class Vocabulary:
    def __init__(self, hashing: Hashing) -> None:
        def spelled(texts: frozenset[str]) -> Hashes:
            cased = [spell(text) for text in texts for spell in (str, str.upper, str.title)]
            return hashed(cased, seed=hashing.seed, keep_case=hashing.keep_case)

        classes = {_INTEGER: list(map(str, _INTEGERS))}
        for letters in CODE_LETTERS:
            codes = list(map("".join, product(ascii_lowercase, repeat=letters)))
            classes[letters] = codes + (list(map(str.upper, codes)) if hashing.keep_case else [])
        tenths = [f"{n / 10}" for n in range(1_000, 10_000) if n % 10]
        classes[_DECIMAL] = [f"{n / 100}" for n in range(10_000) if n % 100] + tenths
        texts = [text for members in classes.values() for text in members]
        hashes = cell_hashes(texts, seed=hashing.seed, keep_case=hashing.keep_case)
        self._places = hashes.argsort()
        self._hashes = hashes[self._places]
        self._classes = np.repeat(list(classes), list(map(len, classes.values())))[self._places]
        self._flags = spelled(FLAGS)
        self.placeholders = spelled(PLACEHOLDERS)
        self.sentinels = spelled(PLACEHOLDERS | {"0", "-1", NIL_UUID})

    def number_share(self, hashes: Hashes) -> float:
        """Roughly how many of these values are small numbers."""
        classes = self._classes[self._found(hashes[:_GLANCE])]
        numbers = np.count_nonzero((classes == _INTEGER) | (classes == _DECIMAL))
        return float(numbers / max(min(len(hashes), _GLANCE), 1))

    def strays(self, hashes: Hashes, profile: Profile) -> Hashes:
        """The values of text in a column that is mostly of small numbers, such as `12a`."""
        small = profile.kind == "integer" and 0 <= profile.low <= profile.high < _MOST_MAGNITUDE
        if not small and not (profile.kind == "text" and self.number_share(hashes) >= 0.5):
            return NO_HASHES
        strays = without(without(hashes, self._hashes), self.placeholders)
        return strays if not small or len(strays) <= len(hashes) / 10 else NO_HASHES

    def is_foreign(self, signature: Signature) -> bool:
        """Whether a glance shows that the column is plain text."""
        return signature.size > _MOST_FLAGS and not len(
            self._found(signature.hashes[: _GLANCE // 2])
        )

    def profile_of(self, signature: Signature, most: int = _MOST_LOOKED_UP) -> Profile:
        """A guess from `most` hashes. Whatever the vocabulary lacks passes for text."""
        sample = signature.hashes[:most]
        share = len(sample) / signature.size
        if not len(sample := sample[~contained(sample, self.placeholders)]):
            return Profile("boolean" if share else "text", signature.size)
        if signature.size <= _MOST_FLAGS and contained(sample, self._flags).all():
            return Profile("boolean", signature.size)
        at = self._found(sample)
        classes = self._classes[at]
        counts = np.bincount(classes, minlength=_DECIMAL + 1).tolist()
        if counts[_INTEGER] >= _MOSTLY * len(sample):
            integers = np.sort(self._places[at[classes == _INTEGER]]) + _INTEGERS.start
            shape = integer_shape(integers)
            shape["density"] = min(1.0, shape["density"] / share)
            return Profile("integer", signature.size, **shape)
        if counts[_DECIMAL] and counts[_INTEGER] + counts[_DECIMAL] >= len(sample) / 4:
            return Profile("decimal", signature.size)
        codes = tuple(round(counts[letters] / share) for letters in CODE_LETTERS)
        return Profile("text", signature.size, codes=codes)

    def _found(self, hashes: Hashes) -> Counts:
        at = self._hashes.searchsorted(hashes)
        found: Counts = at[self._hashes.take(at, mode="clip") == hashes]
        return found


@lru_cache(4)
def vocabulary(hashing: Hashing) -> Vocabulary:
    return Vocabulary(hashing)
