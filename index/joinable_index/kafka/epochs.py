"""Asks Kafka where a leader's records end, which shows whether a partition has lost some."""

from typing import Any

from kafka.errors import LeaderNotAvailableError, for_code
from kafka.protocol.consumer import OffsetForLeaderEpochRequest

from joinable_index.kafka.groups import OFFSETS_TIMEOUT_MS

_Topic = OffsetForLeaderEpochRequest.OffsetForLeaderTopic


def end_of_epoch(consumer: Any, partition: Any, epoch: int) -> int | None:
    """The offset after the last record of this leader epoch; None if Kafka has no such epoch.

    kafka-python sends this request only for positions that it has reached itself.
    """
    manager = consumer._manager
    leader = manager.cluster.leader_for_partition(partition)
    if leader is None or leader < 0:
        raise LeaderNotAvailableError(partition)
    asked = _Topic.OffsetForLeaderPartition(
        partition=partition.partition, current_leader_epoch=-1, leader_epoch=epoch
    )
    request = OffsetForLeaderEpochRequest(replica_id=-1, topics=[(partition.topic, [asked])])

    async def ask() -> Any:
        return await manager.send(request, leader, OFFSETS_TIMEOUT_MS)

    [answer] = manager.run(ask).topics[0].partitions
    if answer.error_code:
        raise for_code(answer.error_code)(partition)
    return int(answer.end_offset) if answer.end_offset >= 0 else None
