"""The `ingest-worker` command."""

from joinable.cli.options.index import Creation, Place
from joinable.cli.options.kafka import Kafka
from joinable.cli.options.serving import Listening
from joinable.cli.serving.logs import Logs


def ingest_worker(
    kafka: Kafka, place: Place, creation: Creation, listening: Listening, logs: Logs
) -> None:
    """Index what arrives on the domains topic."""
    from joinable.cli.serving.process import Process

    logs.start()
    access, broker = listening.probes(), kafka.broker()
    with place.open(creation) as index, Process(index, broker, access) as process:
        process.add_ingest_worker()
        process.run()
