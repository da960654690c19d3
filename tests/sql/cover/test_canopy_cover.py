"""Canopy cover from SQL, on two cones whose crowns are discs."""

from math import pi

import psycopg
import pytest

from silvadb.runner import run_procedure
from support.forests import EAST, NORTH, add_stands, cones, import_field, load_forest, surface

TREES = [(10, 15, 20, 6), (35, 15, 15, 4)]
METHODS = ["silva.chm_cover(cell_m => 0.25)", "silva.return_cover()", "silva.crown_cover()"]


@pytest.fixture(scope="module", autouse=True)
def _survey(db, tmp_path_factory):
    load_forest(db, "discs", surface(cones(TREES), size_m=50))
    plots = [
        ("plot_id", "x", "y", "radius_m", "photo_pct", "photo"),
        ("a", EAST + 10, NORTH + 15, 10, 40, 40),
        ("b", EAST + 35, NORTH + 15, 10, 10, 10),
        ("far", EAST + 500, NORTH, 10, 90, 90),
    ]
    trees = [("plot_id", "x", "y", "dbh_cm", "crown_diameter_m")]
    trees += [
        (p, EAST + x, NORTH + y, 30, 2 * r) for p, (x, y, _, r) in zip("ab", TREES, strict=True)
    ]
    import_field(db, "discs", tmp_path_factory.mktemp("field"), plots=plots, trees=trees)
    add_stands(db, "discs", 25)


@pytest.mark.parametrize("method", METHODS)
def test_cover_is_the_share_of_the_discs(db, method):
    circle = "silva.circle($1::float8, $2::float8, $3::float8)"
    query = f"SELECT silva.canopy_cover('discs', {circle}, {method})"
    assert db.value(query, EAST + 10, NORTH + 15, 10) == pytest.approx(0.36, abs=0.02)
    assert db.value(query, EAST + 13, NORTH + 15, 1.5) == 1, "its tree's top lies outside"
    assert db.value(query, EAST + 40, NORTH + 40, 5) == 0
    assert db.value(query, EAST + 500, NORTH, 5) is None
    # Ground outside the survey is no gap.
    assert db.value(query, EAST, NORTH, 400) == pytest.approx(52 * pi / 2500, abs=0.004)


@pytest.mark.parametrize("method", METHODS)
def test_stored_cover_equals_that_of_each_area_for_any_tiles(db, method):
    run_procedure(db, f"CALL silva.build_cover('discs', {method}, tile_m => 20)", jobs=2)
    rows = db.rows(
        f"SELECT *, silva.canopy_cover(survey, geom, {method}) AS direct FROM silva.cover"
    )
    assert {row["kind"] for row in rows} == {"cell", "plot", "stand"}
    assert [row["cover"] for row in rows] == pytest.approx([row["direct"] for row in rows])
    assert [row["coverage"] for row in rows if row["place_id"] == "far"] == [0]
    stands = db.rows("SELECT * FROM silva_bi.canopy_cover ORDER BY stand_id")
    assert [stand["canopy_ha"] * 1e4 for stand in stands] == pytest.approx(
        [16 * pi, 36 * pi], rel=0.08
    )
    cells_m2 = db.value("SELECT sum(coverage * 400) FROM silva_bi.canopy_cover_cells")
    assert cells_m2 == pytest.approx(2500, rel=0.01)


def test_a_stands_area_is_the_ground_that_its_cover_is_of(db):
    with db.connection.transaction(force_rollback=True):
        db.rows("UPDATE silva.stands SET geom = ST_Translate(geom, 20, 0) WHERE stand_id = 'east'")
        db.rows("CALL silva.build_cover('discs')")
        east = db.row("SELECT * FROM silva_bi.canopy_cover WHERE stand_id = 'east'")
    assert (east["area_ha"], east["stand_area_ha"]) == pytest.approx((0.015, 0.075), rel=0.05)


@pytest.mark.parametrize(
    ("setting", "method", "message"),
    [
        ("max_points = 60000", "crown_cover()", "40,000 points"),
        ("max_cells = 400000", "chm_cover(cell_m => 0.1)", "cells at once"),
    ],
)
def test_a_costly_method_gets_less(db, setting, method, message):
    with db.connection.transaction(force_rollback=True):
        db.rows(f"SET LOCAL silva.{setting}")
        assert db.value("SELECT silva.canopy_cover('discs')") > 0
        with pytest.raises(psycopg.DataError, match=f"(?s){message}.*build_cover"):
            db.rows(f"SELECT silva.canopy_cover('discs', method => silva.{method})")


def test_transects_measure_the_radius_under_a_crown(db):
    rows = db.rows("SELECT cover FROM silva.reference_cover('discs') ORDER BY plot_id")
    assert [row["cover"] for row in rows] == pytest.approx([0.6, 0.4, None], abs=0.001)


def test_cover_is_compared_with_a_column_of_the_plots(db, notes):
    query = "SELECT * FROM silva.cover_accuracy('discs', NULL, silva.return_cover(), $1::text)"
    whole, a, _ = db.rows(query, "photo_pct")
    assert (a["reference_cover"], a["cover"]) == pytest.approx((0.4, 0.36), abs=0.02)
    rmse = ((0.04**2 + 0.06**2) / 2) ** 0.5
    assert (whole["plots"], whole["rmse"]) == pytest.approx((2, rmse), abs=0.015)
    assert "1 plots lie mostly outside" in notes.text
    for column, message in (("photo", "cover runs from 0 to 1"), ("x'y", "no numbers")):
        with pytest.raises(psycopg.DataError, match=message):
            db.rows(query, column)


def test_a_sweep_finds_the_height_that_fits_the_reference(db):
    """Over 12 m the crowns cover 0.23 and 0.03 of their plots, and over 2 m 0.36 and 0.16."""
    db.rows(
        """CALL silva.sweep('discs', silva.vary(silva.return_cover(), '{"min_height_m": [12, 2]}'),
                            silva.plot_cover('photo_pct'))"""
    )
    assert db.value("SELECT silva.best_setting('discs')")["min_height_m"] == 2
