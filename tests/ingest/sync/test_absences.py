import shutil
import sqlite3
from contextlib import closing

import duckdb
import pytest

from joinable_index.errors import InvalidInput
from joinable_index.store.absences import stored_absences
from joinable_index.store.catalogue import stored_table
from joinable_ingest.sources import files
from joinable_ingest.sync import sync
from joinable_ingest.writes import Write, tagging
from joinable_query.relationships.outline import outline_of
from waiting import eventually

TEAS, CUPS = "shelf/teas.csv", "shelf/cups.csv"


@pytest.fixture
def shelf(lake, on_redis):
    (folder := lake / "shelf").mkdir()
    (folder / "teas.csv").write_text("tea,price\nassam,3\nsencha,4\n")
    (folder / "cups.csv").write_text("cup\nmug\n")
    return folder


def kinds(index):
    return {table: one.kind for table, one in outline_of(index.store).absent.items()}


def run_in(file, script):
    with closing(sqlite3.connect(file)) as database:
        database.executescript(script)


def test_each_change_of_a_mark_gives_a_new_outline_and_stamp(shelf, index):
    index.index("shelf")
    original, first = (shelf / "teas.csv").read_bytes(), outline_of(index.store)
    last = first
    for contents, kind, has_columns in [
        (None, "gone", True),
        (original, None, True),
        (b"\0\1", "unreadable", True),
        (None, "gone", True),
        (b"\0\1", "unreadable", True),
        (original, None, True),
        (b"tea,price\n", "empty", False),
        (None, "gone", False),
        (b"tea,price\n", "empty", False),
        (original, None, True),
    ]:
        (shelf / "teas.csv").unlink(missing_ok=True)
        if contents:
            (shelf / "teas.csv").write_bytes(contents)
        index.index("shelf")
        now = outline_of(index.store)
        assert kinds(index) == ({TEAS: kind} if kind else {})
        assert (TEAS in now.columns) == has_columns
        assert now is not last and now.stamp_of([TEAS]) != last.stamp_of([TEAS])
        assert now.stamp_of([CUPS]) == first.stamp_of([CUPS])
        index.index("shelf")
        assert outline_of(index.store) is (last := now)
    assert not stored_absences(index.store)


def test_an_emptied_table_is_marked_before_its_columns_go(shelf, index):
    index.index("shelf")
    (shelf / "teas.csv").write_text("tea,price\n")
    write, seen = index.write, []

    def one_by_one(writes):
        for one in writes:
            seen.append(kinds(index))
            write([one])

    index.write = one_by_one
    index.index("shelf")
    assert seen == [{TEAS: "empty"}] * 2


def test_a_table_that_never_had_values_is_not_marked(shelf, index):
    (shelf / "teas.csv").write_text("tea,price\n")
    (shelf / "cups.csv").write_bytes(b"\0\1")
    index.index("shelf")
    assert not stored_absences(index.store)


def test_a_named_file_is_marked_alone_or_among_others_and_never_pruned(cli, shelf, index):
    cli("index", TEAS, CUPS)
    (shelf / "teas.csv").unlink()
    assert cli("index", TEAS, CUPS, "--prune").status == 3
    assert kinds(index) == {TEAS: "gone"}
    (shelf / "cups.csv").unlink()
    assert "There is no file" in cli("index", CUPS, "--prune").error
    assert kinds(index) == {TEAS: "gone", CUPS: "gone"}
    (shelf / "cups.csv").write_bytes(b"\0\1")
    cli("index", CUPS)
    assert kinds(index) == {TEAS: "gone", CUPS: "unreadable"}


def test_the_last_files_of_a_folder_are_marked(shelf, index):
    index.index("shelf")
    for file in shelf.iterdir():
        file.unlink()
    with pytest.raises(InvalidInput, match="Found no table file"):
        index.index("shelf")
    assert kinds(index) == {TEAS: "gone", CUPS: "gone"}


def test_a_missing_folder_or_disk_marks_nothing(cli, shelf, lake, index):
    with pytest.MonkeyPatch.context() as mounted:
        mounted.setattr(sync, "mount_of", str)
        cli("index", "shelf")
    cli("index", "wildlife")
    shutil.rmtree(lake / "wildlife")
    (shelf / "teas.csv").unlink()
    for sources in (["shelf"], ["wildlife"], ["shelf", "wildlife"], [TEAS]):
        cli("index", *sources)
        assert not kinds(index), sources


def test_the_tables_of_a_closed_folder_are_unreadable(shelf, lake, index, monkeypatch):
    scandir = files.os.scandir

    def closed(path):  # No folder is closed to root, who may run the tests.
        if str(path).endswith("shelf"):
            raise PermissionError(13, "Permission denied")
        return scandir(path)

    index.index("shelf")
    with monkeypatch.context() as patched:
        patched.setattr(files.os, "scandir", closed)
        index.index("shelf")
        assert not kinds(index)
        index.index(".")
    assert kinds(index) == {TEAS: "unreadable", CUPS: "unreadable"}
    index.index("shelf")
    assert not kinds(index)


