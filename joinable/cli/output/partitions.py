"""The size partitions, as a table."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from joinable.cli.output import terminal

if TYPE_CHECKING:
    from joinable_index.operations.stats import PartitionStats


def show_partitions(partitions: Sequence["PartitionStats"]) -> None:
    rows = ([str(p.number), f"{p.lower:,}", f"{p.upper:,}", f"{p.domains:,}"] for p in partitions)
    terminal.say()
    terminal.show_table(["Partition", "From size", "To size", "Columns"], rows, left=set())
