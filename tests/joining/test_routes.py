"""`join` works out columns, steps and bridges, and takes its printed route back."""

import json
import shlex
from random import Random

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import joinable
from joinable_index.keys.steps import KeyStep
from joinable_query.model.route import Bridge, Operand, Pair, Piece
from lands import CODE_OF, CODES, NAMES, OLD_NAMES, YEARS, figure, lake, series, survey
from shop import columns, draws, rows_of, save_csv, save_sqlite, shop, words

WITH_OLD = [*OLD_NAMES, *NAMES[5:], "Atlantis"]


def expected(name, table, codes=CODES):
    known = CODE_OF | OLD_NAMES
    return [
        figure(name, known[land], year) if known.get(land) in codes else None
        for land, year, _ in rows_of(table)
    ]


def joined(index, folder, tables, *more, **options):
    """The result, once the report's route has given the very same."""
    paths = [str(save_csv(folder, tables) / f"{name}.csv") for name in tables]
    ends = paths[0], [*paths[1:], *more]
    result, report = index.join(*ends, **options), index.join_report(*ends, **options)
    assert index.join(*ends, **options | {"on": report.on}) == result
    return result.to_pydict(), report


def test_names_reach_codes_through_a_bridge_and_further_ones_fill_its_gaps(stocked, folder):
    rows, report = joined(stocked, folder, {"mine": survey(WITH_OLD)}, "income", match_column=True)
    assert rows["income"] == expected("income", survey(WITH_OLD))
    assert report.on == [
        "Country=geo via lands.csv(name,code) via aliases.csv(alias,iso)",
        "Year=time",
    ]
    assert [(one.table, one.rows) for one in report.bridges] == [
        ("lands.csv", 460),
        ("aliases.csv", 20),
    ]
    assert [(one.value, one.rows) for one in report.unmatched] == [("Atlantis", 4)]
    assert list(dict.fromkeys(rows["income.match"])) == ["via aliases", "via lands", "no match"]
    assert "name" not in rows
    assert (report.link.sql, "crosses a bridge" in report.link.no_sql) == (None, True)


def test_a_route_with_its_bridges_uses_no_others(stocked, folder):
    on = ["Country=geo via lands(name,code)", "Year=time"]
    _, report = joined(stocked, folder, {"mine": survey(WITH_OLD)}, "income", on=on)
    assert report.orphans == 4 * 6


def test_pairs_without_their_bridge_get_one(stocked, folder):
    on = ["country=geo", "year=time"]
    rows, _ = joined(stocked, folder, {"mine": survey(WITH_OLD)}, "income", on=on)
    assert rows["income"] == expected("income", survey(WITH_OLD))


def test_a_further_bridge_may_lead_to_other_codes_that_the_first_has_too(index, folder):
    tables, numbers = lake(), [f"n{code}{at}" for at, code in enumerate(CODES)]
    tables["lands"]["number"] = numbers
    tables["aliases"]["iso"] = numbers[:20]
    index.index(save_csv(folder / "lake", tables), root=folder / "lake")
    rows, report = joined(index, folder, {"mine": survey(WITH_OLD)}, "income")
    assert rows["income"] == expected("income", survey(WITH_OLD))
    assert report.on[0].endswith("via aliases.csv(alias,iso) then lands.csv(number,code)")


def test_accents_that_a_bridge_lacks_are_dropped(stocked, folder):
    mine = survey([name.replace("e", "é") if at < 30 else name for at, name in enumerate(NAMES)])
    assert joined(stocked, folder, {"mine": mine}, "income")[0]["income"] == expected(
        "income", survey()
    )


def test_a_list_with_other_codes_of_the_same_shape_is_no_bridge(index, folder):
    """Its first twenty lands have each other's codes, as two sports bodies' lists may."""
    tables = lake()
    del tables["aliases"]
    tables["teams"] = {"team": [*OLD_NAMES, *NAMES[5:]], "tag": [*CODES[19::-1], *CODES[20:]]}
    tables["teams"]["team"][60:] = words(60, "clubs")
    index.index(save_csv(folder / "lake", tables), root=folder / "lake")
    rows, _ = joined(index, folder, {"mine": survey(WITH_OLD)}, "income")
    assert rows["income"] == expected("income", survey(WITH_OLD), CODES[5:])


