import json
from functools import partial

import numpy as np
import pytest
from psycopg.errors import InvalidParameterValue
from scipy import spatial

from silvadb.analytics.grid import Box
from silvadb.analytics.simulation.forest import Forest
from silvadb.analytics.simulation.scanner import Flight
from silvadb.analytics.simulation.stands import EAST, NORTH, street_trees
from silvadb.demo.survey_files import write_survey
from silvadb.etl.field.campaign import read_field_data, store_field_data
from support import scenes
from support.clouds import load, load_cloud

FIVE = ("convex_hull", "alpha_shape", "hull_slices", "voxel_volume", "voxel_slices")


def box(west, south, east, north):
    return f"ST_MakeEnvelope({EAST + west}, {NORTH + south}, {EAST + east}, {NORTH + north})"


@pytest.fixture(scope="module", autouse=True)
def street(db, tmp_path_factory):
    """Two stands of three trees, each on 8 x 12 m."""
    stands = [
        street_trees(Box(EAST + x, NORTH, EAST + x + 24, NORTH + 12), seed=x, stand_id=f"s{x}")
        for x in (0, 24)
    ]
    files = write_survey(tmp_path_factory.mktemp("s"), Forest.of(*stands), Flight.drone(230, 1))
    load(db, files.tiles, "street")
    store_field_data(db, "street", read_field_data(stands=files.stands), survey="street")
    return files.forest


@pytest.fixture(scope="module")
def cube(db):
    """A crown of 2 x 2 x 2 m that fills 125 voxels, and a flat one, on a lawn."""
    crown = np.mgrid[4.01:6:21j, 4.01:6:21j, 4.01:6:21j].reshape(3, -1).clip(max=5.99)
    flat = np.mgrid[14:16:11j, 4:6:11j, 3:3:1j].reshape(3, -1)
    lawn = np.mgrid[0:30:61j, 0:10:21j, 0:0:1j].reshape(3, -1)
    x, y, z = np.hstack([crown, flat, lawn])
    classes = np.where(z == 0, 2, 1)
    load_cloud(db, "cube", x=x + EAST, y=y + NORTH, z=z + 100, classification=classes, noise="keep")


def test_a_cube_by_each_method(db, cube, notes):
    query = f"SELECT silva.green_volume('cube', {box(0, 0, 10, 10)}, silva.%s())"
    for method in ("convex_hull", "alpha_shape", "hull_slices"):
        assert db.value(query % method) == pytest.approx(1.98**3, abs=1e-5)
    assert db.value(query % "voxel_volume") == pytest.approx(8)
    coupled = 1.98**2 * 0.396 + 25 * 4 * 0.064
    assert db.value(query % "voxel_slices") == pytest.approx(coupled, abs=1e-5)
    assert "needs about" not in notes.text
    assert "several crowns" not in notes.text


@pytest.mark.parametrize("method", ["crown_solid", *FIVE])
def test_no_points_is_null_and_no_crown_is_zero(db, cube, method):
    query = f"SELECT silva.green_volume('cube', %s, silva.{method}())"
    assert db.value(query % box(500, 0, 510, 10)) is None
    assert db.value(query % box(20, 0, 30, 10)) == 0
    assert (db.value(query % box(10, 0, 20, 10)) == 0) == (method != "voxel_volume")


def test_several_crowns_taken_as_one_get_a_warning_unless_voxels_measure_them(db, notes):
    query = "SELECT silva.green_volume('street', %s, silva.voxel_volume())"
    parts = [db.value(query % box(west, 0, west + 24, 12)) for west in (0, 24)]
    assert db.value(query % "NULL") == pytest.approx(sum(parts))
    assert "several crowns" not in notes.text
    db.value("SELECT silva.green_volume('street', NULL, silva.voxel_slices())")
    assert "several crowns" in notes.text


def test_the_default_tells_the_trees_of_an_area_apart_and_needs_no_warning(db, street, notes):
    query = "SELECT silva.green_volume('street', %s)"
    whole = db.value(query % "NULL")
    assert whole == pytest.approx(street.trees.crown_volume_m3.sum(), rel=0.2)
    parts = [db.value(query % box(west, -1, west + 25, 13)) for west in (-1, 24)]
    assert whole == pytest.approx(sum(parts), rel=0.01)
    db.rows("CALL silva.build_trees('street'); CALL silva.build_green_volumes('street')")
    stored = "SELECT sum(crown_solid_m3) FROM silva.tree_volumes WHERE survey = 'street'"
    assert db.value(stored) == pytest.approx(whole, abs=0.01)
    assert "reen volume there" not in notes.text
    assert "needs about" not in notes.text
    assert "several crowns" not in notes.text


