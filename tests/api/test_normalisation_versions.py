"""An index keeps the rules that it was made under, and takes signatures from either side."""

import pytest

import joinable
from oracle import scores

ODD, PLAIN = ["Upper\xa0Brook", "Lower  Mill"], ["Upper Brook", "Lower Mill"]


@pytest.fixture
def older(redis_url, name):
    with joinable.open(redis_url, name=f"{name}.1", normalisation=1) as index:
        yield index


def test_a_new_index_matches_odd_spellings_and_an_older_one_says_how_to_move(index, older):
    for one in (index, older):
        one.upsert("odd", ODD)
        assert scores(one.search(ODD)) == scores(one.search(joinable.sign(ODD))) == {"odd": 1}
    assert (scores(index.search(PLAIN)), scores(older.search(PLAIN))) == ({"odd": 1}, {})
    assert (index.stats().normalisation, index.stats().warnings) == (2, [])
    assert older.stats().normalisation == 1
    assert "index the tables again into a new" in older.stats().warnings[0]


def test_signatures_of_version_1_are_taken_everywhere_and_forgo_only_odd_values(index, older):
    for one, score in ((older, 1), (index, 0.5)):
        one.upsert("old", joinable.sign([*ODD, "Oslo", "Lima"], normalisation=1))
        assert scores(one.search([*ODD, "Oslo", "Lima"])) == {"old": score}


def test_a_signature_made_without_an_index_can_be_added_to_and_removed_from_both(index, older):
    for one in (index, older):
        one.upsert("d", ["Oslo"])
        one.add("d", joinable.sign(ODD))
        assert scores(one.search(ODD)) == {"d": 1}
        one.remove("d", joinable.sign(ODD))
        assert one.search(id="d").query_size == 1


def test_an_empty_index_takes_on_older_rules_by_import(index, older, redis_url, name, tmp_path):
    older.upsert("odd", ODD)
    older.export(tmp_path / "old")
    index.import_(tmp_path / "old")
    with joinable.open(redis_url, name=name) as again:
        for one in (index, again):
            assert (one.stats().normalisation, scores(one.search(ODD))) == (1, {"odd": 1})


def test_an_import_stops_no_other_user_and_obeys_a_given_version(older, redis_url, name, tmp_path):
    older.upsert("plain", PLAIN)
    older.export(tmp_path / "old")
    for given in (None, 2):
        settings = {"name": f"{name}.given-{given}", "shards": 3, "normalisation": given}
        with (
            joinable.open(redis_url, **settings) as one,
            joinable.open(redis_url, **settings) as other,
        ):
            one.import_(tmp_path / "old")
            assert scores(other.search(PLAIN)) == {"plain": 1}
            assert one.stats().normalisation == (given or 1)


def test_a_used_index_warns_of_an_older_export_and_refuses_a_newer(index, older, tmp_path, caplog):
    for one, file in ((older, "old"), (index, "new")):
        one.upsert(file, ODD)
        one.export(tmp_path / file)
    assert index.import_(tmp_path / "old").domains == 1
    assert "older normalisation" in caplog.text
    with pytest.raises(joinable.Mismatch, match="normalisation=2"):
        older.import_(tmp_path / "new")
