import pytest

import joinable
from serving import served


def fill(index, tables):
    for table, columns in tables.items():
        for column, values in columns.items():
            index.upsert(f"{table}#{column}", values, table=table, column=column)


def tags(start, stop):
    return [f"tag{number}" for number in range(start, stop)]


def test_row_numbers_do_not_make_two_tables_similar(index):
    artists = {"ArtistId": range(1, 276), "Name": tags(0, 275)}
    albums = {"AlbumId": range(1, 348), "Title": tags(500, 847)}
    fill(index, {"Artist": artists, "Album": albums, "Singer": {"Called": tags(0, 200)}})
    assert [one.table for one in index.similar(table="Artist").tables] == ["Singer"]


def test_the_matching_is_one_to_one_and_the_best_in_total(index):
    fill(index, {"t": {"x": tags(0, 100), "y": tags(60, 160)}, "u": {"x": tags(0, 100)}})
    tables = index.similar({"a": tags(20, 120), "b": tags(-30, 70)}).tables
    # Taking the best pair first, a with x, would leave b only a sliver of y.
    assert {pair.column: pair.hit.column for pair in tables[0].matching} == {"a": "y", "b": "x"}
    assert tables[0].score == pytest.approx((60 / 140 + 70 / 130) / 2)
    assert (tables[1].table, len(tables[1].matching)) == ("u", 1)


def test_an_indexed_table_is_not_its_own_neighbour(index):
    fill(index, {"t": {"x": tags(0, 9)}, "twin": {"y": tags(0, 9)}})
    assert [(t.table, t.score) for t in index.similar(table="t").tables] == [("twin", 1)]
    with pytest.raises(joinable.UnknownDomain):
        index.similar(table="absent")


def test_tags_outlast_new_values_and_are_suggested_from_near_neighbours(index):
    fill(index, {name: {"x": range(n, 50)} for name, n in (("a", 0), ("b", 5), ("far", 44))})
    for table, tags in (("a", ["geo", "2024"]), ("b", ["geo"]), ("far", ["noise"])):
        index.tag(table, tags)
    fill(index, {"a": {"x": range(1, 50)}})
    suggested = index.similar({"x": range(50)}).suggested_tags
    assert (list(suggested), suggested["geo"]) == (["geo", "2024"], pytest.approx(1))
    with served(index) as http:
        assert http.put("/v1/tags/a", json={"tags": ["x"]}).status_code == 422
        assert http.put("/v1/tags/a").status_code == 200
        assert list(http.get("/v1/similar/b").json()["suggested_tags"]) == []
    assert index.check().problems == []


def test_a_tag_does_not_beat_newer_values_from_an_export(index, tmp_path):
    index.upsert("t#x", ["old"])
    with joinable.open(tmp_path / "other") as other:
        other.upsert("t#x", ["new"])
        other.export(tmp_path / "backup")
    index.tag("t", ["late"])
    index.import_(tmp_path / "backup")
    assert index.search(["new"]).total == 1