@pytest.mark.parametrize(
    ("doubt", "spacing_m", "radius_m", "pulses_m2"),
    [("crowns of under 10 points", 6, 0.8, 3), ("the canopy is closed", 11, 8, 4)],
)
def test_stands_whose_solids_mislead_get_a_warning(
    db, notes, doubt, spacing_m, radius_m, pulses_m2
):
    canopy = partial(scenes.orchard, spacing_m=spacing_m, radius_m=radius_m)
    name = f"orchard {spacing_m}"
    load_cloud(db, name, **scenes.scan(canopy, box=(0, 0, 44, 44), pulses_m2=pulses_m2))
    db.rows("SELECT silva.green_volume($1::text)", name)
    db.rows("CALL silva.build_green_volumes($1::text)", name)
    assert notes.text.count(doubt) == notes.text.count("reen volume there") == 2


def test_too_few_points_for_the_method_get_a_warning(db, notes):
    query = f"SELECT silva.green_volume('street', {box(0, 0, 8, 12)}, silva.voxel_volume(%s))"
    db.value(query % 0.4)
    assert "needs about" not in notes.text
    db.value(query % 0.1)
    assert "voxel_volume needs about 1840" in notes.text
    db.rows("CALL silva.build_green_volumes('street', silva.alpha_shape(0.15))")
    assert "100% of the crowns are too sparse" in notes.text
    assert db.value("SELECT bool_and(too_sparse) FROM silva_bi.trees WHERE survey = 'street'")


def test_every_tree_has_five_volumes_that_agree_with_its_own_points(db, street):
    db.rows("CALL silva.build_trees('street', silva.watershed())")
    db.rows("CALL silva.build_green_volumes('street', also => silva.volume_methods())")
    query = """SELECT volumes.* FROM silva.tree_volumes volumes
               JOIN silva.trees USING (survey, label, tree_id) WHERE survey = 'street' ORDER BY x"""
    rows = db.rows(query)
    assert len(rows) == len(street.trees)
    for row, truth in zip(rows, street.trees.crown_volume_m3, strict=True):
        assert row["alpha_shape_m3"] < truth < row["convex_hull_m3"]
        assert row["hull_slices_m3"] == pytest.approx(truth, rel=0.25)
        assert row["green_volume_m3"] == row["crown_solid_m3"]
    tree = rows[0]
    points = db.rows(
        "SELECT x, y, height FROM silva.tree_points('street', $1::bigint)", tree["tree_id"]
    )
    points = np.array([list(point.values()) for point in points if point["height"] > 2])
    hull = spatial.ConvexHull(points - points[0])
    assert tree["convex_hull_m3"] == pytest.approx(hull.volume, abs=0.001)
    one = db.value("SELECT silva.tree_green_volume('street', $1::bigint)", tree["tree_id"])
    assert one == pytest.approx(tree["green_volume_m3"], abs=0.001)


def test_tiles_change_nothing_and_stands_sum_their_trees(db):
    query = (
        "SELECT stand_id, green_volume_m3 FROM silva_bi.trees WHERE survey = 'street' ORDER BY x"
    )
    db.rows("CALL silva.build_green_volumes('street')")
    trees = db.rows(query)
    db.rows("CALL silva.build_green_volumes('street', tile_m => 28)")
    assert db.rows(query) == trees
    stands = db.rows(
        "SELECT * FROM silva_bi.green_volume WHERE survey = 'street' ORDER BY stand_id"
    )
    assert [stand["stand_id"] for stand in stands] == ["s0", "s24"]
    for stand in stands:
        own = [tree["green_volume_m3"] for tree in trees if tree["stand_id"] == stand["stand_id"]]
        assert (stand["trees"], stand["green_volume_m3"]) == (len(own), pytest.approx(sum(own)))
        assert stand["green_volume_m3_ha"] == pytest.approx(sum(own) / 0.0288, rel=0.001)


