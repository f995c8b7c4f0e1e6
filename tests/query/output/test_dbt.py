"""The dbt tests, merged into a layered project and run by real dbt."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import duckdb
import pytest
import yaml

import joinable
from comments import comments_in
from joinable_query.output.dbt.project import merged
from joinable_query.relationships.outline import outline_of
from outputs import written
from shop import draws, words

pytestmark = pytest.mark.heavy

PROJECT = {
    "dbt_project.yml": "name: shop\nprofile: shop\nmodels:\n  shop:\n    +materialized: table\n",
    "profiles.yml": "shop: {target: dev, outputs: {dev: {type: duckdb, path: shop.duckdb}}}",
    "models/staging/sources.yml": """\
version: 2

sources:
  - name: app   # The shop's own database.
    schema: raw
    tables:
      - name: people
        identifier: customers
      # Loaded every night.
      - name: orders
        description: 'One row for
          each order'
      - name: lines
      - name: parcels
""",
    "models/staging/stg_customers.sql": "select id as customer_id, email "
    "from {{ source('app', 'people') }}",
    "models/staging/stg_orders.sql": "select id as order_id, customer_id "
    "from {{ source('app', 'orders') }}",
    "models/staging/staging.yml": """\
version: 2
models:
- name: stg_customers
  columns:
  - name: customer_id
    tests: [unique, not_null]
- name: stg_orders
  columns:
  - name: customer_id   # Who ordered.
    tests:
    - not_null
