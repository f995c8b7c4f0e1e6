from contextlib import ExitStack

import pytest

import joinable


@pytest.fixture
def another(redis_url, name):
    """Makes further indexes on the shared server."""
    made = []
    with ExitStack() as opened:

        def make(**settings):
            index = joinable.open(redis_url, name=f"{name}.{len(made)}", **settings)
            made.append(opened.enter_context(index))
            return index

        yield make


@pytest.fixture
def file(tmp_path):
    return tmp_path / "index.jsonl"
