import shutil

import pytest
from topology import holder

import joinable
from joinable.local import LocalRedis
from joinable.local.cluster import command
from joinable_index.kafka.broker import Broker
from joinable_ingest.streams.consumer import IngestWorker
from joinable_query.worker.consumer import QueryWorker
from oracle import assert_holds, brute_force, scores
from pipeline import Topics, running
from waiting import eventually

DOMAINS = {f"c{n}": range(n, n + 50) for n in range(30)}
QUERY = range(20, 52)


@pytest.fixture
def filled(cluster, name):
    with joinable.open(cluster.url, name=name) as index:
        index.upsert_many(DOMAINS.items())
        yield index


def without_shard(index, number):
    return {id: v for id, v in DOMAINS.items() if index.store.shard_of(id).number != number}


def assert_partial(result, index, number):
    assert scores(result) == brute_force(without_shard(index, number), QUERY, 0.5)
    assert result.missing_shards == [number]
    assert f"Shard {number} of 3 is missing" in result.warnings[0]


@pytest.mark.parametrize("number", [0, 2])
def test_a_search_names_a_shard_that_is_down_until_it_is_back(cluster, filled, name, number):
    node = holder(cluster, filled.store.shards[number])
    with joinable.open(node.url, name=name) as seeded:
        node.kill()
        with pytest.raises(joinable.Unavailable, match=f"Shard {number} does not.*{node.port}"):
            seeded.search(QUERY)
        assert_partial(seeded.search(QUERY, partial=True), filled, number)
        cluster.start()
        assert scores(seeded.search(QUERY)) == brute_force(DOMAINS, QUERY, 0.5)
        assert_holds(seeded, DOMAINS)


@pytest.mark.parametrize("number", range(3))
def test_an_index_opens_and_counts_while_its_first_host_is_down(cluster, filled, name, number):
    node = holder(cluster, filled.store.shards[number])
    node.kill()
    with joinable.open(f"{node.url},{cluster.url.removeprefix('redis://')}", name=name) as index:
        assert_partial(index.search(QUERY, partial=True), index, number)
        stats = index.stats()
    assert stats.domains == len(without_shard(filled, number))
    assert f"Shard {number} is left out" in stats.warnings[0]


def test_writes_to_the_other_shards_go_on(cluster, filled):
    holder(cluster, filled.store.shards[1]).kill()
    kept = without_shard(filled, 1)
    filled.upsert(min(kept), ["new"])
    with pytest.raises(joinable.Unavailable, match="Shard 1 does not answer"):
        filled.upsert(min(DOMAINS.keys() - kept.keys()), ["new"])
    assert scores(filled.search(["new"], partial=True)) == {min(kept): 1.0}


def test_an_emptied_shard_0_does_not_make_the_index_forget_the_others(cluster, filled, name):
    command(holder(cluster, filled.store.shards[0]), "FLUSHALL")
    with joinable.open(cluster.url, name=name, create=False) as index:
        assert_partial(index.search(QUERY, partial=True), index, 0)
    with pytest.raises(joinable.Mismatch, match="profile="):
        joinable.open(cluster.url, name=name, profile="compact")


def test_kafka_carries_both_the_refusal_and_the_partial_answer(cluster, filled, kafka, prefix):
    with (
        running(QueryWorker(filled.store, Broker(kafka.hosts, prefix, partitions=1))),
        joinable.connect(kafka.hosts, prefix=prefix, partitions=1) as client,
    ):
        holder(cluster, filled.store.shards[0]).kill()
        with pytest.raises(joinable.Unavailable, match="Shard 0 does not answer"):
            client.search(QUERY)
        assert_partial(client.search(QUERY, partial=True), filled, 0)


def test_ingest_reads_again_what_a_node_lost_while_it_was_down(cluster, name, kafka, prefix):
    broker, pairs = Broker(kafka.hosts, prefix, partitions=1), list(DOMAINS.items())
    with (
        joinable.open(cluster.url, name=name) as index,
        running(IngestWorker(index.store, broker)),
        joinable.connect(kafka.hosts, prefix=prefix, partitions=1) as client,
        Topics(broker) as topics,
    ):
        client.upsert_many(pairs[:15])
        client.flush()
        topics.await_ingest(index)
        node = holder(cluster, index.store.shards[1])
        node.kill()
        shutil.rmtree(node.folder / "appendonlydir")
        client.upsert_many(pairs[15:])
        client.flush()
        cluster.start()
        eventually(lambda: index.stats().domains == len(DOMAINS))
        assert_holds(index, DOMAINS)


def test_several_hosts_are_refused_for_a_server_that_is_no_cluster(tmp_path):
    with LocalRedis(tmp_path) as server, pytest.raises(joinable.InvalidInput, match="no cluster"):
        joinable.open(f"{server.url},127.0.0.1:{server.port}")
