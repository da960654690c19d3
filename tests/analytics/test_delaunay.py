import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import ConvexHull, Delaunay

from silvadb.analytics.errors import InputError
from silvadb.analytics.grid import Box
from silvadb.analytics.surfaces.delaunay import Tin

# A small lattice is full of repeated, collinear and cocircular points.
lattice = st.lists(st.tuples(st.integers(0, 7), st.integers(0, 7)), max_size=60)


def triangles_of(points):
    x, y = np.array(points, float).reshape(-1, 2).T
    found = Tin.of(x, y, x).triangles()
    return {frozenset(points[corner] for corner in triangle) for triangle in found}


def test_triangles_equal_qhulls_on_points_in_general_position():
    xy = np.random.default_rng(1).integers(0, 10**6, (5000, 2)) / 1000
    ours = Tin.of(xy[:, 0] + 500_000, xy[:, 1] + 6_000_000, xy[:, 0]).triangles()
    assert set(map(frozenset, ours)) == set(map(frozenset, Delaunay(xy).simplices))


@given(lattice, st.sampled_from([1, 7000]), st.randoms(use_true_random=False))
def test_any_order_of_degenerate_points_gives_one_delaunay_triangulation(points, step, random):
    points = [(x * step, y * step) for x, y in points]
    triangles = triangles_of(points)
    assert triangles_of(random.sample(points, len(points))) == triangles
    twice_area = 0
    for a, b, c in triangles:
        turn = (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])
        twice_area += abs(turn)
        assert turn != 0
        for px, py in points:
            (ax, ay), (bx, by), (cx, cy) = [(x - px, y - py) for x, y in (a, b, c)]
            inside = (
                (ax * ax + ay * ay) * (bx * cy - by * cx)
                + (bx * bx + by * by) * (cx * ay - cy * ax)
                + (cx * cx + cy * cy) * (ax * by - ay * bx)
            )
            assert inside * turn <= 0
    flat = len(points) < 3 or np.linalg.matrix_rank(np.array(points) - points[0]) < 2
    assert twice_area == (0 if flat else pytest.approx(2 * ConvexHull(points).volume))


def test_a_plane_is_reproduced_inside_the_hull_only():
    x, y = np.array([[0, 0], [10, 0], [10, 10], [0, 10], [4, 7]], float).T
    tin = Tin.of(x, y, 100 + 0.5 * x - 0.2 * y)
    values = tin.at(np.array([2.0, 10, 5, 11, -1]), np.array([3.0, 10, 0, 5, 5]))
    np.testing.assert_array_equal(values, [100.4, 103, 102.5, np.nan, np.nan])


def test_limits_drop_large_triangles():
    # Sides of 6, 8 and 10 m: the circumcircle has a radius of 5 m.
    tin = Tin.of(np.array([0.0, 6, 0]), np.array([0.0, 0, 8]), np.full(3, 7.0))
    at = np.ones(1), np.ones(1)
    assert tin.at(*at, max_radius_m=5.01, max_edge_m=10) == 7
    assert np.isnan(tin.at(*at, max_radius_m=4.99))
    assert np.isnan(tin.at(*at, max_edge_m=9.99))


def test_a_span_past_exact_arithmetic_is_refused():
    with pytest.raises(InputError, match="100 km"):
        Tin.of(np.array([0.0, 1, 100_000]), np.array([0.0, 1, 0]), np.zeros(3))


def test_batches_do_not_change_the_triangles(monkeypatch):
    x, y = np.random.default_rng(0).integers(0, 30, (2, 500)).astype(float)

    def triangles():
        return sorted(map(sorted, Tin.of(x, y, x).triangles().tolist()))

    whole = triangles()
    monkeypatch.setattr("silvadb.analytics.surfaces.delaunay.BATCH_POINTS", 7)
    assert triangles() == whole


@given(lattice, st.lists(st.tuples(st.integers(2, 12), st.integers(2, 12)), min_size=1, max_size=9))
def test_within_a_box_the_surface_is_that_of_the_points_in_it(points, places):
    x, y = np.array(points, float).reshape(-1, 2).T
    z, box, at = x * y % 5, Box(0.5, 1, 6, 6.5), np.array(places).T / 2
    inside = (x > box.xmin) & (x < box.xmax) & (y > box.ymin) & (y < box.ymax)
    expected = Tin.of(x[inside], y[inside], z[inside]).at(*at, max_edge_m=3)
    np.testing.assert_array_equal(Tin.of(x, y, z).within(box, *at).at(*at, max_edge_m=3), expected)
