"""Checks of Kafka: topics, rights, replicas, workers, and whether the log reaches back."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from kafka import TopicPartition
from kafka.admin import OffsetSpec
from kafka.errors import KafkaError

from joinable.doctor.findings import Finding, error, ok, warning
from joinable_index.kafka.broker import EXCHANGE_BYTES, Broker
from joinable_index.kafka.topics import described, log_warnings, settings_of
from joinable_index.operations.backup import coverage_of
from joinable_index.store import Store
from joinable_index.store.changes import now_ms
from joinable_ingest.streams.generations import due_generation
from joinable_ingest.streams.pieces import RECORD_BYTES
from joinable_ingest.streams.rows.head import Head
from joinable_ingest.streams.rows.notes import note_text
from joinable_ingest.streams.rows.table import followed

_HOUR_MS = 3_600_000
_MANY_RECORDS = 1_000


def check_kafka(
    broker: Broker, store: Store | None, name: str, export: Path | None
) -> Iterator[Finding]:
    with broker.admin() as admin, broker.reaching("check it"):
        brokers = sum(not one.get("is_fenced") for one in admin.describe_cluster()["brokers"])
        yield ok(f"Kafka at {broker.hosts} answers; brokers: {brokers}.")
        found = described(admin, broker.own_topics)
        for topic in broker.own_topics:
            if topic in found:
                yield from _topic(broker, found[topic], settings_of(admin, topic), brokers)
            else:
                yield _missing(admin, topic)
        yield from _roles(broker, found)
        yield from _group(admin, broker.group("ingest", name), "ingest worker", "ingest-worker")
        yield from _group(admin, broker.group("query", name), "query worker", "query-worker")
        if log := found.get(broker.domains_topic):
            if store:
                yield from _fed(admin, log, broker.group("ingest", name), store)
                yield from _reach(admin, log, _positions_in(log, store.positions()), "The index")
            if export:
                yield from _export(admin, log, export)
        if store and (heads := followed(store)):
            yield from _group(admin, broker.group("follow", name), "follower", "follow")
            yield from _followed(admin, heads)


def _followed(admin: Any, heads: Mapping[str, Head]) -> Iterator[Finding]:
    """Debezium's topics are made alike, so one warning stands for all that expire."""
    expiring = []
    for topic, head in heads.items():
        if not (log := described(admin, [topic]).get(topic)):
            yield warning(f"The followed topic {topic} is gone. Run: joinable unfollow {topic}")
            continue
        yield from (warning(f"{topic}: {note_text(note)}") for note in head.notes)
        expiring += log_warnings(topic, settings_of(admin, topic), holds_rows=True)
        positions = {int(number): at for number, at in head.positions.items()}
        yield from _reach(admin, log, positions, "Its table")
    if expiring:
        more = f" Further followed topics that expire: {len(expiring) - 1}." if expiring[1:] else ""
        yield warning(expiring[0] + more)


def _missing(admin: Any, topic: str) -> Finding:
    request = {topic: {"num_partitions": -1, "replication_factor": -1}}
    [reply] = admin.create_topics(request, validate_only=True, raise_errors=False)["topics"]
    if reply["error_code"]:
        reason = str(reply["error_message"]).rstrip(".")
        return error(
            f"There is no topic {topic}, and it cannot be created ({reason}). Have it made."
        )
    return warning(f"There is no topic {topic} yet. The first worker or client makes it.")


def _topic(
    broker: Broker, topic: Any, settings: Mapping[str, str], brokers: int
) -> Iterator[Finding]:
    name, partitions = topic["name"], topic["partitions"]
    copies = min(len(one["replica_nodes"]) for one in partitions)
    in_sync = min(len(one["isr_nodes"]) for one in partitions)
    if any(one["leader_id"] < 0 for one in partitions):
        yield error(f"A partition of {name} has no leader. Bring its broker back.")
    elif in_sync < min(int(settings.get("min.insync.replicas", 1)), copies):
        yield error(f"{name} has too few replicas in sync to take writes. Bring a broker back.")
    elif in_sync < copies:
        yield warning(f"{name} has {in_sync} of {copies} replicas in sync. Bring a broker back.")
    elif copies == 1 < brokers:
        yield warning(f"{name} has one copy, which a lost broker takes with it. Add replicas.")
    if not settings:
        yield warning(f"The settings of {name} were not checked. Allow DescribeConfigs on it.")
        return
    most_bytes = int(settings["max.message.bytes"])
    if name == broker.domains_topic:
        yield from map(warning, log_warnings(name, settings))
        if most_bytes < RECORD_BYTES:
            yield error(f"{name} refuses long columns. Set max.message.bytes to {RECORD_BYTES}.")
    elif "compact" in settings["cleanup.policy"]:
        yield error(f"{name} is compacted, and refuses keyless records. Set cleanup.policy=delete.")
    elif name == broker.queries_topic and most_bytes < EXCHANGE_BYTES:
        yield ok(f"{name} takes {most_bytes:,} bytes a request, so longer columns are sampled.")


