import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from silvadb.analytics.grid import Grid
from silvadb.analytics.trees.matching import Reference, WithinDistance
from silvadb.analytics.trees.outlines import Outlines
from silvadb.analytics.trees.point_segmentation import PointSegmentation
from silvadb.analytics.trees.polynomial import crown_edges
from silvadb.analytics.trees.region_growing import RegionGrowing
from silvadb.analytics.trees.watershed import Watershed
from support.forests import EAST, NORTH, cones, normalised_file, surface


@given(st.integers(0, 10_000), st.sampled_from([25, 300]), st.sampled_from([0, 1, 5, 40]))
def test_hulls_equal_those_of_geos(seed, points, side):
    x, y, labels = np.random.default_rng(seed).integers(-1, [side, 9, 5], (points, 3)).T
    hulls = shapely.from_wkb(Outlines.hulls(x * 1.0, y * 1.0, labels, 6).ewkb(0))
    for label, hull in enumerate(hulls):
        expected = shapely.MultiPoint(np.c_[x, y][labels == label]).convex_hull
        assert hull.equals(expected) if expected.area else hull is None


@given(st.integers(0, 10_000))
def test_outlines_are_the_cells_with_their_holes_filled(seed):
    labels, count = ndimage.label(np.pad(np.random.default_rng(seed).random((9, 9)) < 0.6, 1))
    outlines = Outlines.of_cells(labels - 1, Grid(1000, 0, 0, 11, 11), count)
    for label, outline in enumerate(shapely.from_wkb(outlines.ewkb(0)), 1):
        row, column = np.nonzero(ndimage.binary_fill_holes(labels == label))
        assert outline.is_valid
        assert outline.equals(shapely.union_all(shapely.box(column, -row - 1, column + 1, -row)))


def test_li_agrees_with_lidr(shared):
    cloud = normalised_file(shared / "data/samples/MixedConifer.laz")
    path = shared / "expected/mixedconifer_trees_li2012.csv"
    expected = Reference(*np.loadtxt(path, delimiter=",", skiprows=1).T[:3])
    tops = PointSegmentation(1.5, 2.0).tops(cloud)
    matched = len(WithinDistance(0.01).pairs(tops, expected)[0])
    assert 2 * matched / (len(tops) + len(expected)) > 0.97


def test_li_equals_placing_the_points_one_by_one():
    rng = np.random.default_rng(1)
    cloud = surface(lambda x, y: 2 + rng.permutation(len(x)) / 50, size_m=20, points_m2=2)
    tree = np.full(len(cloud), -1)
    for i in np.argsort(-cloud.height):
        apart = np.where(tree >= 0, np.hypot(cloud.x - cloud.x[i], cloud.y - cloud.y[i]), np.inf)
        tree[i] = tree[apart.argmin()] if apart.min() <= 2 else i
    labels = PointSegmentation(max_radius_m=30).segment(cloud).labels
    assert np.array_equal(labels == labels[:, None], tree == tree[:, None])


def test_the_watershed_runs_along_the_valley():
    """20 - 10 d / 6 meets 15 - 7.5 (8 - d) / 6 at d = 5.14 m, well off the midpoint."""
    cloud = surface(cones([(15, 20, 20, 6), (23, 20, 15, 6)]), points_m2=40)
    segments = Watershed().segment(cloud)
    on_line = (abs(cloud.y - NORTH - 20) < 0.25) & (segments.labels == 0)
    assert (cloud.x - EAST)[on_line].max() == pytest.approx(20.14, abs=0.5)


@pytest.mark.parametrize(
    ("limits", "radius_m"),
    [
        ({"share_of_top": 0.75}, 4),  # the cone falls to 0.75 of its height at half its radius
        ({"max_radius_m": 3}, 3),
        # The mean of a cone out to u is 1 - u / 3, and 1 - u / 2 = 0.9 (1 - u / 3) at u = 0.5.
        ({"share_of_mean": 0.9}, 4),
    ],
)
def test_each_limit_stops_a_growing_region(limits, radius_m):
    segments = RegionGrowing(**limits).segment(surface(cones([(20, 20, 20, 8)])))
    assert segments.diameter_m / 2 == pytest.approx([radius_m], abs=0.5)


def test_a_quartic_profile_ends_at_its_minima():
    steps = np.arange(-20, 21)
    profile = 20_000 + np.polyval(np.polyint(np.poly([-6, 0, 9])), steps) * 5
    before, after = crown_edges(np.rint(profile).astype(np.int32)[None])
    assert (before[0], after[0]) == pytest.approx((6, 9), abs=0.25)
