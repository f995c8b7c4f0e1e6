"""Slow requests hold up no search, share their work, and stop when nobody waits."""

import json
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import pytest

import joinable
from joinable_index.store.changes import now_ms
from joinable_query.relationships.outline import outline_of
from joinable_query.relationships.stored import stored_links
from joinable_query.worker.slow_lane import SlowLane
from pipeline import counted
from serving import served
from shop import SHOP_KEYS, put, save_csv, shop, spelled
from waiting import eventually


@pytest.fixture
def held_up(index, tmp_path):
    """Claims the shop's links as another process would, so that finding them takes as long."""
    put(index, save_csv(tmp_path, shop()))
    inputs = stored_links(index.store, outline_of(index.store)).inputs_of("customers.csv")

    @contextmanager
    def hold():
        index.store.shards[0].command("SET", f"claim:{inputs.digest}", 1)
        yield
        index.store.shards[0].command("DEL", f"claim:{inputs.digest}")

    return hold


def waiting_in(index):
    process = index.store.companion(SlowLane)._process
    return len(process._waiting) if process else 0


def has_stored_links(index):
    return bool(index.store.shards[0].command("EXISTS", "part_links"))


def test_searches_over_kafka_go_on_behind_a_slow_request(held_up, client, index, answering):
    with ThreadPoolExecutor(1) as thread:
        with held_up():
            links = thread.submit(client.relationships)
            eventually(lambda: waiting_in(index))
            assert all(client.search([1]).hits for _ in range(10))
            assert not links.done()
        assert spelled(links.result()) == SHOP_KEYS


def test_a_request_over_kafka_is_dropped_at_its_deadline(held_up, topics, index, answering):
    with held_up():
        deadline = ("joinable_deadline", b"%d" % (now_ms() + 2_000))
        topics.request({"op": "relationships"}, [deadline])
        eventually(lambda: counted("joinable_queries_total", index, outcome="expired"))
        assert not waiting_in(index)


def test_http_clients_that_wait_or_hang_up_take_no_place_of_a_search(held_up, index):
    with served(index) as http:
        with held_up():
            with ExitStack() as clients:
                for count in range(1, 21):
                    client = socket.create_connection((http.base_url.host, http.base_url.port))
                    clients.enter_context(client)
                    client.sendall(b"GET /v1/relationships HTTP/1.1\r\nHost: localhost\r\n\r\n")
                    eventually(lambda count=count: waiting_in(index) == count)
                assert http.post("/v1/search", json={"values": [1]}).json()["hits"]
                assert http.get("/livez").status_code == 200
            eventually(lambda: not waiting_in(index))
            http.post("/v1/decisions", json={"decisions": []})  # It comes after the cancellations.
        for _ in range(20):
            http.get("/v1/decisions")
        assert not has_stored_links(index)
        assert len(http.get("/v1/relationships").json()["relationships"]) == len(SHOP_KEYS)
        assert has_stored_links(index)


def test_the_lane_reports_its_own_death_and_starts_again(held_up, index):
    lane = index.store.companion(SlowLane)
    with held_up():
        reply = lane.ask(b'{"op": "relationships"}')
        lane._process._child.kill()
        with pytest.raises(joinable.Unavailable, match="Ask again"):
            reply.result(30)
    found = json.loads(lane.ask(b'{"op": "verify"}').result(60))
    assert found["checked"] + len(found["unchecked"]) == len(SHOP_KEYS)
