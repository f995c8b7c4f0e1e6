import numpy as np
import pytest
from scipy.stats import ortho_group

from joinable_index.families.cross_polytope import vertices

DIMENSIONS = 128


def at_angle(degrees, rng):
    one, other = np.linalg.qr(rng.standard_normal((DIMENSIONS, 2)))[0].T
    return one, one * np.cos(np.radians(degrees)) + other * np.sin(np.radians(degrees))


def collision_rate(degrees, probes):
    rng = np.random.default_rng(degrees)
    pairs = (at_angle(degrees, rng) for _ in range(40))
    return np.mean(
        [(vertices(a, 100, 1) == vertices(b, 100, probes)).any(axis=1) for a, b in pairs]
    )


@pytest.mark.parametrize("degrees", [0, 15, 30, 45, 60, 90])
def test_the_collision_rate_at_an_angle_is_that_of_a_true_random_rotation(degrees):
    rng, rotation = np.random.default_rng(1), ortho_group.rvs(DIMENSIONS, random_state=1)

    def vertex(vector):
        return np.argmax(np.concatenate([rotation @ vector, -rotation @ vector]))

    true = np.mean(
        [vertex(a) == vertex(b) for a, b in (at_angle(degrees, rng) for _ in range(4_000))]
    )
    assert collision_rate(degrees, 1) == pytest.approx(
        true, abs=0.005 + 4 * np.sqrt(true * (1 - true) / 2_000)
    )


def test_more_probes_find_near_vectors_and_hardly_any_far_ones():
    assert collision_rate(45, 6) > 2 * collision_rate(45, 1)
    assert collision_rate(90, 6) < 0.04
