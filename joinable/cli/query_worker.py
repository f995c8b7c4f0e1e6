"""The `query-worker` command."""

from joinable.cli.options.index import Creation, Place
from joinable.cli.options.kafka import Kafka
from joinable.cli.options.serving import Listening, ReplyTopics
from joinable.cli.serving.logs import Logs


def query_worker(
    kafka: Kafka,
    place: Place,
    creation: Creation,
    listening: Listening,
    logs: Logs,
    reply_topics: ReplyTopics = None,
) -> None:
    """Answer the requests on the queries topic."""
    from joinable.cli.serving.process import Process

    logs.start()
    access, broker = listening.probes(), kafka.broker()
    with place.open(creation) as index, Process(index, broker, access) as process:
        process.add_query_worker(reply_topics or ())
        process.run()
