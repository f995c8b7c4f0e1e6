"""The least that each interface costs, whatever is asked through it."""

import multiprocessing
from contextlib import closing
from statistics import median

from kafka import TopicPartition

from joinable_index.kafka.broker import Broker
from timing import p50, timed

# Until the broker's code is compiled, an echo takes several times as long.
WARMING_ECHOES = 1_000


def command_floor_ms(bench):
    """The start of Python, with the libraries that any such command needs."""
    start = "-c", "import numpy, pyarrow, redis, typer"
    return median(bench.now.python(*start).ms for _ in range(3))


def http_floor_ms(http):
    return p50([timed(http.get, "/livez")[0] for _ in range(30)])


def reader_of(broker, topic):
    consumer = broker.consumer()
    consumer.assign([TopicPartition(topic, 0)])
    return consumer


def echo(broker):
    consumer, producer = reader_of(broker, broker.queries_topic), broker.producer(ordered=False)
    while True:
        for records in consumer.poll(500).values():
            for record in records:
                producer.send(broker.replies_topic, record.value, partition=0)


def kafka_floor_ms(bench):
    """A message to a process that only sends it back."""
    broker = Broker(bench.shared.kafka.hosts, f"echo-{bench.size}", partitions=1)
    broker.create_topics()
    echoer = multiprocessing.get_context("spawn").Process(target=echo, args=(broker,))

    def round_trip():
        producer.send(broker.queries_topic, bytes(200), partition=0)
        while not consumer.poll(500):
            pass

    with (
        closing(reader_of(broker, broker.replies_topic)) as consumer,
        closing(broker.producer(ordered=False)) as producer,
    ):
        echoer.start()
        try:
            return p50([timed(round_trip)[0] for _ in range(WARMING_ECHOES)][-200:])
        finally:
            echoer.kill()
            echoer.join()
