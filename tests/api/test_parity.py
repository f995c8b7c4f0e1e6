"""The request topic answers what an open index answers."""

import pytest

import joinable
from waiting import eventually

MENU = "bakery/menu.csv"


def test_each_question_has_one_answer_on_both(index, client, ingesting, answering, lake):
    index.index(lake)
    client.tag(MENU, ["food"])
    client.flush()
    eventually(lambda: index.tags(MENU) == ["food"])
    [link] = index.relationships(around=MENU)
    rows = [line.split(",") for line in (lake / MENU).read_text().splitlines()]
    columns = {name: values for name, *values in zip(*rows, strict=True)}
    for ask in (
        lambda one: one.tags(MENU),
        lambda one: one.similar(columns).suggested_tags,
        lambda one: one.similar(table=link.child).tables,
        lambda one: one.search_table(lake / link.child).tables,
        lambda one: one.join_path(link.child, MENU),
        lambda one: one.questions(),
        lambda one: one.joins_file(),
        lambda one: one.verification(),
        lambda one: one.stats().partitions,
    ):
        assert ask(client) == ask(index)
        assert ask(index)
    with pytest.raises(joinable.JoinableError, match="absent"):
        client.tags("absent")
