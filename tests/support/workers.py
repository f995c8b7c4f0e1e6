"""Workers in threads, on the shared Kafka and Redis."""

from contextlib import ExitStack

import pytest

from joinable.api.client import connect
from joinable_index.kafka.broker import Broker
from joinable_ingest.streams.consumer import IngestWorker
from joinable_query.worker.consumer import QueryWorker
from pipeline import Topics, running


@pytest.fixture
def broker(kafka, prefix):
    return Broker(kafka.hosts, prefix, partitions=2)


@pytest.fixture
def topics(broker):
    with Topics(broker) as opened:
        yield opened


@pytest.fixture
def client(broker):
    with connect(broker.hosts, prefix=broker.prefix, partitions=2, timeout=20) as connected:
        yield connected


@pytest.fixture
def start(index):
    """Starts a worker and stops it when the test ends, before its index is closed."""
    with ExitStack() as stack:
        yield lambda worker: stack.enter_context(running(worker))


@pytest.fixture
def ingesting(start, index, broker):
    return start(IngestWorker(index.store, broker))


@pytest.fixture
def answering(start, index, broker):
    return start(QueryWorker(index.store, broker))
