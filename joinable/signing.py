"""Signatures for producers that have no index at hand."""

from joinable_index.definition import Definition
from joinable_index.signature import Signature
from joinable_index.values import Values


def sign(
    values: Values,
    *,
    profile: str = "default",
    keep: int | None = None,
    keep_case: bool = False,
    seed: int = 0,
) -> Signature:
    """The signature of a column, for an index with these settings."""
    kept = {} if keep is None else {"keep": keep}
    definition = Definition.new(profile, keep_case=keep_case, seed=seed, **kept)
    return definition.sign(values).sketched(definition.keep, definition.rows)
