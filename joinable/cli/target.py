"""Where a command that works both ways goes: straight to the index, or through Kafka."""

from typing import TYPE_CHECKING

import typer

from joinable.cli.groups import Kafka, Place
from joinable_index.errors import InvalidInput

if TYPE_CHECKING:
    from joinable.verbs import Verbs


def reach(context: typer.Context, place: Place, kafka: Kafka) -> "Verbs":
    """Kafka, unless the index is meant. A flag outranks a variable that is always set."""

    def typed(parameter: str) -> bool:
        source = context.get_parameter_source(parameter)
        return source is not None and source.name == "COMMANDLINE"

    if not typed("location") and not typed("name"):
        return kafka.connect() if kafka.hosts else place.open()
    if typed("hosts"):
        raise InvalidInput(
            "With --kafka the workers choose the index. Leave out --index and --name, or --kafka."
        )
    return place.open()
