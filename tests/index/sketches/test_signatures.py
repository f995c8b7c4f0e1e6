import base64
import json
import struct
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from xxhash import xxh3_64_intdigest

from joinable_index.errors import InvalidInput, Mismatch
from joinable_index.sketches.signature import Hashing, Signature
from joinable_index.values import hashed, normalise

# Stored indexes and other producers rely on these vectors: a change needs a new format version.
GOLDEN = json.loads(Path(__file__).with_name("signatures-v1.json").read_text())
each_golden_signature = pytest.mark.parametrize(
    "vector", GOLDEN["signatures"], ids=lambda vector: vector["about"]
)
sets = st.sets(st.integers(0, 200))


def sign(values, **hashing):
    return Signature.of(values, Hashing(**hashing))


def documented_bytes(texts, seed, keep_case, keep, row_count):
    """The manual's format in plain integers, as a producer in another language would write it."""
    hashes = sorted({xxh3_64_intdigest(text.encode(), seed) for text in texts})
    rows = []
    for word in range(1, row_count + 1):
        word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        word = (word ^ word >> 27) * 0x94D049BB133111EB % 2**64
        word ^= word >> 31
        a, b = word % 2**32 | 1, word >> 32
        rows.append(min(((a * h + b) % 2**32 for h in hashes), default=2**32 - 1))
    kept = hashes[:keep]
    header = struct.pack("<?QQHHI", keep_case, seed, len(hashes), row_count, 0, len(kept))
    return b"JSIG\1\1\1" + header + struct.pack(f"<{row_count}I{len(kept)}Q", *rows, *kept)


@pytest.mark.parametrize("vector", GOLDEN["values"], ids=lambda vector: repr(vector["value"]))
def test_values_have_their_golden_text_and_hash(vector):
    assert normalise(vector["value"]) == vector["text"]
    expected = [int(vector["hash"], 16)] if vector["hash"] else []
    assert hashed([vector["value"]]).tolist() == expected


@each_golden_signature
def test_signing_gives_the_golden_bytes(vector):
    whole = sign(vector["values"], seed=vector["seed"], keep_case=vector["keep_case"])
    assert whole.reduced(vector["keep"], len(vector["rows"])).to_text() == vector["base64"]


@each_golden_signature
def test_golden_bytes_are_still_read(vector):
    signature = Signature.from_text(vector["base64"])
    assert signature.hashing == Hashing(vector["seed"], vector["keep_case"])
    assert signature.size == vector["size"]
    assert signature.rows.tolist() == vector["rows"]
    assert signature.hashes.tolist() == [int(digits, 16) for digits in vector["hashes"]]


@each_golden_signature
def test_the_documented_recipe_gives_the_golden_bytes(vector):
    keep_case = vector["keep_case"]
    texts = {normalise(value, keep_case=keep_case) for value in vector["values"]} - {None}
    made = documented_bytes(texts, vector["seed"], keep_case, vector["keep"], len(vector["rows"]))
    assert made == base64.b64decode(vector["base64"])


def test_all_rows_of_a_large_domain_follow_the_documented_recipe():
    texts = [f"v{number}" for number in range(2_100)]
    assert sign(texts).reduced(256, 256).to_bytes() == documented_bytes(texts, 0, False, 256, 256)


@given(sets, st.integers(0, 50), st.integers(0, 256), st.binary(max_size=9))
def test_a_signature_survives_bytes_and_text(values, keep, rows, vector):
    signature = replace(sign(values).reduced(keep, rows), vector=vector)
    assert Signature.from_bytes(signature.to_bytes()) == signature
    assert Signature.from_text(signature.to_text()) == signature


def test_the_start_of_the_bytes_is_a_signature_that_keeps_fewer_hashes():
    signature = sign(range(100)).reduced(100, 8)
    assert Signature.from_prefix(signature.to_bytes()[: -8 * 90 + 3]) == signature.reduced(10, 8)


@given(sets, sets)
def test_merging_whole_signatures_is_signing_the_union(left, right):
    assert sign(left).merge(sign(right)) == sign(left | right)


