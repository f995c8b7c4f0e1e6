"""What every request is. Python, Kafka, HTTP and MCP all take their fields from its class."""

from abc import ABC, abstractmethod
from dataclasses import field
from typing import Any, ClassVar, Generic, TypeVar

from joinable_index.serialisation import Serialisable
from joinable_index.store import Store

Reply = TypeVar("Reply", bound=Serialisable)


class Request(ABC, Generic[Reply]):
    """A frozen dataclass that checks itself when it is made. Answering it changes no table."""

    __slots__ = ()

    op: ClassVar[str]
    reply: ClassVar[Any]
    # A server answers a slow request in a process of its own, where it holds up no search.
    is_slow: ClassVar[bool] = True
    # The fields that it inherits and has no use for.
    left_out: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def answer(self, store: Store) -> Reply: ...

    def _settle(self, **checked: object) -> None:
        """Replace fields by their checked values."""
        for name, value in checked.items():
            object.__setattr__(self, name, value)


def described(default: Any, meaning: str, **more: Any) -> Any:
    """Declare a field with the sentence that schemas and assistants get."""
    return field(default=default, metadata={"meaning": meaning}, **more)
