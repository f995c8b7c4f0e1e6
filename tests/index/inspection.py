"""Looking at an index from the server's side."""

import redis


def keys_of(index, redis_url):
    """The names of the index's keys, without their prefixes."""
    kind = redis.RedisCluster if index.store.server.clustered else redis.Redis
    with kind.from_url(redis_url) as client:
        found = client.scan_iter(f"joinable:{index.store.name}:*", count=5000)
        return {key.decode().partition("}:")[2] for key in found}


def recorded_calls(index, monkeypatch):
    """A list that gains (script, arguments) for each round trip's scripts from now on."""
    server, calls = index.store.server, []
    run, look_up = server.run, server.look_up

    def recording(name, arguments):
        calls.append((name, arguments))
        return run(name, arguments)

    def looking_up(lead, commands):
        calls.append(("look up", commands))
        return look_up(lead, commands)

    monkeypatch.setattr(server, "run", recording)
    monkeypatch.setattr(server, "look_up", looking_up)
    monkeypatch.setattr(server, "run_each", lambda name, each: [recording(name, a) for a in each])
    return calls
