"""`--watch`: taking in changes until stopped, through any outage."""

import math
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import replace

from joinable.api.base import BaseIndex
from joinable.cli.loading.loader import Loader
from joinable.cli.output import terminal
from joinable.cli.output.summary import Summary
from joinable_index import progress
from joinable_index.errors import Unavailable
from joinable_ingest.sync.manifest import Manifest
from joinable_ingest.sync.polling import Poller

Destination = Callable[[], AbstractContextManager[tuple[BaseIndex, Manifest]]]

_RETRY_SECONDS = 2.0


class Watcher:
    """A stop needs no draining: a pass that is cut short anywhere is completed by the next."""

    def __init__(self, loader: Loader, interval: float, show: Callable[[Summary], None]) -> None:
        self._loader, self._interval_seconds, self._show = loader, interval, show
        self._poller = Poller(loader.load.sources)
        self._started = self._stopped = self._out = False

    def run(self, destination: Destination) -> None:
        with suppress(KeyboardInterrupt, SystemExit), progress.idle():
            while not self._stopped:
                try:
                    with destination() as (target, manifest):
                        self._follow(target, manifest)
                except Unavailable as error:
                    if not self._started:  # Most likely a wrong address.
                        raise
                    self._wait_out(error)
        terminal.say("Stopped.")

    def _follow(self, target: BaseIndex, manifest: Manifest) -> None:
        if not self._started:
            terminal.say("Watching for changes. Ctrl-C stops it.")
        self._started, renew_at = True, 0.0
        try:
            while True:
                time.sleep(max(0, min(self._interval_seconds, renew_at - time.monotonic())))
                first = not renew_at
                if time.monotonic() >= renew_at:
                    self._poller.start_over()
                    renew_at = time.monotonic() + (self._loader.load.rules.ttl or math.inf) / 2
                if first:  # Files get a moment to show that they are at rest.
                    time.sleep(min(self._interval_seconds, 1))
                if work := self._poller.poll():
                    summary = self._loader.run(target, manifest, work)
                    self._poller.retry(work, summary.report.skipped)
                    self._report(summary, first)
        except (KeyboardInterrupt, SystemExit):
            self._stopped = True  # Closing may yet fail, and must not pass for an outage.
            raise

    def _report(self, summary: Summary, first: bool) -> None:
        if self._out:
            terminal.say("The server is back.")
        self._out = False
        self._loader.load.rules = replace(self._loader.load.rules, force=False)
        if first or summary.is_news:
            self._show(summary)

    def _wait_out(self, error: Unavailable) -> None:
        if self._stopped:
            return
        if not self._out:
            terminal.note("Warning", f"{error} Trying again until it works.")
        self._out = True
        time.sleep(_RETRY_SECONDS)
