"""Tells a refused SASL login from a broker that is away. kafka-python reports both as a timeout.

This wraps one of its private methods, which is one reason why its minor version is pinned.
"""

from functools import cache
from typing import Any
from weakref import WeakKeyDictionary

from kafka.errors import SaslAuthenticationFailedError, UnsupportedSaslMechanismError
from kafka.net.connection import KafkaConnection

_refusals: WeakKeyDictionary[object, Exception] = WeakKeyDictionary()  # By a client's event loop.


def refusal_of(client: Any) -> Exception | None:
    """What a broker last answered to the login of a client that could not connect."""
    loop = getattr(getattr(client, "_client", client), "_net", None)
    return _refusals.pop(loop, None) if loop else None


@cache
def keep_refusals() -> None:
    authenticate = KafkaConnection._sasl_authenticate

    async def log_in(connection: Any, *args: Any, **options: Any) -> None:
        try:
            await authenticate(connection, *args, **options)
        except (SaslAuthenticationFailedError, UnsupportedSaslMechanismError) as error:
            _refusals[connection.net] = type(error)()  # Its traceback would keep the loop alive.
            raise

    KafkaConnection._sasl_authenticate = log_in