def _roles(broker: Broker, topics: Mapping[str, Any]) -> Iterator[Finding]:
    needs = {
        "publish": {broker.domains_topic: "WRITE"},
        "ask": {broker.queries_topic: "WRITE", broker.replies_topic: "READ"},
        "run an ingest worker": {broker.domains_topic: "READ", broker.dead_letters_topic: "WRITE"},
        "run a query worker": {broker.queries_topic: "READ", broker.replies_topic: "WRITE"},
    }
    rights = {name: one.get("authorized_operations") for name, one in topics.items()}
    allowed = []
    for role, needed in needs.items():
        # A broker that does not tell leaves the benefit of the doubt.
        if lacking := [
            f"{op} on {t}" for t, op in needed.items() if op not in (rights.get(t) or [op])
        ]:
            yield warning(f"This user cannot {role}. If it should, allow {' and '.join(lacking)}.")
        elif needed.keys() <= topics.keys():
            allowed.append(role)
    if allowed:
        yield ok(f"This user's rights on the topics let it {', '.join(allowed)}.")


def _group(admin: Any, group: str, role: str, command: str) -> Iterator[Finding]:
    found = None
    with suppress(KafkaError):
        found = admin.describe_groups([group])[group]
    if not found or "Authorization" in str(found.get("error")):
        yield warning(f"This user cannot see the group {group}. Each {role} needs READ on it.")
    elif found["members"]:
        yield ok(f"Running {role}s: {len(found['members'])}.")
    else:
        yield warning(f"No {role} runs. Start one with `joinable {command}`.")


def _fed(admin: Any, log: Any, group: str, store: Store) -> Iterator[Finding]:
    """Workers tell Kafka of an offset only after their own index has stored it."""
    told = {}
    with suppress(KafkaError):
        told = admin.list_group_offsets(group).get(group, {})
    stored = _positions_in(log, store.positions())
    own = (at for at in told if at.topic == log["name"])
    if any(told[at].offset > stored.get(at.partition, 0) for at in own):
        yield warning(
            "The ingest workers have stored records that this index lacks. Unless it is catching "
            "up after a loss, they write to another: give the --index that they have."
        )


def _positions_in(log: Any, positions: Mapping[str, int]) -> dict[int, int]:
    numbers = (one["partition_index"] for one in log["partitions"])
    return {n: due_generation(positions, str(log["topic_id"]), n).position for n in numbers}


def _reach(admin: Any, log: Any, positions: Mapping[int, int], who: str) -> Iterator[Finding]:
    name = log["name"]
    partitions = [TopicPartition(name, one["partition_index"]) for one in log["partitions"]]
    firsts, ends = (
        admin.list_partition_offsets(dict.fromkeys(partitions, spec))
        for spec in (OffsetSpec.EARLIEST, OffsetSpec.LATEST)
    )
    lost = sum(max(firsts[at].offset - positions.get(at.partition, 0), 0) for at in partitions)
    behind = sum(max(ends[at].offset - positions.get(at.partition, 0), 0) for at in partitions)
    if lost:
        yield error(
            f"{who} needs {lost:,} records that {name} has dropped. Use a newer export, or send "
            "the tables again; and keep the log longer."
        )
    elif behind > _MANY_RECORDS and who != "The export":
        yield warning(f"{who} is {behind:,} records behind {name}. Start more workers.")
    else:
        yield ok(f"{who} is {behind:,} records behind {name}, which still has them.")


def _export(admin: Any, log: Any, file: Path) -> Iterator[Finding]:
    exported_ms, positions = coverage_of(file)
    yield from _reach(admin, log, _positions_in(log, positions), "The export")
    hours = (now_ms() - exported_ms) / _HOUR_MS
    if (kept := int(settings_of(admin, log["name"]).get("retention.ms", -1)) / _HOUR_MS) >= 0:
        said = f"The export is {hours:.1f} hours old, and the log is kept for {kept:.1f}."
        yield ok(said) if 2 * hours < kept else warning(f"{said} Export again now.")
