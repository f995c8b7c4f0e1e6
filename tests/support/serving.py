"""A web server in a thread, and roles in processes of their own."""

import os
import re
import subprocess
import sys
from contextlib import contextmanager

import httpx

from joinable.web.access import Access
from joinable.web.backend import Backend
from joinable.web.server import WebServer
from pipeline import running
from waiting import eventually

WRITE_KEY, READ_KEY = "write-key-0123456789", "read-key-0123456789"


@contextmanager
def served(index, log=None, roles=None, **access):
    server = WebServer(Backend(index, roles or {}, log), Access(port=0, **access))
    with running(server), client_of(server.url) as client:
        yield client


def client_of(url, key=None):
    headers = {"Authorization": f"Bearer {key}"} if key else {}
    return httpx.Client(base_url=url, headers=headers, trust_env=False, timeout=60)


@contextmanager
def role(log, arguments, variables=()):
    """Yields the process once it is ready, with its `url`."""
    with log.open("w") as output:
        process = subprocess.Popen(
            [sys.executable, "-m", "joinable", *map(str, arguments)],
            env=os.environ | dict(variables),
            stdout=output,
            stderr=output,
        )
    try:
        eventually(lambda: "Ready" in log.read_text() or process.poll() is not None, 90)
        assert process.poll() is None, log.read_text()
        process.url = re.search(r"http://[\d.:]+", log.read_text())[0]
        yield process
    finally:
        process.kill()
        process.wait()
