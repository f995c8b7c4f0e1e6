"""A connection string that is given in place of a table or a file never shows its secret."""

import pytest

import joinable
from serving import served

URLS = [
    "postgresql://me:hunter2@127.0.0.1:1/db",
    "jdbc:databricks://127.0.0.1:1/default;Auth_AccessToken=hunter2",
]
COMMANDS = [
    "relationships --table {}", "path {} {}", "confirm {}#a {}#b", "verify {}", "delete {}",
    "import {}", "relationships {}", "{}",
]  # fmt: skip


def test_no_command_shows_the_secret(cli, indexed):
    for url in URLS:
        for command in COMMANDS:
            outcome = cli(*command.replace("{}", url).split())
            assert "***" in outcome.err and "hunter2" not in outcome.out + outcome.err, command


def test_python_http_and_kafka_do_not_show_the_secret(index, client, answering):
    index.upsert("t#id", ["a"])
    with served(index) as http:
        for url in URLS:
            said = [http.post("/v1/search", json={"id": url}).text]
            for asked in (index, client):
                with pytest.raises(joinable.InvalidInput) as error:
                    asked.relationships([url])
                said.append(repr(error.value))
            assert all("***" in one and "hunter2" not in one for one in said), said


@pytest.mark.parametrize(
    ("given", "shown"),
    [
        ("No 'redis://:a b@c@host/0'.", "No 'redis://:***@host/0'."),
        ("No 'mysql://me:12/3@host'.", "No 'mysql://me:***@host'."),
        ("Got 'mysql://me:cut-sho. Try again.", "Got 'mysql://me:***. Try again."),
        ("postgresql:/me:a@host/db: No such file.", "postgresql:/me:***@host/db: No such file."),
        ("No jdbc:oracle:thin:me/a@host", "No jdbc:***@host"),
        ("No 'x://host;PWD=a;b;ssl=1'. Why?", "No 'x://host;PWD=***'. Why?"),
        ("Server=x;Pwd={a b};Port=1", "Server=x;Pwd=***;Port=1"),
        ("host=x password='a b' port=1", "host=x password=*** port=1"),
        ("No https://host/f.csv?sv=1&sig=a here", "No https://host/f.csv?sv=1&sig=*** here"),
    ],
)
def test_each_form_of_secret_is_hidden(given, shown):
    assert str(joinable.InvalidInput(given)) == shown


@pytest.mark.parametrize(
    "message",
    [
        "postgresql://host:5432/db/public.t#id: ask me@example.org.",
        "Cannot reach redis://[::1]:6379, or redis://host:6379.",
        "lake/customer_key=7/part.parquet: It is empty.",
        "A database's URL is mysql://USER:PASSWORD@HOST:PORT/DATABASE.",
    ],
)
def test_a_message_without_a_secret_stays_as_it_is(message):
    assert str(joinable.InvalidInput(message)) == message
