"""Values from the nearest points alone are those of the whole triangulation."""

import numpy as np
import pytest
from scipy.interpolate import LinearNDInterpolator

from silvadb.analytics.grid import Box, Grid
from silvadb.analytics.surfaces.delaunay import Tin
from silvadb.analytics.surfaces.dense_tin import tin_at

CORNER = np.array([[500_000.0], [-6_000_000.0]])


def scan(seed, step_m, points=40_000):
    """With lakes of many sizes, a sparse strip, a very dense spot and a ragged edge."""
    rng = np.random.default_rng(seed)
    xy = np.c_[rng.uniform(0, 60, (2, points)), rng.normal(45, 0.3, (2, 3000))]
    kept = (xy[0] < 55 + 4 * np.sin(xy[1])) & ((xy[1] > 8) | (rng.random(xy.shape[1]) < 0.1))
    for radius_m in (0.7, 1, 1.5, 2, 3, 5, 11):
        kept &= np.hypot(*(xy - rng.uniform(0, 60, (2, 1)))) > radius_m
    x, y = np.round(xy[:, kept] / step_m) * step_m + CORNER
    return x, y, rng.uniform(0, 30, len(x)).round(2)


@pytest.fixture
def triangulated(monkeypatch):
    sizes, build = [], Tin.of
    monkeypatch.setattr(Tin, "of", lambda x, y, z: sizes.append(len(x)) or build(x, y, z))
    return sizes


@pytest.mark.parametrize("step_m", [0.001, 0.01, 0.05, 0.25])
@pytest.mark.parametrize("seed", range(4))
def test_it_equals_the_whole_tin(seed, step_m):
    """Coarse steps put points on one place, on one circle, and in line with a cell's centre."""
    points = scan(seed, step_m)
    x, y = Grid.covering(Box.around(*points[:2]).grown(5), 0.5).cell_centres()
    expected = Tin.of(*points).at(x, y, 10)
    assert 0.1 < np.isnan(expected).mean() < 0.5
    np.testing.assert_array_equal(tin_at(points, x, y, 10), expected)


def test_it_agrees_with_qhull_and_triangulates_little_but_the_edge(triangulated):
    rng = np.random.default_rng(0)
    x, y, z = rng.uniform(0, 60, (3, 40_000)).round(3)
    places = rng.uniform(1, 59, (2, 2000)).round(3)
    found = tin_at((x, y, z), *places, 10)
    np.testing.assert_allclose(found, LinearNDInterpolator((x, y), z)(*places), atol=0.00051)
    assert sum(triangulated) < len(x) / 4


@pytest.mark.parametrize("points", [0, 1, 2, 3, 500])
def test_a_sparse_cloud_is_triangulated_whole(triangulated, points):
    x, y, z = np.random.default_rng(0).uniform(0, 60, (3, points))
    tin_at((x, y, z), np.array([30.0]), np.array([30.0]), 10)
    assert triangulated == [points]
