"""F1 after some answers to `questions`, on the databases of 30 keys or more.

Each answer is a yes or a no, taken from the declared keys. Each database is scored with weights
that were fitted without it, and through an index with those that ship. With `--divided`, it shows
instead what is lost where a source is too large to be compared whole.
"""

import argparse
from pathlib import Path
from statistics import mean

import fit_weights
from declared import databases_in, f1, key_of, tables_in
from joinable import Decision
from joinable_index.limits import LEAST_CONFIDENCE
from joinable_query.relationships import parts
from joinable_query.relationships.finding import Comparison
from joinable_query.relationships.link import LEAST_LIKELY
from joinable_query.relationships.questions import questions_among
from joinable_query.search.stored_tables import StoredTables
from timing import embedded

SCORED_AFTER = (0, 10, 20)


def answer(database, link):
    _, wrong, _ = database.counts([key_of(link)])
    return Decision("reject" if wrong else "confirm", *link.ends)


def score(database, links):
    return f1([database.counts(map(key_of, links))])


def through_index(database, index):
    scores = []
    for answers in range(max(SCORED_AFTER) + 1):
        if answers in SCORED_AFTER:
            scores.append(score(database, index.relationships()))
        index.decide(answer(database, link) for link in index.questions(limit=1))
    return scores


def with_model(database, index, model):
    comparison = Comparison(StoredTables(index.store).tables(None), model)
    scores, decisions = [], []
    for answers in range(max(SCORED_AFTER) + 1):
        links = comparison.links(decisions, LEAST_LIKELY)
        if answers in SCORED_AFTER:
            listed = [link for link in links if link.confidence >= LEAST_CONFIDENCE]
            scores.append(
                score(database, listed + [d for d in decisions if d.verdict == "confirm"])
            )
        decisions += [answer(database, link) for link in questions_among(links, 1)]
    return scores


def with_best_questions(database, index, model):
    """What ten answers could give: each is picked, knowing the keys, for the F1 that it adds."""
    comparison, decisions = Comparison(StoredTables(index.store).tables(None), model), []

    def after(decisions):
        confirmed = [one for one in decisions if one.verdict == "confirm"]
        return score(database, comparison.links(decisions, LEAST_CONFIDENCE) + confirmed)

    answers = {answer(database, link): link for link in comparison.links([], LEAST_LIKELY)}
    gains = {
        one: 1.0
        for one, link in answers.items()
        if (one.verdict == "confirm") != (link.confidence >= LEAST_CONFIDENCE)
    }
    for _ in range(min(SCORED_AFTER[1], len(gains))):
        before, measured = after(decisions), set()
        while (best := max(gains, key=gains.get)) not in measured:
            gains[best] = after([*decisions, best]) - before
            measured.add(best)
        decisions.append(best)
        del gains[best]
    return [after(decisions)]


def whole_and_divided(database, index):
    """A source is divided here although it is far under the limit."""
    whole, limit = score(database, index.relationships()), parts.MOST_TABLES
    parts.MOST_TABLES = 1
    index.upsert("elsewhere/other#column", ["a change, after which the parts are made again"])
    divided = score(database, index.relationships())
    parts.MOST_TABLES = limit
    return [whole, divided]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help=f"holds {', '.join(fit_weights.FOLDERS)}")
    parser.add_argument("--folder", default="large/open", help="whose databases are reviewed")
    parser.add_argument("--divided", action="store_true")
    given = parser.parse_args()
    data, rows = given.data.resolve(), []
    if not given.divided:
        samples = fit_weights.samples_of(fit_weights.read_facts(data))
        examples = {name: fit_weights.examples_of(*sample) for name, sample in samples.items()}
        print(f"After {SCORED_AFTER} answers: cross-validated, then with the weights that ship,")
        print("and last cross-validated after the ten best answers")
    for name, database in databases_in(data / given.folder).items():
        tables = list(tables_in([database.path], (data / given.folder).parent))
        is_large = len(database.keys) >= fit_weights.LARGE_KEYS
        if not (len(tables) > parts.SMALL_INDEX_TABLES if given.divided else is_large):
            continue
        with embedded() as (index, _):
            index.write(write for table in tables for write in table.writes())
            if given.divided:
                rows.append(whole_and_divided(database, index))
            else:
                others = {
                    other: one for other, one in samples.items() if not other.startswith(name)
                }
                model = fit_weights.model_of(others, examples)
                best = with_best_questions(database, index, model)
                rows.append(
                    with_model(database, index, model) + through_index(database, index) + best
                )
        print(f"{Path(name).stem:<20}{len(tables):>4}", *(f"{one:.3f}" for one in rows[-1]))
    print(f"{'mean':<24}", *(f"{mean(column):.3f}" for column in zip(*rows, strict=True)))


if __name__ == "__main__":
    main()
