import inspect
import runpy
import subprocess
import sys
from pathlib import Path

import geopandas
import numpy as np
import pytest
import rasterio
import shapely

import silvadb
from silvadb.options.field import field_options
from silvadb.options.keywords import FieldKeywords, LoadKeywords
from silvadb.options.load import load_options
from silvadb.server.logins import set_login
from support.clouds import EAST, NORTH, woodland, write_las
from support.forests import NORTH as FOREST_NORTH
from support.forests import cones, load_forest, surface

ROOT = Path(__file__).resolve().parents[2]
TREES = [(10, 10, 20, 4), (28, 12, 25, 5), (15, 30, 18, 4)]
AROUND_TALLEST = shapely.box(EAST + 22, FOREST_NORTH + 6, EAST + 34, FOREST_NORTH + 18)


@pytest.fixture(scope="module")
def client(db):
    load_forest(db, "cones", surface(cones(TREES)))
    with silvadb.connect(db.dsn, jobs=1) as connected:
        yield connected


def test_importing_silvadb_imports_nothing_else():
    code = "import sys; had = set(sys.modules); import silvadb; print(*set(sys.modules) - had)"
    imported = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert set(imported) <= {"silvadb", "__future__"}


def test_rows_come_as_frames_with_their_crs(client):
    trees = client.segment_trees("cones", method=client.watershed(client.local_maxima(np.int64(4))))
    assert sorted(trees.height_m) == pytest.approx([18, 20, 25], abs=1)
    assert (trees.geometry.name, trees.crs.to_epsg(), trees.crown.crs.to_epsg()) == (
        "geom",
        32632,
        32632,
    )
    tallest = trees.loc[trees.height_m.idxmax()]
    assert client.tree_points("cones", tallest.tree_id).height.max() == tallest.height_m
    for sets in ("standard,cover", ["standard", "cover"]):
        metrics = client.metrics("cones", AROUND_TALLEST, sets=sets).set_index("metric").value
        assert metrics["zmax"] == tallest.height_m
    nothing = client.find_trees("cones", client.circle(0, 1000, 1))
    assert (len(nothing), nothing.height_m.dtype, nothing.geometry.name) == (0, float, "geom")


def test_a_raster_comes_with_its_transform(client):
    values, transform, crs = client.chm("cones", AROUND_TALLEST, cell_m=0.5)
    row, column = np.unravel_index(np.nanargmax(values), values.shape)
    assert (values.shape, crs.to_epsg()) == ((24, 24), 32632)
    assert rasterio.transform.xy(transform, row, column) == pytest.approx(
        (EAST + 28, FOREST_NORTH + 12), abs=0.6
    )
    assert np.nanmean(client.dtm("cones").values) == pytest.approx(300, abs=0.01)


def test_an_area_may_be_in_any_crs_and_form(client):
    series = geopandas.GeoSeries([AROUND_TALLEST], crs=32632)
    degrees = client.sql("SELECT ST_Transform($1::geometry, 4326) AS geom", series)
    custom = series.to_crs("+proj=tmerc +lon_0=9.1 +ellps=WGS84").to_frame()
    back = degrees.to_crs(32632).geometry[0]
    for area in (AROUND_TALLEST.wkt, series, degrees, degrees.geometry[0], custom, back):
        assert client.find_trees("cones", area).height_m.tolist() == pytest.approx([25], abs=1)


def test_defaults_and_new_routines_come_from_the_server(db):
    db.rows(
        """CREATE FUNCTION silva.newcomer(first float8, second text[] DEFAULT '{a}') RETURNS jsonb
           RETURN jsonb_build_array(first, second)"""
    )
    db.rows("COMMENT ON FUNCTION silva.newcomer IS 'New.'")
    with silvadb.connect(db.dsn) as client:
        assert client.newcomer(1.5) == [1.5, ["a"]]
        assert client.newcomer(second=("x'); --", 'y"'), first=None) == [None, ["x'); --", 'y"']]
        assert (client.newcomer.__doc__, "newcomer" in dir(client)) == ("New.", True)
    db.rows("DROP FUNCTION silva.newcomer")


