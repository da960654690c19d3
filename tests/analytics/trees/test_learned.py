"""The default detector and its crowns."""

import numpy as np
import pytest
from sklearn.neural_network import MLPRegressor

from silvadb.analytics.cloud import Cloud
from silvadb.analytics.errors import InputError
from silvadb.analytics.grid import Box
from silvadb.analytics.simulation import stands
from silvadb.analytics.simulation.forest import Forest
from silvadb.analytics.simulation.scanner import Flight, scan
from silvadb.analytics.trees.catalogue import detector, segmenter
from silvadb.analytics.trees.learned import Learned, stored_network
from silvadb.analytics.trees.matching import Reference, WithinDistance
from silvadb.analytics.trees.network import Network
from support.forests import EAST, NORTH, cones, surface

STEMS = [(6 + 12 * i, 6 + 12 * j) for i in range(3) for j in range(3)]


def round_crowns(degrees, azimuth, points_m2):
    """Upright hemispheres of 5 m radius, 20 m above the ground at their stems."""
    flat = surface(lambda x, y: 0 * x, 36, points_m2)
    x, y = flat.x - EAST, flat.y - NORTH
    east, north = np.tan(np.radians(degrees)) * np.array([np.sin(azimuth), np.cos(azimuth)])
    z = ground = 300 + east * x + north * y
    for stem_x, stem_y in STEMS:
        out = np.hypot(x - stem_x, y - stem_y)
        dome = 300 + east * stem_x + north * stem_y + 15 + np.sqrt(np.maximum(25 - out**2, 0))
        z = np.where(out < 5, dome, z)
    return Cloud({**flat.columns, "z": z.round(3), "height": (z - ground).round(3)})


@pytest.mark.parametrize(
    ("degrees", "azimuth", "points_m2"), [(0, 0, 10), (40, 1.57, 10), (40, 4, 30), (55, 0.5, 6)]
)
def test_round_crowns_on_a_slope_keep_their_place_height_and_width(degrees, azimuth, points_m2):
    segments = segmenter(None).segment(round_crowns(degrees, azimuth, points_m2))
    tops = segments.tops
    order = np.lexsort((tops.y // 12, (tops.x - EAST) // 12 * 100 + (tops.y - NORTH) // 12))
    assert np.c_[tops.x - EAST, tops.y - NORTH][order] == pytest.approx(np.array(STEMS), abs=0.5)
    assert tops.height_m.mean() == pytest.approx(20, abs=0.2)
    assert segments.diameter_m == pytest.approx(10, abs=0.5)


@pytest.mark.parametrize(("height_m", "radius_m"), [(3, 1), (4.5, 2), (60, 5)])
def test_lone_trees_of_any_height_are_found(height_m, radius_m):
    tops = detector(None).tops(surface(cones([(*at, height_m, radius_m) for at in STEMS]), 36))
    assert len(tops) == len(STEMS)


@pytest.fixture(scope="module")
def wood():
    box = Box(stands.EAST, stands.NORTH, stands.EAST + 60, stands.NORTH + 60)
    forest = Forest.of(stands.conifers(box))
    trees = forest.trees
    return scan(forest, Flight(10)), Reference(trees.x, trees.y, trees.height_m)


def test_a_likelier_top_is_more_often_a_tree(wood):
    cloud, reference = wood
    tops = Learned(min_probability=0).tops(cloud)
    is_tree = np.isin(np.arange(len(tops)), WithinDistance(0.75).pairs(tops, reference)[0])
    assert is_tree[tops.probability > 0.8].mean() > 0.85
    assert is_tree[tops.probability < 0.1].mean() < 0.1


def test_its_limits_only_leave_trees_out(wood):
    every = Learned().tops(wood[0])
    tall = np.median(every.height_m)
    kept = every.take((every.probability >= 0.9) & (every.height_m >= tall))
    assert 0 < len(kept) < len(every)
    assert Learned(tall, 0.9).tops(wood[0]).ids.tolist() == kept.ids.tolist()


def test_the_stored_network_reads_every_feature(wood):
    assert stored_network().inputs == tuple(Learned().peaks(wood[0]).features)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_network_read_from_text_gives_what_scikit_learn_does():
    values = np.random.default_rng(0).normal(size=(700, 3))
    model = MLPRegressor(hidden_layer_sizes=(9, 4), max_iter=5, random_state=0)
    model.fit(values, values[:, 0] * values[:, 1])
    layers = map(np.vstack, zip(model.coefs_, model.intercepts_, strict=True))
    network = Network.from_csv(Network(("a", "b", "c"), tuple(layers)).as_csv())
    features = dict(zip("abc", values.T, strict=True))
    assert network.output(features) == pytest.approx(model.predict(values), abs=1e-3)


def test_points_in_the_pits_of_a_crown_belong_to_it():
    cloud = surface(cones([(20, 20, 20, 4)]), points_m2=6)
    inner = np.hypot(cloud.x - EAST - 20, cloud.y - NORTH - 20) < 3
    pits = np.flatnonzero(inner & (cloud.height < 18))[::4]
    cloud.z[pits] -= cloud.height[pits] - 4
    cloud.height[pits] = 4
    segments = segmenter(None).segment(cloud)
    assert len(segments.tops) == 1
    assert (segments.labels[inner] == 0).all()


@pytest.mark.parametrize("adaptation", [[1, 2], "123456", [0, 0, 0, 0, 0, "NaN"], [None] * 6, 3])
def test_a_bad_adaptation_is_refused(adaptation):
    with pytest.raises(InputError, match="adaptation"):
        detector({"name": "learned_maxima", "adaptation": adaptation})


@pytest.mark.parametrize(("between_m", "is_unproven"), [([], True), ([12], False)])
def test_a_peak_beside_a_higher_one_needs_a_pulse_between_them(between_m, is_unproven):
    height = np.array([18, 17, *between_m], float)
    x = EAST + np.array([0.1, 1.5, 0.8])[: len(height)]
    cloud = Cloud.of(x=x, y=np.full(len(x), NORTH + 0.1), z=height, height=height)
    assert Learned().peaks(cloud).is_unproven.tolist() == [False, is_unproven]
    assert len(Learned(min_probability=0).tops(cloud)) == 2 - is_unproven
