"""Finding the node that holds a shard, and moving shards as an operator would."""

import time

from redis.crc import key_slot

from joinable.local.cluster import command


def holder(cluster, shard):
    slot = key_slot(shard.prefix)
    ranges = command(next(node for node in cluster.nodes if node.pid), "CLUSTER", "SLOTS")
    [port] = [primary[1] for first, last, primary, *_ in ranges if first <= slot <= last]
    return next(node for node in cluster.nodes if node.port == port)


def move(cluster, shard, target):
    """Move a shard's slot a few keys at a time, so that it is half moved for a while."""
    slot, source = key_slot(shard.prefix), holder(cluster, shard)
    source_id, target_id = (command(node, "CLUSTER", "MYID") for node in (source, target))
    command(target, "CLUSTER", "SETSLOT", slot, "IMPORTING", source_id)
    command(source, "CLUSTER", "SETSLOT", slot, "MIGRATING", target_id)
    while keys := command(source, "CLUSTER", "GETKEYSINSLOT", slot, 2):
        command(source, "MIGRATE", "127.0.0.1", target.port, "", 0, 10_000, "KEYS", *keys)
        time.sleep(0.03)
    for node in dict.fromkeys([target, source, *cluster.nodes]):
        command(node, "CLUSTER", "SETSLOT", slot, "NODE", target_id)
