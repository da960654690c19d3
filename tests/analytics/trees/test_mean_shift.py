import numpy as np
import pytest

from silvadb.analytics.cloud import Cloud
from silvadb.analytics.grid import Box
from silvadb.analytics.simulation.forest import Forest
from silvadb.analytics.simulation.scanner import Flight, scan
from silvadb.analytics.simulation.stands import EAST, NORTH, broadleaves, conifers
from silvadb.analytics.trees.catalogue import CROWN_METHODS, TOP_METHODS, detector
from silvadb.analytics.trees.layers import LAYER_BUFFER_M, with_layers
from silvadb.analytics.trees.matching import Reference, WithinDistance
from silvadb.analytics.trees.mean_shift import MeanShift
from silvadb.analytics.trees.tops import LAYERS
from support.forests import cones, surface


@pytest.fixture(scope="module")
def two_storeys():
    box = Box(EAST, NORTH, EAST + 110, NORTH + 20)
    forest = Forest.of(broadleaves(box, 180, 120, seed=31), conifers(box, 400, 14, seed=32))
    cloud = scan(forest, Flight(40))
    cloud.columns["height"] = cloud.height.round(3)
    return forest.stands[1].trees, cloud


def test_young_trees_under_old_ones_are_found_with_their_own_points(two_storeys):
    young, cloud = two_storeys
    reference, matcher = (
        Reference(young.x, young.y, young.height_m),
        WithinDistance(1.5, 0.07, True),
    )
    segments, from_above = MeanShift().segment(cloud), detector(None).tops(cloud)
    found, mapped = matcher.pairs(segments.tops, reference)
    assert len(found) > max(0.6 * len(young), 2 * len(matcher.pairs(from_above, reference)[0]))
    assert len(found) > 0.8 * (segments.tops.height_m < 16).sum()
    assert np.isin(from_above.ids, segments.tops.ids).all()
    true_id = np.full(len(segments.tops) + 1, -1)
    true_id[found] = young.tree_id[mapped]
    given, truth = true_id[segments.labels], cloud.columns["tree_id"]
    right = (given == truth).sum()
    assert right > 0.8 * max((given > 0).sum(), np.isin(truth, true_id).sum())


def test_lower_layers_are_the_same_from_a_tile_in_any_order(two_storeys):
    cloud, method = two_storeys[1], MeanShift()
    tile = Box(EAST + 45, NORTH - 1, EAST + 65, NORTH + 21)
    near = np.flatnonzero(tile.grown(method.tile_buffer_m).owns(cloud.x, cloud.y))
    results = []
    for points in (cloud, cloud.take(np.random.default_rng(0).permutation(near))):
        segments = method.segment(points)
        segments = segments.take(tile.owns(segments.tops.x, segments.tops.y))
        layers = with_layers(segments.tops, points).layer
        results.append(list(zip(segments.tops.ids, segments.points, layers, strict=True)))
    assert {layer for *_, layer in results[0]} == {0, 1}
    assert results[0] == results[1]


def test_a_tree_right_under_another_is_understorey_and_one_in_the_open_is_not():
    upper, lower = (
        surface(cones([(10, 10, 30, 5)])),
        surface(cones([(11, 10, 8, 2), (30, 30, 8, 2)])),
    )
    cloud = Cloud({name: np.r_[upper.columns[name], lower.columns[name]] for name in upper.columns})
    tops = with_layers(MeanShift().tops(cloud), cloud)
    assert tops.height_m == pytest.approx([30, 8, 8], abs=0.8)
    layers = [LAYERS[int(layer)] for layer in tops.layer]
    assert layers == ["overstorey", "understorey", "overstorey"]


@pytest.mark.parametrize("name", [*TOP_METHODS, *CROWN_METHODS])
def test_every_method_reads_far_enough_to_tell_a_layer(name):
    assert detector({"name": name}).tile_buffer_m >= LAYER_BUFFER_M
