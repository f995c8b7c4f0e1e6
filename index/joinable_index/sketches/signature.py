"""A domain's signature: its size, its smallest value hashes and its MinHash rows."""

import base64
import binascii
import struct
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from joinable_index.arrays import NO_NUMBERS, Hashes, Rows, distinct, without
from joinable_index.errors import InvalidInput, Mismatch
from joinable_index.sketches import bitmap, minhash
from joinable_index.values import NORMALISATION_VERSION, Values
from joinable_index.values.hashing import hashed_by
from joinable_index.values.normalisation import Rules

FORMAT_VERSION = 1
HASH_NAME = "xxh3-64"
LAST_HASH = 2**64 - 1
MOST_VALUES = 2**48

_MAGIC = b"JSIG"
_HASH_CODE = 1
_KEEPS_CASE, _HAS_BITMAP, _HAS_OLDER = 1, 2, 4
# magic, format, hash, normalisation, flags, seed, size, rows, vector bytes, hashes
_HEADER = struct.Struct("<4sBBBBQQHHI")
_FLAGS_AT = 7


@dataclass(frozen=True, slots=True)
class Hashing:
    """How values become hashes. Signatures can be compared only where this is equal."""

    seed: int = 0
    keep_case: bool = False

    def require(self, other: "Hashing") -> None:
        for name in ("seed", "keep_case"):
            if (theirs := getattr(other, name)) != (ours := getattr(self, name)):
                raise Mismatch(
                    f"The signature was made with {name}={theirs}, where {name}={ours} is needed. "
                    f"Sign the values again with {name}={ours}."
                )