@given(sets, sets, st.sampled_from([0, 4, 16]), st.sampled_from([4, 1_000]))
def test_merging_samples_gives_the_rows_and_least_hashes_of_the_union(left, right, keep, other):
    merged = sign(left).reduced(keep, 16).merge(sign(right).reduced(other, 16))
    union = sign(left | right).reduced(len(merged.hashes), len(merged.rows))
    assert len(merged.hashes) >= min(keep, other, union.size)
    assert np.array_equal(merged.hashes, union.hashes)
    assert np.array_equal(merged.rows, union.rows)
    assert merged.size >= max(len(left), len(right))
    assert Signature.from_bytes(merged.to_bytes()) == merged


@pytest.mark.parametrize("keep", [0, 256])
def test_merging_values_that_are_already_there_changes_nothing(keep):
    sample = sign(range(5_000)).reduced(keep, 256)
    assert sample.merge(sign(range(1_000))) == sample
    assert sample.merge(sample) == sample


@pytest.mark.parametrize("keep", [0, 256])
@pytest.mark.parametrize("step", [100, 15_000])
def test_a_sample_estimates_its_size_as_it_grows(keep, step):
    sample = sign(range(5_000)).reduced(keep, 256)
    for start in range(5_000, 20_000, step):
        sample = sample.merge(sign(range(start - 50, start + step))).reduced(keep, 256)
    # 256 samples of a domain that grows fourfold have a standard error of about 11%.
    assert sample.size == pytest.approx(20_000, rel=0.3)


@pytest.mark.parametrize(("setting", "value"), [("seed", 7), ("keep_case", True)])
def test_another_hashing_is_refused_by_name(setting, value):
    with pytest.raises(Mismatch, match=f"{setting}={value}"):
        sign(["a"]).merge(sign(["a"], **{setting: value}))


@pytest.mark.parametrize(
    ("offset", "what"), [(4, "format version"), (5, "hash function"), (6, "normalisation version")]
)
def test_an_unknown_version_is_refused_by_name(offset, what):
    data = bytearray(sign(["a"]).to_bytes())
    data[offset] = 3
    with pytest.raises(Mismatch, match=f"{what} 3"):
        Signature.from_text(base64.b64encode(data).decode())


def test_a_sample_cannot_gain_rows():
    with pytest.raises(Mismatch, match="8 MinHash rows, where 16"):
        sign(range(100)).reduced(10, 8).reduced(10, 16)


def test_bytes_cut_short_anywhere_are_refused():
    data = sign(range(5)).reduced(5, 4).to_bytes()
    for length in range(len(data)):
        with pytest.raises(InvalidInput):
            Signature.from_bytes(data[:length])


@pytest.mark.parametrize(
    "damage",
    [
        pytest.param(lambda good: good.to_bytes() + b"\0", id="trailing byte"),
        pytest.param(lambda good: replace(good, hashes=good.hashes[::-1]).to_bytes(), id="order"),
        pytest.param(lambda good: replace(good, hashes=good.hashes[[0, 0]]).to_bytes(), id="twice"),
        pytest.param(lambda good: replace(good, size=2).to_bytes(), id="size below its hashes"),
        pytest.param(lambda good: replace(good, size=2**60).to_bytes(), id="size too large"),
        pytest.param(lambda good: replace(good, rows=np.ones(257, "u4")).to_bytes(), id="rows"),
    ],
)
def test_bytes_that_contradict_themselves_are_refused(damage):
    with pytest.raises(InvalidInput, match="damaged"):
        Signature.from_bytes(damage(sign(range(5))))


@pytest.mark.parametrize(
    ("text", "cause"), [("no!", "not base64"), ("é", "not base64"), ("A" * 64, "not a joinable")]
)
def test_text_that_is_no_signature_is_refused(text, cause):
    with pytest.raises(InvalidInput, match=cause):
        Signature.from_text(text)


def test_a_sketch_has_the_documented_bitmap_and_keeps_it_through_bytes_and_merges():
    sketch = sign(range(300)).sketched(16, 8)
    bits = {int(hash) % 16_384 for hash in hashed(range(300))}
    assert sketch.to_bytes()[7] == 2
    assert sketch.to_bytes()[64:2112] == sum(1 << bit for bit in bits).to_bytes(2_048, "little")
    assert Signature.from_bytes(sketch.to_bytes()).bitmap == sketch.bitmap
    assert sketch.merge(sign(range(200, 900))).bitmap == sign(range(900)).sketched(16, 8).bitmap
