import csv
import json
import resource

import geopandas
import numpy as np
import pyproj
import pytest
import rasterio
from pyarrow import parquet

from silvadb.client.export import Export
from silvadb.etl.export import rows as export_rows
from silvadb.schema.errors import DataError
from support.clouds import EAST, NORTH, load_cloud
from support.forests import cones, surface
from support.gdal import gdal, needs_gdal
from support.server import silva

TREES = [(10, 10, 20, 4), (28, 12, 25, 5), (15, 30, 18, 4)]
SYSTEMS = {
    "coded": "EPSG:25832",
    "custom": "+proj=tmerc +lon_0=9.123 +k=1 +x_0=500000 +ellps=GRS80 +units=m",
    "local": "local",
}
FORMATS = (".gpkg", ".parquet", ".csv")


@pytest.fixture(scope="module", autouse=True)
def surveys(db):
    cloud = surface(cones(TREES), points_m2=10).columns
    columns = {name: cloud[name] for name in ("x", "z", "classification")}
    y = cloud["y"] - cloud["y"].min().round() + NORTH
    for name, crs in SYSTEMS.items():
        load_cloud(db, name, crs, noise="keep", y=y, **columns)


def exported(db, what, path, survey=None, **options):
    Export(db, what, survey, jobs=1, **options).write(path)
    return path


def read(path):
    return (geopandas.read_parquet if path.suffix == ".parquet" else geopandas.read_file)(path)


def assert_crs(found, survey):
    found = pyproj.CRS(found)
    if survey == "local":
        assert (found.is_engineering, found.axis_info[0].unit_name) == (True, "metre")
    else:
        there = pyproj.Transformer.from_crs(found, SYSTEMS[survey], always_xy=True)
        assert there.transform(EAST, NORTH) == pytest.approx((EAST, NORTH), abs=1e-3)
        assert found.to_epsg() == {"coded": 25832, "custom": None}[survey]


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("survey", SYSTEMS)
def test_trees_and_crowns_are_where_they_stand_in_their_crs(db, tmp_path, survey, suffix):
    trees = read(exported(db, "trees", tmp_path / f"trees{suffix}", survey)).sort_values("x")
    crowns = read(exported(db, "crowns", tmp_path / f"crowns{suffix}", survey)).sort_values("x")
    places = np.c_[trees.geometry.x - EAST, trees.geometry.y - NORTH, trees.height_m]
    np.testing.assert_allclose(places, np.array(sorted(TREES))[:, :3], atol=1)
    assert crowns.contains(trees.geometry, align=False).all()
    np.testing.assert_allclose(crowns.area, crowns.crown_area_m2, atol=1e-3)
    assert trees.tree_id.dtype == np.int64
    assert trees.agb_kg.isna().all()
    for layer in (trees, crowns):
        assert_crs(layer.crs, survey)


@pytest.mark.parametrize("survey", SYSTEMS)
def test_a_raster_is_a_cog_with_the_values_that_postgis_has(db, tmp_path, survey):
    path = exported(db, "chm", tmp_path / "chm.tif", survey)
    cells = db.rows(
        """SELECT ST_X(geom) AS x, ST_Y(geom) AS y, val FROM silva.rasters, ST_PixelAsCentroids(rast)
           WHERE survey = $1::text AND product = 'chm'""",
        survey,
    )
    x, y, expected = np.array([list(cell.values()) for cell in cells]).T
    with rasterio.open(path) as image:
        values = image.read(1)
        assert image.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        assert image.bounds == pytest.approx((EAST, NORTH, EAST + 40, NORTH + 40), abs=1)
        assert np.isnan(image.nodata)
        assert_crs(image.crs.to_wkt(), survey)
        np.testing.assert_array_equal(
            values[rasterio.transform.rowcol(image.transform, x, y)], expected
        )
    assert np.count_nonzero(~np.isnan(values)) == len(cells)


@needs_gdal
@pytest.mark.parametrize(
    ("survey", "word"), [("coded", "25832"), ("custom", "9.123"), ("local", "ENGCRS")]
)
def test_the_systems_gdal_opens_each_file_with_its_crs(db, tmp_path, survey, word):
    assert word in gdal("gdalinfo", exported(db, "dtm", tmp_path / "dtm.tif", survey))
    for name in ("crowns.gpkg", "crowns.csv"):
        told = gdal("ogrinfo", "-so", "-al", exported(db, "crowns", tmp_path / name, survey))
        assert word in told
        assert "Feature Count: 3" in told
        assert "tree_id: Integer64" in told


