"""Options that travel together. A command takes a group as one argument."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import is_dataclass
from typing import Any


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of each dataclass argument as options of their own."""
    groups: dict[str, Any] = {}
    parameters: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if is_dataclass(kind := parameter.annotation):
            groups[name] = kind
            parameters += inspect.signature(groups[name]).parameters.values()
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def run(**given: Any) -> None:
        grouped = {
            name: kind(**{field: given.pop(field) for field in kind.__dataclass_fields__})
            for name, kind in groups.items()
        }
        command(**given, **grouped)

    flat = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    run.__dict__.update(__signature__=inspect.Signature(flat))
    del run.__wrapped__
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return run
