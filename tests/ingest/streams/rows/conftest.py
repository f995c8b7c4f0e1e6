from contextlib import ExitStack

import pytest

from joinable_index.kafka.broker import Broker
from joinable_ingest.streams.rows.follower import Follower
from pipeline import Topics, running


@pytest.fixture
def topics(kafka, prefix):
    with Topics(Broker(kafka.hosts, prefix, partitions=1)) as opened:
        yield opened


@pytest.fixture
def follow(index, topics):
    with ExitStack() as stack:
        yield lambda *given: stack.enter_context(
            running(Follower(index.store, topics.broker, *given))
        )