@dataclass(frozen=True, slots=True, eq=False)
class Signature:
    """What the index knows of a domain. `hashes` is sorted; `rows` may be left for later.

    `normalisation` is the least version that gives these hashes, and so mostly 1. Where it is 2,
    `older` may hold the same values under version 1, for an index that still has those rules.
    """

    size: int
    hashes: Hashes = field(repr=False)
    rows: Rows = field(default_factory=lambda: NO_NUMBERS, repr=False)
    hashing: Hashing = Hashing()
    vector: bytes = field(default=b"", repr=False)
    bitmap: bytes = field(default=b"", repr=False)
    normalisation: int = field(default=1, repr=False)
    older: "Signature | None" = field(default=None, repr=False)

    @classmethod
    def of(cls, values: Values, hashing: Hashing, version: int = NORMALISATION_VERSION) -> Self:
        """The whole signature of a column, under this version of normalisation."""
        hashes = hashed_by(rules := Rules(hashing.keep_case, version), values, hashing.seed)
        return cls(len(hashes), hashes, NO_NUMBERS, hashing, normalisation=rules.used)

    def under(self, version: int) -> "Signature":
        """What an index with this version of normalisation takes of it."""
        if self.normalisation <= version:
            return replace(self, older=None) if self.older else self
        if not self.older:
            raise Mismatch(
                f"The signature needs normalisation version {self.normalisation}, and the index "
                f"has version {version}. Sign the values again with normalisation={version}."
            )
        return self.older

    @property
    def whole(self) -> bool:
        """Whether it holds the hash of every value."""
        return len(self.hashes) == self.size

    @property
    def cutoff(self) -> int:
        """Every value of the domain that hashes to this or less is in `hashes`."""
        return LAST_HASH if self.whole else int(self.hashes[-1]) if len(self.hashes) else 0

    def reduced(self, keep: int, rows: int) -> Self:
        """A copy with at most `keep` hashes and exactly `rows` rows."""
        if rows > len(self.rows) and not self.whole:
            raise Mismatch(
                f"The signature has {len(self.rows)} MinHash rows, where {rows} are needed. "
                "Sign the values again, or send the values."
            )
        made = self.rows[:rows] if rows <= len(self.rows) else minhash.rows_of(self.hashes, rows)
        older = self.older and self.older.reduced(keep, rows)
        return replace(self, hashes=self.hashes[:keep], rows=made, older=older)

    def sketched(self, keep: int, rows: int) -> Self:
        """Reduced, and with a bitmap wherever that makes up for hashes that are dropped."""
        useful = 0 < keep < self.size <= bitmap.MOST_VALUES
        bits, older = self._bitmap() if useful else b"", self.older
        reduced = self.reduced(keep, rows)
        return replace(reduced, bitmap=bits, older=older and older.sketched(keep, rows))

    def _bitmap(self) -> bytes:
        return bitmap.of(self.hashes) if self.whole else self.bitmap

    def merge(self, other: "Signature") -> "Signature":
        """The signature of the union. Its size is an estimate unless both are whole."""
        self.hashing.require(other.hashing)
        version, both = max(self.normalisation, other.normalisation), (self, other)
        older = None
        if version > 1 and all(one.older or one.normalisation == 1 for one in both):
            older = self.under(1).merge(other.under(1))
        union = self.under(version)._merged(other.under(version))
        return replace(union, normalisation=version, older=older)

    def _merged(self, other: "Signature") -> "Signature":
        hashes = distinct(np.concatenate([self.hashes, other.hashes]))
        if self.whole and other.whole:
            return replace(self, size=len(hashes), hashes=hashes, rows=NO_NUMBERS)
        count = min(len(part.rows) for part in (self, other) if not part.whole)
        parts: list[Signature] = [self, other]
        larger, smaller = sorted(parts, key=lambda part: (part.whole, -part.size))
        before = larger.reduced(0, count).rows
        rows = np.minimum(before, smaller.reduced(0, count).rows)
        cutoff = min(self.cutoff, other.cutoff)
        hashes = hashes[hashes <= np.uint64(cutoff)]
        # Each new value that shows in the sample stands for all that the sample passes over, so
        # many small additions sum up right and a repeated one adds nothing.
        if cutoff:
            gained = len(without(hashes, larger.hashes)) * LAST_HASH / cutoff
        else:
            unchanged = int((rows == before).sum())
            gained = larger.size * (count - unchanged) / unchanged if unchanged else smaller.size
        size = max(larger.size + round(gained), smaller.size, len(hashes) + 1)
        bitmaps = [part._bitmap() for part in parts]
        union = bitmap.union(*bitmaps) if all(bitmaps) else b""
        return replace(self, size=min(size, MOST_VALUES), hashes=hashes, rows=rows, bitmap=union)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Signature) or not np.array_equal(self.hashes, other.hashes):
            return False
        return self.to_bytes() == other.to_bytes()

    def to_bytes(self) -> bytes:
        flags = _KEEPS_CASE * self.hashing.keep_case | _HAS_BITMAP * bool(self.bitmap)
        flags |= _HAS_OLDER * bool(self.older)
        header = _HEADER.pack(
            _MAGIC, FORMAT_VERSION, _HASH_CODE, self.normalisation, flags,
            self.hashing.seed, self.size, len(self.rows), len(self.vector), len(self.hashes),
        )  # fmt: skip
        parts = (header, self.rows.tobytes(), self.vector, self.bitmap, self.hashes.tobytes())
        return b"".join((*parts, self.older.to_bytes() if self.older else b""))

    def to_text(self) -> str:
        """The base64 form that JSON messages carry."""
        return base64.b64encode(self.to_bytes()).decode()

    @classmethod
    def from_text(cls, text: str) -> Self:
        try:
            return cls.from_bytes(base64.b64decode(text, validate=True))
        except (binascii.Error, UnicodeError, ValueError) as error:
            if isinstance(error, InvalidInput):
                raise
            raise InvalidInput("The signature is not base64. Send Signature.to_text().") from None

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Read a signature from outside, checking all of it."""
        signature = cls.from_prefix(data)
        hashes = signature.hashes
        if signature.normalisation > 1 and data[_FLAGS_AT] & _HAS_OLDER:
            rest = data[len(signature.to_bytes()) :]
            if rest and (older := cls.from_prefix(rest)).normalisation == 1:
                older.hashing.require(signature.hashing)
                signature = replace(signature, older=cls.from_bytes(rest))
        if (
            data != signature.to_bytes()
            or not len(hashes) <= signature.size <= MOST_VALUES
            or len(signature.rows) > minhash.MOST_ROWS
            or not (hashes[1:] > hashes[:-1]).all()
        ):
            raise InvalidInput("The signature is damaged or cut short. Sign the values again.")
        return signature

    @classmethod
    def from_prefix(cls, data: bytes) -> Self:
        """Read the start of a signature's bytes, which is a signature that keeps fewer hashes."""
        if len(data) < _HEADER.size or not data.startswith(_MAGIC):
            raise InvalidInput("These bytes are not a joinable signature. Use joinable.sign().")
        _, version, hash_code, normalisation, flags, seed, size, rows, vector_bytes, kept = (
            _HEADER.unpack_from(data)
        )
        for what, theirs, ours in (
            ("format version", version, FORMAT_VERSION),
            ("hash function", hash_code, _HASH_CODE),
            ("normalisation version", normalisation, NORMALISATION_VERSION),
        ):
            if not 1 <= theirs <= ours:
                raise Mismatch(
                    f"The signature has {what} {theirs}, and this release knows {ours}. "
                    "Upgrade joinable, or sign the values again."
                )
        vector_at = _HEADER.size + 4 * rows
        bitmap_at = vector_at + vector_bytes
        hashes_at = bitmap_at + (bitmap.BYTES if flags & _HAS_BITMAP else 0)
        if len(data) < hashes_at:
            raise InvalidInput("The signature is cut short. Sign the values again.")
        hashes = np.frombuffer(data, "<u8", min(kept, (len(data) - hashes_at) // 8), hashes_at)
        return cls(
            size,
            np.require(hashes, requirements="A"),
            np.frombuffer(data, "<u4", rows, _HEADER.size),
            Hashing(seed, bool(flags & _KEEPS_CASE)),
            data[vector_at:bitmap_at],
            data[bitmap_at:hashes_at],
            normalisation,
        )
