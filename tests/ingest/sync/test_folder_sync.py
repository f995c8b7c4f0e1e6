import os
import shutil
import signal
from contextlib import closing
from itertools import count

import pytest

import joinable
from joinable.cli.loading.loader import Loader
from joinable.local import LocalRedis
from joinable_ingest.sources import disk
from joinable_ingest.sources.files import LocalSource
from joinable_ingest.sync import sync
from joinable_ingest.sync.index_manifest import IndexManifest
from joinable_ingest.sync.polling import Poller
from joinable_ingest.sync.sync import Rules
from waiting import eventually

WATCH = ("--watch", "--watch-interval", 0.05)


@pytest.fixture
def shelf(lake, on_redis):
    (folder := lake / "shelf").mkdir()
    (folder / "teas.csv").write_text("tea,origin\nassam,india\nsencha,japan\n")
    (folder / "cups.csv").write_text("cup\nmug\n")
    return folder


def held(index):
    """The stored columns, without the folder's name."""
    stored = [entry for shard in index.store.shards for entry in shard.all_entries()]
    return {entry.id.removeprefix("shelf/") for entry in stored if entry.serial}


def holders(index, value):
    return {hit.id for hit in index.search([value], 1).hits}


ALL = {"teas.csv#tea", "teas.csv#origin", "cups.csv#cup"}


def test_touched_and_copied_files_are_passed_over_unless_forced(cli, shelf):
    cli("index", "shelf")
    shutil.copytree(shelf.rename("old"), shelf, copy_function=shutil.copyfile)
    again = cli("index", "shelf")
    assert again.status == 0
    assert "Indexed 0 columns" in again.out and "2 unchanged files" in again.out
    assert "Indexed 3 columns" in cli("index", "shelf", "--force").out


