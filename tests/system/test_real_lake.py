"""Real tables, published to Kafka and searched over the request topic."""

import random

from joinable_index.values import normalised
from joinable_ingest.tables import find_files, read_tables
from oracle import brute_force, scores


def test_real_tables_give_the_answers_of_brute_force(
    data, index, client, topics, ingesting, answering
):
    rng = random.Random(0)
    files = rng.sample(find_files([data / "lake"]), 120)
    tables = [table for file in files for table in read_tables(file, root=data)]
    lake = {column.id: normalised(column.values) for table in tables for column in table.columns}
    client.write(write for table in tables for write in table.writes())
    client.flush()
    topics.await_ingest(index)
    for id in rng.sample(sorted(lake), 40):
        result = client.search(lake[id], 0.5, None, exact=True)
        assert scores(result) == brute_force(lake, lake[id], 0.5)
        assert client.search(lake[id]) == index.search(lake[id])
