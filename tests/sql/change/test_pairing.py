"""Which surveys can be compared, and what happens to a comparison when they change."""

from datetime import date

import numpy as np
import psycopg
import pytest

from silvadb.analytics.cloud import Cloud
from support.clouds import load_cloud
from support.forests import EAST, GROUND_M, cones, surface

TREES = [(x, y, 20, 3) for x in range(5, 40, 6) for y in range(5, 40, 6)]
FIELDS = ("x", "y", "z", "return_number", "number_of_returns", "classification", "gps_time")


def load(db, survey, year=None, cloud=None, crs="EPSG:32632", east_m=0, **options):
    cloud = cloud or surface(cones(TREES), points_m2=5, seed=year or 0)
    columns = {name: cloud.columns[name] for name in FIELDS} | {"x": cloud.x + east_m}
    flown = year and date(year, 7, 1)
    load_cloud(db, survey, crs, noise="keep", ground="keep", date=flown, **columns, **options)


def compare(db, earlier, later, more=""):
    db.rows(f"CALL silva.build_change($1::text, $2::text {more})", earlier, later)
    query = (
        "SELECT * FROM silva_bi.change WHERE (earlier_survey, later_survey) = ($1::text, $2::text)"
    )
    return db.row(query, earlier, later)


@pytest.fixture(scope="module", autouse=True)
def surveys(db):
    for name, year in (("a", 2010), ("b", 2015), ("c", 2020)):
        load(db, name, year)
    load(db, "elsewhere", east_m=500)
    load(db, "other zone", crs="EPSG:32633")


@pytest.fixture(autouse=True)
def no_comparisons(db):
    db.rows("DELETE FROM silva.runs")


@pytest.mark.parametrize(
    ("earlier", "later", "more", "message"),
    [
        ("b", "a", "", "was flown after"),
        ("a", "a", "", "both the earlier and the later"),
        ("a", "elsewhere", "", "no ground in common"),
        ("a", "other zone", "", "SRID 32632 and survey other zone in SRID 32633"),
        (None, "a", "", "no survey named NULL"),
        ("a", "b", ", cell_m => 0", "cell_m is 0"),
        ("a", "b", ", min_drop_share => 50", "min_drop_share is 50"),
        ("a", "b", ", min_gap_m2 => NULL", "min_gap_m2 cannot be NULL"),
        ("a", "b", ", campaign => 'none'", "no field campaign"),
    ],
)
def test_what_cannot_be_compared_is_refused(db, earlier, later, more, message):
    with pytest.raises(psycopg.Error, match=message):
        compare(db, earlier, later, more)
    assert db.value("SELECT count(*) FROM silva.runs") == 0


def test_without_models_the_stand_figures_are_null_with_the_reason(db):
    row = compare(db, "a", "b")
    assert (row["stand_id"], row["stems_change"], row["carbon_mg_change_se"]) == ("all", None, None)
    assert "survey a has no estimate of stems_ha" in row["note"]
    assert (row["trees_standing"], row["trees_gone"], row["gap_ha"]) == (len(TREES), 0, 0)
    shift = db.row("SELECT shift_east_m, shift_north_m, shift_corrected FROM silva.comparisons")
    assert list(shift.values()) == pytest.approx([0, 0, False], abs=0.2)


def test_counts_of_trees_that_no_plot_calibrates_are_not_compared(db):
    for survey in "ab":
        db.rows("CALL silva.build_trees($1::text, crowns => false)", survey)
        db.rows("CALL silva.map_tree_counts($1::text)", survey)
    row = compare(db, "a", "b")
    assert (row["stems_change"], row["stems_estimator"]) == (None, "none")
    assert "stems_ha of survey b is not calibrated" in row["note"]


def test_periods_that_follow_each_other_add_up_and_one_that_spans_them_is_refused(db):
    for pair in ("ab", "bc", "ab"):
        compare(db, *pair)
    with pytest.raises(psycopg.Error, match="would count it twice"):
        compare(db, "a", "c")
    assert compare(db, "a", "c", ", label => 'decade'") is None
    assert db.value("SELECT sum(years) FROM silva_bi.change") == pytest.approx(10, abs=0.01)
    assert db.value("SELECT count(*) FROM silva.comparisons") == 3


def test_the_view_of_its_raster_lasts_as_long_as_a_comparison(db):
    view = "SELECT to_regclass('silva_maps.b_change_a')::oid"
    compare(db, "a", "b")
    first = db.value(view)
    compare(db, "a", "b")
    assert db.value(view) == first is not None
    with db.transaction():
        db.rows("SET LOCAL ROLE silva_analyst; CALL silva.drop_change('a', 'b')")
    assert db.value(view) is None


