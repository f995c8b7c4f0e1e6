"""Checks of the Redis that holds an index."""

from collections.abc import Generator, Iterator
from contextlib import suppress
from typing import Any

from joinable.doctor.findings import Finding, error, ok, warning
from joinable_index.definition import FORMAT_VERSION, format_of
from joinable_index.errors import JoinableError, Unavailable
from joinable_index.operations.stats import stats_of
from joinable_index.store import Server, Store
from joinable_index.store.faults import FAULTS
from joinable_index.store.shard import Keyspace
from joinable_index.store.slots import key_prefixes

_FULL_SHARE = 0.9


def check_redis(server: Server, name: str) -> Generator[Finding, None, Store | None]:
    """Returns the index, if it can be opened as it is."""
    place = Keyspace(server, key_prefixes(name, 1)[0], 0)
    try:
        stored = place.command("HGET", "state", "definition")
    except JoinableError as fault:
        yield error(fault)
        return None
    kind = (
        "A cluster" if server.clustered else "Sentinel's primary" if server.sentinels else "Redis"
    )
    yield ok(f"{kind} at {server.address} answers, and this user can search it.")
    try:
        place.command("HDEL", "absent", "field")  # A write, to a key that never exists.
        yield ok("This user can write to it.")
    except Unavailable as fault:
        yield warning(f"Nothing can be indexed from here. {fault}")
    yield from _sentinels(server)
    try:
        nodes = server.info("default")
    except Unavailable:
        nodes = []
    if not nodes:
        yield warning(
            "This user may not run INFO, so memory and persistence were not checked. Allow +info, "
            "or see for yourself that maxmemory-policy is noeviction."
        )
    yield from dict.fromkeys(finding for node in nodes for finding in _settings(node, server))
    if not stored:
        yield warning(f"There is no index named {name!r} yet. The first writer makes it.")
    elif format_of(stored) != FORMAT_VERSION:
        yield warning("The index has another format. Run `joinable stats` to upgrade an older one.")
    else:
        stats = stats_of(store := Store.open(server, name, create=False, migrates=False))
        yield ok(f"The index {name!r} has {stats.domains:,} columns.")
        yield from (warning(one) for one in stats.warnings if "maxmemory-policy" not in one)
        return store
    return None


def _settings(node: dict[str, Any], server: Server) -> Iterator[Finding]:
    used, most = node.get("used_memory", 0), node.get("maxmemory", 0)
    if most and used >= _FULL_SHARE * most:
        finding = error if used >= most else warning
        yield finding(f"Redis uses {used / most:.0%} of its memory. Raise maxmemory.")
    if (policy := node.get("maxmemory_policy", "noeviction")) != "noeviction" and most:
        drops_any = policy.startswith("allkeys")
        dropped = "parts of the index" if drops_any else "pieces of large writes"
        yield (error if drops_any else warning)(
            f"With maxmemory-policy {policy}, a full Redis drops {dropped}. Set it to noeviction."
        )
    elif policy.startswith("allkeys"):
        yield warning(f"maxmemory-policy is {policy}. Set it to noeviction before any maxmemory.")
    if "err" in (node.get("aof_last_write_status"), node.get("rdb_last_bgsave_status")):
        yield error("Redis cannot save to its disk. Free some space, and see its log.")
    if not node.get("aof_enabled") and not node.get("connected_slaves"):
        yield warning(
            "Redis has no append-only file and no replica, so a crash loses what was written since "
            "its last snapshot, unless Kafka has it. Set appendonly yes."
        )
    if server.sentinels and not node.get("connected_slaves"):
        yield warning("The primary has no replica, so Sentinel cannot fail over. Start one.")


def _sentinels(server: Server) -> Iterator[Finding]:
    if sentinels := server.sentinels:
        answering = 0
        for client in sentinels.clients:
            with suppress(*FAULTS):
                answering += bool(client.ping())
        if answering < 2:
            yield warning(f"Only {answering} Sentinel of the URL answers. Name three that run.")
