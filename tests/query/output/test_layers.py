from random import Random

import pytest

from joinable_query.output.layers import layers_of


@pytest.mark.parametrize("seed", range(40))
def test_each_table_of_several_schemas_is_in_exactly_one_layer(seed):
    rng = Random(seed)
    schemas = [[f"{own}/{n}" for n in range(rng.randint(1, 25))] for own in "abcd"]
    links = {(rng.choice(own), rng.choice(own)) for own in schemas for _ in range(2 * len(own))}
    tables = [table for own in schemas for table in own]
    layers = layers_of(tables, links)
    assert sorted(table for layer in layers for table in layer) == sorted(tables)
    assert all(layers)


def test_parents_stand_above_their_children_in_each_schema():
    links = {("a2", "a1"), ("a3", "a2"), ("a3", "a1"), ("b2", "b1")}
    layers = layers_of(["a1", "a2", "a3", "b1", "b2", "alone"], links)
    assert layers == [["a1", "b1"], ["a2", "b2"], ["a3"], ["alone"]]
