"""Signatures for producers that have no index at hand."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from joinable_index.definition import Definition
from joinable_index.sketches.signature import Signature
from joinable_index.values import Values, portable


def sign(
    values: Values,
    *,
    profile: str = "default",
    keep: int | None = None,
    keep_case: bool = False,
    seed: int = 0,
    normalisation: int | None = None,
) -> Signature:
    """The signature of a column, for an index with these settings.

    Unless a version of `normalisation` is given, it suits an index of either.
    """
    given = {"keep": keep, "normalisation": normalisation}
    settings: dict[str, Any] = {name: one for name, one in given.items() if one is not None}
    definition = Definition.new(profile, keep_case=keep_case, seed=seed, **settings)
    values = portable(values) if isinstance(values, Iterator) else values
    signature = definition.sign(values)
    if signature.normalisation > 1 and normalisation is None and not isinstance(values, Signature):
        signature = replace(signature, older=replace(definition, normalisation=1).sign(values))
    return signature.sketched(definition.keep, definition.rows)