def test_procedures_store_results_that_read_gives_back(client, tmp_path):
    assert client.build_trees("cones", crowns=False, label="tops") is None
    assert len(client.read("trees", "cones", label="tops")) == 3
    assert client.export("trees", tmp_path / "trees.csv", "cones", label="tops") == 3
    assert client.surveys().survey.tolist() == ["cones"]
    assert client.refresh() == 0


def test_null_keeps_whole_numbers_whole(client):
    table = client.sql(
        "SELECT * FROM (VALUES (9007199254740993, true, 1.5), (NULL, NULL, NULL)) t (n, b, x)"
    )
    assert table.n[0] == 9007199254740993
    assert list(map(str, table.dtypes)) == ["Int64", "boolean", "float64"]
    assert table.loc[1].isna().all()
    assert client.sql("SELECT 1 AS first; SELECT '5%' AS last")["last"][0] == "5%"


@pytest.mark.parametrize(
    ("call", "told"),
    [
        (lambda db: db.chm("nowhere"), "no survey named 'nowhere'\nThe surveys are"),
        (lambda db: db.chm("cones", cell=1), "Its arguments are: survey, area, cell_m"),
        (lambda db: db.chm("cones", (1, 2, 3, 4)), "not a geometry"),
        (lambda db: db.cell_maxima(window_cells=2.5), "integer"),
        (lambda db: db.find_trees("cones", method=db.local_maxima), "constructor"),
        (lambda db: db.sql("SELEC 1"), "syntax"),
        (lambda db: db.read("bushes"), "no table named"),
        (lambda db: db.load("missing.laz", "x"), "missing.laz"),
        (lambda db: db.load("a.laz", "x", ground="maybe"), "auto, keep, classify"),
        (lambda db: db.load("a.laz"), "no survey is named"),
        (lambda db: silvadb.connect(scheduler="8786"), "not the address"),
        (lambda db: db.load("a.laz", "x", colour=1), "no option named colour"),
        (lambda db: db.import_plots("missing.csv", "x"), "missing.csv"),
        (lambda db: silvadb.connect("no dsn"), "not a connection string"),
    ],
)
def test_every_mistake_is_a_silva_error(client, call, told):
    with pytest.raises(silvadb.SilvaError, match=told):
        call(client)
    assert len(client.sql("SELECT 1")) == 1


def test_the_commands_take_their_options_as_keywords(client, tmp_path):
    points = write_las(tmp_path / "wood.las", crs=None, **woodland(30, 30))
    (tmp_path / "cut.las").write_bytes(points.read_bytes()[:1000])
    audit = client.load(tmp_path, crs=25832, dry_run=True)
    assert audit.status.tolist() == ["failed", "loaded"]
    assert (audit.points[1], audit.points_m2[1]) == (1800, pytest.approx(2, rel=0.1))
    assert client.surveys().survey.tolist() == ["cones"]
    loaded = client.load(points, "wood", crs=25832, date="2020-05-01", noise="keep")
    assert loaded[["status", "points"]].values.tolist() == [["loaded", 1800]]
    (tmp_path / "plots.csv").write_text(f"name,x,y\np1,{EAST + 15},{NORTH + 15}\n")
    options = {"column": {"plot_id": "name"}, "plot_radius_m": 5}
    assert client.import_plots(tmp_path / "plots.csv", "wood", **options).plots == 1
    assert client.campaign_plots("wood").area.tolist() == pytest.approx([np.pi * 25])
    client.inventory([points], "wood", out=tmp_path)
    assert "Flown 2020-05-01" in (tmp_path / "wood-report.html").read_text()
    client.drop_survey("wood")


def test_a_reader_can_connect_and_read_the_views(db, client):
    set_login(db, "notebook", "silva_reader", "unused on the socket")
    with silvadb.connect(f"{db.dsn}&user=notebook") as reader:
        assert reader.read("surveys", "cones").crs.to_epsg() == 4326
        with pytest.raises(silvadb.SilvaError, match="permission denied"):
            reader.points("cones")


def test_the_types_are_those_of_the_routines_and_the_commands(db):
    script = runpy.run_path(str(ROOT / "scripts/python_stub.py"))
    assert script["STUB"].read_text() == script["stub"](db), "run scripts/python_stub.py"
    assert set(LoadKeywords.__annotations__) == set(inspect.signature(load_options).parameters)
    assert set(FieldKeywords.__annotations__) == set(inspect.signature(field_options).parameters)
