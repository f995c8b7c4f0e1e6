"""Scenes on the shared servers, and on servers that a test may kill."""

import pytest
import redis
from scene import Model, Scene

import joinable
from joinable.local import LocalRedis


@pytest.fixture
def model():
    return Model()


@pytest.fixture
def scene(index, redis_url, broker, tmp_path, model):
    with Scene(index, redis_url, broker, tmp_path, model) as opened:
        yield opened


@pytest.fixture
def own_redis(tmp_path):
    with LocalRedis(tmp_path / "redis") as server:
        yield server


@pytest.fixture
def control(own_redis):
    with redis.Redis.from_url(own_redis.url) as client:
        yield client


@pytest.fixture
def scene_on_own_redis(own_redis, broker, tmp_path, model):
    url = own_redis.url
    with joinable.open(url) as index, Scene(index, url, broker, tmp_path, model) as opened:
        yield opened