def test_an_inventory_measures_the_volumes_as_it_finds_the_trees_and_they_are_the_same(db):
    query = """SELECT tree_id, green_volume_m3, crown_solid_m3, points_m2, too_sparse
               FROM silva.tree_volumes WHERE survey = 'street' ORDER BY tree_id"""
    db.rows("CALL silva.build_trees('street'); CALL silva.build_green_volumes('street')")
    apart = db.rows(query)
    db.rows("CALL silva.build_trees('street', silva.watershed())")
    db.rows(
        "CALL silva.inventory('street', skip => '{chm,cover,cell_metrics,tree_estimates,stands}')"
    )
    assert db.value("SELECT count(solid_m3) FROM silva.detected_trees") == len(apart) == 6
    assert db.rows(query) == apart
    db.rows("CALL silva.build_green_volumes('street', tile_m => 28)")
    assert db.rows(query) == apart
    db.rows("CALL silva.build_green_volumes('street', silva.crown_solid(min_height_m => 7))")
    assert db.rows(query)[0]["green_volume_m3"] < apart[0]["green_volume_m3"]
    db.rows("CALL silva.drop_result('street', 'inventory')")


def test_new_trees_never_show_the_volumes_of_the_old(db):
    query = "SELECT count(green_volume_m3) FROM silva_bi.trees WHERE survey = 'street'"
    db.rows("CALL silva.build_green_volumes('street')")
    db.rows("CALL silva.build_trees('street', silva.watershed(min_height_m => 3))")
    assert db.value(query) == 0
    assert db.value("SELECT bool_and(stale) FROM silva_bi.green_volume WHERE survey = 'street'")
    db.rows("CALL silva.refresh('street')")
    assert db.value(query) == 6


def test_tree_metrics_describe_each_trees_own_points(db):
    db.rows("CALL silva.build_tree_metrics('street', ARRAY['zhou_tree', 'standard'])")
    tree = db.row("SELECT tree_id, height_m, points FROM silva.trees WHERE survey = 'street'")
    query = """SELECT json_object_agg(metric, value)::text FROM silva.tree_metrics
               WHERE survey = 'street' AND tree_id = $1::bigint"""
    metrics = json.loads(db.value(query, tree["tree_id"]))
    assert (metrics["zhou_h_max"], metrics["n"]) == (tree["height_m"], tree["points"])


def test_the_trees_of_a_real_drone_flight(db, shared):
    load(db, shared / "data/dense/UAS_Clip.laz", "uas")
    db.rows("CALL silva.build_green_volumes('uas', also => silva.volume_methods())")
    rows = db.rows("SELECT * FROM silva.tree_volumes WHERE survey = 'uas'")
    assert len(rows) == db.value("SELECT count(*) FROM silva.trees WHERE survey = 'uas'") > 5
    for row in rows:
        # The edge of the clip leaves a sliver of one crown.
        assert min(row[f"{method}_m3"] for method in FIVE) > 0 or 0 < row["voxel_slices_m3"] < 1
        assert max(row["alpha_shape_m3"], row["hull_slices_m3"]) <= 1.1 * row["convex_hull_m3"]


def test_reference_volumes(db):
    query = (
        "SELECT silva.crown_volume(4.45, 8.64) AS a, silva.crown_volume(4.45, 8.64, 'cone') AS b"
    )
    assert db.row(query) == pytest.approx({"a": 89.585, "b": 44.792}, abs=0.001)
    assert db.value("SELECT silva.crown_volume(4, NULL)") is None


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("SELECT silva.green_volume('street', NULL, silva.watershed())", "not a method for green"),
        ("SELECT silva.green_volume('street', NULL, silva.alpha_shape(0))", "radius_m is 0"),
        ("SELECT silva.tree_green_volume('street', 7)", "no tree 7"),
        ("SELECT silva.crown_volume(4, 8, 'ball')", "not a shape"),
        ("CALL silva.build_green_volumes('street', label => 'x')", "no stored crowns labelled 'x'"),
        ("CALL silva.build_tree_metrics('street', 'terrain')", "describes an area"),
    ],
)
def test_mistakes_are_named(db, statement, message):
    with pytest.raises(InvalidParameterValue, match=message):
        db.rows(statement)


def test_a_comparison_of_the_methods_warns_of_a_sparse_survey_before_it_fits(db, cube, notes):
    with pytest.raises(InvalidParameterValue):
        db.rows("CALL silva.compare_green_volumes('cube')")
    assert "and voxel_slices needs about 115" in notes.text
    assert "convex_hull needs" not in notes.text
