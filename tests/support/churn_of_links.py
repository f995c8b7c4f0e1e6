"""Seeded writes, decisions and questions on a small lake, and the check of what is then stored."""

import random
from collections import Counter
from contextlib import suppress

import pyarrow as pa

import joinable
from joinable_index.decisions import Ends
from joinable_index.store.table_names import known_table

FOLDERS = ("north", "south", "east", "west")
THINGS = ("customer", "product", "region", "store", "supplier", "invoice")


def pool(thing):
    """Half of the things have codes, which find a parent in another folder by their values."""
    return [f"{thing}/{n * n}" if THINGS.index(thing) % 2 else n for n in range(1, 60)]


class Churn:
    """`decided` has the verdict that each link must have."""

    def __init__(self, seed):
        self.rng, self.decided, self.counts = random.Random(seed), {}, Counter()

    def step(self, index):
        kinds = [self.write] * 6 + [self.amend, self.drop, self.decide, self.decide, self.ask]
        self.counts[(kind := self.rng.choice(kinds)).__name__] += 1
        kind(index)

    def write(self, index):
        rng, (table, thing) = self.rng, self._table()
        ids = pool(thing)[rng.choice([0, 0, 3, 30]) :]
        rows = {"id": ids}
        for other in rng.sample(THINGS, 2):
            name = rng.choice([f"{other}_id", f"{other}_id", "owner", "ref"])
            rows[name] = rng.choices(pool(other)[: rng.choice([20, 59])], k=len(ids))
        index.index({table: pa.table(rows)})

    def amend(self, index):
        table, thing = self._table()
        change = self.rng.choice([index.add, index.remove])
        change(f"{table}#id", self.rng.sample(pool(thing), 10))

    def drop(self, index):
        with suppress(joinable.UnknownDomain):
            columns = known_table(index.store, self._table()[0]).columns
            index.write(joinable.Write(one.id, None, "delete") for one in columns)

    def decide(self, index):
        links = [*index.questions(limit=5), *index.decisions()[:3]]
        if links:
            verdict, link = self.rng.choice(["confirm", "reject", "forget"]), self.rng.choice(links)
            with suppress(joinable.UnknownDomain):  # Its table is gone.
                self.intend(ends := Ends.of(link), verdict)
                getattr(index, verdict)(*ends)
                self.decided[ends] = verdict

    def intend(self, ends, verdict):
        """Told of a decision before it is made."""

    def ask(self, index):
        with suppress(joinable.UnknownDomain):
            index.relationships(around=self._table()[0])
            index.relationships([self.rng.choice(FOLDERS)])

    def require_same(self, index, fresh, folder):
        """An export has no stored link, so the `fresh` index finds all of them from scratch."""
        index.export(folder / "export")
        fresh.import_(folder / "export")
        links = index.relationships(least_confidence=0.01)
        assert links == fresh.relationships(least_confidence=0.01)
        standing = {ends: one for ends, one in self.decided.items() if one != "forget"}
        assert {one.ends: one.verdict for one in index.decisions()} == standing
        for table in {link.parent for link in links[:5]}:
            around = [link for link in links if table in (link.child, link.parent)]
            assert index.relationships(least_confidence=0.01, around=table) == around
        self.counts["links compared"] += len(links)
        across = (link.child.split("/")[0] != link.parent.split("/")[0] for link in links)
        self.counts["links across folders"] += sum(across)

    def _table(self):
        thing = self.rng.choice(THINGS)
        return f"{self.rng.choice(FOLDERS)}/{thing}s", thing
