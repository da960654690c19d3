"""Real PDAL reads stored surveys, as an analyst."""

import json

import numpy as np
import pyproj
import pytest
from psycopg.errors import InsufficientPrivilege

from silvadb.client.export import Export
from support.clouds import CRS, EAST, NORTH, load_cloud, stored_points, woodland
from support.server import connected_as, silva

CUSTOM = "+proj=tmerc +lon_0=9.123 +k=1 +x_0=500000 +ellps=GRS80 +units=m"
CLOUD = woodland(20, 20)


@pytest.fixture(scope="module")
def analyst(db):
    with connected_as(db, "analyst") as connected:
        yield connected


def exported(db, survey, folder):
    Export(db, "pdal", survey).write(folder / "pipeline.json")
    return json.loads((folder / "pipeline.json").read_text())


def assert_same(theirs, ours):
    theirs = np.sort(theirs, order="GpsTime")
    order = np.argsort(ours["gps_time"])
    columns = {"X": "x", "Y": "y", "Z": "z", "HeightAboveGround": "height"}
    for dimension, column in (columns | {"Classification": "classification"}).items():
        np.testing.assert_allclose(theirs[dimension], ours[column][order], 0, 1e-6)


@pytest.mark.parametrize("crs", [CRS, CUSTOM, "local"])
def test_points_heights_and_crs_arrive(db, analyst, pdal, tmp_path, crs):
    load_cloud(db, crs, crs, **CLOUD)
    points, wkt = pdal(exported(analyst, crs, tmp_path))
    assert_same(points, stored_points(db, crs))
    stated = pyproj.CRS(wkt)
    assert stated.is_engineering if crs == "local" else stated.equals(crs)


def test_each_point_format_is_read_and_an_unknown_height_is_nan(db, analyst, pdal, tmp_path):
    load_cloud(db, "mixed", scale=0.01, **CLOUD)
    bare = woodland(10, 10, seed=1, west=EAST + 2000) | {"classification": 1, "user_data": 7}
    load_cloud(db, "mixed", ground="keep", keep=("UserData",), **bare)
    stages = exported(analyst, "mixed", tmp_path)
    assert [stage["type"] for stage in stages].count("readers.pgpointcloud") == 2
    points, _ = pdal(stages)
    assert_same(points, stored_points(db, "mixed"))
    assert np.isnan(points["HeightAboveGround"]).sum() == (points["UserData"] == 7).sum() == 200
    db.rows("CALL silva.drop_survey('mixed')")
    assert db.value("SELECT to_regclass('silva.' || $1::text)", stages[0]["table"]) is None


def test_the_function_reads_an_area(db, analyst, pdal):
    load_cloud(db, "wood", **CLOUD)
    query = "SELECT silva.pdal_pipeline('wood', silva.circle($1::float8, $2::float8, 6), $3::text)"
    stages = analyst.value(query, EAST + 9, NORTH + 9, f"{db.dsn}&user=a%20analyst")
    inside = np.hypot(CLOUD["x"] - EAST - 9, CLOUD["y"] - NORTH - 9) < 6
    np.testing.assert_array_equal(np.sort(pdal(stages)[0]["GpsTime"]), CLOUD["gps_time"][inside])
    view = f"SELECT count(*) FROM silva.{stages[0]['table']}"
    with connected_as(db, "reader") as reader, pytest.raises(InsufficientPrivilege):
        reader.rows(view)
    with db.connection.transaction(force_rollback=True):
        db.rows("REVOKE SELECT ON silva.patches FROM silva_analyst; SET LOCAL ROLE silva_analyst")
        assert db.value(view) == 0


def test_the_file_holds_no_password(db, tmp_path):
    load_cloud(db, "secret", **CLOUD)
    command = "export", "pdal", tmp_path / "a.json", "--survey", "secret"
    assert silva(db, *command, SILVA_DSN=f"{db.dsn}&password=hunter2").returncode == 0
    assert "hunter2" not in (tmp_path / "a.json").read_text()