def test_bridges_that_differ_on_a_name_are_not_used(stocked, folder):
    rival = {"alias": [*OLD_NAMES, *NAMES[5:20]], "iso": [*CODES[4::-1], *CODES[5:20]]}
    stocked.index(save_csv(folder / "more", {"rival": rival}))
    rows, _ = joined(stocked, folder, {"mine": survey(WITH_OLD)}, "income")
    assert rows["income"] == expected("income", survey(WITH_OLD), CODES[5:])


def test_a_name_that_a_bridge_has_twice_gets_no_parent(index, folder):
    tables = {"lands": {"code": CODES, "name": [NAMES[1], *NAMES[1:]]}, "income": lake()["income"]}
    index.index(save_csv(folder / "lake", tables))
    with pytest.warns(RuntimeWarning, match="4 rows fitted several"):
        rows, _ = joined(index, folder, {"mine": survey()}, "income")
    assert rows["income"] == expected("income", survey(), CODES[2:])


def test_a_file_can_be_named_as_the_bridge_with_no_index(folder, cli, monkeypatch):
    monkeypatch.chdir(save_csv(folder, lake() | {"mine": survey()}))
    on = "--on", "Country=geo via lands.csv(name,code)", "--on", "Year=time"
    assert "480 of 480 rows" in cli("join", "mine.csv", "income.csv", *on).out
    assert (
        "never overwritten" in cli("join", "mine.csv", "income.csv", *on, "--out", "lands.csv").err
    )


def test_a_figure_of_one_year_is_not_given_to_the_others(stocked, folder):
    stocked.index(save_csv(folder / "more", {"census": series("census", CODES, [2003])}))
    rows, report = joined(stocked, folder, {"mine": survey()}, "census")
    assert report.matched == len(NAMES)
    assert {year for year, cell in zip(rows["Year"], rows["census"], strict=True) if cell} == {
        "2003"
    }


def test_names_of_which_nine_in_ten_match_are_joined(index, folder):
    names = [*NAMES[:109], *map(str.title, words(11, "others"))]
    tables = {"polls": {"place": names}, "lands": {"label": NAMES, "area": range(120)}}
    rows, _ = joined(index, folder, tables)
    assert rows["area"] == [*map(str, range(109)), *[None] * 11]


COUNTIES = [(state, county) for state in (1, 4, 12, 36, 48) for county in range(1, 120, 2)]


@pytest.mark.parametrize("widths", [(2, 3), (1, 1)])
@pytest.mark.parametrize("is_child_split", [True, False])
def test_a_code_in_two_columns_meets_the_whole_code(index, folder, widths, is_child_split):
    parts = [(f"{s:0{widths[0]}}", f"{c:0{widths[1]}}", f"{s}.{c}") for s, c in COUNTIES]
    tables = {
        "jobless": columns(parts, "state_fips", "county_fips", "rate"),
        "counties": columns([(f"{s:02}{c:03}", f"{s}.{c}") for s, c in COUNTIES], "fips", "size"),
    }
    rows, _ = joined(index, folder, tables if is_child_split else dict(reversed(tables.items())))
    assert rows["rate"] == rows["size"]


def test_telephone_numbers_meet_by_their_digits(index, folder):
    numbers = [(201 + 7 * n, 100 + n) for n in range(90)]
    tables = {
        "calls": {"caller": [f"{a}/555.{b:04}" for a, b in numbers], "n": range(90)},
        "members": {"tel": [f"+1 ({a}) 555-{b:04}" for a, b in numbers], "age": range(90)},
    }
    rows, report = joined(index, folder, tables, on="caller=tel")
    assert (rows["age"], report.on) == (rows["n"], ["caller|digits=tel|digits|drop-prefix:1"])


@pytest.mark.parametrize("ending", ["-1234", "1234"])
def test_a_few_longer_postcodes_are_cut_to_the_parents(index, folder, ending):
    zips = [str(one) for one in Random(0).sample(range(97_001, 97_920), 150)]
    own = draws(zips, 600)
    gifts = [one + ending * (at % 30 == 0) for at, one in enumerate(own)]
    rows, _ = joined(index, folder, {"gifts": {"zip": gifts}, "zips": {"zip": zips}})
    assert rows["zips.zip"] == own


@pytest.mark.parametrize("slips", [["7"], ["7", "1", "5"], ["-12345"], [" or 97002"], ["12", "34"]])
def test_a_malformed_postcode_is_not_cut_with_the_longer_ones(index, folder, slips):
    zips = [str(one) for one in Random(0).sample(range(90_001, 97_920), 150)]
    longer = [one + ("-1234", "1234", "-0007 ")[at % 3] for at, one in enumerate(zips[:30])]
    malformed = [one + slip for one, slip in zip(zips[40:], slips, strict=False)]
    tables = {"gifts": {"zip": (zips + longer + malformed) * 2}, "zips": {"zip": zips}}
    rows, _ = joined(index, folder, tables)
    assert rows["zips.zip"] == (zips + zips[:30] + [None] * len(slips)) * 2


