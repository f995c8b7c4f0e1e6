import csv

KEYS = ("pairs", "--keys", "--min-size", 3)
BOATS = ("harbour/ferries.csv#boat", "harbour/boats.csv#vessel")


def test_pairs_come_as_a_table_json_csv_or_a_graph(cli, indexed):
    listed = [(pair["left"], pair["right"]) for pair in cli(*KEYS, "--json").json]
    assert BOATS in listed
    rows = csv.DictReader(cli(*KEYS, "--csv").out.splitlines())
    assert [(row["left"], row["right"]) for row in rows] == listed
    assert '"{}" -> "{}"'.format(*BOATS) in cli(*KEYS, "--dot").out
    assert cli(*KEYS).out.endswith(f"{len(listed)} pairs.\n")
    assert cli("pairs", "--threshold", 1, "--min-size", 999, "--json").json == []
    assert "from 0 to 1" in cli("pairs", "--threshold", 7, "--json").error


def test_tune_shows_predicted_beside_measured(cli, indexed):
    shown = cli("tune", "--apply").out
    assert all(word in shown for word in ("Predicted", "Measured", "Selectivity", "use it now"))


def test_similar_shows_the_matching_and_suggests_tags(cli, indexed):
    assert cli("tag", "harbour/lighthouses.csv", "coast").status == 0
    shown = cli("similar", "harbour/ferries.csv").out
    assert all(text in shown for text in ("stands on", "calls at", "Suggested tags: coast"))
    assert "No table has the name" in cli("tag", "absent", "x").error
