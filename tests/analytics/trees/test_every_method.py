"""What holds for every way of finding trees and crowns."""

import numpy as np
import pytest
import shapely

from silvadb.analytics.errors import InputError
from silvadb.analytics.grid import Box
from silvadb.analytics.simulation import stands
from silvadb.analytics.simulation.forest import Forest
from silvadb.analytics.simulation.scanner import Flight, scan
from silvadb.analytics.trees.catalogue import CROWN_METHODS, TOP_METHODS, detector, segmenter
from support.forests import EAST, NORTH, cones, surface

EVERY = [*TOP_METHODS, *CROWN_METHODS]
FROM_ABOVE = [name for name in EVERY if not name.startswith("stem")]
TREES = [(8, 8, 20, 3), (20, 10, 12, 2.5), (30, 30, 30, 5)]


@pytest.fixture(scope="module")
def strip():
    west, south = stands.EAST, stands.NORTH
    forest = Forest.of(
        stands.broadleaves(Box(west, south, west + 70, south + 25)),
        stands.plantation(Box(west + 70, south, west + 140, south + 25)),
    )
    cloud = scan(forest, Flight.drone(15))
    cloud.columns["height"] = cloud.height.round(3)
    return cloud


def described(segments, cloud):
    tops = segments.tops
    columns = (tops.ids, tops.x, tops.y, tops.height_m, tops.z, segments.points)
    base_m = np.nan_to_num(segments.base_height_m(cloud))
    return list(zip(*columns, base_m, segments.outlines.ewkb(0), strict=True))


@pytest.mark.parametrize("name", EVERY)
def test_a_tile_with_its_buffer_in_any_order_gives_the_same_trees(name, strip):
    method = segmenter({"name": name})
    tile = Box(stands.EAST + 58, stands.NORTH - 5, stands.EAST + 81, stands.NORTH + 30)
    near = np.flatnonzero(tile.grown(method.tile_buffer_m).owns(strip.x, strip.y))
    part = strip.take(np.random.default_rng(0).permutation(near))
    results = []
    for cloud in (strip, part):
        segments = method.segment(cloud)
        results.append(described(segments.take(tile.owns(segments.tops.x, segments.tops.y)), cloud))
    assert len(results[0]) > 10
    assert results[0] == results[1]


@pytest.mark.parametrize("name", EVERY)
def test_finding_and_segmenting_agree_and_crowns_are_valid(name, strip):
    segments = segmenter({"name": name}).segment(strip)
    assert np.array_equal(segments.tops.ids, detector({"name": name}).tops(strip).ids)
    crowns = shapely.from_wkb(segments.outlines.ewkb(0))
    drawn = ~shapely.is_missing(crowns)
    assert drawn.mean() > 0.8
    assert shapely.is_valid(crowns[drawn]).all()
    assert segments.outlines.area_m2 == pytest.approx(shapely.area(crowns), abs=1e-4, nan_ok=True)


@pytest.mark.parametrize("name", FROM_ABOVE)
@pytest.mark.parametrize("shape", ["square", "ring"])
def test_a_flat_plateau_gives_one_top(name, shape):
    def plateau(x, y):
        out = np.maximum(abs(x - 20), abs(y - 20))
        return 12.0 * ((out < 9) & ((out > 3) | (shape == "square")))

    assert detector({"name": name}).tops(surface(plateau)).height_m.tolist() == [12]


@pytest.mark.parametrize("name", EVERY)
@pytest.mark.parametrize("points_m2", [0, 4])
def test_bare_ground_and_no_points_give_no_trees(name, points_m2):
    cloud = surface(lambda x, y: 0 * x, points_m2=points_m2)
    segments = segmenter({"name": name}).segment(cloud)
    assert len(detector({"name": name}).tops(cloud)) == len(segments.tops) == 0
    assert described(segments, cloud) == []


@pytest.mark.parametrize("name", CROWN_METHODS)
def test_crowns_of_cones_have_their_size(name):
    cloud = surface(cones(TREES))
    segments = segmenter({"name": name}).segment(cloud)
    _, _, height, radius = np.transpose(TREES)
    # A hull falls short by up to the spacing of the points, and cells add up to 1 m on a side.
    tolerance_m = 2 if name in ("polynomial_fit", "watershed") else 0.5
    assert segments.diameter_m == pytest.approx(2 * radius, abs=tolerance_m)
    assert segments.base_height_m(cloud) == pytest.approx(height / 2, abs=0.3)
    for (x, y, _, span), points in zip(TREES, segments.points_of_each(cloud), strict=True):
        in_cone = np.hypot(cloud.x - EAST - x, cloud.y - NORTH - y) <= span
        assert 0.95 * in_cone.sum() <= len(points) <= in_cone.sum()


@pytest.mark.parametrize(
    ("points_m2", "radius_m", "height_m"), [(4, 4, 20), (6, 3, 8), (10, 2, 20), (25, 3, 15)]
)
def test_the_default_takes_no_gap_on_a_flank_for_a_top(points_m2, radius_m, height_m):
    trees = [(6 + 10 * i, 6 + 10 * j, height_m, radius_m) for i in range(5) for j in range(5)]
    assert len(detector(None).tops(surface(cones(trees), 52, points_m2))) == 25


def test_a_crown_of_one_point_keeps_its_tree():
    cloud = surface(lambda x, y: 9.0 * (np.arange(len(x)) == 7))
    segments = segmenter(None).segment(cloud)
    assert segments.tops.height_m.tolist() == [9]
    assert segments.outlines.ewkb(0) == [None]
    assert np.isnan(segments.diameter_m).all()


@pytest.mark.parametrize(
    "method",
    [
        {"name": "guess"},
        {"name": "watershed", "seeds": {"name": "watershed"}},
        {"name": "watershed", "seeds": 3},
        {"name": "region_growing", "max_radius_m": 1000},
        {"name": "point_segmentation", "spacing_m": 0},
        {"name": "stem_buffers", "stem_from_m": 7, "stem_to_m": 2},
    ],
)
def test_bad_methods_are_refused(method):
    with pytest.raises(InputError):
        detector(method)
