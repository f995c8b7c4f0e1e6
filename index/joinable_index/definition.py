"""Everything that defines an index. It is fixed at creation and stored with the index."""

import json
import re
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Self

from xxhash import xxh3_64_hexdigest

from joinable_index.errors import InvalidInput, Mismatch
from joinable_index.limits import checked_integer, checked_name
from joinable_index.meaning.embedding import DEFAULT_MODEL, embedder
from joinable_index.meaning.vectors import Vector, sample_of
from joinable_index.sketches.signature import HASH_NAME, Hashing, Signature
from joinable_index.values import NORMALISATION_VERSION, Values, portable
from joinable_index.values.cells import Hasher

FORMAT_VERSION = 2
MOST_KEPT = 16_000_000
# A column that may be a key is kept whole up to this size, which one line of an export holds.
MOST_KEY_VALUES = 25_000_000
MOST_PADDING = 10_000_000
MOST_SHARDS = 1_024

_PROFILES: dict[str, dict[str, Any]] = {
    # Below `banded_from` values, a domain has hardly more value buckets than it would have bands.
    "default": {"keep": 1_000_000, "rows": 128, "widths": (2, 4), "banded_from": 128},
    "compact": {"keep": 256, "rows": 128, "widths": (2, 4), "banded_from": 128},
    "classic": {"keep": 0, "rows": 256, "widths": (1, 2, 4, 8), "banded_from": 1},
}


@dataclass(frozen=True)
class Definition:
    profile: str
    keep: int
    rows: int
    widths: tuple[int, ...]
    banded_from: int
    shards: int = 1
    seed: int = 0
    keep_case: bool = False
    padding: int = 0
    semantic: bool = False
    model: str = ""
    normalisation: int = NORMALISATION_VERSION

    @classmethod
    def new(cls, profile: str = "default", **settings: Any) -> Self:
        """The definition of a new index: a profile, with the user's settings on top."""
        if not isinstance(profile, str) or profile not in _PROFILES:
            raise InvalidInput(f"Unknown profile {profile!r}. Choose {', '.join(_PROFILES)}.")
        if settings.get("semantic"):
            settings["model"] = checked_name(settings.get("model") or DEFAULT_MODEL, "model")
            embedder(settings["model"])  # A name that leads nowhere must not be stored.
        elif settings.get("model"):
            raise InvalidInput("A model is for a semantic index. Add semantic, or leave it out.")
        definition = cls(profile, **{**_PROFILES[profile], **settings})
        if profile == "classic" and definition.keep:
            raise InvalidInput("The classic profile keeps no value hashes. Leave out keep.")
        checked_integer(definition.keep, "keep", 0 if profile == "classic" else 16, MOST_KEPT)
        checked_integer(definition.shards, "shards", 1, MOST_SHARDS)
        checked_integer(definition.seed, "seed", 0, 2**64 - 1)
        checked_integer(definition.padding, "padding", 0, MOST_PADDING)
        checked_integer(definition.normalisation, "normalisation", 1, NORMALISATION_VERSION)
        return definition

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        stored = json.loads(text)
        if (found := stored.pop("format", None)) not in range(1, FORMAT_VERSION + 1):
            raise Mismatch(
                f"The index has format {found!r}, and this release knows format {FORMAT_VERSION}. "
                "Upgrade joinable."
            )
        for name, found, known in (
            ("hash", stored.pop("hash", None), [HASH_NAME]),
            ("normalisation", stored.get("normalisation"), range(1, NORMALISATION_VERSION + 1)),
        ):
            if found not in known:
                raise Mismatch(
                    f"The index has {name} {found!r}, and this release knows {name} {known[-1]!r}. "
                    "Upgrade joinable."
                )
        if unknown := set(stored) - set(cls.__dataclass_fields__):
            raise Mismatch(
                f"The index has the setting {min(unknown)!r}, which this release does not know. "
                "Upgrade joinable."
            )
        return cls(**{**stored, "widths": tuple(stored["widths"])})

    def to_json(self, format: int = FORMAT_VERSION) -> str:
        return json.dumps({"format": format, "hash": HASH_NAME, **asdict(self)})

    def require(self, **settings: Any) -> None:
        """Refuse settings that contradict these."""
        for name, wanted in settings.items():
            if wanted != (stored := getattr(self, name)):
                raise Mismatch(
                    f"The index was created with {name}={stored!r}, not {wanted!r}. "
                    f"Leave {name} out, or create another index."
                )

    @cached_property
    def hashing(self) -> Hashing:
        return Hashing(self.seed, self.keep_case)

    def hasher(self) -> Hasher:
        return Hasher(self.seed, self.keep_case, self.normalisation)

    @cached_property
    def stores_bands(self) -> bool:
        """Beside value buckets, wide bands serve only the minhash method, which can make them."""
        return self.profile != "default"

    @cached_property
    def stores_rows(self) -> bool:
        """Whether even a domain that is kept whole may have MinHash rows."""
        return self.stores_bands or bool(self.padding)

    @cached_property
    def key_keep(self) -> int:
        """How many hashes of a key are kept. Whoever lowered `keep` wants no more than that."""
        is_usual = self.profile == "default" and self.keep >= _PROFILES["default"]["keep"]
        return MOST_KEY_VALUES if is_usual else self.keep

    def sign(self, values: Values | Signature, *, meaning: bool = True) -> Signature:
        """The whole signature of some values. One that is given keeps its hashes."""
        if isinstance(values, Signature):
            return values.under(self.normalisation)
        if not (self.semantic and meaning):
            return Signature.of(values, self.hashing, self.normalisation)
        if isinstance(values, Iterator):
            values = portable(values)  # They are read twice.
        return self.with_meaning(Signature.of(values, self.hashing, self.normalisation), values)

    def with_meaning(self, signature: Signature, values: Values) -> Signature:
        """Add the vector of these values, or of a sample of them."""
        if not self.semantic or not (sample := sample_of(values)):
            return signature
        return replace(signature, vector=Vector.of(sample, self.model).to_bytes())

    def storable(self, signature: Signature, *, is_key: bool = False) -> Signature:
        """Cut a signature down to what this index stores, or refuse one that holds too little."""
        self.hashing.require(signature.hashing)
        signature = signature.under(self.normalisation)
        if len(signature.hashes) < min(signature.size, self.keep):
            raise Mismatch(
                f"The signature keeps {len(signature.hashes):,} of {signature.size:,} hashes, and "
                f"the index has keep={self.keep:,}. Sign the values again with that keep."
            )
        if self.semantic and signature.size:
            Vector.from_bytes(signature.vector).require(self.model)
        elif signature.vector:
            signature = replace(signature, vector=b"")
        is_whole_key = is_key and signature.whole and signature.size <= self.key_keep
        keep = self.key_keep if is_whole_key else self.keep
        if not (self.stores_rows or len(signature.rows) or signature.size > keep):
            return signature
        is_banded = self.stores_bands and signature.size >= self.banded_from
        needs_rows = self.padding or is_banded or signature.size > keep
        return signature.sketched(keep, self.rows if needs_rows else 0)


def format_of(stored_json: bytes) -> object:
    return json.loads(stored_json).get("format")


def under_normalisation(stored_json: bytes, version: int) -> bytes:
    return re.sub(rb'"normalisation": \d+', b'"normalisation": %d' % version, stored_json)


def fingerprint(stored_json: bytes) -> bytes:
    """A short name for a stored definition, which every script compares before it acts.

    An import may change the normalisation of an empty index, and that must stop no worker.
    """
    return xxh3_64_hexdigest(under_normalisation(stored_json, 1)).encode()
