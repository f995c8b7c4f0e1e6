"""A real process is killed at each stage of a commit and of a merge."""

import pytest

from oracle import assert_holds
from segments import has_no_orphans, kill_at, stored_segments, views_of
from waiting import eventually

OLD, NEW = range(250_000), range(200_000, 450_000)
OPEN = "import joinable\nindex = joinable.open(sys.argv[1], name=sys.argv[2])\n"
STAGES = ["after stage 1", "after stage 2", "before commit 1", "after commit 1"]


@pytest.mark.parametrize("stage", ["after begin 1", *STAGES])
def test_a_killed_writer_leaves_the_old_domain_or_the_new_and_no_pages(
    index, redis_url, name, stage
):
    index.upsert("c", OLD)
    kill_at(stage, f"{OPEN}index.upsert('c', {NEW})", redis_url, name)
    assert len(stored_segments(index)) == 1 + (stage != "after begin 1")
    assert_holds(index, {"c": NEW if stage == "after commit 1" else OLD})
    eventually(lambda: has_no_orphans(index))
    index.upsert("c", ["last"])
    assert_holds(index, {"c": ["last"]})


@pytest.mark.parametrize("stage", ["after claim 1", *STAGES])
def test_a_killed_merge_changes_no_answer_and_another_takes_over(opener, redis_url, name, stage):
    index, domains = opener(shards=1), {"a": OLD[:150_000], "b": NEW[:150_000]}
    for id, values in [*domains.items(), ("gone", [1])]:
        index.upsert(id, values)
    assert len(views_of(index)) == 3
    kill_at(stage, f"{OPEN}index.store.merge()", redis_url, name)
    index.delete("gone")
    assert_holds(index, domains)
    eventually(lambda: index.store.merge() and len(views_of(index)) < 3 and has_no_orphans(index))
    assert_holds(index, domains)
