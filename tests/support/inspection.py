"""Looking at an index from the server's side."""

import redis


def keys_of(index, redis_url):
    """The names of the index's keys, without their prefixes."""
    kind = redis.RedisCluster if index.store.server.clustered else redis.Redis
    with kind.from_url(redis_url) as client:
        found = client.scan_iter(f"joinable:{index.store.name}:*", count=5000)
        return {key.decode().partition("}:")[2] for key in found}


def recorded_calls(index, monkeypatch):
    """A list that gains (script, arguments, reply) for each round trip from now on."""
    server, calls = index.store.server, []
    run, look_up, ask_nodes = server.run, server.look_up, server.ask_nodes

    def recording(name, arguments):
        calls.append((name, arguments, reply := run(name, arguments)))
        return reply

    def looking_up(lead, commands):
        calls.append(("look up", commands, reply := look_up(lead, commands)))
        return reply

    def asking(requests, meanwhile):
        done, replies = ask_nodes(requests, meanwhile)
        calls.append(("look up", requests, replies))
        return done, replies

    monkeypatch.setattr(server, "run", recording)
    monkeypatch.setattr(server, "look_up", looking_up)
    monkeypatch.setattr(server, "ask_nodes", asking)
    return calls


def bytes_in(calls):
    """All that went to the server and came back."""
    if isinstance(calls, list | tuple):
        return sum(map(bytes_in, calls))
    return len(calls) if isinstance(calls, bytes) else 0
