import csv
import io
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from joinable_index import limits
from joinable_index.errors import InvalidInput
from joinable_ingest.tables import Dialect, Unreadable, read_tables

TOWNS = "town,code\nTromsø,007\nBern,NA\n"
TOWN_VALUES = {"town": {"Tromsø", "Bern"}, "code": {"007", "NA"}}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")

    def read(content, name="t.csv", **dialect):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        (table,) = read_tables(folder / name, root=folder, dialect=Dialect(**dialect))
        return table

    return read


def values_of(table):
    return {column.name: column.values for column in table.columns}


def test_a_column_has_an_id_its_distinct_values_and_its_filled_rows(read):
    table = read("a,b\nx,1\n x ,\ny, \n")
    assert table.rows == 3
    assert [(c.id, c.values, c.rows) for c in table.columns] == [
        ("t.csv#a", {"x", "y"}, 3),
        ("t.csv#b", {"1"}, 1),
    ]


@pytest.mark.parametrize(
    "content",
    [
        TOWNS,
        TOWNS.rstrip(),
        TOWNS.encode("utf-8-sig"),
        TOWNS.encode("utf-16"),
        TOWNS.encode("utf-32"),
        TOWNS.replace("\n", "\r\n"),
        TOWNS.replace("\n", "\r"),
        TOWNS.replace(",", ";"),
        TOWNS.replace(",", "\t"),
        TOWNS.replace(",", "|"),
        "sep=:\n" + TOWNS.replace(",", ":"),
        "\n,\n" + TOWNS.replace("\n", "\n\n , \n"),
        '"town", "code"\n"Tromsø", "007"\n"Bern", "NA"\n',
    ],
)
def test_the_same_table_saved_another_way_gives_the_same_values(read, content):
    table = read(content)
    assert (values_of(table), table.rows, table.warnings) == (TOWN_VALUES, 2, [])


def test_bytes_that_are_not_utf8_are_read_as_windows_1252_with_a_warning(read):
    table = read(b"town\n" + b"Bern\n" * 30_000 + "Łódź\n".encode() + b"Troms\xf8\n")
    assert values_of(table) == {"town": {"Bern", "Łódź", "Tromsø"}}
    assert "--encoding" in table.warnings[0]


def test_a_given_encoding_and_delimiter_are_used(read):
    table = read("город:код\nОмск:55\n".encode("cp1251"), encoding="cp1251", delimiter=":")
    assert (values_of(table), table.warnings) == ({"город": {"Омск"}, "код": {"55"}}, [])


def test_decimal_commas_do_not_hide_a_semicolon(read):
    assert values_of(read("item;price, net\ntea;1,50\nbun;2\n"))["price, net"] == {"1.5", "2"}


def test_a_single_column_is_not_split_on_what_its_cells_hold(read):
    assert values_of(read("tags\na;b\nc|d\n")) == {"tags": {"a;b", "c|d"}}


def test_empty_columns_are_left_out(read):
    table = read("a,b,c\n1, \n")
    assert (list(values_of(table)), table.empty) == (["a"], ["b", "c"])


def test_blank_and_repeated_headers_get_names_of_their_own(read):
    table = read("a,,a,a (2)\n1,2,3,4\n")
    assert values_of(table) == {"a": {"1"}, "column 2": {"2"}, "a (3)": {"3"}, "a (2)": {"4"}}


def test_ragged_rows_lose_no_cell(read):
    table = read("a,b\n1\n2,3,4\n")
    assert values_of(table) == {"a": {"1", "2"}, "b": {"3"}, "column 3": {"4"}}
    assert "more cells than the header" in table.warnings[0]


def test_every_batch_of_a_long_file_counts(read):
    table = read("n,parity\n" + "".join(f"{n},{n % 2}\n" for n in range(50_000)))
    assert [(len(c.values), c.rows) for c in table.columns] == [(50_000, 50_000), (2, 50_000)]


@pytest.mark.parametrize(
    ("content", "dialect", "reason"),
    [
        (b"", {}, "empty"),
        (b"ELF\2\1\0\0", {}, "not plain text"),
        (b'a,b\n1,2\n3,"open\n4,5\n', {}, "line 3 never closes"),
        (b"a\n\xff\n", {"encoding": "utf-8"}, "not valid utf-8"),
        pytest.param(b"a\n" + b"x" * (limits.VALUE_CHARS + 1), {}, "1,000,000", id="long"),
        pytest.param(b"a\n" + b"x" * (3 * limits.VALUE_CHARS), {}, "1,000,000", id="longer"),
        pytest.param(b"a" * 3_000 + b"\n1", {}, "2,048", id="long header"),
    ],
)
def test_an_unreadable_file_is_named_with_the_reason(read, content, dialect, reason):
    with pytest.raises(Unreadable, match=rf"t\.csv: .*{reason}"):
        read(content, **dialect)


@pytest.mark.parametrize(
    "dialect", [{"encoding": "klingon"}, {"encoding": "hex"}, {"delimiter": "::"}]
)
def test_an_impossible_dialect_is_refused(dialect):
    with pytest.raises(InvalidInput, match=next(iter(dialect))):
        Dialect(**dialect)


def test_choosing_a_column_forgives_case_and_spaces_but_never_guesses(read):
    table = read("Home Port,id,ID,notes\nx,1,2,\n")
    assert table.column(" homeport").name == "Home Port"
    assert table.column("ID").values == {"2"}
    with pytest.raises(InvalidInput, match=r"one of: 'id', 'ID'\.$"):
        table.column("Id")
    with pytest.raises(InvalidInput, match="has no values"):
        table.column("notes")


cells = st.text(alphabet="aé0 ,;|\t\"'\n", max_size=6)


@given(st.lists(st.tuples(cells, cells, cells)), st.sampled_from(",;|\t"))
def test_whatever_a_csv_writer_saves_is_read_back(read, rows, delimiter):
    saved = io.StringIO()
    csv.writer(saved, delimiter=delimiter).writerows(["abc", *rows])
    expected = {name: {row[n].strip() for row in rows} - {""} for n, name in enumerate("abc")}
    assert values_of(read(saved.getvalue())) == {k: v for k, v in expected.items() if v}


def test_the_csv_spectrum_files_give_their_expected_cells(data):
    files = list((data / "csv-formats/csv-spectrum").rglob("*.csv"))
    assert files
    for file in files:
        (answer,) = (data / "csv-formats/csv-spectrum").rglob(f"{file.stem}.json")
        rows = json.loads(answer.read_text(encoding="utf-8"))
        expected = {
            name: {row[name].replace("\r\n", "\n").strip() for row in rows} - {""}
            for name in rows[0]
        }
        (table,) = read_tables(file)
        assert values_of(table) == {k: v for k, v in expected.items() if v}, file.name
