import io
import json

import pytest

from joinable.cli.options.reading import Reading
from joinable_index.errors import InvalidInput
from joinable_ingest.columns.builder import TableBuilder
from joinable_ingest.columns.spelling import Canonical
from joinable_ingest.formats.delimited import read_delimited, read_value_list
from joinable_ingest.formats.grid import grid_table
from joinable_ingest.tables import Dialect, read_tables


class Pipe(io.BytesIO):
    def seek(self, *_):
        raise io.UnsupportedOperation


def read(content, **dialect):
    data = content.encode() if isinstance(content, str) else content
    (table,) = read_delimited(Pipe(data), "t", Dialect(**dialect), ",")
    return table


def values_of(table):
    return {column.name: column.values for column in table.columns}


def column(cells, **dialect):
    table = grid_table([["x"], *([cell] for cell in cells)], "t", Dialect(**dialect))
    return table.columns[0].values, " ".join(table.warnings)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["12,5", "-0,50", "3", "NA"], ["12.5", "-0.5", "3", "NA"]),
        (["1.234,5", "1.000"], ["1234.5", "1000"]),
        (["1,234.50", "1,000"], ["1234.5", "1000"]),
        (["1.234.567", "2.000"], ["1234567", "2000"]),
        (["1\u00a0234,5", "12\u202f000", "\u22127,25"], ["1234.5", "12000", "-7.25"]),
        (["1'234.5", "1\u2019000"], ["1234.5", "1000"]),
        (["24.03.2021", "1.4.2021"], ["2021-03-24", "2021-04-01"]),
        (["03/24/2021", "4/1/2021", "-"], ["2021-03-24", "2021-04-01", "-"]),
        (["3/24/2021 2:30 PM", "3/25/2021 12:00 AM"], ["2021-03-24T14:30:00", "2021-03-25"]),
        (["2021/03/04", "5 Mar 2021", "March 6, 2021"], ["2021-03-04", "2021-03-05", "2021-03-06"]),
    ],
)
def test_a_column_that_shows_its_convention_is_respelled_without_a_warning(cells, expected):
    assert column(cells) == (set(expected), "")


@pytest.mark.parametrize(
    "cells",
    [
        ["007", "012", "12345678901234567890123"],
        ["1.2.3", "1.2.10", "2.0.1"],
        ["192.168.100.200", "172.217.168.238"],
        ["1,2", "1,2,3", "4"],
        ["912 345 678", "600 100 200"],
        ["01,5", "02,5"],
        ["20-45-77", "40-11-62"],
        ["1,5", "room 12", "room 13"],
    ],
)
def test_what_only_looks_like_numbers_or_dates_is_left_alone(cells):
    assert column(cells) == (set(cells), "")


@pytest.mark.parametrize(
    ("cell", "guess", "option", "choice", "settled"),
    [
        ("03/04/2021", "03/04/2021", "dates", "mdy", "2021-03-04"),
        ("03.04.2021", "2021-04-03", "dates", "mdy", "2021-03-04"),
        ("3/24/21", "2021-03-24", "dates", "mdy", "2021-03-24"),
        ("20.04.01", "20.04.01", "dates", "dmy", "2001-04-20"),
        ("1,234", "1234", "decimal", "comma", "1.234"),
        ("1.234", "1.234", "decimal", "comma", "1234"),
        ("1,2", "1,2", "decimal", "comma", "1.2"),
        ("1,2", "1,2", "decimal", "point", "1,2"),
    ],
)
def test_a_doubt_names_the_option_that_settles_it(cell, guess, option, choice, settled):
    values, warning = column([cell])
    assert values == {guess}
    assert f"--{option} {choice}" in warning
    assert column([cell], **{option: choice}) == ({settled}, "")


def test_dates_in_both_orders_are_left_as_written_with_a_warning():
    values, warning = column(["24/03/2021", "03/24/2021"])
    assert values == {"24/03/2021", "03/24/2021"}
    assert "one order" in warning


def test_other_columns_settle_a_doubt():
    table = read("a|b|c|d\n1.234|7,25|03/04/2021|24/04/2021\n")
    assert (values_of(table)["a"], values_of(table)["c"]) == ({"1234"}, {"2021-04-03"})
    assert table.warnings == []


