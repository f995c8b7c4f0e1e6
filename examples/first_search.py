"""Index a few columns, search them, and see the answer follow a change."""

from tempfile import TemporaryDirectory

import joinable

TRIP = ["oslo", "lima", "bern", "rome"]

with TemporaryDirectory() as folder, joinable.open(folder) as index:
    index.upsert("capitals.csv#name", ["Oslo", "Lima", "Bern", "Suva", "Doha"])
    index.upsert("rivers.csv#name", ["Nile", "Rhine", "Volga"])
    for hit in index.search(TRIP, threshold=0.5).hits:
        print(f"{hit.id} holds {hit.score:.0%} of the trip")

    index.add("capitals.csv#name", ["Rome"])
    for hit in index.search(TRIP, threshold=0.5).hits:
        print(f"{hit.id} now holds {hit.score:.0%}")