def test_the_finer_codes_of_a_hierarchy_are_cut_to_the_parents(index, folder):
    trades = [str(one) for one in Random(0).sample(range(1_000, 9_999), 80)]
    firms = [f"{one}{n}1" for one in trades for n in range(3)]
    tables = {"firms": {"trade": [*firms, trades[0] + "123456"]}, "trades": {"trade": trades}}
    rows, _ = joined(index, folder, tables, on="trade=trade")
    assert rows["trades.trade"] == [*(one[:4] for one in firms), None]


def test_a_longer_number_is_not_cut_to_fit_serial_ids(index, folder):
    ids = [*range(1_000, 2_000), *range(15_000, 15_020)]
    tables = {"sales": {"buyer_id": ids * 2}, "buyers": {"buyer_id": range(1_000, 2_000)}}
    assert joined(index, folder, tables)[1].orphans == 40


def test_tables_that_share_only_row_numbers_and_years_are_not_joined(index, folder):
    years = [*YEARS] * 10
    tables = {
        "cats": {"id": range(1, 121), "year": years, "name": words(120, 1)},
        "ships": {"id": range(1, 121), "year": years, "name": words(120, 2)},
    }
    with pytest.raises(joinable.InvalidInput, match="leads from cats to ships"):
        joined(index, folder, tables)


def test_two_columns_that_cross_a_bridge_alike_must_be_chosen_between(stocked, folder):
    trade = {"seller": draws(NAMES, 300), "buyer": draws(NAMES, 300, 1), "year": draws(YEARS, 300)}
    with pytest.raises(joinable.InvalidInput, match=r"Several links .*seller=geo.*|buyer=geo"):
        joined(stocked, folder, {"trade": trade}, "income")
    rows, _ = joined(stocked, folder, {"trade": trade}, "income", on=["buyer", "year"])
    assert rows["geo"] == [CODE_OF[name].lower() for name in trade["buyer"]]


def test_several_parents_make_one_wide_table(stocked, folder):
    rows, report = joined(stocked, folder, {"mine": survey()}, "income", "rainfall", "world")
    assert list(rows) == ["Country", "Year", "score", "income", "rainfall", "warming"]
    assert rows["rainfall"] == expected("rainfall", survey(), CODES[:90])
    assert [one.matched for one in report.parents] == [480, 360, 480]


def test_a_parent_may_be_that_of_another_parent(index, folder):
    index.index(save_csv(folder, tables := shop()))
    ends = "order_lines", ["orders", "customers"]
    result = index.join(*ends, columns=["customer_id", "customers.id"])
    assert result["id"] == result["customer_id"]
    assert (result.num_rows, result["id"].null_count) == (len(rows_of(tables["order_lines"])), 0)
    on = index.join_report(*ends).on
    assert "orders.customer_id=customers.id" in on
    assert index.join(*ends, columns="customer_id,customers.id", on=on) == result


def test_columns_of_one_name_get_short_labels(index, folder):
    name = "ddf--datapoints--{}--by--geo--time".format
    tables = {"mine": {"geo": CODES}}
    tables |= {name(one): {"geo": CODES, "value": words(120, one)} for one in ("income", "rain")}
    assert list(joined(index, folder, tables)[0]) == ["geo", "income.value", "rain.value"]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"columns": "incom"}, "no column 'incom'. The nearest: 'income'"),
        ({"only": "time"}, "COLUMN=VALUE"),
        ({"only": "time=1999"}, "No row of .*income.csv has '1999' in 'time'.*'2011'"),
        ({"only": {"when": 2003}}, "no column 'when'"),
        ({"on": "Country=geo via lands(name)"}, "is no pair of columns"),
        ({"on": "Country=geo via lands(nom,code)"}, "lands.csv has no column 'nom'"),
        ({"on": "Country=geo via nowhere(name,code)"}, "No table has the name"),
        ({"on": "Country|shout=geo"}, "There is no step 'shout'"),
        ({"on": "Contry=geo"}, "column 'Contry'. The nearest: 'Country'"),
        ({"on": 3}, "--on takes a text"),
        ({"ambiguous": "last"}, "none, first or all"),
    ],
)
def test_a_wrong_option_is_refused_by_its_cause(stocked, options, said):
    with pytest.raises(joinable.InvalidInput, match=said):
        stocked.join(pa.table(survey()), "income", **options)


