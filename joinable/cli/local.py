"""The `local` command."""

import shlex
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import joinable
from joinable.cli.options.declaration import Root, option
from joinable.cli.options.kafka import Kafka
from joinable.cli.options.serving import Monitoring
from joinable.cli.output import terminal
from joinable.cli.publish import topic_at
from joinable.cli.serving.logs import Level, Logs
from joinable.web.access import Access
from joinable_index import progress

if TYPE_CHECKING:
    from joinable import Index
    from joinable.service.runner import Service

_CATCH_UP_SECONDS = 10


def local(
    *,
    paths: Annotated[
        list[Path] | None,
        typer.Argument(metavar="PATH", help="Tables to publish; otherwise the example lake."),
    ] = None,
    folder: Annotated[
        Path, option("--folder", "Where Kafka and the index keep their data.", file_okay=False)
    ] = Path(".joinable-local"),
    port: Annotated[
        int | None, option("--kafka-port", "Otherwise a free one.", "PORT", min=1, max=65_535)
    ] = None,
    root: Root = None,
    logs: Logs,
) -> None:
    """Run a Kafka on this machine, with the whole pipeline on it. Needs Java."""
    from joinable.cli.loading.loader import Loader
    from joinable.cli.serving.process import Process
    from joinable.demo import ORDERS, copy_lake
    from joinable.local.kafka import LocalKafka
    from joinable.service.runner import Service
    from joinable_ingest.sync.sync import Rules

    logs.start(Level.warning)
    example = None
    if not paths:
        root = copy_lake(folder / "lake")
        paths, example = [root], f"{ORDERS}#island"
    # Every table is read, so that there is a column to suggest.
    loader = Loader(paths, Rules(root, force=True))
    terminal.say(f"Starting Kafka in {folder} ...")
    with (
        LocalKafka(folder / "kafka", port=port) as kafka,
        joinable.open(folder / "index") as index,
        Process(index, Kafka(kafka.hosts).broker()) as process,
    ):
        process.add_monitor(Monitoring())
        process.add_ingest_worker()
        process.add_query_worker()
        process.add_api(Access(port=0), Monitoring.trigger, Kafka.timeout)
        with Service(process.roles) as service:
            if service.wait_ready():
                with topic_at(Kafka(kafka.hosts), folder / "published.state") as (client, manifest):
                    summary = loader.run(client, manifest, stopping=lambda: service.stopping)
                if _catch_up(index, service, summary.report.columns):
                    summary.show("Published")
                    terminal.say(f"The page is at {process.url}")
                    _suggest(kafka.hosts, folder, example or summary.report.first_id)
            with progress.idle():
                service.wait()
    terminal.say(f"Stopped. The data stays in {folder}.")


def _catch_up(index: "Index", service: "Service", columns: int) -> bool:
    """Let a small lake arrive before anyone searches it. False if stopped."""
    deadline = time.monotonic() + _CATCH_UP_SECONDS
    return service.wait_until(
        lambda: index.stats().domains >= columns or time.monotonic() > deadline
    )


def _suggest(hosts: str, folder: Path, id: str | None) -> None:
    terminal.say()
    terminal.say(f"Kafka is at {hosts}, with both workers on it. In another terminal, try:")
    terminal.say()
    if id is not None:
        terminal.say(f"  joinable search --id {shlex.quote(id)} --kafka {hosts}")
    terminal.say(f"  joinable publish YOUR_FOLDER --kafka {hosts}")
    terminal.say(f"  joinable search YOUR_FILE.csv --kafka {hosts}")
    index = shlex.quote(str(folder.absolute() / "index"))
    terminal.say(f"  joinable stats --index {index}")
    terminal.say(f"  joinable doctor --index {index} --kafka {hosts}")
    terminal.say()
    terminal.say("Ctrl-C stops it all.")
