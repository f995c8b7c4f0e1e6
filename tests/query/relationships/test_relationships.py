"""Links of one column."""

import json
import uuid
from random import Random

import pytest

import joinable
from shop import SHOP_KEYS, draws, put, save_csv, save_sqlite, shop, spelled, words
from waiting import eventually

IDS = range(1, 101)


def test_each_reference_goes_to_the_table_that_it_names_and_no_id_refers_to_an_id(links_of):
    links = links_of(
        {
            "users": {"id": IDS, "name": words(100, 1)},
            "products": {"id": IDS, "title": words(100, 2)},
            "orders": {"id": IDS, "user_id": draws(IDS, 100, 1), "product_id": draws(IDS, 100, 2)},
        }
    )
    assert spelled(links) == {"orders.user_id > users.id", "orders.product_id > products.id"}
    assert min(link.confidence for link in links) >= 0.9


def test_a_quantity_that_lies_inside_a_key_does_not_refer_to_it(links_of):
    sales = {"STORE_KEY": draws(IDS, 400, 1), "QUANTITY": draws(IDS, 400, 2)}
    links = links_of({"DIM_STORE": {"STORE_KEY": IDS, "CITY": words(100)}, "FACT_SALES": sales})
    assert spelled(links) == {"FACT_SALES.STORE_KEY > DIM_STORE.STORE_KEY"}


def test_a_link_has_its_ends_figures_reasons_and_condition(links_of):
    links = links_of(shop())
    assert spelled(links) == SHOP_KEYS
    assert [x.confidence for x in links] == sorted((x.confidence for x in links), reverse=True)
    [link] = [link for link in links if link.child == "orders.csv"]
    assert (link.parent, link.kind, link.coverage) == ("customers.csv", "many-to-one", 1)
    assert link.on == '"orders"."customer_id" = "customers"."id"'
    assert "The name customer_id agrees with customers.id." in link.reasons
    assert joinable.Relationship.from_dict(json.loads(json.dumps(link.to_dict()))) == link


@pytest.mark.parametrize(
    ("parent", "key", "reference"),
    [
        ("Album", "AlbumId", "AlbumId"),
        ("categories", "id", "category_id"),
        ("part", "p_partkey", "l_partkey"),
        ("departments", "id", "dept_no"),
        ("tblAddress", "ID", "ShippingAddressID"),
        ("Kunden", "Nr", "Kundennummer"),
        ("clientes", "id", "id_cliente"),
        ("catégories", "code", "code_categorie"),
        ("клиенты", "код", "код_клиента"),
        ("顧客", "番号", "顧客番号"),
    ],
)
def test_names_agree_in_many_styles_and_languages(links_of, parent, key, reference):
    links = links_of(
        {
            parent: {key: IDS, "a": words(100, 1)},
            "decoy": {key: IDS, "b": words(100, 2), "c": words(100, 3)},
            "log": {"text": words(300, 4), reference: draws(IDS, 300)},
        }
    )
    assert [(x.parent, x.child_columns) for x in links if x.child == "log.csv"] == [
        (f"{parent}.csv", (reference,))
    ]


@pytest.mark.parametrize(
    "keys",
    [words(80), [str(uuid.UUID(int=Random(n).getrandbits(128))) for n in range(80)]],
    ids=["text", "uuid"],
)
def test_rare_values_decide_without_names(links_of, keys):
    [link] = links_of(
        {"a": {"x": keys, "y": words(80, 1)}, "b": {"p": range(200), "q": draws(keys, 200)}}
    )
    assert (spelled([link]), link.confidence > 0.9) == ({"b.q > a.x"}, True)
    assert "Such values are unlikely to be shared by chance." in link.reasons


def test_many_rare_values_find_a_second_key_in_another_folder(links_of):
    users = {"id": IDS, "handle": words(100)}
    clicks = {"n": range(300), "by": draws(words(100), 300)}
    assert spelled(links_of({"crm/users": users, "web/clicks": clicks})) == {
        "clicks.by > users.handle"
    }


def test_a_few_values_suffice_for_a_column_that_is_named_after_the_table(index):
    index.upsert("cities.csv#name", ["Oslo", "Lima", "Bern"])
    index.upsert("trips.csv#city", ["Oslo", "Lima"])
    assert [link.on for link in index.relationships()] == ['"trips"."city" = "cities"."name"']