def test_the_printed_route_runs_whatever_the_columns_are_called(folder, cli, monkeypatch):
    names = ['land (short), via "x"', "a+b=c"]
    tables = {
        "mine": {names[0]: NAMES, names[1]: draws(YEARS, 120)},
        "theirs": columns([(n, y, figure("x", n, y)) for n in NAMES for y in YEARS], *names, "x"),
    }
    monkeypatch.chdir(save_csv(folder, tables))
    said = cli("join", "mine.csv", "theirs.csv").out
    [route] = (line.partition(": ")[2] for line in said.splitlines() if "route again" in line)
    again = json.loads(cli("join", "mine.csv", "theirs.csv", *shlex.split(route), "--json").out)
    assert (again["matched"], again["link"]["child_columns"]) == (120, names)


_names = st.text('ab via=|+(),"\\:.\n', min_size=1, max_size=8)
_steps = st.sampled_from(
    [KeyStep("digits"), KeyStep("head", "5"), KeyStep("drop-punctuation", "(+ ")]
)
_pieces = st.builds(Piece, _names, st.lists(_steps, max_size=2).map(tuple))
_operands = st.builds(Operand, st.lists(_pieces, min_size=1, max_size=2).map(tuple))
_last = st.builds(Bridge, _names, _names, _names, st.none())
_bridges = st.lists(st.builds(Bridge, _names, _names, _names, st.none() | _last), max_size=2).map(
    tuple
)


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.builds(Pair, _operands, _operands, _bridges, _bridges))
def test_any_pair_is_read_back_as_it_was_written(pair):
    pair = pair if pair.bridges else Pair(pair.child, pair.parent)
    assert Pair.parsed(str(pair)) == pair


def test_similar_names_are_matched_only_on_request_and_with_a_confidence(stocked, folder):
    long = [
        f"{name} {other.title()} Islands" for name, other in zip(NAMES, words(120), strict=True)
    ]
    stocked.index(save_csv(folder / "more", {"isles": {"code": CODES, "title": long}}))
    names = [long[0].replace(" Islands", " Ilsands"), "Atlantis", *long[2:]]
    assert joined(stocked, folder, {"mine": survey(names)}, "income")[1].orphans == 8
    rows, report = joined(stocked, folder, {"mine": survey(names)}, "income", fuzzy=True)
    assert rows["income"] == expected("income", survey([NAMES[0], "Atlantis", *NAMES[2:]]))
    assert (report.similar, rows["income.match"][:12:4]) == (
        4,
        ["similar name", "no match", "via isles"],
    )
    first, *others = rows["income.confidence"][:12:4]
    assert (0.5 < first < 1, others) == (True, [None, 1])


def test_a_mapping_serves_a_bridged_column_of_a_longer_key(stocked, folder):
    (folder / "pairs.csv").write_text(f"value,partner\nAtlantis,{NAMES[0]}\nMu,{CODES[1]}\n")
    mine = survey(["Atlantis", "Mu", *NAMES[2:]])
    rows, report = joined(stocked, folder, {"mine": mine}, "income", mapping="pairs.csv")
    assert (rows["income"], report.mapped) == (expected("income", survey()), 8)


def test_a_table_of_a_database_that_was_indexed_by_its_url_is_a_parent(index, folder):
    url = f"sqlite:///{save_sqlite(folder / 'lands.db', lake())}"
    index.index(url)
    parent = index.describe("lands")[0].table
    assert index.join_report(pa.table({"land": NAMES}), parent).matched == len(NAMES)


def test_of_two_kinds_of_code_the_one_that_fits_the_parent_is_taken(index, folder):
    """The sports body's list has more of the names, and some lands under each other's codes."""
    swapped = [*CODES[9::-1], *CODES[10:110], *(code.lower() + "x" for code in CODES[110:])]
    tables = {
        "standard": {"name": NAMES[:100], "geo": CODES[:100]},
        "sports": {"name": NAMES, "tag": swapped},
        "income": lake()["income"],
    }
    index.index(save_csv(folder / "lake", tables))
    rows, _ = joined(index, folder, {"mine": survey()}, "income")
    assert rows["income"] == expected("income", survey(), CODES[:100])