def test_typed_cells_are_never_reread():
    builder = TableBuilder(Dialect(decimal="comma"))
    cells = [Canonical("1.234")] * 2, ["1.234", ""]
    builder.add_rows(builder.named(["typed", "text"]), cells, has_types=False)
    table = builder.table("t")
    assert values_of(table) == {"typed": {"1.234"}, "text": {"1234"}}
    assert [write.labels.unique for write in table.writes()] == [False, True]
    mixed = grid_table([["x"], [Canonical("1.234")], ["7,25"]], "t", Dialect())
    assert values_of(mixed) == {"x": {"1.234", "7.25"}}


@pytest.mark.parametrize(
    "title", ["Annual report\n", "Annual report;\n;\n", "Sales, by town\nMade in May\n\n"]
)
def test_a_title_is_passed_over_with_a_warning(title):
    table = read(title + "town;sold\nOslo;7,5\nBern;8,25\n")
    assert values_of(table) == {"town": {"Oslo", "Bern"}, "sold": {"7.5", "8.25"}}
    assert "--header" in table.warnings[0]


def test_a_first_row_of_data_is_kept_as_data():
    table = read("Oslo,17\nBern,4\n")
    assert values_of(table) == {"column 1": {"Oslo", "Bern"}, "column 2": {"17", "4"}}
    assert "--header 1" in table.warnings[0]


@pytest.mark.parametrize("header", ["land,1990,2000", "land,1,2,3", "0,1,2", ",a", "land,,n"])
def test_years_positions_and_blanks_can_be_a_header(header):
    table = read(f"{header}\n" + "Peru" + ",17" * header.count(",") + "\n")
    assert (table.rows, table.warnings) == (1, [])


def test_a_given_header_row_is_obeyed():
    assert values_of(read("a\nb\nc\n", header=2)) == {"b": {"c"}}
    assert values_of(read("a\nb\n", header=0)) == {"column 1": {"a", "b"}}
    with pytest.raises(InvalidInput, match="smaller --header"):
        read("a\nb\n", header=3)


def test_one_column_keeps_its_commas():
    assert values_of(read("who\nDoe, Jo\nRoe, Al\n")) == {"who": {"Doe, Jo", "Roe, Al"}}
    assert values_of(read("price\n7,5\n0,25\n")) == {"price": {"7.5", "0.25"}}


def test_a_list_of_values_has_no_header_and_no_delimiter():
    (table,) = read_value_list(Pipe(b'a,b\r\n\n"c\n'), "-", Dialect())
    assert (values_of(table), table.rows) == ({"value": {"a,b", '"c'}}, 2)


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1252", "Tromsø Zürich Besançon Málaga"),
        ("cp1250", "Łódź Białystok Wrocław Gdańsk Częstochowa Elbląg Słupsk Poznań"),
        ("cp1251", "Москва Новосибирск Екатеринбург Казань Самара Ростов Воронеж"),
        ("cp932", "東京都 大阪府 さいたま市 北海道 つくば市 名古屋市 いわき市"),
    ],
)
def test_a_legacy_code_page_is_guessed_with_a_warning(encoding, words):
    table = read("\n".join(["town", *words.split()]).encode(encoding))
    assert values_of(table) == {"town": set(words.split())}
    assert "--encoding" in table.warnings[0]


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf16_needs_no_mark(encoding):
    assert values_of(read("town\nTromsø\n".encode(encoding))) == {"town": {"Tromsø"}}


def test_the_options_become_a_dialect_or_a_clear_error():
    given = Reading(delimiter="tab", header="none", dates="dmy", decimal="comma")
    assert given.dialect() == Dialect(None, "\t", "dmy", "comma", 0)
    for option in ("header", "dates", "decimal"):
        with pytest.raises(InvalidInput, match=option):
            Reading(**{option: "first"}).dialect()


def test_the_csvw_files_give_their_expected_cells(data):
    iso = {"10/18/2010": "2010-10-18", "6/2/2010": "2010-06-02"}
    answers = list((data / "csv-formats/csvw").glob("*.json"))
    assert answers
    for answer in answers:
        (described,) = json.loads(answer.read_text(encoding="utf-8"))["tables"]
        expected = {}
        for row in described["row"]:
            for name, cell in row["describes"][0].items():
                expected.setdefault(name, set()).add(iso.get(cell, cell))
        (table,) = read_tables(answer.with_name(described["url"].rpartition("/")[2]))
        assert values_of(table) == expected, answer.name