def test_a_terrain_that_differs_is_no_change(db):
    """In one corner, the later survey takes the ground to be 4 m too high."""
    cloud = surface(cones(TREES), points_m2=3, seed=1)
    wrong = (cloud.x < EAST + 15) & (cloud.classification == 2)
    false = cloud.take(wrong)
    false = {**false.columns, "z": false.z + 4, "return_number": false.return_number + 1}
    true = {**cloud.columns, "classification": np.where(wrong, 1, cloud.classification)}
    load(db, "mound", cloud=Cloud({name: np.r_[true[name], false[name]] for name in FIELDS}))
    lowest = "SELECT min(height) FROM silva.points('mound')"
    assert db.value(lowest) < -3.5
    load(db, "level", cloud=cloud)
    right = compare(db, "a", "level")
    db.rows("CALL silva.drop_change('a', 'level')")
    row = compare(db, "a", "mound")
    for figure in ("canopy_height_change_m", "tree_growth_m"):
        assert row[figure] == pytest.approx(right[figure], abs=0.05)
    assert row["years"] is None


def test_surveys_of_heights_keep_their_own_terrain_and_say_so(db):
    cloud = surface(cones(TREES), points_m2=5)
    load(db, "heights", cloud=Cloud({**cloud.columns, "z": cloud.z - GROUND_M}), z_holds="heights")
    row = compare(db, "a", "heights")
    assert abs(row["canopy_height_change_m"]) < 0.2
    assert "its own terrain" in row["note"]


def test_a_wrong_order_without_dates_and_a_shift_are_noticed(db):
    taller = [(x, y, height + 2, radius) for x, y, height, radius in TREES]
    load(db, "taller", cloud=surface(cones(taller), points_m2=5), east_m=1)
    note = compare(db, "taller", "a")["note"]
    assert "wrong order" in note
    assert "not aligned" in note


@pytest.mark.parametrize("changed", ["first", "second"])
def test_a_comparison_goes_stale_with_either_survey_and_is_dropped_with_either(db, changed):
    load(db, "first", 2001)
    load(db, "second", 2002)
    assert not compare(db, "first", "second")["stale"]
    load(db, changed, east_m=40)
    assert db.value("SELECT stale FROM silva_bi.change")
    db.rows("CALL silva.refresh()")
    row = db.row("SELECT * FROM silva_bi.change")
    assert (row["stale"], row["coverage"]) == (False, pytest.approx(0.5, abs=0.02))
    db.rows("CALL silva.drop_survey($1::text)", changed)
    for table in ("runs", "change_stands", "followed_trees", "raster_tiles"):
        assert db.value(f"SELECT count(*) FROM silva.{table}") == 0
    assert not db.rows("SELECT FROM pg_tables WHERE schemaname = 'silva_maps'")
    db.rows("CALL silva.drop_survey($1::text)", "first" if changed == "second" else "second")


def test_a_shift_wider_than_the_match_of_tops_is_taken_off(db):
    rng = np.random.default_rng(0)
    trees = [(x, y, rng.uniform(12, 24), 3) for x in range(4, 48, 8) for y in range(4, 48, 8)]
    for name, seed, east_m in (("in place", 1, 0), ("beside", 2, 4)):
        load(db, name, cloud=surface(cones(trees), 48, points_m2=5, seed=seed), east_m=east_m)
    row = compare(db, "in place", "beside")
    assert (row["trees_gone"], row["trees_new"], row["gap_ha"]) == (0, 0, 0)
    assert row["trees_standing"] + row["trees_grown"] == 36
    assert "4.0 m east and 0.0 m north" in row["note"]
    stored = db.row("SELECT shift_east_m, shift_north_m, shift_corrected FROM silva.comparisons")
    assert list(stored.values()) == [4, 0, True]


def test_a_shift_beyond_the_search_is_not_guessed(db):
    trees = np.random.default_rng(0).uniform((0, 0, 12, 2), (70, 70, 24, 3), (150, 4))
    for name, seed, east_m in (("here", 1, 0), ("far beside", 2, 20)):
        load(db, name, cloud=surface(cones(trees), 70, points_m2=3, seed=seed), east_m=east_m)
    assert "no one shift of up to 12 m fits" in compare(db, "here", "far beside")["note"]
    stored = db.row("SELECT shift_east_m, shift_corrected FROM silva.comparisons")
    assert list(stored.values()) == [None, False]
