"""The tables of silva_maps, against PostGIS's own catalogue and means worked out here."""

import math
from collections import defaultdict

import numpy as np
import pytest
from psycopg.errors import InsufficientPrivilege

from silvadb.etl.points.drop import drop_file
from silvadb.etl.raster_import import import_raster
from silvadb.schema.wire import WireDatabase
from support.clouds import CRS, EAST, NORTH, load, load_cloud, woodland, write_las
from support.rasters import cells_of, write_raster
from support.server import connected_as

OVERVIEWS = """SELECT o_table_name AS name, overview_factor AS factor FROM raster_overviews
               WHERE r_table_name = $1::text ORDER BY factor"""
REGISTERED = """SELECT srid, scale_x, -scale_y AS scale_y, num_bands, extent::box2d::text, spatial_index
                FROM raster_columns WHERE r_table_name = $1::text"""
TRUE = """SELECT min(ST_SRID(rast)) AS srid, min(ST_ScaleX(rast)) AS scale_x,
                 max(ST_PixelHeight(rast)) AS scale_y, min(ST_NumBands(rast)) AS num_bands,
                 ST_Extent(rast::geometry)::text AS extent, true AS spatial_index FROM silva_maps.{}"""
WESTMOST = "SELECT rid FROM silva_maps.wood_chm ORDER BY ST_UpperLeftX(rast), rid LIMIT 1"


def table(db, name, band=1):
    return cells_of(db, f"SELECT ST_Band(rast, {band}) AS rast FROM silva_maps.{name}")


def means(cells, side_m):
    groups = defaultdict(list)
    for place, value in cells.items():
        groups[tuple((math.floor(at / side_m) + 0.5) * side_m for at in place)].append(value)
    return {place: np.mean(values) for place, values in groups.items()}


def checked_factors(db, survey, cell_m):
    """The table is the stored raster, each overview its means, and the catalogue tells the truth."""
    name = f"{survey}_chm"
    stored = cells_of(db, "SELECT rast FROM silva.rasters WHERE map_view = $1::text", name)
    assert table(db, name) == stored != {}
    overviews = db.rows(OVERVIEWS, name)
    for each in [{"name": name, "factor": 1}, *overviews]:
        assert db.rows(REGISTERED, each["name"]) == db.rows(TRUE.format(each["name"]))
        assert table(db, each["name"]) == pytest.approx(means(stored, cell_m * each["factor"]))
    return [each["factor"] for each in overviews]


def test_tables_and_overviews_follow_each_change(db, tmp_path):
    load_cloud(db, "wood", **woodland(100, 20))
    db.rows("CALL silva.build_chm('wood', 1, tile_m => 32)")
    assert checked_factors(db, "wood", 1) == [2]
    far = write_las(tmp_path / "far.las", **woodland(20, 20, west=EAST + 1200))
    near = write_las(tmp_path / "near.las", **woodland(20, 20, seed=1, west=EAST + 90))
    load(db, [far, near], "wood")
    db.rows("CALL silva.refresh('wood')")
    assert checked_factors(db, "wood", 1) == [2, 4, 8]
    untouched = db.value(WESTMOST)
    drop_file(db, "wood", "far.las")
    db.rows("CALL silva.refresh('wood')")
    assert checked_factors(db, "wood", 1) == [2, 4, 8]
    assert db.value(WESTMOST) == untouched
    db.rows("CALL silva.build_chm('wood', 2, tile_m => 64)")
    assert checked_factors(db, "wood", 2) == [2, 4, 8]
    db.rows("CALL silva.drop_result('wood', 'chm')")
    assert table(db, "wood_chm") == table(db, "o_8_wood_chm") == {}
    db.rows("CALL silva.drop_survey('wood')")
    assert not db.rows("SELECT FROM pg_class WHERE relname ~ 'wood_chm'")


def test_odd_tiles_share_no_coarse_cell_and_leave_no_gap(db):
    x, y = np.mgrid[-299.75:300:0.5, -3.75:4:0.5].reshape(2, -1)
    load_cloud(db, "odd", "local", x=x, y=y, z=np.full(len(x), 9.0), z_holds="heights")
    db.rows("CALL silva.build_chm('odd', 0.5, tile_m => 18.5)")
    for factor in (2, 4, 8):
        expected = means(table(db, "odd_chm"), factor / 2)
        assert table(db, f"o_{factor}_odd_chm") == expected


def test_an_overview_keeps_each_band_and_mixes_no_classes(db, tmp_path):
    load_cloud(db, "plain", **woodland(20, 20))
    stripes = np.indices((8, 8))[1] % 2 * 10 + 10.0
    path = write_raster(tmp_path / "a.tif", [stripes, -stripes], EAST, NORTH + 20, 2.5, CRS)
    import_raster(db, path, "plain")
    assert {*table(db, "o_2_plain_raster_a", band=2).values()} == {-15}
    import_raster(db, path, "plain", bands=[1], categorical=True)
    assert {*table(db, "o_2_plain_raster_a").values()} == {20}
    assert db.row(REGISTERED, "plain_raster_a")["num_bands"] == 1


def test_an_open_reader_delays_the_catalogue_and_not_the_raster(db, notes):
    load_cloud(db, "busy", **woodland(20, 20))
    db.rows("CALL silva.build_chm('busy')")
    with WireDatabase(db.dsn) as other, other.transaction():
        other.rows("SELECT FROM silva_maps.busy_chm")
        db.rows("CALL silva.build_chm('busy')")
        assert "is in use" not in notes.text
        db.rows("CALL silva.build_chm('busy', 2)")
        assert "is in use" in notes.text
        assert other.value("SELECT max(ST_ScaleX(rast)) FROM silva_maps.o_2_busy_chm") == 4
    with connected_as(db, "analyst") as analyst:
        analyst.rows("CALL silva.register_rasters()")
        with pytest.raises(InsufficientPrivilege):
            analyst.rows("DELETE FROM silva_maps.busy_chm")
    assert checked_factors(db, "busy", 2)
