import io
import os

import pytest

from joinable_ingest.tables import Unreadable, find_files, read_tables, table_name


@pytest.fixture
def lake(tmp_path, monkeypatch):
    for name in ["b.csv", "a/z.TSV", "a/notes.txt", ".git/x.csv", "a/._z.tsv", "~$b.xlsx"]:
        (tmp_path / "lake" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "lake" / name).write_text("n\n1\n")
    monkeypatch.chdir(tmp_path)
    return tmp_path.resolve() / "lake"


def test_a_folder_is_walked_past_hidden_and_other_files(lake):
    assert [table.name for table in read_tables(lake, root=lake)] == ["b.csv", "a/z.TSV"]


def test_a_hidden_folder_is_read_when_it_is_named(lake):
    assert [table.name for table in read_tables(lake / ".git")] == ["lake/.git/x.csv"]


def test_a_file_reached_twice_is_found_once(lake):
    assert len(find_files([lake, "lake/a/../b.csv", "lake/a"])) == 2


def test_a_table_is_named_below_the_root_and_absolutely_outside_it(lake):
    assert table_name("./lake/a/../b.csv") == table_name(lake / "b.csv") == "lake/b.csv"
    assert table_name("lake/b.csv", root="lake") == "b.csv"
    assert table_name("lake/b.csv", root="lake/a") == f"{lake}/b.csv"


def test_a_linked_folder_keeps_its_name_below_the_root_and_a_loop_ends(lake):
    (lake / "a/up").symlink_to(lake)
    assert table_name(lake / "a/up/b.csv", root=lake / "a") == "up/b.csv"
    assert len(find_files([lake])) == 2


def test_unreadable_files_are_reported_and_the_rest_is_read(lake):
    (lake / "a/broken.csv").symlink_to("nowhere")
    os.mkfifo(lake / "a/pipe.csv")
    errors = []
    assert len(list(read_tables(lake, on_error=errors.append))) == 2
    assert [error.path.name for error in errors] == ["broken.csv", "pipe.csv"]


def test_without_a_handler_an_unreadable_file_raises(lake):
    with pytest.raises(Unreadable, match=r"no\.csv: No such"):
        list(read_tables(lake / "no.csv"))


def test_a_dash_is_a_list_of_values_on_standard_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(b"Oslo\r\nBonn, DE\n\n")))
    (table,) = read_tables("-")
    assert table.columns[0].id == "stdin#value"
    assert table.columns[0].values == {"Oslo", "Bonn, DE"}
