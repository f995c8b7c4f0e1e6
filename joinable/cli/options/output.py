"""The choice between a table, JSON and CSV."""

from dataclasses import dataclass
from typing import Annotated

from joinable.cli.options.declaration import Json, option
from joinable_index.errors import InvalidInput


@dataclass(frozen=True)
class Output:
    json: Json = False
    csv: Annotated[bool, option("--csv", "Print CSV.")] = False

    def __post_init__(self) -> None:
        if self.json and self.csv:
            raise InvalidInput("Give --json or --csv, and not both.")