def test_counts_flags_years_and_measurements_refer_to_nothing(links_of):
    def table(name, rows, seed):
        return {
            "id": range(1, rows + 1),
            f"{name}_count": draws(range(1, 30), rows, seed),
            "active": draws(["yes", "no"], rows, seed),
            "year": draws(range(1990, 2020), rows, seed),
            f"{name}_weight": [n / 10 for n in Random(seed).sample(range(3 * rows), rows)],
        }

    sizes = {"cats": 50, "ships": 400, "stars": 2_500}
    assert links_of({name: table(name, rows, rows) for name, rows in sizes.items()}) == []


@pytest.mark.parametrize("name", ["manager_id", "ReportsTo"])
def test_a_table_may_refer_to_itself(links_of, name):
    rng = Random(1)
    above = [None, *(rng.randrange(1, n) for n in range(2, 101))]
    [link] = links_of({"staff": {"id": IDS, "name": words(100), name: above}})
    assert spelled([link]) == {f"staff.{name} > staff.id"}
    assert link.on == f'"staff"."{name}" = "staff_parent"."id"'


@pytest.mark.parametrize("table", ["reviews", "review"])
@pytest.mark.parametrize("role", ["reviewer_id", "created_by"])
def test_someone_who_acts_is_one_of_the_people_and_no_row_of_the_table(links_of, table, role):
    tables = {name: {"id": IDS, name: words(100, name)} for name in ("users", "shelves")}
    links = links_of(tables | {table: {"id": range(1, 301), role: draws(IDS, 300)}})
    assert spelled(links) == {f"{table}.{role} > users.id"}


def test_a_one_to_one_table_does_not_take_the_references_to_its_parent(links_of, index):
    users = words(20)
    tasks = {"n": range(60), "holder_id": draws(users, 60)}
    tables = {
        "users": {"id": users, "name": words(20, 1), "invited_by": draws(users, 20, 1)},
        "settings": {"user_id": users, "theme": draws("ab", 20)},
    }
    assert spelled(links_of(tables | {"tasks": tasks})) == {
        "tasks.holder_id > users.id",
        "settings.user_id > users.id",
        "users.invited_by > users.id",
    }
    assert index.search_table(tasks, exclude_tables=["tasks.csv"]).tables[0].table == "users.csv"


def test_a_table_may_refer_to_one_parent_twice(links_of):
    games = {"id": range(1, 301), "home_team_id": draws(IDS, 300), "away_team": draws(IDS, 300, 1)}
    assert spelled(links_of({"teams": {"id": IDS, "name": words(100)}, "games": games})) == {
        "games.home_team_id > teams.id",
        "games.away_team > teams.id",
    }


@pytest.mark.parametrize("rows", [60, 100])
def test_a_unique_reference_is_one_to_one_and_goes_one_way(links_of, rows):
    passports = {"user_id": Random(0).sample(IDS, rows), "serial": words(rows, 1)}
    [link] = links_of({"users": {"id": IDS, "name": words(100)}, "passports": passports})
    assert (spelled([link]), link.kind) == ({"passports.user_id > users.id"}, "one-to-one")


@pytest.mark.parametrize(
    ("strays", "told"), [([701, 702, 703], "3 are orphans."), ([0, "N/A"], "stand for no value")]
)
def test_a_few_values_without_a_parent_are_counted(links_of, strays, told):
    cells = [*IDS, *IDS, *strays]
    [link] = links_of(
        {
            "users": {"id": IDS, "name": words(100)},
            "posts": {"title": words(len(cells), 1), "user_id": cells},
        }
    )
    assert link.coverage == 100 / (100 + len(strays))
    assert told in link.reasons[0]


def test_a_name_is_not_enough_where_the_values_are_elsewhere(links_of):
    posts = {"title": words(300, 1), "user_id": draws(range(60, 260), 300)}
    assert links_of({"users": {"id": IDS, "name": words(100)}, "posts": posts}) == []


def test_like_databases_in_one_index_keep_to_themselves(index, tmp_path):
    for name in ("north", "south", "west"):
        put(index, save_sqlite(tmp_path / f"{name}.sqlite", shop()))
    links = index.relationships()
    assert len(links) == 3 * len(SHOP_KEYS)
    assert all(link.child.partition("/")[0] == link.parent.partition("/")[0] for link in links)
    alone = {link.sql for link in index.relationships(["south.sqlite"])}
    assert alone == {link.sql for link in links if "south" in link.child}


def test_answers_follow_the_tables(links_of, index):
    tables = shop()
    assert spelled(links_of(tables)) == SHOP_KEYS
    tables["orders"]["customer_id"] = draws(range(500, 560), 120)
    assert SHOP_KEYS - spelled(links_of(tables)) == {"orders.customer_id > customers.id"}
    tables["customers"]["id"] = range(500, 560)
    assert spelled(links_of(tables)) == SHOP_KEYS
    index.delete("products.csv#id")
    assert SHOP_KEYS - spelled(index.relationships()) == {"order_lines.product_id > products.id"}


