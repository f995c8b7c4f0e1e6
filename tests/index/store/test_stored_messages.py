import json

import stored_messages

from pipeline import found

# Inference has become better, and a plan is no part of an answer.
MAY_DIFFER = {"confidence", "reasons", "evidence", "sql", "plan"}


def assert_says_as_much(new, old, path=()):
    if isinstance(old, dict):
        assert old.keys() <= new.keys(), path
        for name in old.keys() - MAY_DIFFER:
            assert_says_as_much(new[name], old[name], (*path, name))
    elif isinstance(old, list):
        if path[-1] == "relationships":
            new, old = (sorted(own, key=lambda link: link["on"]) for own in (new, old))
        for pair in zip(new, old, strict=True):
            assert_says_as_much(*pair, path)
    else:
        assert old in (new, None), path  # What was unknown may be known now.


def test_the_records_of_format_2_are_taken_and_answered_as_they_were(
    topics, index, ingesting, answering
):
    records = stored_messages.load(2)
    for key, value, headers in records["domains"]:
        topics.publish(key, value, headers)
    topics.await_ingest(index)
    assert found(index, ["oslo", "tromsø"]) == found(index, ["oslo"]) == {"ports"}
    for key, value, headers in records["queries"]:
        topics.request(value, [one for one in headers if one[0] != "joinable_deadline"], key)
    replies = topics.read(topics.broker.replies_topic, len(records["replies"]))
    ours = {reply.headers[0]: json.loads(reply.value) for reply in replies}
    for _, value, headers in records["replies"]:
        new, old = ours[headers[0]], json.loads(value)
        if "partitioner" in old:  # The figures of the server differ from run to run.
            assert old.keys() <= new.keys() and new["domains"] == old["domains"]
        else:
            assert_says_as_much(new, old)
