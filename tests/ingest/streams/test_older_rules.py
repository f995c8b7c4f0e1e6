"""A client does not know which version of normalisation the index has, and need not."""

import pytest

import joinable
from oracle import scores

ODD, PLAIN = ["Upper\xa0Brook", "Lower  Mill"], ["Upper Brook", "Lower Mill"]


@pytest.fixture(params=[1, 2])
def index(request, redis_url, name):
    with joinable.open(redis_url, name=name, normalisation=request.param, seed=7) as opened:
        yield opened


def test_values_and_signatures_follow_the_indexs_rules(client, topics, index, ingesting, answering):
    client.upsert_many([("values", ODD), ("signed", joinable.sign(ODD, seed=7))])
    client.flush()
    topics.await_ingest(index)
    both = {"values": 1, "signed": 1}
    assert scores(client.search(ODD)) == scores(client.search(joinable.sign(ODD, seed=7))) == both
    assert scores(client.search(PLAIN)) == (both if index.stats().normalisation == 2 else {})
