"""The ways from one table to another, and what each does to the rows."""

from joinable_query.relationships.paths.join_path import JoinPath, JoinPaths, Step
from joinable_query.relationships.paths.key_rows import StoredKeys
from joinable_query.relationships.paths.search import best_paths, surest_path

__all__ = ["JoinPath", "JoinPaths", "Step", "StoredKeys", "best_paths", "surest_path"]
