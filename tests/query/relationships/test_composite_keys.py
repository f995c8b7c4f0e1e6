"""Links of two and three columns."""

from itertools import product
from random import Random

from joinable_ingest.tables import read_tables
from shop import columns, draws, save_csv, spelled, words

PAIRS = list(product(range(1_001, 1_081), range(1, 7)))
LINES = [(order, line) for order, line in PAIRS if (order + line) % 2]
OTHERS = [pair for pair in PAIRS if pair not in LINES]


def warehouse(shipped):
    return {
        "order_lines": columns(LINES, "order_no", "line_no") | {"item": words(len(LINES))},
        "shipments": {"parcel": words(len(shipped), 1)} | columns(shipped, "order_no", "line_no"),
    }


def test_a_pair_of_columns_refers_to_a_pair_of_which_neither_is_unique(links_of, index):
    [link] = links_of(warehouse(draws(LINES, 300)))
    assert spelled([link]) == {"shipments.order_no+line_no > order_lines.order_no+line_no"}
    assert (link.coverage, link.kind) == (1, "many-to-one")
    assert link.on.count(" AND ") == 1
    assert index.stats().domains == 6


def test_columns_that_are_each_contained_are_no_link_unless_their_pairs_are(links_of):
    assert links_of(warehouse(draws(OTHERS, 300)), least_confidence=0.1) == []


def test_a_link_goes_when_only_the_pairing_of_the_values_changes(links_of):
    assert len(links_of(warehouse(LINES + LINES))) == 1
    assert links_of(warehouse(OTHERS + OTHERS)) == []


def test_a_few_orphan_pairs_and_rows_with_nulls_leave_the_link(links_of):
    [link] = links_of(warehouse([*LINES[:97], *LINES[:50], *OTHERS[:3], (1_001, None)]))
    assert link.coverage == 0.97


def test_a_key_may_have_three_columns_in_any_order_and_under_longer_names(links_of):
    seats = Random(0).sample(list(product("ABCDEFGH", range(1, 21), range(1, 31))), 700)
    sold = [(seat, hall, row) for hall, row, seat in draws(seats, 900)]
    links = links_of(
        {
            "seats": columns(seats, "hall", "row", "seat") | {"view": draws(words(4), 700)},
            "tickets": {"code": words(900, 1)} | columns(sold, "seat", "seat_hall", "seat_row"),
        }
    )
    assert spelled(links) == {"tickets.seat_hall+seat_row+seat > seats.hall+row+seat"}


def test_keys_that_begin_with_a_tenant_are_found_whole(links_of):
    sizes = draws(range(5, 60), 12)
    users = [(tenant, n) for tenant, size in enumerate(sizes, 1) for n in range(1, size)]
    links = links_of(
        {
            "tenants": {"id": range(1, 13), "name": words(12)},
            "users": columns(users, "tenant_id", "id") | {"name": words(len(users), 1)},
            "logins": {"token": words(800, 2)} | columns(draws(users, 800), "tenant_id", "user_id"),
        }
    )
    assert spelled(links) == {
        "logins.tenant_id+user_id > users.tenant_id+id",
        "logins.tenant_id > tenants.id",
        "users.tenant_id > tenants.id",
    }


def test_a_key_longer_than_what_is_kept_of_it_is_still_found(links_of):
    lines = [(order, n) for order in range(60_000) for n in range(1, 2 + order % 4)]
    [link] = links_of(
        {
            "lines": columns(lines, "order_no", "line_no"),
            "returns": {"n": range(900)} | columns(draws(lines, 900), "order_no", "line_no"),
        }
    )
    assert (link.parent_columns, link.coverage) == (("order_no", "line_no"), 1)


def test_columns_from_two_states_of_a_table_are_not_taken_for_its_rows(links_of, index, tmp_path):
    assert len(links_of(warehouse(draws(LINES, 300)))) == 1
    later = save_csv(tmp_path / "later", warehouse(draws(LINES, 300)[::-1]))
    [table] = read_tables(later / "shipments.csv", root=later)
    *first, last = table.writes()
    index.write(first)
    assert index.relationships() == []
    index.write([last])
    assert len(index.relationships()) == 1


def test_events_look_up_a_series_whose_time_is_its_last_column(links_of):
    hours = [f"2024-05-0{day} {hour:02}:00:00" for day in range(1, 9) for hour in range(24)]
    grid = list(product(["north", "quay", "mill"], hours))
    gauges = {
        f"level_{n}": [x / 8 for x in draws(range(1, 99, 2), len(grid), n)] for n in range(13)
    }
    readings = {"lock": [lock for lock, _ in grid]} | gauges | {"hour": [at for _, at in grid]}
    passages = {"boat": words(900)} | columns(draws(grid, 900), "lock", "hour")
    links = links_of({"readings": readings, "passages": passages})
    assert spelled(links) == {"passages.lock+hour > readings.lock+hour"}
