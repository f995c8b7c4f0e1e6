"""Comments and descriptions in the index: their form, what outlasts what, and their transport."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

import joinable
from comments import comments_in
from joinable import Labels, Write
from joinable_index.comments import checked_comment
from joinable_index.limits import COMMENT_CHARS
from joinable_index.store.changes import Origin
from joinable_index.store.names import labels_bytes, labels_in, shown_comments

BOTH = {"": "Modelled sales", "id": "Serial", "total": "With tax"}


def upsert(column, **said):
    return Write(f"sales#{column}", ["1", "2"], labels=Labels(**said))


def both_kinds():
    yield upsert("id", comment="Serial", table_comment="Sales")
    yield upsert("total", comment="Sum", description="With tax", table_description="Modelled sales")


def test_a_description_outranks_a_comment_and_outlasts_an_upsert(index):
    index.write([upsert("total", comment="Sum", description="With tax", tags=("money",))])
    assert comments_in(index, "sales") == {"total": "With tax"}
    index.write([upsert("total", comment="Amount")])
    assert comments_in(index, "sales") == {"total": "With tax"}
    index.write([Write("sales#total", (), "add", labels=Labels(description=""))])
    assert comments_in(index, "sales") == {"total": "Amount"}
    index.write([upsert("total")])
    assert (comments_in(index, "sales"), index.tags("sales")) == ({}, ["money"])
    assert "comment" not in str(index.describe("sales")[0].to_dict())


def test_a_description_of_a_missing_column_does_not_beat_its_replay(index):
    definition = index.store.definition
    described = Write("sales#id", (), "add", labels=Labels(description="Serial"))
    index.store.write([replace(described.change(definition), origin=Origin(2, "log:0", 1))])
    late = replace(upsert("id").change(definition), origin=Origin(1, "log:0", 0), replayed=True)
    index.store.write([late])
    assert index.store.domain("sales#id")


def test_comments_travel_through_an_export(index, redis_url, name, tmp_path):
    index.write(both_kinds())
    index.export(tmp_path / "export")
    with joinable.open(redis_url, name=f"{name}-copy") as copy:
        copy.import_(tmp_path / "export")
        assert comments_in(copy, "sales") == BOTH
        assert copy.store.domain("sales#total").labels.comment == "Sum"


def test_comments_travel_through_kafka(index, client, topics, ingesting, answering):
    client.write(both_kinds())
    client.flush()
    topics.await_ingest(index)
    assert comments_in(index, "sales") == BOTH
    assert client.describe("sales") == index.describe("sales")


@pytest.mark.parametrize(
    ("written", "kept"),
    [
        ("  Two\r\n\tlines\0 \x1b[31m ", "Two lines [31m"),
        ("<b>It's</b> {{ так }} %s", "<b>It's</b> {{ так }} %s"),
        ("From postgresql://etl:hunter2@db/x", "From postgresql://etl:***@db/x"),
        ("api_key=hunter2\nrotated yearly", "api_key=*** rotated yearly"),
        ("a" * 490 + " etl:hunter2@db", "a" * 490 + " etl:***@…"),
        ("\ud800 \u202e", r"\ud800 \u202e"),
        ("é" * 10**6, "é" * 499 + "…"),
    ],
    ids=range(7),
)
def test_a_comment_is_one_short_line_with_no_secret(index, written, kept):
    index.write([upsert("id", comment=written, table_description=written)])
    assert comments_in(index, "sales") == {"": kept, "id": kept}


def test_a_comment_that_is_no_text_is_refused(index):
    with pytest.raises(joinable.InvalidInput, match="must be text; got int"):
        index.write([upsert("id", comment=7)])


@given(st.text('a\x1f"', min_size=1), st.lists(st.text(), min_size=4, max_size=4))
def test_any_comments_are_read_back_beside_any_names(name, texts):
    labels = Labels(name, name, True, (name,), *texts).checked()
    own = [checked_comment(text) for text in texts]
    assert all(len(text) <= COMMENT_CHARS for text in own)
    stored = name.encode() + labels_bytes(labels)
    assert labels_in(stored) == (name, name, True, (name,), *(text or None for text in own))
    shown = (own[2] or own[0], own[3] or own[1]) if any(own) else ()
    assert shown_comments([b"a" + labels_bytes(Labels()), stored]) == [(), shown]
