"""Brute force over plain sets: what every search is compared with."""

MEASURES = {
    "containment": lambda overlap, query, domain: overlap / query,
    "reverse-containment": lambda overlap, query, domain: overlap / domain,
    "jaccard": lambda overlap, query, domain: overlap / (query + domain - overlap),
    "dice": lambda overlap, query, domain: 2 * overlap / (query + domain),
    "overlap": lambda overlap, query, domain: overlap / min(query, domain),
}


def brute_force(domains, query, threshold, measure="containment"):
    query = set(query)
    overlaps = ((id, len(query & set(values)), len(set(values))) for id, values in domains.items())
    scores = {id: MEASURES[measure](o, len(query), size) for id, o, size in overlaps if o}
    return {id: score for id, score in scores.items() if score >= threshold - 1e-12}


def scores(result):
    found = {hit.id: hit.score for hit in result.hits}
    assert len(found) == len(result.hits), "A domain shows twice."
    return found


def assert_holds(index, domains):
    """The index holds these domains and no others, and is sound."""
    assert index.stats().domains == len(domains)
    for id, values in domains.items():
        stored = index.store.domain(id)
        assert stored, f"{id} is missing."
        assert stored.signature.size == len(values), id
        assert (stored.signature.hashes == index.sign(values).hashes).all(), id
    assert index.check().problems == []