""",
    "models/marts/mailing.sql": "{{ config(alias='letters') }} select upper(email) as email "
    "from {{ ref('stg_customers') }}, range(3)",
}


@pytest.fixture(scope="module")
def dbt():
    """It has an environment of its own, since its pins do not agree with ours."""
    found = shutil.which("dbt", path=str(Path(sys.prefix, "dbt/bin")))
    if not found:
        (pytest.fail if os.environ.get("JOINABLE_TEST_SKIP_NOTHING") else pytest.skip)(
            "make test installs dbt."
        )

    def run(folder, *words):
        settings = os.environ | {"DO_NOT_TRACK": "1", "DBT_SEND_ANONYMOUS_USAGE_STATS": "false"}
        done = subprocess.run(
            [found, *words], cwd=folder, env=settings, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        assert "deprecat" not in done.stdout.lower(), done.stdout
        return json.loads((folder / "target/run_results.json").read_text())["results"]

    return run


@pytest.fixture(scope="module")
def built(dbt, tmp_path_factory):
    folder = tmp_path_factory.mktemp("dbt")
    for name, text in PROJECT.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    lines = [(order, line) for order in range(5_001, 5_201) for line in range(1, 2 + order % 3)]
    tables = {
        "customers": {
            "id": range(101, 161),
            "email": [f"{word}@example.org" for word in words(60)],
        },
        "orders": {"id": range(5_001, 5_201), "customer_id": [999, *draws(range(101, 161), 199)]},
        "lines": dict(zip(("order_id", "line_no"), zip(*lines, strict=True), strict=True)),
        "parcels": dict(
            zip(("order_id", "line_no"), zip(*draws(lines, 150), strict=True), strict=True)
        ),
        "refunds": {"order_id": draws(range(5_001, 5_201), 150, 2)},
    }
    with duckdb.connect(folder / "shop.duckdb") as database:
        database.execute("CREATE SCHEMA raw")
        for name, table in tables.items():
            listed = ", ".join(f"UNNEST(?) AS {column}" for column in table)
            database.execute(
                f"CREATE TABLE raw.{name} AS SELECT {listed}", list(map(list, table.values()))
            )
    dbt(folder, "run")
    return folder


@pytest.fixture
def project(built, tmp_path):
    return shutil.copytree(built, tmp_path / "shop")


@pytest.fixture
def links(index, project):
    index.index(project / "shop.duckdb", root=project)
    index.confirm("letters", "email", "stg_customers", "email")
    return index.relationships()


def statuses(results):
    return sorted(one["status"] for one in results if one["unique_id"].startswith("test."))


def test_dbt_runs_every_merged_test_and_none_fails(dbt, project, links):
    merge = merged(links, project)
    assert all((project / name).read_text() == text for name, text in PROJECT.items())
    merge.write()
    assert [("refunds" in reason, "no model or source" in reason) for reason in merge.left_out] == [
        (True, True)
    ]
    results = dbt(project, "build")
    names = [one["unique_id"] for one in results]
    assert sum("relationships_" in name for name in names) == len(links) - 1 >= 5
    assert any("source_unique_app_people_id" in name for name in names)
    # The project has three tests of its own, and the orphan is in two layers.
    assert statuses(results) == ["pass"] * (merge.added + 1) + ["warn"] * 2
    for name, before in PROJECT.items():
        rest = iter((project / name).read_text().splitlines())
        assert all(line in rest for line in before.splitlines()), name
    again = merged(links, project)
    assert (again.files, again.present) == ({}, merge.added + merge.present)


def test_dbt_tests_a_parent_on_its_live_rows(dbt, project, index):
    """One account is only deleted, so its deals are orphans, and three others repeat."""
    ids = "select 'AC' || range as account_id"
    (project / "models/accounts.sql").write_text(
        f"{ids}, false is_deleted from range(101, 160) union all {ids}, true from range(100, 104)"
    )
    (project / "models/deals.sql").write_text(f"{ids} from range(100, 160), (values (1), (2))")
    dbt(project, "run", "--select", "accounts", "deals")
    index.index(project / "shop.duckdb", root=project)
    merged([link for link in index.relationships() if link.live_rows], project).write()
    results = dbt(project, "test", "--select", "accounts", "deals")
    assert sorted((one["status"], one["failures"]) for one in results) == [("pass", 0), ("warn", 2)]


def test_dbt_runs_the_file_of_its_own(dbt, project, links):
    (project / "models/staging/staging.yml").unlink()
    staged = [link for link in links if "stg_" in link.child and "stg_" in link.parent]
    (project / "models/joins.yml").write_text(text := written("dbt", staged))
    assert statuses(dbt(project, "test")) == ["pass", "warn"]
    assert (
        "arguments"
        in yaml.safe_load(text)["models"][0]["columns"][0]["data_tests"][0]["relationships"]
    )


def test_dbt_runs_the_tests_of_names_that_yaml_reads_as_no_text(dbt, project, index):
    keys = {"no": "no", "On": "On", "yes": "yes", "2024-01-31": "1:30"}
    for model, names, copies in (("off", keys.values(), 1), ("uses", keys, 3)):
        listed = ", ".join(f'n + {at}000 as "{name}"' for at, name in enumerate(names))
        select = f"select {listed} from range(60) as one(n), range({copies})"
        (project / f"models/{model}.sql").write_text(select)
    columns = "[{name: 'no', tests: [], data_tests: [not_null]}]"
    (project / "models/schema.yml").write_text(f"models:\n- name: uses\n  columns: {columns}\n")
    dbt(project, "run", "--select", "off", "uses")
    index.index(project / "shop.duckdb", root=project)
    for ours, theirs in keys.items():
        index.confirm("uses", [ours], "off", [theirs])
    links = [link for link in index.relationships() if link.status == "confirmed"]
    merged(links, project).write()
    assert merged(links, project).added == 0
    assert statuses(dbt(project, "test", "--select", "off", "uses")) == ["pass"] * 9


def test_the_command_shows_the_changes_and_writes_only_when_asked(project, cli, on_redis):
    cli("index", project / "shop.duckdb")
    assert "+++ b/models/staging/sources.yml" in cli("relationships", "--dbt-project", project).out
    assert (project / "models/staging/sources.yml").read_text() == PROJECT[
        "models/staging/sources.yml"
    ]
    assert cli("relationships", "--dbt-project", project, "--write").out.startswith("Added ")
    assert cli("relationships", "--dbt-project", project).out == ""


@pytest.mark.parametrize(
    ("file", "text", "said"),
    [
        ("target/manifest.json", "[]", "no manifest of dbt"),
        ("models/staging/staging.yml", "models:\n - a: [\n", "not valid YAML in UTF-8 at line 3"),
        (
            "models/staging/staging.yml",
            "models:\n- name: stg_orders\n  columns: &all [{name: a}]\n",
            "anchor",
        ),
    ],
)
def test_a_project_that_cannot_be_merged_into_is_refused(project, links, file, text, said):
    (project / file).write_text(text)
    with pytest.raises(joinable.InvalidInput, match=said):
        merged(links, project)


DESCRIBED = {
    "seeds/towns.csv": "code,town\nosl,Oslo\nrom,Rome\n",
    "seeds/seeds.yml": """\
seeds:
- name: towns
  description: Where we deliver
  columns: [{name: code, description: 'As at an airport, see postgresql://etl:hunter2@db/x'}]
""",
    "models/marts/marts.yml": """\
