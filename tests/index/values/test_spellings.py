"""Version 2 of normalisation: one value however it was saved, and no two values made one."""

import json
import random
import unicodedata
import uuid
from pathlib import Path

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from xxhash import xxh3_64_intdigest

import joinable
from joinable import Signature, normalise
from joinable_index.values import hashed, normalised, portable

ID = uuid.UUID("6fa459ea-ee8a-3ca4-894e-db77e160355e")
SPACES = [chr(code) for code in range(0x3001) if chr(code).isspace()]
PIECES = [
    *" \t\n\xa0\u200b\u200c\u200d\ufeff\xad\u2060\ufe0f\u3000",
    *'aAéeß01.-+:="{}\uff11\uff45\uff76\uff9e',
    *"\u0301\u0323\u0130\ufb00می\u0915\u094d👩🔬",
    *('="', "  ", ID.hex, ID.hex[:30], str(ID).upper(), "urn:uuid:", "0x", "2024-03-01", "00:00"),
]
CELLS = st.lists(st.sampled_from(PIECES), max_size=6).map("".join)


@pytest.mark.parametrize(
    ("plain", "spellings"),
    [
        ("upper brook", [f"Upper{space}Brook" for space in SPACES]),
        ("upper brook", ["Upper  Brook", "Upper \r\n Brook"]),
        ("upper brook", ["Upper \u200b Brook", "Upper Brook\u200b"]),
        ("brook", [f"{m}Bro{m}ok {m}" for m in "\xad\u200c\u200d\u200e\u202a\u2060\ufeff"]),
        ("123", ["\uff11\uff12\uff13", "\uff11\uff12\uff13\uff0e\uff10", '="123"']),
        ("06001", ['="06001"', ' =" 06001" ']),
        ("ガス", ["\uff76\uff9e\uff7d"]),
        (str(ID), [ID, ID.bytes, ID.hex, ID.hex.upper(), ID.urn, f"{{{ID}}}".upper(), f"({ID})"]),
        (str(ID), [f"{{{ID.hex}}}", f"0x{ID.hex}", pa.scalar(ID.bytes, pa.binary(16))]),
        (str(uuid.UUID(int=1)), [uuid.UUID(int=1).bytes, uuid.UUID(int=1).hex]),
        (None, ["\u200b", " \ufeff\u200d ", '=""']),
    ],
)  # fmt: skip
def test_spellings_of_one_value(plain, spellings):
    assert {normalise(one) for one in spellings} == {plain}


@pytest.mark.parametrize(
    "values",
    [
        ["007", "7"],
        ["m²", "m2", "ﬁ ½", "ﬁ 1/2", "①", "1"],
        ["می\u200cخواهم", "میخواهم"],
        ["क्\u200dष", "क्\u200cष", "क्ष"],
        ["ന്\u200d", "ന്"],
        ["👩\u200d🔬", "👩🔬"],
        ["a b", "ab", "a-b"],
        [b"sixteen letters!", b"sixteen letters!".hex()],
        [ID.hex, ID.hex[:-1], f"{{{ID})", f"{ID.hex[:8]}-{ID.hex[8:]}"],
    ],
)
def test_distinct_values_stay_distinct(values):
    assert len(normalised(values)) == len(values)


def test_a_uuid_has_no_case_even_where_case_is_kept():
    assert normalise(str(ID).upper(), keep_case=True) == str(ID)


@given(CELLS, st.booleans())
def test_normalising_again_or_from_any_form_changes_nothing(cell, keep_case):
    once = normalise(cell, keep_case=keep_case)
    assert normalise(once, keep_case=keep_case) == once
    assert normalise(unicodedata.normalize("NFD", cell), keep_case=keep_case) == once
    for version in (1, 2):
        rules = {"keep_case": keep_case, "version": version}
        assert normalised(portable([cell]), **rules) == normalised([cell], **rules)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("keep_case", [False, True])
def test_arrow_and_long_lists_hash_as_single_cells_do(keep_case, version):
    draw, rules = random.Random(0), {"keep_case": keep_case, "version": version}
    cells = ["".join(draw.choices(PIECES, k=draw.randint(1, 4))) for _ in range(20_000)]
    texts = {normalise(cell, **rules) for cell in cells} - {None}
    expected = sorted(xxh3_64_intdigest(text.encode()) for text in texts)
    for column in (cells, pa.array(cells), pa.array(cells).dictionary_encode(), iter(cells)):
        assert hashed(column, **rules).tolist() == expected


def test_binary_uuids_in_arrow_are_their_text():
    ids = [uuid.UUID(int=number) for number in range(300)]
    column = pa.array([one.bytes for one in ids], pa.binary(16))
    assert normalised(column) == normalised(portable(column)) == set(map(str, ids))


def test_version_1_keeps_its_rules():
    cells = ["a\xa0b", "a  b", "a\u200b", "\uff11", '="1"', ID.hex]
    assert [normalise(cell, version=1) for cell in cells] == cells


def test_a_signature_has_version_1_unless_its_values_need_2():
    assert joinable.sign(["Oslo", ID]) == joinable.sign(["Oslo", ID], normalisation=1)
    odd = ["a\xa0b", "a b", *range(40)]
    for settings in ({}, {"keep": 16}):
        both = Signature.from_text(joinable.sign(iter(odd), **settings).to_text())
        for version in (1, 2):
            assert both.under(version) == joinable.sign(odd, normalisation=version, **settings)
    assert joinable.sign(odd).merge(joinable.sign(["x"])).under(1).size == len(odd) + 1
    with pytest.raises(joinable.Mismatch, match="normalisation=1"):
        joinable.sign(odd, normalisation=2).under(1)


def test_the_published_vectors_of_version_2():
    for vector in json.loads(Path(__file__).with_name("values-v2.json").read_text()):
        assert normalise(vector["value"]) == vector["text"]
        assert f"{hashed([vector['value']])[0]:016x}" == vector["hash"]