def test_an_edit_that_keeps_size_and_time_is_read(cli, shelf, index, monkeypatch):
    monkeypatch.setattr(disk, "_COARSEST_CLOCK_NS", 0)
    cli("index", "shelf")
    before = (shelf / "cups.csv").stat()
    (shelf / "cups.csv").write_text("cup\njug\n")
    os.utime(shelf / "cups.csv", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert "1 unchanged file" in cli("index", "shelf").out
    assert holders(index, "jug") == {"shelf/cups.csv#cup"}


def test_a_changed_file_loses_columns_even_after_an_unreadable_spell(cli, shelf, index):
    cli("index", "shelf")
    (shelf / "teas.csv").write_bytes(b"\0\1")
    for _ in range(2):
        outcome = cli("index", "shelf", "--prune")
        assert (outcome.status, held(index)) == (3, ALL)
        assert outcome.err.startswith("Skipped: shelf/teas.csv: ")
    (shelf / "teas.csv").write_text("tea,origin\nassam,\n")
    assert "Removed 1 column " in cli("index", "shelf").out
    assert held(index) == ALL - {"teas.csv#origin"}


def test_other_reading_options_read_again(cli, shelf, index):
    cli("index", "shelf")
    cli("index", "shelf", "--delimiter", ";")
    assert held(index) == {"teas.csv#tea,origin", "cups.csv#cup"}


def test_a_column_deleted_by_hand_comes_back(cli, shelf, index):
    cli("index", "shelf")
    cli("delete", "shelf/cups.csv#cup")
    assert "1 unchanged file" in cli("index", "shelf").out
    assert held(index) == ALL


def test_a_ttl_is_renewed_by_each_run_and_ended_by_a_run_without(cli, shelf, index):
    def expiry(*flags):
        cli("index", "shelf", *flags)
        return index.store.domain("shelf/cups.csv#cup").expires_ms

    assert expiry() == 0 < expiry("--ttl", 100) < expiry("--ttl", 100)
    assert expiry() == 0


def test_prune_removes_deleted_files_only_below_the_given_paths(cli, shelf, lake, index):
    shutil.copytree(shelf, lake / "shelf2")
    cli("index", "shelf", "shelf2")
    for file in [*shelf.iterdir(), lake / "shelf2/cups.csv"]:
        file.unlink()
    assert "Kept the columns of 1 deleted file" in cli("index", "shelf2").out
    assert "Removed 3 columns of 2 deleted files" in cli("index", "shelf", "--prune").out
    assert held(index) == {f"shelf2/{id}" for id in ALL}


def test_two_roots_do_not_prune_each_other(cli, shelf, index):
    cli("index", "shelf", "--root", "shelf")
    cli("index", "wildlife", "--root", "wildlife", "--prune")
    assert held(index) > ALL


def test_a_table_that_takes_anothers_name_is_pointed_out(cli, shelf, lake):
    (lake / "cups.csv").write_text("size\nlarge\n")
    cli("index", "shelf", "--root", "shelf")
    assert "replaces the table of the same name" in cli("index", "cups.csv").err


def test_a_missing_folder_or_a_broken_link_is_never_pruned(cli, shelf, tmp_path, index):
    cli("index", "shelf")
    shelf.rename(tmp_path / "away")
    assert cli("index", "shelf", "wildlife", "--prune").status == 3
    shelf.symlink_to(tmp_path / "unmounted")
    cli("index", ".", "--prune")
    assert held(index) > ALL


@pytest.mark.skipif(os.geteuid() == 0, reason="No folder is closed to root")
def test_a_closed_folder_is_never_pruned(cli, shelf, index):
    cli("index", "shelf")
    shelf.chmod(0)
    outcome = cli("index", ".", "--prune")
    shelf.chmod(0o700)
    assert outcome.status == 3 and held(index) > ALL


def test_the_empty_mount_point_of_an_absent_disk_is_pruned_only_by_force(cli, shelf, index):
    with pytest.MonkeyPatch.context() as mounted:
        mounted.setattr(sync, "mount_of", str)
        cli("index", "shelf")
    for file in shelf.iterdir():
        file.unlink()
    assert "not mounted" in cli("index", "shelf", "--prune").err
    assert held(index) == ALL
    cli("index", "shelf", "--prune", "--force")
    assert not held(index)


def test_a_restored_index_loses_the_columns_that_its_files_lost(cli, shelf, index, name):
    cli("index", "shelf", "--name", f"{name}.old")
    cli("export", "backup", "--name", f"{name}.old")
    cli("import", "backup")
    index.upsert("shelf/teas.csv#mine", ["oolong"])
    (shelf / "teas.csv").write_text("tea\nassam\n")
    cli("index", "shelf")
    assert held(index) == {"teas.csv#tea", "teas.csv#mine", "cups.csv#cup"}


def test_a_pass_cut_short_at_any_write_leaves_no_orphan_and_no_stale_value(cli, shelf, index):
    original = (shelf / "teas.csv").read_text()
    for cut in range(4):
        cli("index", "shelf")
        (shelf / "teas.csv").write_text("tea,leaf,price\nrooibos,red,low\n")
        taken = count()
        Loader([shelf], Rules()).run(
            index,
            IndexManifest(index.store),
            stopping=lambda: next(taken) >= cut,  # noqa: B023
        )
        (shelf / "teas.csv").write_text(original)
        cli("index", "shelf")
        assert held(index) == ALL
        assert holders(index, "assam") == {"shelf/teas.csv#tea"}


def test_an_interrupted_pass_keeps_its_progress(cli, shelf, index, monkeypatch):
    monkeypatch.setattr(sync, "_CHECKPOINT_SECONDS", 0)
    taken = count()
    Loader([shelf], Rules()).run(index, IndexManifest(index.store), stopping=taken.__next__)
    assert "1 unchanged file" in cli("index", "shelf").out
    assert held(index) == ALL


def test_an_entry_of_a_later_format_is_refused_and_a_damaged_one_is_replaced(cli, shelf, index):
    cli("index", "shelf")
    index.store.shards[0].command("HSET", "sources", "shelf/cups.csv", "{")
    assert "Indexed 1 column " in cli("index", "shelf").out
    index.store.shards[0].command("HSET", "sources", "shelf/cups.csv", '{"format":2}')
    assert "Upgrade" in cli("index", "shelf").error


def test_repeated_warnings_are_counted(cli, shelf):
    for number in range(6):
        (shelf / f"{number}.csv").write_text("a,b\nc,d\ne,f\ng,h,i\n")
    lines = cli("index", "shelf").err.splitlines()
    assert len(lines) == 4 and "3 more" in lines[-1]
    assert len(cli("index", "shelf", "--force", "--all-warnings").err.splitlines()) == 6


def test_a_list_on_standard_input_is_stored_under_its_name(cli, shelf, index, monkeypatch):
    assert "--list-name" in cli("index", "-").error
    with (shelf / "cups.csv").open() as values:
        monkeypatch.setattr("sys.stdin", values)
        assert cli("index", "-", "--list-name", "crockery").status == 0
    assert [id.partition("#")[0] for id in holders(index, "mug")] == ["crockery"]


def test_a_file_is_handed_out_once_it_has_stopped_changing(shelf):
    poller = Poller([LocalSource(shelf, None)])
    assert len(poller.poll().changed) == 2
    for rows in range(2, 5):
        (shelf / "cups.csv").write_text("cup\n" + "mug\n" * rows)
        assert poller.poll() is None
    assert [item.path for item in poller.poll().changed] == [shelf / "cups.csv"]
    assert poller.poll() is None


def test_watch_follows_changes_and_refills_a_redis_that_came_back_empty(python, shelf, tmp_path):
    with LocalRedis(tmp_path / "redis") as server:
        command = ("index", "shelf", "--index", server.url, "--name", "default", "--prune")
        watcher = python("-m", "joinable", *command, *WATCH)
        watcher.wait_for("Indexed 3 columns")
        server.kill()
        (shelf / "pots.csv").write_text("pot\nbrown\n")
        watcher.wait_for("Trying again")
        server.start()
        watcher.wait_for("Indexed 4 columns")
        (shelf / "teas.csv").unlink()
        with closing(joinable.open(server.url)) as index:
            eventually(lambda: held(index) == {"cups.csv#cup", "pots.csv#pot"})
        assert watcher.stop() == 0
    assert watcher.output.endswith("Stopped.\n")


def test_watch_renews_lifetimes_and_stops_on_ctrl_c(python, shelf, index):
    watcher = python("-m", "joinable", "index", "shelf", "--ttl", 1, *WATCH)
    eventually(lambda: watcher.output.count("Indexed 3 columns") > 2)
    assert watcher.stop(signal.SIGINT) == 0


def test_publish_remembers_each_topic_apart(cli, python, shelf, index, kafka, prefix, tmp_path):
    topics = ("--kafka", kafka.hosts, "--prefix", prefix)
    publish = ("publish", "shelf", "--state", tmp_path / "state", "--prune", *topics)
    python("-m", "joinable", "ingest-worker", *topics)
    assert "Published 3 columns" in cli(*publish).out
    assert "2 unchanged files" in cli(*publish).out
    assert "Published 3 columns" in cli(*publish, "--prefix", f"{prefix}-other").out
    eventually(lambda: held(index) == ALL, 60)
    (shelf / "teas.csv").write_text("tea\nassam\n")
    (shelf / "cups.csv").unlink()
    cli(*publish)
    eventually(lambda: held(index) == {"teas.csv#tea"})
    assert "--state" in cli(*publish, "--state", shelf / "teas.csv").error
