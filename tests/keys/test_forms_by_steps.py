"""Readers make a column's other forms in bulk. Each must be what its steps give, cell by cell."""

import json
import string
from random import Random

import pytest

from joinable_index.errors import InvalidInput
from joinable_index.keys.steps import KeyStep, stepped
from joinable_index.values.forms import SEPARATORS, parsed_forms
from joinable_index.values.hashing import hashed
from joinable_index.values.loose import PUNCTUATION, LooseSampler, replacements
from joinable_index.values.row_hashes import NO_ROWS, RowHashes
from joinable_ingest.columns.forms.heads import HEAD_CHARS
from joinable_ingest.tables import read_upload
from joinable_query.inference.near_misses import steps_of
from joinable_query.inference.tables import Column, Table

pytestmark = pytest.mark.parametrize("seed", range(20))


def assert_made_by_steps(form, cells, steps=None):
    column = Column(Table("t"), "t#k", "k", len(cells), False, None)
    column.change = form
    keys = stepped(cells, steps or steps_of(column)).keys
    assert form.hashes.tolist() == hashed(keys).tolist()


def forms_of(cells):
    [table] = read_upload(json.dumps([{"k": cell} for cell in cells]).encode(), "t.json")
    return parsed_forms(table.columns[0].profile.forms)[1]


def loose_of(*runs):
    sampler = LooseSampler()
    for cells in runs:
        sampler.add(cells, numeric=False, is_only=len(runs) == 1)
    loose = sampler.sample(sum(map(len, runs)), is_key=True)
    return RowHashes.from_bytes(NO_ROWS._replace(loose=loose).to_bytes()).loose


def codes(rng, alphabet, least, most, count=100):
    found = ("".join(rng.choices(alphabet, k=rng.randint(least, most))) for _ in range(count))
    return sorted(set(found))


@pytest.mark.parametrize("runs", [1, 3])
def test_a_loose_form(seed, runs):
    rng = Random(seed)
    marks = rng.sample(PUNCTUATION, 3) + rng.sample(sorted(replacements()), rng.choice([0, 3, 60]))
    prefix, ending = rng.choice(["", "C-", "Nº "]), rng.choice(["", "-EU", "@x.example"])
    middles = codes(rng, [*"00001aB" * 5, *marks], 0, 8, rng.choice([100, 1_500]))
    cells = [f"{prefix}{rng.randrange(9)}{one}{rng.randrange(9)}{ending}" for one in middles]
    loose = loose_of(*(cells[at::runs] for at in range(runs)))
    assert [form.ending_chars for form in loose.forms] == sorted({0, len(ending)})
    for form in loose.forms:
        assert form.prefix_chars == len(prefix)
        assert_made_by_steps(form, cells)


def test_a_prefix_and_an_ending_that_a_later_run_lacks_stay(seed):
    numbers = codes(Random(seed), string.digits, 3, 6)
    first, later = [f"C-{n}-EU" for n in numbers[1:]], [f"D-{numbers[0]}-US"]
    [form] = loose_of(first, later).forms
    assert_made_by_steps(form, first + later, [KeyStep("drop-punctuation", "-")])


def test_a_stored_form_that_is_cut_inside_its_ending_is_refused(seed):
    rng = Random(seed)
    loose = loose_of([f"{n}EU" for n in codes(rng, string.digits, 3, 6)])
    lost = rng.randint(1, len(loose.unended.to_bytes()))
    with pytest.raises(InvalidInput, match="damaged"):
        RowHashes.from_bytes(NO_ROWS._replace(loose=loose).to_bytes()[:-lost])


def test_the_items_of_lists(seed):
    rng, separator = Random(seed), SEPARATORS[seed % len(SEPARATORS)]
    keys = [f"k{code}" for code in codes(rng, string.digits, 2, 4)]
    lists = [rng.sample(keys, rng.randint(1, 4)) for _ in range(80)]
    if separator == "{,}":
        spellings = ["{}", "{}", '"{}"', "NULL"]
        lists = [[rng.choice(spellings).format(key) for key in own] for own in lists]
        cells = ["{" + rng.choice([",", ", "]).join(own) + "}" for own in lists]
    else:
        cells = [(separator + rng.choice(["", " "])).join(own) for own in lists]
    [form] = (one for one in forms_of(cells) if one.how == "list")
    assert form.separator == separator
    assert_made_by_steps(form, cells)


def test_the_values_in_json(seed):
    rng = Random(seed)
    keys = [*codes(rng, "abcÉ 0", 3, 6), *range(-5, 50), None]

    def document():
        items = [{"sku": rng.choice(keys)} for _ in range(rng.randrange(3))]
        return {"cart": {"items": items}, "shop id": rng.choice(keys), "ids": rng.sample(keys, 2)}

    cells = [json.dumps(document(), ensure_ascii=seed % 2) for _ in range(80)]
    forms = forms_of(cells)
    assert len(forms) == 3
    for form in forms:
        assert_made_by_steps(form, cells)


def test_long_numbers(seed):
    rng = Random(seed)
    most = rng.choice([10**16, 2**63 - 2**10, 2**63, 10**30])
    numbers = [rng.randrange(-most, most) // 10 ** rng.randrange(6) for _ in range(200)]
    cells = list(map(str, {*numbers, most - 1, 10**15, 10**15 - 1, 2**53 + 1, 0}))
    forms = forms_of(cells)
    assert [form.how for form in forms] == ["float", "digits"]
    for form in forms:
        assert_made_by_steps(form, cells)


def test_the_heads_of_codes(seed):
    """One short head is kept, to stand for the longer one that a link's own step will take."""
    rng = Random(seed)
    prefix = rng.choice(["", "ord_", "2024-X-"])
    cells = [f"{prefix}{code}9z" for code in codes(rng, "abcdef0123456789", 6, 12)]
    [form] = forms_of(cells)
    assert form.chars == max(map(len, cells))
    assert_made_by_steps(form, cells, [KeyStep("head", str(len(prefix) + HEAD_CHARS))])
