"""How kafka-python reads its sockets. This replaces one of its private methods.

Its own reads 4 KiB a call, and after each must win the interpreter back from a busy worker. So the
next fetch hardly advances while the last is worked on.
"""

import ssl
from typing import Any

from kafka.errors import KafkaConnectionError
from kafka.net.transport import KafkaSSLTransport, KafkaTCPTransport

_READ_BYTES = 2**20


def read_in_bulk() -> None:
    KafkaTCPTransport._sock_recv = KafkaSSLTransport._sock_recv = _received


def _received(transport: Any) -> tuple[bytes, Exception | None]:
    """All that has arrived, or why the connection is lost."""
    parts = []
    try:
        while data := transport._sock.recv(_READ_BYTES):
            parts.append(data)
    except (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
        return b"".join(parts), None
    except Exception as error:  # Any other must end the connection, and not its event loop.
        return b"", KafkaConnectionError(error)
    # A broker hangs up right after it refuses a login. The next read finds that again.
    return b"".join(parts), None if parts else KafkaConnectionError("socket disconnected")
