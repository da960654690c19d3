import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from silvadb.analytics.grid import Box
from silvadb.analytics.surfaces.nearest import Nearest
from silvadb.analytics.surfaces.terrain import TERRAIN_BUFFER_M, Terrain


def terrain_of(*points):
    return Terrain(*np.array(points, float).reshape(-1, 3).T)


def at(terrain, x, y):
    return terrain.at(np.array([x], float), np.array([y], float))[0]


def test_outside_the_hull_the_nearest_point_serves_within_reach():
    terrain = terrain_of((0, 0, 10), (10, 0, 20), (0, 10, 30))
    assert at(terrain, 2, 3) == 18
    assert at(terrain, 69, 0) == 20
    assert np.isnan(at(terrain, 71, 0))


def test_repeated_and_collinear_points_give_the_lowest_nearest():
    terrain = terrain_of((0, 0, 12), (0, 0, 10), (5, 5, 20), (10, 10, 30))
    assert at(terrain, 1, 0) == 10
    assert at(terrain_of((0, 0, 12), (0, 0, 10), (4, 0, 10), (0, 4, 10)), 1, 1) == 10
    assert np.isnan(at(terrain_of(), 0, 0))


def test_inverse_distance_weights():
    terrain = terrain_of((1, 0, 10), (0, 2, 20), (50, 0, 99))
    x, y = np.array([0.0, 1]), np.zeros(2)
    assert terrain.weighted_at(x, y, neighbours=2) == pytest.approx([(10 + 20 / 4) / 1.25, 10])


def test_ground_depends_only_on_points_within_reach():
    rng = np.random.default_rng(2)
    x, y = rng.uniform(0, (400, 60), (1500, 2)).round(2).T
    z = np.sin(x / 9) + rng.normal(0, 0.1, len(x))
    tile = Box(170, -3, 230, 63)
    px, py = rng.uniform(tile.bounds[:2], tile.bounds[2:], (20_000, 2)).round(2).T
    near = tile.grown(TERRAIN_BUFFER_M).owns(x, y)
    np.testing.assert_array_equal(
        Terrain(x[near], y[near], z[near]).at(px, py), Terrain(x, y, z).at(px, py)
    )


@given(
    st.lists(st.tuples(*[st.integers(0, 6)] * 3), min_size=1, max_size=40),
    st.sampled_from([0.001, 0.7, 13, 5000]),
)
def test_the_nearest_elevation_equals_a_full_search(points, step):
    lowest = {(x, y): z for x, y, z in sorted(points, reverse=True)}
    places = np.array([(x, y) for x in range(-3, 10) for y in range(-3, 10)])
    squares = ((places[:, None] - np.array(list(lowest))) ** 2).sum(axis=2)
    is_nearest = squares == squares.min(axis=1, keepdims=True)
    means = (
        np.floor(is_nearest @ list(lowest.values()) * 1000 / is_nearest.sum(axis=1) + 0.5) / 1000
    )
    expected = np.where(np.sqrt(squares.min(axis=1)) * step < 39, means, np.nan)
    found = Nearest.of(*(np.array(points) * (step, step, 1)).T).at(*places.T * step, 39)
    np.testing.assert_array_equal(found, expected)
