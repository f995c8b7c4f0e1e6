"""Write and search through Kafka. Start `joinable local` first, and give the address it prints.

python examples/through_kafka.py HOST:PORT [PREFIX]
"""

import sys
import time

import joinable

if len(sys.argv) < 2:
    sys.exit(__doc__)

with joinable.connect(sys.argv[1], prefix=sys.argv[2] if sys.argv[2:] else "joinable") as client:
    client.upsert("teas.csv#name", ["Assam", "Sencha", "Rooibos", "Oolong"])
    client.flush()

    # Kafka has the write now; an ingest worker indexes it a moment later.
    deadline = time.monotonic() + 30
    while not (hits := client.search(["assam", "sencha"]).hits):
        if time.monotonic() > deadline:
            sys.exit("Nothing was indexed. Is an ingest worker running?")
        time.sleep(0.1)
    print(f"{hits[0].id} holds {hits[0].score:.0%}")
