import pytest
import redis

from waiting import eventually

ISLANDS = ("search", "bakery/orders.csv", "--column", "island", "--json")


def test_the_default_index_is_a_folder_that_the_next_command_finds(cli, lake):
    assert "Indexed 22 columns of 6 tables" in cli("index", ".").out
    assert (lake / ".joinable").is_dir()
    assert cli(*ISLANDS).scores["harbour/lighthouses.csv#stands on"] == 1


@pytest.mark.parametrize("command", [ISLANDS, ["stats"], ["check"], ["repartition"], ["delete", 1]])
def test_only_writing_tables_creates_an_index(cli, lake, command):
    assert "index" in cli(*command).error
    assert not (lake / ".joinable").exists()


def test_a_mistyped_path_fails_and_creates_no_index(cli, lake):
    assert "bakry" in cli("index", "bakry").error
    (lake / "bare").mkdir()
    assert "no table file" in cli("index", "bare").error
    assert not (lake / ".joinable").exists()


def test_indexing_a_changed_file_replaces_its_values(cli, indexed, lake):
    (lake / "harbour/ferries.csv").write_text("calls at\nSaucer\n")
    cli("index", "harbour/ferries.csv")
    assert cli(*ISLANDS, "--threshold", 0).scores["harbour/ferries.csv#calls at"] == 0.1


def test_an_unreadable_file_is_named_and_keeps_its_earlier_columns(cli, indexed, lake):
    (lake / "harbour/ferries.csv").write_bytes(b"\0\1")
    (lake / "new.csv").write_text("a,b\n1,\n")
    outcome = cli("index", ".")
    assert outcome.status == 3
    assert outcome.err.startswith("Skipped: harbour/ferries.csv: ")
    assert "Left out 1 empty column." in outcome.out
    assert cli("stats", "--json").json["domains"] == 23
    assert cli("index", "harbour/ferries.csv").status == 1


def test_root_decides_the_ids(cli, on_redis):
    cli("index", "harbour", "--root", "harbour")
    assert "lighthouses.csv#stands on" in cli(*ISLANDS).scores


def test_creation_options_are_stored_and_a_contradiction_is_refused(cli, on_redis):
    cli("index", ".", "--profile", "compact", "--shards", 2, "--partitions", 4, "--keep-case")
    stats = cli("stats", "--json").json
    assert (stats["profile"], stats["shards"], len(stats["partitions"])) == ("compact", 2, 4)
    assert list(cli(*ISLANDS).scores) == ["harbour/lighthouses.csv#stands on"]
    assert cli("index", ".").status == 0
    assert "profile" in cli("index", ".", "--profile", "classic").error


def test_columns_with_a_ttl_go_away(cli, on_redis):
    cli("index", "harbour")
    cli("index", "wildlife", "--ttl", 3)
    assert "wildlife/puffins.tsv#colony" in cli(*ISLANDS).scores
    eventually(lambda: "wildlife/puffins.tsv#colony" not in cli(*ISLANDS).scores)
    assert len(cli(*ISLANDS).scores) == 2


def test_delete_removes_columns_and_names_those_it_did_not_find(cli, indexed):
    outcome = cli("delete", "harbour/ferries.csv#calls at", "typo")
    assert (outcome.status, outcome.out) == (0, "Deleted 1 column.\n")
    assert "typo was not in the index" in outcome.err
    assert "harbour/ferries.csv#calls at" not in cli(*ISLANDS).scores


def test_repartition_changes_the_layout_and_no_answer(cli, indexed):
    before = cli(*ISLANDS).scores
    assert cli("repartition", "--partitions", 3).out.startswith("Moved ")
    assert len(cli("stats", "--json").json["partitions"]) == 3
    assert cli("stats").out.count("22 columns") == 1
    assert cli(*ISLANDS).scores == before


def test_check_passes_a_sound_index_and_fails_a_damaged_one(cli, indexed, redis_url, name):
    assert cli("check").out == "Checked 22 columns: no problems.\n"
    with redis.from_url(redis_url) as server:
        server.delete(*server.scan_iter(f"*{name}*:entries"))
    outcome = cli("check")
    assert outcome.status == 1
    assert "problem" in outcome.out and "no problems" not in outcome.out


def test_an_export_imports_into_an_index_with_other_shards(cli, indexed, name, tmp_path):
    assert "Exported 22 columns" in cli("export", tmp_path / "backup").out
    assert cli("import", tmp_path / "backup", "--name", f"{name}.2", "--shards", 2).status == 0
    stats = cli("stats", "--name", f"{name}.2", "--json").json
    assert (stats["domains"], stats["shards"]) == (22, 2)


def test_a_dry_run_shows_the_plan_and_moves_nothing(cli, indexed):
    assert "Would move" in cli("repartition", "--partitions", 3, "--dry-run").out
    assert len(cli("stats", "--json").json["partitions"]) == 8