def test_a_column_whose_lifetime_is_over_is_in_no_link(index):
    index.upsert("visits#guest", words(30))
    index.upsert("guests#name", words(50))
    assert len(index.relationships()) == 1
    index.upsert("guests#name", words(50), ttl=0.2)
    eventually(lambda: index.relationships() == [])


def test_columns_without_profiles_are_judged_on_their_names_and_values(index):
    for table, columns in shop().items():
        for column, cells in columns.items():
            labels = joinable.Labels(table, column, len(set(cells)) == len(cells))
            index.write([joinable.Write(f"{table}#{column}", cells, labels=labels)])
    assert spelled(index.relationships()) == {key for key in SHOP_KEYS if "+" not in key}


@pytest.mark.parametrize(
    "settings",
    [{"profile": "compact"}, {"profile": "classic"}, {"shards": 3, "seed": 9, "keep_case": True}],
    ids=str,
)
def test_every_kind_of_index_finds_the_keys(opener, tmp_path, settings):
    put(index := opener(**settings), save_csv(tmp_path, shop()))
    assert spelled(index.relationships()) == SHOP_KEYS


def test_both_ends_are_among_the_tables_asked_for(links_of, index):
    asked = ["orders.csv", "customers.csv", "products.csv"]
    assert spelled(links_of(shop(), tables=asked)) == {"orders.customer_id > customers.id"}
    assert index.relationships([]) == []
    assert spelled(index.relationships(around="orders.csv")) == {
        key for key in SHOP_KEYS if "orders." in key
    }


def test_a_lower_confidence_only_adds_links(links_of, index):
    sure, all_ = links_of(shop()), index.relationships(least_confidence=0)
    assert all_[: len(sure)] == sure
    assert all_[len(sure)].confidence < 0.5


def test_a_path_leads_through_the_tables_between(links_of, index):
    links_of(shop() | {"moons": {"name": words(9, 9), "size": range(9)}})
    path = index.join_path("customers.csv", "products.csv")
    assert [(link.child, link.parent) for link in path] == [
        ("orders.csv", "customers.csv"),
        ("order_lines.csv", "orders.csv"),
        ("order_lines.csv", "products.csv"),
    ]
    assert index.join_path("customers.csv", "moons.csv") == []


@pytest.mark.parametrize("asked", ["custmers.csv", "customer", "shop/Customers.csv"])
def test_an_unknown_table_is_named_with_the_nearest(links_of, asked):
    with pytest.raises(joinable.UnknownDomain, match=f"'{asked}'.*nearest: 'customers.csv'"):
        links_of(shop(), tables=["orders.csv", asked])


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"least_confidence": 1.5}, "least_confidence"),
        ({"least_confidence": float("nan")}, "least_confidence"),
        ({"tables": "orders.csv"}, "tables"),
        ({"tables": ["a"], "around": "a"}, "not both"),
    ],
)
def test_wrong_arguments_are_refused_by_name(index, options, named):
    with pytest.raises(joinable.InvalidInput, match=named):
        index.relationships(**options)


def test_foreign_keys_go_as_low_as_their_threshold_and_take_other_measures(links_of, index):
    posts = {"n": range(41, 241), "user_id": [*range(41, 141)] * 2}
    links_of({"users": {"id": IDS, "name": words(100)}, "posts": posts})
    pair = "posts.csv#user_id", "users.csv#id"
    assert [(x.left, x.right) for x in index.foreign_keys(0.6)] == [pair]
    assert pair in [(x.left, x.right) for x in index.foreign_keys(0.4, measure="jaccard")]


def test_foreign_keys_are_the_links_of_one_column(links_of, index):
    links_of(shop())
    assert {(pair.left, pair.right, pair.score) for pair in index.foreign_keys()} == {
        ("orders.csv#customer_id", "customers.csv#id", 1),
        ("order_lines.csv#order_id", "orders.csv#id", 1),
        ("order_lines.csv#product_id", "products.csv#id", 1),
        ("shipments.csv#order_id", "orders.csv#id", 1),
    }


def test_a_second_key_with_the_same_values_takes_no_confidence_from_the_first(links_of):
    notes = {"text": words(300), "chapter_id": draws(IDS, 300)}
    [link] = links_of({"chapters": {"id": IDS, "number": IDS}, "notes": notes})
    assert (link.parent_columns, link.confidence > 0.9) == (("id",), True)
