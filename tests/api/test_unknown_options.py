"""Each call that takes options by name refuses a name that it does not know."""

import pyarrow as pa
import pytest

CHILD, PARENT = pa.table({"parent_id": ["a", "b", "a"]}), pa.table({"id": ["a", "b"]})
CALLS = {
    "join of frames": lambda index, **more: index.join(CHILD, PARENT, on="parent_id=id", **more),
    "join of tables": lambda index, **more: index.join("child", "parent", **more),
    "join_report": lambda index, **more: index.join_report(CHILD, "parent", **more),
    "index": lambda index, **more: index.index({"child": CHILD}, **more),
    "search": lambda index, **more: index.search(["a"], **more),
    "search_table": lambda index, **more: index.search_table(CHILD, **more),
    "pairs": lambda index, **more: list(index.pairs(**more)),
    "foreign_keys": lambda index, **more: list(index.foreign_keys(**more)),
}


@pytest.mark.parametrize("call", CALLS)
def test_an_unknown_option_is_refused_by_name(index, call):
    index.index({"child": CHILD, "parent": PARENT})
    with pytest.raises(TypeError, match="no_such_option"):
        CALLS[call](index, no_such_option=True)
