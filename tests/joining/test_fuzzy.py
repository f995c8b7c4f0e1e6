"""Partners by similar names."""

import csv
from random import Random
from string import ascii_lowercase

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from joinable.joining.fuzzy.clues import candidates_of
from joinable.joining.fuzzy.matching import SURE, partners_of, shipped_weights

OTHERS = ["France", "Peru", "Japan"]


def suggested(values, names, taken=()):
    """For each value, its partners' confidences by name."""
    mask = np.array([name in taken for name in names], bool)
    found = partners_of(values, names, mask, len(taken))
    return [{names[one.place]: one.confidence for one in own} for own in found]


def sure(values, names, taken=()):
    pairs = zip(values, suggested(values, names, taken), strict=True)
    return {value: name for value, own in pairs for name in own if own[name] >= SURE}


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("Ivory Coast", "Croatia"),
        ("Niger", "Nigeria"),
        ("North Korea", "South Korea"),
        ("Korea, North", "South Korea"),
        ("Slovakia", "Slovenia"),
        ("Austria", "Australia"),
        ("Iran", "Iraq"),
        ("SJU", "SJT"),
        ("A-1001", "A-1002"),
        ("A-1001", "B-1001"),
        ("CUST-ABCDEF", "CUST-ABCDEG"),
        ("john.smith@example.com", "joan.smith@example.com"),
        ("Heathrow Terminal 2", "Heathrow Terminal 3"),
        ("Release 1.5", "Release 15"),
        ("Route 1-2", "Route 2-1"),
        ("Henry VII of England", "Henry VIII of England"),
        ("Warehouse Block A", "Warehouse Block B"),
        ("-5", "5"),
        ("C++", "C#"),
    ],
)
def test_different_things_are_not_even_candidates(one, other):
    assert suggested([one], [other, *OTHERS]) == [{}]
    assert suggested([other], [one, *OTHERS]) == [{}]


@pytest.mark.parametrize(
    ("value", "name"),
    [
        ("Korea, South", "South Korea"),
        ("Sao Tome & Principe", "São Tomé and Príncipe"),
        ("St. Lucia", "Saint Lucia"),
        ("Gambia, The", "Gambia"),
        ("Phillipines", "Philippines"),
        ("Untied Kingdom", "United Kingdom"),
        ("Sna Francisco", "San Francisco"),
        ("Newzealand", "New Zealand"),
        ("Acme Widgets, Inc.", "ACME Widgets"),
        ("Heathrow Termnal 2", "Heathrow Terminal 02"),
        ("Екатеринбугр", "Екатеринбург"),
        ("A 1001", "A-1001"),
    ],
)
def test_other_spellings_are_sure(value, name):
    assert sure([value], [*OTHERS, name]) == {value: name}


@pytest.mark.parametrize(
    ("value", "name"),
    [
        ("Czech Republic", "Czechia"),
        ("Republic of the Congo", "Democratic Republic of the Congo"),
        ("Sudan", "South Sudan"),
        ("Guinea", "Guinea-Bissau"),
        ("Dominica", "Dominican Republic"),
        ("Iceland", "Ireland"),
        ("Apollo", "Apollo 11"),
        ("John Smith", "Joan Smith"),
        ("Springfield, IL", "Springfield, MA"),
        ("Acme Inc", "Acme Ltd"),
        ("Republic of Niger", "Republic of Nigeria"),
        ("SJU Airport", "SUJ Airport"),
        ("British Virgin Islands", "U.S. Virgin Islands"),
        ("Virgin Islands (British)", "Virgin Islands (U.S.)"),
        ("United States Virgin Islands", "British Virgin Islands"),
    ],
)
def test_what_only_a_person_can_tell_is_a_candidate_and_not_sure(value, name):
    [found] = suggested([value], [*OTHERS, name])
    assert list(found) == [name]
    assert found[name] < SURE


def test_a_taken_name_gets_only_its_misspellings():
    name = "Democratic Republic of the Congo"
    typos = ["Democratic Repulbic of the Congo", "Democratic Republic of the Cnogo"]
    assert sure(["Bnak of America"], ["Bank of America", *OTHERS], ["Bank of America"])
    assert suggested(["Republic of the Congo"], [name, *OTHERS], [name]) == [{}]
    assert sure(typos, [name, *OTHERS], [name]) == dict.fromkeys(typos, name)


def test_a_value_that_fits_two_names_equally_is_sure_of_neither():
    [found] = suggested(["Springfield"], ["Springfield (Ohio)", "Springfield (Iowa)", *OTHERS])
    assert len(found) == 2
    assert max(found.values()) < SURE


def test_every_clue_has_a_weight_and_every_weight_a_clue():
    [[candidate]] = candidates_of(["St. Lucia"], ["Saint Lucia"], np.zeros(1, bool), 0)
    assert set(candidate.clues) == set(shipped_weights())


TEXTS = st.lists(st.text() | st.text("ab1 ,.()-éß"), max_size=12, unique=True)


@given(TEXTS, TEXTS)
def test_any_texts_get_at_most_three_probabilities_best_first(values, names):
    found = partners_of(values, names, np.zeros(len(names), bool))
    assert len(found) == len(values)
    for own in found:
        confidences = [one.confidence for one in own]
        assert len({one.place for one in own}) == len(own) <= 3
        assert all(0 <= one.place < len(names) for one in own)
        assert confidences == sorted(confidences, reverse=True)
        assert sum(confidences) <= 1 + 1e-9


def test_long_texts_that_begin_alike_are_not_partners():
    assert suggested(["word " * 100 + "yes"], ["word " * 100 + "no"]) == [{}]


def test_typos_are_found_in_lists_of_several_blocks():
    random = Random(0)
    words = ["".join(random.choices(ascii_lowercase, k=7)) for _ in range(3_000)]
    names = sorted({" ".join(random.sample(words, 3)) for _ in range(25_000)})
    truth = {name[:10] + name[11:]: name for name in random.sample(names, 1_100)}
    assert sure(list(truth), names) == truth


def test_among_misspellings_a_name_with_another_word_is_not_sure():
    random = Random(0)
    words = ["".join(random.choices(ascii_lowercase, k=7)) for _ in range(400)]
    names = [" ".join(words[at : at + 3]) for at in range(0, 300, 3)]
    truth = {name[:10] + name[11:]: name for name in names[:50]}
    others = [name[:16] + word for name, word in zip(names[50:], words[300:350], strict=True)]
    assert sure([*truth, *others], names) == truth


def test_one_publishers_countries_get_no_wrong_partner_among_anothers(data):
    def codes(file, code):
        with (data / "lake" / file).open(encoding="utf-8", newline="") as lines:
            return {row["name"]: row[code] for row in csv.DictReader(lines) if row[code]}

    ours = codes("gapminder/ddf--entities--geo--country.csv", "iso3166_1_alpha2")
    theirs = codes("geonames/countries.csv", "iso")
    values = [name for name in ours if name not in theirs]
    found = sure(values, list(theirs), ours.keys() & theirs.keys())
    assert {value: theirs[name] for value, name in found.items()} == {
        value: ours[value] for value in found
    }
    assert len(found) > len(values) / 2
