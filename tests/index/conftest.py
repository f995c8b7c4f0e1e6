from contextlib import ExitStack

import pytest

import joinable


@pytest.fixture
def opener(redis_url, name):
    """Opens the test's index with settings of its choice."""
    with ExitStack() as opened:
        yield lambda **settings: opened.enter_context(
            joinable.open(redis_url, name=name, **settings)
        )
