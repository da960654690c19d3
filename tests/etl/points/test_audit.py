"""Files that do not belong together, and the verdict of a load."""

import json

import numpy as np
import pytest
import shapely

from silvadb.etl.points.drop import drop_file
from support.clouds import EAST, NORTH, load, part, stored_points, write_las
from support.field import store
from support.ramp import stand_sheet
from support.same_survey import assert_same_survey
from support.scenes import gps_time, joined, orchard, scan, slope, tree_heights, warnings_of
from support.server import silva

WEST_HALF, EAST_HALF = (0, 0, 48, 48), (48, 0, 96, 48)


def two_tiles(folder, west=None, east=None, crs=(None, None)):
    for name, box, given, stated in zip(
        ("west", "east"), (WEST_HALF, EAST_HALF), (west, east), crs, strict=True
    ):
        cloud = scan(**{"box": box, "seed": box[0], "time": gps_time(2023)} | (given or {}))
        write_las(folder / f"{name}.las", crs=stated or "EPSG:25832", **cloud)
    return folder


def test_tiles_that_belong_together_get_no_warning_and_pass_strict(db, tmp_path):
    steep = {"terrain": lambda x, y: 300 + 0.7 * x + 2 * np.sin(x / 9)}
    two_tiles(tmp_path, steep, steep | {"pulses_m2": 9, "time": gps_time(2023, 8)})
    done = silva(db, "load", tmp_path, "--survey", "clean", "--strict")
    assert done.returncode == 0, done.stderr
    assert "audit of survey clean: no warning" in done.stderr
    assert "flown 2023-07-01 to 2023-08-01" in done.stderr
    assert "warning:" not in done.stderr


@pytest.mark.parametrize(
    ("kind", "east", "words"),
    [
        ("density", {"pulses_m2": 0.5}, "8-fold"),
        ("dates", {"time": gps_time(2015)}, "8.0 years apart"),
        (
            "season",
            {"time": gps_time(2023, 3)},
            "east.las (2023-03-01) was probably flown leaf-off",
        ),
        ("ground_step", {"terrain": lambda x, y: slope(x, y) + 0.6}, "east.las lies 0.60 m above"),
    ],
)
def test_a_tile_unlike_the_rest_is_named_until_it_is_dropped(db, tmp_path, kind, east, words):
    load(db, two_tiles(tmp_path, east=east), kind)
    said = warnings_of(db, kind)
    assert list(said) == [kind]
    assert all(each in said[kind] for each in (words, "east.las", "west.las"))
    drop_file(db, kind, "east.las")
    assert warnings_of(db, kind) == {}


def test_vertical_datums_that_differ_are_named(db, tmp_path):
    load(db, two_tiles(tmp_path, crs=("EPSG:25832+7837", "EPSG:25832+5621")), "datums")
    said = warnings_of(db, "datums")["vertical_datum"]
    assert "Haupthoehennetz 2016" in said
    assert "European Vertical Reference Frame 2007" in said


def test_a_warning_fails_strict_each_night_and_reaches_only_the_stands_it_touches(db, tmp_path):
    two_tiles(tmp_path, east={"pulses_m2": 0.5})
    for status in ("loaded", "unchanged"):
        done = silva(db, "load", tmp_path, "--survey", "mixed", "--strict", "--json")
        report = json.loads(done.stdout)
        assert (done.returncode, report["counts"]) == (1, {status: 2})
        assert [line["kind"] for line in report["audit"] if line["is_warning"]] == ["density"]
        assert "warning: the density differs 8-fold" in done.stderr
    stands = stand_sheet(west=shapely.box(*WEST_HALF), east=shapely.box(*EAST_HALF))
    store(db, tmp_path, "mixed", "mixed", stands=stands)
    out = tmp_path / "out"
    done = silva(
        db, "inventory", tmp_path, "--survey", "mixed", "--main-species", "gymnosperm", "--out", out
    )
    assert done.returncode == 0, done.stderr
    for view in ("stand_density", "biomass"):
        rows = db.rows(f"SELECT stand_id, note FROM silva_bi.{view} WHERE survey = 'mixed'")
        assert {r["stand_id"]: "1/8 of the density" in r["note"] for r in rows} == {
            "west": False,
            "east": True,
        }
    assert "The density differs 8-fold" in next(out.rglob("*.html")).read_text()


def felled(x, y):
    return np.where(x < 24, 1.15 * orchard(x, y), 0)


def test_of_two_flights_the_later_counts_whatever_the_order(db, tmp_path):
    old, new = scan(time=gps_time(2015)), scan(felled, time=gps_time(2023), seed=1)
    paths = [write_las(tmp_path / "2015.las", **old), write_las(tmp_path / "2023.las", **new)]
    for name, order in (("old first", paths), ("new first", paths[::-1])):
        for path in order:
            load(db, path, name)
        assert tree_heights(db, name) == pytest.approx([22.2] * 18, abs=1.5)
        assert list(warnings_of(db, name)) == ["superseded"]
    load(db, write_las(tmp_path / "both.las", **joined(old, new)), "one file")
    assert_same_survey(db, "old first", "new first")
    assert_same_survey(db, "old first", "one file")
    drop_file(db, "old first", "2023.las")
    assert (len(tree_heights(db, "old first")), warnings_of(db, "old first")) == (36, {})
    assert load(db, paths, "merged", flights="all").survey_points == len(old["x"]) + len(new["x"])
    assert list(warnings_of(db, "merged")) == ["dates"]


@pytest.mark.parametrize("change", ["z", "rounding", "z and no times"])
def test_copies_in_buffers_count_once_though_they_differ(db, tmp_path, change):
    cloud, rng = scan(), np.random.default_rng(1)
    if change == "z and no times":
        cloud["gps_time"] *= 0
    west, east = part(cloud, cloud["x"] < EAST + 34), part(cloud, cloud["x"] >= EAST + 14)
    for axis in "xy" if change == "rounding" else "z":
        east[axis] = east[axis] + rng.uniform(-1, 1, len(east["x"])) * (
            0.005 if axis != "z" else 0.05
        )
    paths = [write_las(tmp_path / "w.las", **west), write_las(tmp_path / "e.las", **east)]
    for order in (1, -1):
        for path in paths[::order]:
            report = load(db, path, f"{change} {order}")
        assert report.survey_points == len(cloud["x"])
    assert_same_survey(db, f"{change} 1", f"{change} -1")


@pytest.mark.parametrize("point_format", [0, 1])
def test_ground_and_objects_in_two_files_are_not_two_versions(db, tmp_path, point_format):
    cloud = scan(lambda x, y: orchard(x, y, 8, 3.9))
    if point_format == 0:
        del cloud["gps_time"]
    for code in (2, 5):
        own = part(cloud, cloud["classification"] == code)
        write_las(tmp_path / f"{code}.las", version="1.2", point_format=point_format, **own)
    report = load(db, tmp_path, f"halves {point_format}", strict=True)
    assert report.survey_points == len(cloud["x"])
    points = stored_points(db, f"halves {point_format}")
    true = points["z"] - slope(points["x"] - EAST, points["y"] - NORTH)
    assert np.median(abs(points["height"] - true)) < 0.02
