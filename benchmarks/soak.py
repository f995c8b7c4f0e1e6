"""Mixed load on `serve --kafka`, watching errors and memory: python benchmarks/soak.py"""

import argparse
import random
import subprocess
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import httpx
import redis

import joinable
from joinable.local.process import free_port
from lakes import generated
from pipeline import running_pipeline

DOMAINS = 5_000
PAUSE_SECONDS = 0.02


def load(url, client, lake, seed, deadline):
    """Writes come back to the same ids, so a sound service holds no more as time goes on."""
    rng, outcomes = random.Random(seed), Counter()
    with httpx.Client(base_url=url, trust_env=False, timeout=30) as http:
        while time.monotonic() < deadline:
            id, values = rng.choice(lake)[0], rng.choice(lake)[1]
            table = "key\n" + "\n".join(values)
            method, path, body = rng.choice(
                [
                    *4 * [("POST", "/v1/search", {"json": {"values": values}})],
                    *3 * [("PUT", f"/v1/domains/{id}", {"json": {"values": values}})],
                    ("POST", "/v1/search/table?filename=q.csv", {"content": table}),
                    ("PUT", f"/v1/tables/{id[-2:]}.csv", {"content": table}),
                    ("DELETE", f"/v1/domains/{id}", {}),
                    ("GET", rng.choice(["/v1/status", "/v1/tables", "/metrics"]), {}),
                    ("KAFKA", "", {}),
                ]
            )
            try:
                if method == "KAFKA":
                    client.search(values)
                    outcomes["answered through Kafka"] += 1
                else:
                    outcomes[http.request(method, path, **body).status_code] += 1
            except (httpx.HTTPError, joinable.JoinableError) as error:
                outcomes[type(error).__name__] += 1
            time.sleep(PAUSE_SECONDS)
    return outcomes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10)
    seconds, port, lake = 60 * parser.parse_args().minutes, free_port(), list(generated(0, DOMAINS))
    with (
        tempfile.TemporaryDirectory() as folder,
        running_pipeline(folder, roles=()) as pipeline,
        joinable.connect(pipeline.hosts) as client,
        redis.Redis.from_url(pipeline.redis.url) as store,
        ThreadPoolExecutor() as threads,
    ):
        server = pipeline.start("serve", "--port", str(port))
        client.upsert_many(lake)
        while pipeline.index.stats().domains < DOMAINS:
            time.sleep(0.2)
        url, deadline = f"http://127.0.0.1:{port}", time.monotonic() + seconds
        users = [threads.submit(load, url, client, lake, seed, deadline) for seed in range(4)]
        for tenth in range(1, 11):
            time.sleep(seconds / 10)
            kilobytes = int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(server.pid)]))
            used = store.info("memory")["used_memory"]
            print(
                f"{tenth}/10: serve {kilobytes / 1e3:.0f} MB, Redis {used / 1e6:.1f} MB", flush=True
            )
        print(dict(sum((user.result() for user in users), Counter())))
        server.terminate()
        print(f"exit status after SIGTERM: {server.wait()}")


if __name__ == "__main__":
    main()