models:
- name: mailing
  description: '{{ doc("mailing") }}'
  columns: [{name: EMAIL, description: Who gets it}, {name: gone, description: No such column}]
""",
    "models/marts/mailing.md": "{% docs mailing %}\nThe monthly\nnewsletter\n{% enddocs %}",
}
TOWNS = {"": "Where we deliver", "code": "As at an airport, see postgresql://etl:***@db/x"}
LETTERS = {"": "The monthly newsletter", "email": "Who gets it"}


@pytest.fixture(scope="module")
def described(dbt, built, tmp_path_factory):
    folder = shutil.copytree(built, tmp_path_factory.mktemp("described") / "shop")
    for name, text in DESCRIBED.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    dbt(folder, "seed")
    with duckdb.connect(folder / "shop.duckdb") as database:
        database.execute("COMMENT ON TABLE letters IS 'Old'; COMMENT ON TABLE raw.lines IS 'Items'")
    return folder


def test_descriptions_outrank_comments_and_outlast_a_plain_run(cli, on_redis, index, described):
    database = described / "shop.duckdb"
    assert cli("index", database).status == 0
    assert comments_in(index, "letters") == {"": "Old"}
    links, schemas = index.relationships(), index.describe("raw.orders")
    done = cli("index", database, "--dbt-project", described)
    assert "Took dbt's descriptions of 3 tables.\nPassed over 1 unchanged file." in done.out
    for _ in range(2):
        assert comments_in(index, "letters") == LETTERS
        assert comments_in(index, "towns") == TOWNS
        assert comments_in(index, "raw.orders") == {"": "One row for each order"}
        assert comments_in(index, "raw.lines") == {"": "Items"}
        assert index.relationships() == links
        assert index.describe("raw.orders")[0].columns == schemas[0].columns
        assert cli("index", database, "--force").status == 0


def test_a_description_that_is_taken_out_gives_way_to_the_comment(index, described, tmp_path):
    url = f"duckdb:///{described}/shop.duckdb"
    index.index(url, dbt_project=described)
    assert comments_in(index, "letters") == LETTERS
    manifest = json.loads((described / "target/manifest.json").read_text())
    manifest["nodes"]["model.shop.mailing"] |= {"description": "", "columns": {}}
    (copy := tmp_path / "manifest.json").write_text(json.dumps(manifest))
    assert index.index(url, dbt_project=copy).described_tables == 2
    assert (comments_in(index, "letters"), comments_in(index, "towns")) == ({"": "Old"}, TOWNS)


@pytest.mark.parametrize("server", ["postgresql", "mariadb"])
def test_a_table_of_a_server_is_described_by_its_schema(
    request, server, index, described, tmp_path
):
    database = request.getfixturevalue(server)
    database.run("CREATE TABLE letters (email text); INSERT INTO letters VALUES ('a')")
    own = "public" if server == "postgresql" else database.url.rpartition("/")[2]
    manifest = json.loads((described / "target/manifest.json").read_text())
    for schema, expected in (("other", {}), (own, LETTERS)):
        manifest["nodes"]["model.shop.mailing"]["schema"] = schema
        (copy := tmp_path / "manifest.json").write_text(json.dumps(manifest))
        index.index(database.url, dbt_project=copy)
        assert comments_in(index, "letters") == expected


def test_descriptions_that_are_there_already_are_not_written(index, described):
    index.index(described / "seeds/towns.csv", dbt_project=described)
    assert comments_in(index, "towns") == TOWNS
    before = outline_of(index.store)
    index.index(described / "seeds/towns.csv", dbt_project=described)
    assert outline_of(index.store) is before


def test_descriptions_are_published(index, client, topics, ingesting, described, tmp_path):
    for options in ({}, {"dbt_project": described}):
        client.publish(described / "shop.duckdb", state=tmp_path / "state", **options)
    topics.await_ingest(index)
    assert comments_in(index, "letters") == LETTERS
    assert comments_in(index, "raw.lines") == {"": "Items"}


def test_a_project_that_describes_nothing_or_is_none_is_reported(cli, on_redis, described, lake):
    assert "is in no dbt project" in cli("index", ".", "--dbt-project", lake).error
    (lake / "own.csv").write_text("a\n1\n")
    assert "is no manifest of dbt" in cli("index", ".", "--dbt-project", "own.csv").error
    done = cli("index", "own.csv", "--dbt-project", described)
    assert (done.status, "describes none of these tables" in done.err) == (0, True)
