import random
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest
from redis.crc import key_slot
from topology import holder, move

import joinable
from joinable.local import LocalCluster, LocalRedis
from joinable.local.cluster import command
from joinable.local.process import free_port
from joinable_index.store.slots import key_prefixes
from oracle import assert_holds, brute_force, scores
from waiting import eventually


class Traffic:
    """Random writes, each followed by a search that brute force must agree with."""

    def __init__(self, index):
        self.index, self.random = index, random.Random(1)
        self.domains = {f"c{n}": self.values() for n in range(45)}
        index.upsert_many(self.domains.items())

    def values(self):
        return set(self.random.sample(range(400), self.random.randint(1, 300)))

    def step(self, call=lambda action: action()):
        id, values = f"c{self.random.randrange(50)}", self.values()
        if self.random.random() < 0.2:
            call(lambda: self.index.delete(id))
            self.domains.pop(id, None)
        else:
            call(lambda: self.index.upsert(id, values))
            self.domains[id] = values
        found = call(lambda: self.index.search(values, 0.4, None))
        assert scores(found) == pytest.approx(brute_force(self.domains, values, 0.4))


def again_until_available(action):
    def attempt():
        try:
            return [action()]
        except joinable.Unavailable:
            return None

    return eventually(attempt, 60)[0]


@pytest.mark.parametrize(("shards", "nodes"), [(2, 2), (3, 3), (6, 3), (5, 5), (12, 4), (12, 6)])
def test_shards_spread_evenly_over_nodes_with_equal_ranges(shards, nodes):
    for name in map(str, range(12)):
        homes = Counter(key_slot(prefix) * nodes // 16_384 for prefix in key_prefixes(name, shards))
        assert homes == dict.fromkeys(range(nodes), shards // nodes)


def test_a_new_index_has_a_shard_on_each_primary(cluster, name):
    with joinable.open(cluster.nodes[0].url, name=name) as index:
        ports = [holder(cluster, shard).port for shard in index.store.shards]
    assert sorted(ports) == sorted(node.port for node in cluster.nodes)


def test_no_call_fails_or_errs_while_a_slot_moves_there_and_back(cluster, name):
    with joinable.open(cluster.url, name=name) as index, ThreadPoolExecutor(1) as operator:
        traffic, shard = Traffic(index), index.store.shards[0]
        for target in [holder(cluster, index.store.shards[1]), holder(cluster, shard)]:
            moving = operator.submit(move, cluster, shard, target)
            while not moving.done():
                traffic.step()
            moving.result()
            assert holder(cluster, shard) is target
            for _ in range(10):
                traffic.step()
        assert_holds(index, traffic.domains)


def test_a_shard_moves_to_a_node_that_joined_after_the_index_was_opened(tmp_path, name):
    bus_port = free_port()
    arguments = ["--cluster-enabled", "yes", "--cluster-port", str(bus_port)]
    with (
        LocalCluster(tmp_path, primaries=1) as cluster,
        joinable.open(cluster.url, name=name, shards=2) as index,
        LocalRedis(tmp_path / "new", arguments=arguments) as new,
        ThreadPoolExecutor(1) as operator,
    ):
        traffic, old = Traffic(index), cluster.nodes[0]
        command(old, "CLUSTER", "MEET", "127.0.0.1", new.port, bus_port)
        eventually(lambda: b"cluster_state:ok" in command(new, "CLUSTER", "INFO"))
        eventually(lambda: command(new, "CLUSTER", "MYID") in command(old, "CLUSTER", "NODES"))
        moving = operator.submit(move, cluster, index.store.shards[1], new)
        while not moving.done():
            traffic.step()
        moving.result()
        assert command(new, "DBSIZE")
        assert_holds(index, traffic.domains)


def test_answers_stay_right_across_a_failover_of_the_seed_node(replicated, name):
    seed = replicated.nodes[0]
    with joinable.open(seed.url, name=name) as index:
        traffic = Traffic(index)
        [shard] = [shard for shard in index.store.shards if holder(replicated, shard) is seed]
        written = command(seed, "ROLE")[1]
        eventually(lambda: command(replicated.nodes[3], "ROLE")[4] >= written)
        seed.kill()
        for _ in range(30):
            traffic.step(again_until_available)
        eventually(lambda: holder(replicated, shard) is replicated.nodes[3])
        assert_holds(index, traffic.domains)