def test_a_view_streams_with_its_types_and_its_text(db, tmp_path, monkeypatch):
    monkeypatch.setattr(export_rows, "BATCH_VALUES", 16)
    names = ["=1+1", "@x", "-2+3", "007", 'Forêt "d\'Été", <b>\nnext', None]
    db.rows("CREATE TABLE silva_bi.names (name text)")
    db.insert("silva_bi.names", {"name": ("text", names)})
    db.rows(
        """CREATE VIEW silva_bi."Odd one" AS SELECT name AS "=name", -1.5 AS number, NULL::int AS gap,
           name IS NULL AS flag, date '2020-02-29' AS day, now() AS at, ARRAY[1] AS list
           FROM silva_bi.names"""
    )
    with exported(db, "Odd one", tmp_path / "odd.csv").open(newline="", encoding="utf-8") as stream:
        rows = list(csv.DictReader(stream))
    assert [row["'=name"] for row in rows] == ["'=1+1", "'@x", "'-2+3", *names[3:5], ""]
    assert [rows[0][key] for key in ("number", "gap", "flag")] == ["-1.5", "", "false"]
    stored = parquet.ParquetFile(exported(db, "silva_bi.Odd one", tmp_path / "odd.parquet"))
    assert stored.num_row_groups == 3
    assert stored.read()["=name"].to_pylist() == names
    assert stored.read()["gap"].null_count == 6
    assert read(exported(db, "Odd one", tmp_path / "odd.gpkg"))["=name"].tolist()[:5] == names[:5]


@pytest.mark.parametrize("suffix", FORMATS)
def test_a_view_without_rows_gives_an_empty_layer(db, tmp_path, suffix):
    layer = read(exported(db, "biomass", tmp_path / f"biomass{suffix}"))
    assert (len(layer), "agb_mg_ha" in layer, layer.crs.is_geographic) == (0, True, True)


def test_the_ending_decides_between_a_view_and_a_raster_of_one_name(db, tmp_path):
    db.rows("CREATE VIEW silva_bi.chm AS SELECT 'coded' AS later_survey UNION SELECT 'local'")
    assert Export(db, "chm", "coded").write(tmp_path / "a.csv") == (1, "row")
    assert Export(db, "chm", "coded").write(tmp_path / "a.tif")[1] == "cell"
    db.rows("DROP VIEW silva_bi.chm")


def test_geoparquet_names_its_geometry_as_the_standard_asks(db, tmp_path):
    path = exported(db, "crowns", tmp_path / "crowns.parquet", "coded")
    geo = json.loads(parquet.read_metadata(path).metadata[b"geo"])
    column = geo["columns"][geo["primary_column"]]
    assert (column["encoding"], column["geometry_types"]) == ("WKB", ["Polygon"])
    assert column["crs"]["id"] == {"authority": "EPSG", "code": 25832}


@pytest.mark.parametrize("suffix", FORMATS)
def test_a_failure_half_way_leaves_the_earlier_file(db, tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(export_rows, "BATCH_VALUES", 10)
    db.rows(
        "CREATE OR REPLACE VIEW silva_bi.breaks AS SELECT 1 / (50 - n) FROM generate_series(1, 60) n"
    )
    path = tmp_path / f"kept{suffix}"
    path.write_text("earlier")
    with pytest.raises(Exception, match="division by zero"):
        Export(db, "breaks").write(path, overwrite=True)
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "earlier")


@pytest.mark.parametrize(
    ("what", "file", "survey", "label", "told"),
    [
        ("forest", "a.csv", "coded", "", "nothing named 'forest'"),
        ("trees", "a.tif", "coded", "", "cannot be written as"),
        ("trees", "a.csv", None, "", "no survey is named"),
        ("trees", "a.csv", "coded", "other", "no stored trees labelled"),
        ("chm", "a.tif", "coded", "other", "no chm labelled"),
        ("stands", "a.csv", "coded", "", "no estimates"),
        ("biomass", "a.csv", "codde", "", "no survey named"),
        ("biomass", "a.csv", "coded", "other", "has no labels"),
        ("surveys", "taken.csv", None, "", r"taken\.prj exists"),
        ("surveys", "taken.prj/a.csv", None, "", "cannot write in"),
    ],
)
def test_a_mistake_is_named_and_writes_nothing(db, tmp_path, what, file, survey, label, told):
    (tmp_path / "taken.prj").write_text("of a shapefile")
    with pytest.raises(DataError, match=told):
        exported(db, what, tmp_path / file, survey, label=label)
    assert [path.name for path in tmp_path.iterdir()] == ["taken.prj"]


@pytest.mark.parametrize(
    ("what", "file"),
    [("chm", "a.tif"), ("points", "a.laz"), *(("crowns", f"a{suffix}") for suffix in FORMATS)],
)
def test_a_full_disk_is_an_error_and_leaves_no_file(db, tmp_path, what, file):
    size = exported(db, what, tmp_path / "whole" / file, "local").stat().st_size
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    for room in (size // 4, size - 1):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
        try:
            with pytest.raises(DataError, match="could not be written"):
                exported(db, what, tmp_path / "cut" / file, "local")
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert list((tmp_path / "cut").iterdir()) == []


def test_the_command_replaces_a_file_only_when_asked_and_warns_of_stale_trees(db, tmp_path):
    path = exported(db, "trees", tmp_path / "a;b 'é'.GPKG", "coded")
    db.rows("SELECT silva._touch('survey:' || survey_id) FROM silva.surveys WHERE name = 'coded'")
    refused = silva(db, "export", "crowns", path, "--survey", "coded")
    assert (refused.returncode, "--overwrite" in refused.stderr) == (1, True)
    done = silva(db, "export", "crowns", path, "--survey", "coded", "--overwrite")
    assert "is stale" in done.stderr
    assert "holds 3 rows" in done.stderr
