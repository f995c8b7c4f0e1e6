"""Where a command that works both ways goes: straight to the index, or through Kafka."""

from typing import TYPE_CHECKING

import typer

import joinable
from joinable_index.errors import InvalidInput

if TYPE_CHECKING:
    from joinable.verbs import Verbs


def chosen_brokers(context: typer.Context, kafka: str | None) -> str | None:
    """The brokers, unless the index is meant. A flag outranks a variable that is always set."""

    def typed(parameter: str) -> bool:
        source = context.get_parameter_source(parameter)
        return source is not None and source.name == "COMMANDLINE"

    if not typed("location") and not typed("name"):
        return kafka
    if typed("kafka"):
        raise InvalidInput(
            "With --kafka the workers choose the index. Leave out --index and --name, or --kafka."
        )
    return None


def reach(location: str, name: str, kafka: str | None, prefix: str, timeout: float) -> "Verbs":
    if kafka is None:
        return joinable.open(location, name=name, create=False)
    return joinable.connect(kafka, prefix=prefix, timeout=timeout)
