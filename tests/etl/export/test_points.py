import laspy
import numpy as np
import pytest

from silvadb.analytics.trees.catalogue import segmenter
from silvadb.client.export import Export
from silvadb.etl.export.points import write_points
from silvadb.schema.surveys import find_survey
from silvadb.sql.trees.reading import tree_tiles
from support.clouds import load, load_cloud, stored_points, woodland
from support.forests import cones, load_forest, surface

CUSTOM = "+proj=tmerc +lon_0=9.123 +k=1 +x_0=500000 +ellps=GRS80 +units=m"


def assert_same_points(db, first, second):
    one, other = stored_points(db, first), stored_points(db, second)
    assert find_survey(db, first).srid == find_survey(db, second).srid
    # LAS 1.4 holds angles in steps of 0.006 degrees, and what was delivered is now what we gave.
    np.testing.assert_allclose(one.pop("scan_angle"), other["scan_angle"], atol=0.0031)
    del one["delivered_class"]
    for name, values in one.items():
        np.testing.assert_array_equal(values, other[name], name)


def assert_true_ranges(las):
    for entry in las.header.vlrs.get("ExtraBytesVlr")[0].extra_bytes_structs:
        values = np.array(las[entry.format_name()])
        assert (entry.min, entry.max) == (np.nanmin(values), np.nanmax(values)), entry


@pytest.mark.parametrize(
    ("file", "options"),
    [
        ("samples/Topography.laz", {}),
        ("samples/MixedConifer.laz", {}),
        ("formats/1.2-with-color.copc.laz", {"keep": ("all",)}),
        ("formats/autzen_trim.laz", {"keep": ("rgb",)}),
        ("canada/RPine.laz", {"crs": "local", "keep": ("all",)}),
    ],
)
def test_load_export_and_load_gives_the_same_points(db, shared, tmp_path, file, options):
    report = load(db, shared / "data" / file, file, **options)
    assert Export(db, "points", file).write(tmp_path / "all.laz") == (
        report.survey_points,
        "point",
    )
    assert_true_ranges(laspy.read(tmp_path / "all.laz"))
    load(db, tmp_path / "all.laz", f"{file} again", noise="keep", **options)
    assert_same_points(db, file, f"{file} again")


def test_noise_withheld_points_and_a_crs_without_a_code_come_back(db, tmp_path):
    cloud = woodland(30, 30)
    cloud["classification"][:5] = 7
    withheld = np.arange(len(cloud["x"])) % 50 == 0
    load_cloud(db, "custom", CUSTOM, withheld=withheld, scan_angle=-1234, **cloud)
    Export(db, "points", "custom").write(tmp_path / "all.las")
    las = laspy.read(tmp_path / "all.las")
    assert not las.header.are_points_compressed
    assert np.count_nonzero(las.withheld) == withheld.sum()
    assert set(las.scan_angle) == {-1234}
    assert "tree_id" not in las.point_format.dimension_names
    load(db, tmp_path / "all.las", "custom again")
    assert_same_points(db, "custom", "custom again")


def test_a_height_that_is_not_known_is_nan(db, tmp_path):
    load_cloud(db, "no ground", ground="keep", **woodland(10, 10) | {"classification": 1})
    Export(db, "points", "no ground").write(tmp_path / "all.laz")
    las = laspy.read(tmp_path / "all.laz")
    assert np.isnan(las["HeightAboveGround"]).all()
    (height,) = las.header.vlrs.get("ExtraBytesVlr")[0].extra_bytes_structs
    assert (height.min, height.max) == (None, None)


@pytest.mark.parametrize("method", ["adaptive_maxima", "point_segmentation"])
def test_each_point_has_its_height_and_its_tree_whatever_the_tiles(db, tmp_path, method):
    trees = [(x, y, 15 + x / 9 + y / 7, 4) for x in range(6, 90, 11) for y in range(6, 90, 13)]
    load_forest(db, method, surface(cones(trees), size_m=90, points_m2=5))
    db.rows(f"CALL silva.build_trees($1::text, silva.{method}())", method)
    stored = db.rows("SELECT tree_id, points FROM silva.trees WHERE survey = $1::text", method)
    assert len(stored) == len(trees)
    Export(db, "points", method).write(tmp_path / "whole.laz")
    survey, finder = find_survey(db, method), segmenter(db.value(f"SELECT silva.{method}()"))
    tiles = tree_tiles(db, survey, 40)
    write_points(db, survey, tiles, finder, tmp_path / "tiled.laz", lambda *_: None)
    for las in map(laspy.read, tmp_path.glob("*.laz")):
        assert len(las) == 90 * 90 * 5
        assert_true_ranges(las)
        np.testing.assert_allclose(las["HeightAboveGround"], np.array(las.z) - 300, atol=1e-4)
        ids, counts = np.unique(las["tree_id"][las["tree_id"] > 0], return_counts=True)
        assert dict(zip(ids, counts, strict=True)) == {t["tree_id"]: t["points"] for t in stored}
