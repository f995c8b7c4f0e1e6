"""The index in Redis. `docs/how-it-works/storage.md` lists its keys and explains segments."""

from joinable_index.store.server import Server
from joinable_index.store.store import Store
from joinable_index.store.writer import LogGap, Mark, Span

__all__ = ["LogGap", "Mark", "Server", "Span", "Store"]
