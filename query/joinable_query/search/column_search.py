"""A search: ask every shard, rank what they found, and say what may have been missed."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

from joinable_index.errors import Mismatch, Unavailable, UnknownDomain
from joinable_index.meaning.vectors import Vector
from joinable_index.sketches.signature import Signature
from joinable_index.store import Store
from joinable_index.store.shard import Shard
from joinable_index.store.snapshot import Snapshot
from joinable_query.cancellation import checkpoint
from joinable_query.search.candidates import gather
from joinable_query.search.decided import Decided, Named, are_linked
from joinable_query.search.judge import Judge
from joinable_query.search.options import Options, no_query_values
from joinable_query.search.planner import RECALL_TARGET, Plan
from joinable_query.search.ranking import ranked
from joinable_query.search.results import Hit, Result, Step
from joinable_query.search.scoring import Matches, score
from joinable_query.search.semantic import nearest

T = TypeVar("T")

PARTIAL_WARNING = (
    "Matches may be missing among the columns that were read only in part. --sample, --where and "
    "--max-values decide how much of a database is read."
)


class _Answer(NamedTuple):
    steps: list[Step]
    matches: list[Matches]
    has_partial_columns: bool


def search(
    store: Store, query: Signature | str, options: Options, *, judged: bool = True
) -> Result:
    """Search by a signature or an indexed domain's id. Only `judged` hits are marked as chance."""
    options.require_fit(store.definition)
    checkpoint()
    signature, (table, name) = _signature_and_column(store, query)
    if options.by_meaning:
        Vector.from_bytes(signature.vector).require(store.definition.model)
        found, missing = _ask_shards(
            store, options, partial(nearest, signature, options, store.definition)
        )
        steps = [step for answer in found for step in answer.steps]
        unique = {hit.id: hit for answer in found for hit in answer.hits}.values()
        hits = sorted(unique, key=lambda hit: (-hit.score, abs(hit.size - signature.size), hit.id))
        result = Result(hits[: options.limit], len(hits), signature.size)
    else:
        plan = Plan(signature, _with_tuning(store, options), store.definition)
        judge = Judge(signature, options.name or name) if judged else None
        ask = partial(_by_values, plan, judge)
        # A plan that is explained, and the choice of bands, go by each shard's own partitions.
        is_apart = options.explain or plan.by_bands
        whole = None if is_apart else store.overviews.read(lambda overview: ask(overview, 0))
        answers, missing = ([whole], {}) if whole else _ask_shards(store, options, ask)
        steps = [step for answer in answers for step in answer.steps]
        matches = [part for answer in answers for part in answer.matches]
        result = Result(*ranked(matches, plan, judge), signature.size)
        if judged:
            _obey_decisions(store, (table, name) if table else _own_column(options), result.hits)
        result.warnings = _warnings(plan, steps, sum(part.undecided for part in matches))
        result.warnings += [PARTIAL_WARNING] * any(answer.has_partial_columns for answer in answers)
    for number, why in missing.items():
        result.missing_shards.append(number)
        result.warnings.append(f"Shard {number} of {len(store.shards)} is missing. {why}")
    result.plan = steps if options.explain else None
    return result


def _own_column(options: Options) -> Named | None:
    """Whoever searches with the values of an indexed column names it, and leaves it out."""
    own = (id for id in options.exclude_ids if id.endswith(f"#{options.name}"))
    return next(((id.removesuffix(f"#{options.name}"), options.name) for id in own), None)


def _obey_decisions(store: Store, own: Named | None, hits: list[Hit]) -> None:
    """A rejected link is a chance match, and a confirmed one is not."""
    if own and hits and (links := store.companion(Decided).links()):
        for hit in hits:
            if (is_linked := are_linked(links, own, (hit.table, hit.column))) is not None:
                hit.chance = not is_linked


def _with_tuning(store: Store, options: Options) -> Options:
    if options.method != "minhash" or options.bands:
        return options
    stored = store.shards[0].command("HGET", "tuning", options.measure)
    return replace(options, bands=[*map(int, stored.split())]) if stored else options


def _signature_and_column(store: Store, query: Signature | str) -> tuple[Signature, Named]:
    if isinstance(query, str):
        if not (domain := store.domain(query)):
            raise UnknownDomain(f"No domain has the id {query!r:.200}. Index it, or send values.")
        return domain.signature, (domain.labels.table, domain.labels.column)
    store.definition.hashing.require(query.hashing)
    if not query.size:
        raise no_query_values()
    if store.definition.keep and not len(query.hashes):
        raise Mismatch("The signature keeps no value hashes. Sign the values again with keep > 0.")
    return query, (None, None)


def _ask_shards(
    store: Store, options: Options, ask: Callable[[Snapshot, int], T]
) -> tuple[list[T], dict[int, Unavailable]]:
    """The answers, and why each shard that gave none did not."""

    def attempt(shard: Shard) -> T | Unavailable:
        try:
            return shard.read(lambda snapshot: ask(snapshot, shard.number))
        except Unavailable as failure:
            return failure

    answers = store.each(attempt)
    failures = {at: answer for at, answer in enumerate(answers) if isinstance(answer, Unavailable)}
    if failures and (not options.partial or len(failures) == len(answers)):
        raise next(iter(failures.values()))
    return [answer for answer in answers if not isinstance(answer, Unavailable)], failures


def _by_values(plan: Plan, judge: Judge | None, snapshot: Snapshot, shard: int) -> _Answer:
    if snapshot.largest > plan.keep > 0 and not snapshot.has_samples:
        plan = plan.among_keys()
    candidates = gather(snapshot, plan, shard)
    if not len(candidates.numbers):
        return _Answer(candidates.steps, [], snapshot.has_partial_columns)
    profiled = bool(judge and judge.doubts)
    matches = score(snapshot, plan, candidates, profiled=profiled)
    return _Answer(candidates.steps, [matches], snapshot.has_partial_columns)


def _warnings(plan: Plan, steps: list[Step], undecided: int) -> list[str]:
    if not steps and not undecided:
        return []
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
    if weak := [step for step in steps if (step.recall or 0) < target]:
        warnings.append(
            f"Matches may be missing among the domains of "
            f"{min(step.lower for step in weak):,} to {max(step.upper for step in weak):,} values: "
            f"one at the threshold is found with a chance as low as "
            f"{int(1000 * min(step.recall or 0 for step in weak)) / 10}%. {remedy}"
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
