import numpy as np
import pytest
import shapely
from scipy.spatial import KDTree

from silvadb.analytics.cloud import Cloud
from silvadb.analytics.grid import Box
from silvadb.analytics.simulation import stands
from silvadb.analytics.simulation.forest import Forest
from silvadb.analytics.simulation.scanner import Flight, scan
from silvadb.analytics.trees.matching import Reference, WithinDistance
from silvadb.analytics.trees.stems import StemBuffers, StemDensity
from silvadb.analytics.trees.strata import profile, proposed_limits
from support.stems import ground_scan


@pytest.fixture(scope="module")
def plantation():
    box = Box(stands.EAST, stands.NORTH, stands.EAST + 40, stands.NORTH + 40)
    forest = Forest.of(stands.plantation(box, seed=5))
    return forest.trees, scan(forest, Flight.drone(60))


def returns(x, y, height):
    x, y, height = (np.array(axis, float) for axis in (x, y, height))
    return Cloud.of(x=x, y=y, z=height + 100, height=height)


@pytest.mark.parametrize("method", [StemBuffers, StemDensity])
@pytest.mark.parametrize("limits", [(None, None), (2, 7), (3, 6), (3, None), (None, 6)])
def test_stems_of_a_plantation_are_found(method, limits, plantation):
    trees, cloud = plantation
    tops = method(*limits).tops(cloud)
    found, mapped = WithinDistance(0.5).pairs(tops, Reference(trees.x, trees.y, trees.height_m))
    print(f"{len(found)} of {len(trees)} stems among {len(tops)} trees")
    assert np.isnan(tops.stem_dbh_cm).all()
    assert 2 * len(found) / (len(tops) + len(trees)) >= 0.9
    assert abs(np.median(tops.height_m[found] - trees.height_m[mapped])) < 0.5


def test_the_proposed_layer_lies_between_shrubs_and_crowns(plantation):
    trees, cloud = plantation
    low, high = proposed_limits(profile(cloud))
    assert low >= 1.8
    assert low + 3 <= high <= np.percentile(trees.height_m - trees.crown_length_m, 20)


def test_a_tree_stands_at_the_centroid_of_its_merged_discs():
    x, y = [0, 0.01, 0.02, 0.5, 0.6], [0, 0, 0, 0.1, 0.5]
    expected = shapely.MultiPoint(np.c_[x, y]).buffer(0.3).centroid
    cloud = returns([*x, 0.3], [*y, 0.2], [3, 3, 3, 4, 5, 15])
    tops = StemBuffers(2, 7, upright_share=0).tops(cloud)
    assert np.c_[tops.x, tops.y][0] == pytest.approx([expected.x, expected.y], abs=0.02)
    assert (tops.height_m.tolist(), tops.z.tolist()) == ([15], [115])


@pytest.mark.parametrize("method", [StemBuffers, StemDensity])
def test_a_level_branch_and_a_tall_shrub_are_no_trees(method):
    up, out = np.arange(2, 12, 0.1), np.arange(0.1, 3, 0.05)
    x, height = np.r_[0 * up, out, 0 * up + 3, 9, 9], np.r_[up, 0 * out + 4, up, 3, 4]
    assert method(2, 7).tops(returns(x, 0 * x, height)).x == pytest.approx([0, 3], abs=0.15)


@pytest.mark.parametrize(
    ("seed", "noise_m", "bark_points_m2", "least_measured"),
    [(21, 0.003, 1000, 0.9), (22, 0.01, 600, 0.9), (23, 0.02, 400, 0.75)],
)
def test_the_dbh_of_simulated_stems(seed, noise_m, bark_points_m2, least_measured):
    cloud, truth = ground_scan(seed, 7, noise_m, bark_points_m2)
    tops = StemDensity().tops(cloud)
    apart_m, nearest = KDTree(np.c_[tops.x, tops.y]).query(truth[:, :2])
    hits, error = (apart_m < 1).sum(), (tops.stem_dbh_cm[nearest] - truth[:, 2])[apart_m < 1]
    measured, rmse = np.isfinite(error).sum(), np.sqrt(np.nanmean(error**2))
    print(f"{hits} stems among {len(tops)} trees; {measured} measured, RMSE {rmse:.2f} cm", end="")
    print(f", bias {np.nanmean(error):.2f}, worst {np.nanmax(abs(error)):.1f}")
    assert hits >= 0.95 * max(len(truth), len(tops))
    assert measured >= least_measured * len(truth)
    assert rmse < 2
    assert np.nanmedian(tops.stem_dbh_rmse_cm) == pytest.approx(100 * noise_m, abs=0.4)


def pole(arc_deg=360, radius_m=0.2, count=6000):
    rng = np.random.default_rng(0)
    angle, height = np.radians(rng.uniform(0, arc_deg, count)), rng.uniform(0, 8, count)
    return np.round([radius_m * np.cos(angle), radius_m * np.sin(angle), height], 3)


@pytest.mark.parametrize(("arc_deg", "radius_m"), [(360, 0.2), (180, 0.2), (360, 0.7), (360, 0.04)])
def test_quality_is_the_share_of_the_girth_that_was_seen(arc_deg, radius_m):
    tops = StemDensity(2, 7).tops(returns(*pole(arc_deg, radius_m)))
    assert np.c_[tops.x, tops.y].tolist() == [[0, 0]]
    assert tops.stem_dbh_cm == pytest.approx([200 * radius_m], abs=0.1)
    assert tops.stem_dbh_quality == pytest.approx([arc_deg / 360], abs=0.08)


def test_a_sliver_of_a_stem_has_no_dbh_and_a_thicket_no_stem():
    assert np.isnan(StemDensity(2, 7).tops(returns(*pole(50))).stem_dbh_cm).tolist() == [True]
    thicket = returns(*np.random.default_rng(0).uniform(0, (6, 6, 8), (60_000, 3)).T.round(3))
    assert len(StemDensity(2, 7, upright_share=0).tops(thicket)) > 5
    assert len(StemDensity(2, 7).tops(thicket)) == 0


def test_diameters_are_the_same_from_a_tile_in_any_order():
    cloud, method = ground_scan(14, side=7, bark_points_m2=300)[0], StemDensity(2, 7)
    tile = Box(cloud.x.min(), cloud.y.min(), cloud.x.min() + 11, cloud.y.min() + 11)
    near = np.flatnonzero(tile.grown(method.tile_buffer_m).owns(cloud.x, cloud.y))
    assert len(near) < len(cloud)
    whole, part = (
        np.array([*vars(tops.take(tile.owns(tops.x, tops.y))).values()])
        for tops in map(
            method.tops, (cloud, cloud.take(np.random.default_rng(0).permutation(near)))
        )
    )
    assert np.isfinite(whole[-1]).sum() >= 4
    assert np.array_equal(whole, part, equal_nan=True)
