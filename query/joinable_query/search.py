"""A search: ask every shard, rank what they found, and say what may have been missed."""

from dataclasses import replace
from typing import NamedTuple

from joinable_index.errors import Mismatch, Unavailable, UnknownDomain
from joinable_index.signature import Signature
from joinable_index.store import Store
from joinable_index.store.probes import Outrun
from joinable_index.store.shard import Shard
from joinable_query.candidates import gather
from joinable_query.options import Options, no_query_values
from joinable_query.planner import RECALL_TARGET, Plan
from joinable_query.ranking import ranked
from joinable_query.results import Result, Step
from joinable_query.scoring import Matches, score

_ATTEMPTS = 3


class _Answer(NamedTuple):
    steps: list[Step]
    matches: list[Matches]


def search(store: Store, query: Signature | str, options: Options) -> Result:
    """Search by a signature, or by the id of an indexed domain."""
    options.require_fit(store.definition)
    plan = Plan(_signature_of(store, query), _with_tuning(store, options), store.definition)
    answers = store.each(lambda shard: _ask(shard, plan))
    failures = {at: answer for at, answer in enumerate(answers) if isinstance(answer, Unavailable)}
    if failures and (not options.partial or len(failures) == len(answers)):
        raise next(iter(failures.values()))
    answered = [answer for answer in answers if isinstance(answer, _Answer)]
    steps = [step for answer in answered for step in answer.steps]
    matches = [part for answer in answered for part in answer.matches]
    hits, total = ranked(matches, plan)
    warnings = _warnings(plan, steps, sum(part.undecided for part in matches))
    warnings += [f"Shard {at} of {len(answers)} is missing. {why}" for at, why in failures.items()]
    shown = steps if options.explain else None
    return Result(hits, total, plan.signature.size, warnings, list(failures), shown)


def _with_tuning(store: Store, options: Options) -> Options:
    if options.method != "minhash" or options.bands:
        return options
    stored = store.shards[0].command("HGET", "tuning", options.measure)
    return replace(options, bands=[*map(int, stored.split())]) if stored else options


def _signature_of(store: Store, query: Signature | str) -> Signature:
    if isinstance(query, str):
        if not (domain := store.domain(query)):
            raise UnknownDomain(f"No domain has the id {query!r:.200}. Index it, or send values.")
        return domain.signature
    store.definition.hashing.require(query.hashing)
    if not query.size:
        raise no_query_values()
    if store.definition.keep and not len(query.hashes):
        raise Mismatch("The signature keeps no value hashes. Sign the values again with keep > 0.")
    return query


def _ask(shard: Shard, plan: Plan, attempts: int = _ATTEMPTS) -> _Answer | Unavailable:
    try:
        candidates = gather(shard, plan)
        matches = score(shard, plan, candidates) if len(candidates.numbers) else []
        return _Answer(candidates.steps, matches)
    except Unavailable as failure:
        again = isinstance(failure, Outrun) and attempts > 1
        return _ask(shard, plan, attempts - 1) if again else failure


def _warnings(plan: Plan, steps: list[Step], undecided: int) -> list[str]:
    definition, signature, warnings = plan.definition, plan.signature, []
    if plan.options.method != "auto":
        remedy = (
            f"The {plan.options.method} method is for the best few; the auto method finds more."
        )
    elif not definition.keep:
        remedy = "The classic profile trades recall for precision; the default profile does not."
    elif any(step.upper > definition.keep for step in steps if step.method != "skip"):
        remedy = f"The index keeps {definition.keep:,} values of a domain; a greater keep helps."
    elif not signature.whole:
        remedy = (
            f"The query's signature keeps {len(signature.hashes):,} of {signature.size:,} values."
        )
    else:
        remedy = "The query was sampled; an exact search compares all of it."
    target = 1 if plan.options.exact else RECALL_TARGET
    if weak := [step for step in steps if step.recall < target]:
        warnings.append(
            f"Matches may be missing among the domains of "
            f"{min(step.lower for step in weak):,} to {max(step.upper for step in weak):,} values: "
            f"one at the threshold is found with a chance as low as "
            f"{int(1000 * min(step.recall for step in weak)) / 10}%. {remedy}"
        )
    if plan.options.method == "asymmetric" and any(s.upper > definition.padding for s in steps):
        warnings.append(
            f"Domains of over {definition.padding:,} values have outgrown the padding, and are "
            "found less often. Export, and import into an index with a greater padding."
        )
    if undecided:
        warnings.append(
            f"Left out {undecided:,} whose estimate is below the threshold but whose bounds reach "
            f"it. {remedy}"
        )
    return warnings
