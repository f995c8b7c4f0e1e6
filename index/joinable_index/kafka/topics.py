"""Making topics within what a cluster allows, and judging those that someone else made."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from kafka.admin import ConfigResource
from kafka.errors import (
    ClusterAuthorizationFailedError,
    InvalidConfigurationError,
    KafkaError,
    PolicyViolationError,
    TopicAlreadyExistsError,
    TopicAuthorizationFailedError,
    for_code,
)

from joinable_index.errors import Unavailable

logger = logging.getLogger(__name__)

# For each setting, the values that will do, the best first. Failing all, the cluster's own stands.
Wishes = Mapping[str, Sequence[str]]

_REFUSALS = (PolicyViolationError, InvalidConfigurationError)
_FORBIDDEN = (TopicAuthorizationFailedError, ClusterAuthorizationFailedError)


def described(admin: Any, topics: Iterable[str]) -> dict[str, Any]:
    """Those that exist. Kafka gives a topic that is hidden from this user an error of its own."""
    found = admin.describe_topics(list(topics))
    for topic in found:
        if for_code(topic["error_code"]) is TopicAuthorizationFailedError:
            raise Unavailable(
                f"This Kafka user may not see the topic {topic['name']}. Allow it Describe there."
            )
    return {topic["name"]: topic for topic in found if topic["partitions"]}


def create(admin: Any, topic: str, shape: Mapping[str, int], wishes: Wishes) -> None:
    def attempt(configs: Mapping[str, str], *, validate_only: bool) -> str | None:
        """The cluster's reason, if it refuses these settings."""
        request = {topic: {**shape, "configs": configs}}
        [reply] = admin.create_topics(request, None, validate_only, raise_errors=False)["topics"]
        if (error := for_code(reply["error_code"])) in _FORBIDDEN:
            raise Unavailable(
                f"There is no topic {topic}, and this Kafka user may not create it. Have it made "
                f"with {', '.join(f'{name}={value}' for name, value in best.items())}."
            )
        if error in _REFUSALS:
            return str(reply["error_message"])
        if reply["error_code"] and error is not TopicAlreadyExistsError:  # Another was quicker.
            raise Unavailable(f"Kafka cannot create {topic}: {reply['error_message']}")
        return None

    best = {name: values[0] for name, values in wishes.items()}
    if not attempt(best, validate_only=False):
        return
    allowed: dict[str, str] = {}
    for name, values in wishes.items():
        for value in values:
            if not attempt(allowed | {name: value}, validate_only=True):
                allowed[name] = value
                break
    if reason := attempt(allowed, validate_only=False):
        raise Unavailable(
            f"The cluster's policy refuses the topic {topic}: {reason.rstrip('.')}. Change "
            "--topic-partitions or --replication, or have the topic made."
        )
    changed = (f"{n}={allowed.get(n, 'its default')}" for n in best if allowed.get(n) != best[n])
    logger.info("The cluster limits its topics, so %s has %s.", topic, ", ".join(changed))


def settings_of(admin: Any, topic: str) -> dict[str, str]:
    """Empty where this user may not read them."""
    with suppress(KafkaError, KeyError):
        found = admin.describe_configs([ConfigResource("topic", topic)], config_filter="all")
        return {name: setting["value"] for name, setting in found["topic"][topic].items()}
    return {}


def log_warnings(topic: str, settings: Mapping[str, str], *, holds_rows: bool = False) -> list[str]:
    """Why an index could not be built again from this topic."""
    policy, warnings = settings.get("cleanup.policy", ""), []
    if "compact" in policy and not holds_rows:
        warnings.append(
            f"{topic} is compacted, which drops add events and pieces of split domains. "
            "Set its cleanup.policy to delete."
        )
    limits = {name: settings.get(name, "-1") for name in ("retention.ms", "retention.bytes")}
    if "delete" in policy and (set_ := [f"{n}={v}" for n, v in limits.items() if int(v) >= 0]):
        fix = (
            "Compact it instead, or be ready to have its connector take a new snapshot."
            if holds_rows
            else "Set that to -1, or run `joinable export` more often than the log expires."
        )
        warnings.append(
            f"{topic} expires ({', '.join(set_)}), so a lost index cannot be built again from it "
            f"alone. {fix}"
        )
    return warnings