def test_tables_of_a_database_file_are_marked_one_by_one(shelf, index):
    made = (f"CREATE TABLE {name} AS SELECT 'x' AS v;" for name in ("a", "b", "c", "[d#1]"))
    run_in("shop.sqlite", "".join(made))
    index.index("shop.sqlite")
    run_in("shop.sqlite", 'ALTER TABLE "d#1" RENAME TO e; DELETE FROM b')
    index.index("shop.sqlite", exclude_tables=["c"])
    assert kinds(index) == {"shop.sqlite/d#1": "gone", "shop.sqlite/b": "empty"}
    assert index.index("shop.sqlite", exclude_tables=["c"], prune=True).unchanged_files == 1
    assert stored_absences(index.store).keys() == {"shop.sqlite/b"}
    (shelf.parent / "shop.sqlite").write_bytes(b"SQLite format 3\0" * 9)
    index.index("shop.sqlite")
    assert kinds(index) == {f"shop.sqlite/{name}": "unreadable" for name in "abce"}


def test_a_reason_never_quotes_a_cell(shelf, index):
    with duckdb.connect("d.duckdb") as file:
        file.execute("CREATE TABLE t AS SELECT '1' AS v; CREATE VIEW n AS SELECT v::INT v FROM t")
    index.index("d.duckdb", "shelf", views=True)
    with duckdb.connect("d.duckdb") as file:
        file.execute("INSERT INTO t VALUES ('hunter2')")
    (shelf / "teas.csv").write_bytes(b"\0\1")
    view, teas = index.index("d.duckdb", "shelf", views=True).skipped
    absent = outline_of(index.store).absent
    assert kinds(index) == {"d.duckdb/n": "unreadable", TEAS: "unreadable"}
    assert "hunter2" in view.reason and "hunter2" not in repr(absent)
    assert absent[TEAS].reason == teas.reason


@pytest.mark.parametrize("ending", ["prune", "delete", "write"])
def test_a_mark_ends_with_its_cause(shelf, index, ending):
    index.index("shelf")
    index.upsert(f"{TEAS}#mine", ["oolong"])
    (shelf / "teas.csv").unlink()
    index.index("shelf")
    index.write(tagging(stored_table(index.store, TEAS), ["old"]))
    assert kinds(index) == {TEAS: "gone"}
    if ending == "prune":
        index.index("shelf", prune=True)
    elif ending == "delete":
        index.write(Write(f"{TEAS}#{name}", None, "delete") for name in ("tea", "price", "mine"))
    else:
        index.upsert(f"{TEAS}#tea", ["rooibos"])
    assert not kinds(index)
    index.index("wildlife")
    assert not stored_absences(index.store)


def test_a_servers_tables_are_marked_unless_it_cannot_be_listed(postgresql, index):
    postgresql.run("".join(f"CREATE TABLE {name} AS SELECT 1 AS v;" for name in "abcd"))
    index.index(postgresql.url)
    postgresql.run("DROP TABLE a; ALTER TABLE b RENAME TO e; TRUNCATE c")

    def found():
        return {table.rpartition(".")[2]: kind for table, kind in kinds(index).items()}

    with pytest.raises(InvalidInput, match="PostgreSQL says"):
        index.index(f"{postgresql.url}?options=-c%20nonsense%3D1")
    assert not found()
    with pytest.raises(InvalidInput, match="has no table"):
        index.index(f"{postgresql.url}/a")
    assert found() == {"a": "gone"}
    index.index(postgresql.url)
    assert found() == {"a": "gone", "b": "gone", "c": "empty"}


def test_objects_are_marked_whether_named_or_listed(bucket, index):
    for name in "abc":
        bucket.put(f"{name}.csv", b"key\ny\n")
    index.index(bucket.url)
    for name in "ab":
        bucket.files.delete_file(f"{bucket.name}/{name}.csv")
    with pytest.raises(InvalidInput, match="Found no table"):
        index.index(f"{bucket.url}/a.csv")
    assert kinds(index) == {f"{bucket.url}/a.csv": "gone"}
    index.index(bucket.url)
    assert kinds(index) == {f"{bucket.url}/{name}.csv": "gone" for name in "ab"}


def test_watch_marks_and_unmarks(python, shelf, index):
    watcher = python("-m", "joinable", "index", "shelf", "--watch", "--watch-interval", 0.05)
    watcher.wait_for("Indexed 3 columns")
    (shelf / "teas.csv").rename("away")
    eventually(lambda: kinds(index) == {TEAS: "gone"})
    (shelf.parent / "away").rename(TEAS)
    eventually(lambda: not kinds(index))
    assert watcher.stop() == 0
