"""Drivers that the plain install leaves out."""

from importlib import import_module
from typing import Any

from joinable_index.errors import InvalidInput


def required(module: str, extra: str) -> Any:
    """The module, or an error that names the command that installs it."""
    try:
        return import_module(module)
    except ImportError:
        raise InvalidInput(
            f"Reading it needs {module.partition('.')[0]}, which is not installed. "
            f"Run: pip install 'joinable[{extra}]'"
        ) from None
