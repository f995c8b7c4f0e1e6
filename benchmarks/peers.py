"""The peers, each built from a lake and then asked for the ids that match a list of values.

Each imports its library when it is built, so that one that is missing holds up no other.
"""

import duckdb
import pyarrow as pa


def datasketch(lake, threshold, rows=256, partitions=32, storage=None):
    from datasketch import MinHash, MinHashLSHEnsemble

    blank = MinHash(num_perm=rows)

    def sketch(values):
        minhash = blank.copy()
        minhash.update_batch([value.encode() for value in values])
        return minhash

    ensemble = MinHashLSHEnsemble(threshold, rows, partitions, storage_config=storage)
    ensemble.index([(id, sketch(values), len(values)) for id, values in lake.items()])
    return lambda values: set(ensemble.query(sketch(values), len(values)))


def datasketch_on_redis(lake, threshold, port):
    storage = {"type": "redis", "redis": {"host": "127.0.0.1", "port": port}}
    return datasketch(lake, threshold, 128, 16, storage)


def set_similarity_search(lake, threshold):
    from SetSimilaritySearch import SearchIndex

    ids, index = list(lake), SearchIndex(list(lake.values()), "containment", threshold)
    return lambda values: {ids[place] for place, _ in index.query(values)}


def duckdb_join(lake, threshold):
    ids, connection = list(lake), duckdb.connect()
    lists = pa.array(lake.values(), pa.list_(pa.string()))
    cells = pa.table({"value": lists.flatten(), "place": lists.value_parent_indices()})
    # Joining on a hash is several times faster than joining on the text.
    connection.from_arrow(cells).project("hash(value) as value, place").create("cells")

    def search(values):
        connection.register("query", pa.table({"value": values}))
        rows = connection.execute(
            "select place from cells join query on cells.value = hash(query.value) "
            "group by place having count(*) >= ?",
            [threshold * len(values) - 1e-9],
        )
        return {ids[place] for (place,) in rows.fetchall()}

    return search
