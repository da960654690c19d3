import numpy as np
import pytest

from silvadb.analytics.cloud import Cloud
from silvadb.analytics.grid import Box
from silvadb.analytics.simulation.forest import Forest
from silvadb.analytics.simulation.scanner import Flight, scan
from silvadb.analytics.simulation.stands import EAST, NORTH, broadleaves, conifers, street_trees
from silvadb.analytics.trees.catalogue import segmenter
from silvadb.analytics.volumes.crown_points import CrownPoints
from silvadb.analytics.volumes.solid import CrownSolid


def volumes_m3(cloud, tile=None):
    segments = segmenter(None).segment(cloud)
    if tile:
        segments = segments.take(tile.owns(segments.tops.x, segments.tops.y))
    return CrownSolid().volumes_m3(CrownPoints.of(cloud, segments.labels, len(segments.tops)))


@pytest.mark.parametrize("plant", [conifers, broadleaves, street_trees])
@pytest.mark.parametrize("flight", [Flight(4), Flight.drone(100)], ids=["4", "100"])
def test_simulated_stands_are_within_a_fifth_of_the_truth(plant, flight):
    box = Box(EAST, NORTH, EAST + 32, NORTH + 36)
    forest = Forest.of(plant(box, seed=500))
    total_m3 = volumes_m3(scan(forest, flight, box.grown(5))).sum()
    assert total_m3 == pytest.approx(forest.trees.crown_volume_m3.sum(), rel=0.2)


def cone(points_m2, rng):
    """6 m across, from 10 to 20 m, in the middle of 20 m of ground."""
    x, y = rng.uniform(-10, 10, (2, 400 * points_m2))
    out = np.hypot(x, y) / 3
    return np.c_[x, y, np.where(out < 1, 20 - 10 * out, 0)]


def as_one_crown(*parts):
    x, y, height = (np.vstack(parts) + np.array([EAST, NORTH, 0])).round(3).T
    return CrownSolid().volumes_m3(CrownPoints.of(Cloud.of(x=x, y=y, height=height))).item()


@pytest.mark.parametrize("points_m2", [4, 40, 400])
def test_a_cone_keeps_its_volume_over_a_stem_and_undergrowth(points_m2):
    rng, bare, cluttered = np.random.default_rng(0), [], []
    for _ in range(400 // points_m2):
        crown = cone(points_m2, rng)
        stem = rng.uniform((-0.2, -0.2, 0), (0.2, 0.2, 10), (5 * points_m2, 3))
        shrubs = rng.uniform((-3, -3, 1), (3, 3, 5), (15 * points_m2, 3))
        bare.append(as_one_crown(crown))
        cluttered.append(as_one_crown(crown, stem, shrubs))
    assert np.mean(bare) == pytest.approx(np.pi * 9 * 10 / 3, rel=0.2)
    assert np.mean(cluttered) == pytest.approx(np.mean(bare), rel=0.1)


@pytest.mark.parametrize(
    "points",
    [[(0, 0, 1)], [(0, 0, 5), (1, 1, 6)], [(0, 0, 5)] * 9, [(i, i, 5 + i) for i in range(9)]],
)
def test_points_that_enclose_nothing_have_no_volume(points):
    assert as_one_crown(np.array(points)) == 0


def test_a_tile_in_any_order_gives_the_same_volumes():
    cloud = scan(Forest.of(broadleaves(Box(EAST, NORTH, EAST + 140, NORTH + 20))), Flight(10))
    cloud.columns["height"] = cloud.height.round(1)
    tile = Box(EAST + 60, NORTH - 1, EAST + 80, NORTH + 21)
    near = np.flatnonzero(tile.grown(segmenter(None).tile_buffer_m).owns(cloud.x, cloud.y))
    whole = volumes_m3(cloud, tile).tolist()
    assert len(whole) >= 4
    assert (
        volumes_m3(cloud.take(np.random.default_rng(0).permutation(near)), tile).tolist() == whole
    )