def test_two_kinds_of_code_that_fit_alike_must_be_chosen_between(index, folder):
    lands = {"name": NAMES, "one": CODES, "two": [*CODES[9::-1], *CODES[10:]]}
    index.index(save_csv(folder / "lake", {"lands": lands, "income": lake()["income"]}))
    with pytest.raises(joinable.InvalidInput, match=r"Several links .*\(name,one\).*\(name,two\)"):
        joined(index, folder, {"mine": survey()}, "income")


def test_a_fact_that_happens_to_be_unique_is_no_bridges_end(index, folder):
    towns = [word.title() for word in words(120, "capitals")]
    tables = {"lands": {"name": NAMES, "capital": towns}, "ports": {"city": towns, "n": range(120)}}
    index.index(save_csv(folder / "lake", tables))
    with pytest.raises(joinable.InvalidInput, match="No link leads"):
        joined(index, folder, {"mine": survey()}, "ports")


@pytest.mark.parametrize("stray", ["NA", 1001])
def test_a_stray_cell_does_not_hide_a_code_in_two_columns(index, folder, stray):
    tables = {
        "jobless": columns([*COUNTIES, (1, stray)], "state", "county"),
        "counties": {"fips": [f"{s:02}{c:03}" for s, c in COUNTIES], "name": words(300)},
    }
    assert joined(index, folder, tables)[1].matched == len(COUNTIES)


def test_a_few_keys_that_repeat_in_capitals_do_not_make_case_count_for_all(index):
    towns = pa.table({"town": [*NAMES[:30], NAMES[0].upper(), NAMES[1].upper()], "n": range(32)})
    mine = pa.table({"town": [*map(str.lower, NAMES[2:22]), NAMES[22].upper(), *NAMES[23:30]]})
    assert index.join(mine, towns)["n"].to_pylist() == [*range(2, 30)]


def test_tables_and_keys_without_values_are_refused_as_such(stocked):
    mine = pa.table(survey() | {"note": [None] * 480})
    with pytest.raises(joinable.InvalidInput, match="The child has no rows with values"):
        stocked.join(mine[:0], "income")
    with pytest.raises(joinable.InvalidInput, match="'note' is empty in every row"):
        stocked.join(mine, "income", on="note")


def test_a_name_on_which_the_first_bridge_and_a_further_one_differ_gets_no_parent(index, folder):
    tables = lake()
    tables["aliases"] = {"alias": [*OLD_NAMES, *NAMES[5:60]], "iso": [*CODES[:59], CODES[100]]}
    index.index(save_csv(folder / "lake", tables))
    with pytest.warns(RuntimeWarning, match="4 rows fitted several"):
        rows, _ = joined(index, folder, {"mine": survey(WITH_OLD)}, "income")
    assert rows["income"] == expected("income", survey(WITH_OLD), CODES[:59] + CODES[60:])


def word_lists(index, folder, dissenting, agreeing, other):
    """The first list has every word. Those that dissent mean `other` by the first one."""
    tables = {"first": {"word": NAMES, "concept_id": CODES}}
    for at in range(dissenting + agreeing):
        codes = [other if at < dissenting else CODES[0], *CODES[1:30]]
        tables[f"list{at}"] = {"word": NAMES[:30], "concept_id": codes}
    tables["ages"] = {"concept_id": CODES, "age": range(120)}
    index.index(save_csv(folder / "lake", tables), root=folder / "lake")
    return joined(index, folder, {"mine": {"word": NAMES}}, "ages", match_column=True)


@pytest.mark.parametrize("other", [CODES[100], "QQQ"])
@pytest.mark.parametrize("agreeing", [0, 2])
def test_a_name_that_a_list_outside_the_route_disputes_gets_no_parent(
    index, folder, agreeing, other
):
    with pytest.warns(RuntimeWarning, match="1 rows fitted several"):
        rows, report = word_lists(index, folder, 1, agreeing, other)
    assert rows["age"] == [None, *map(str, range(1, 120))]
    assert rows["ages.match"][:2] == ["ambiguous", "via first"]
    assert report.on[0].endswith("via first.csv(word,concept_id) unless list0.csv(word,concept_id)")


def test_a_list_that_many_others_contradict_disputes_nothing(index, folder):
    rows, _ = word_lists(index, folder, 1, 4, CODES[100])
    assert rows["age"] == [*map(str, range(120))]


def test_a_short_name_goes_by_the_source_of_the_other_table(index, folder):
    index.index(save_csv(folder / "a", shop()))
    index.index(save_csv(folder / "b", {"customers": shop()["customers"]}))
    assert index.join_report("orders", "customers").link.parent == "a/customers.csv"
