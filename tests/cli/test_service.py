import signal
import threading

import pytest

from joinable.service.runner import RoleFailed, Service
from joinable_index.errors import Unavailable

STUCK = """
import threading
from joinable.service.runner import Service

class Stuck:
    ready = threading.Event()
    def run(self, stop):
        print("running", flush=True)
        stop.wait()
        print("draining", flush=True)
        threading.Event().wait()

with Service({"stuck": Stuck()}) as service:
    service.wait()
"""


class Steady:
    def __init__(self):
        self.ready = threading.Event()
        self.drained = False

    def run(self, stop):
        self.ready.set()
        self.drained = stop.wait(30)


class Failing(Steady):
    def __init__(self, error):
        super().__init__()
        self.error = error

    def run(self, stop):
        if self.error:
            raise self.error


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_drains_every_role(number):
    roles, handler = {"a": Steady(), "b": Steady()}, signal.getsignal(number)
    with Service(roles) as service:
        assert service.wait_ready()
        signal.raise_signal(number)
        service.wait()
    assert all(role.drained for role in roles.values())
    assert signal.getsignal(number) == handler


@pytest.mark.parametrize(
    ("error", "message"),
    [(KeyError(), "crashed with KeyError"), (Unavailable("Gone."), "Gone"), (None, "ended")],
)
def test_a_role_that_ends_drains_the_others_and_fails_the_service(error, message):
    steady = Steady()
    service = Service({"steady": steady, "weak": Failing(error)})
    with pytest.raises(RoleFailed, match=f"weak.*{message}"), service:
        assert not service.wait_ready()
    assert steady.drained


def test_a_stuck_role_cannot_hide_the_failure_of_another():
    stuck, release = Steady(), threading.Event()
    stuck.run = lambda stop: release.wait()
    service = Service({"stuck": stuck, "weak": Failing(None)}, grace_seconds=0.1)
    with pytest.raises(RoleFailed), service:
        service.wait()
    release.set()


def test_a_second_signal_forces_the_end(python):
    running = python("-c", STUCK)
    running.wait_for("running")
    running.process.terminate()
    running.wait_for("draining")
    assert running.process.poll() is None
    assert running.stop() == 128 + signal.SIGTERM
