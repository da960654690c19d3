"""What is stored must not depend on how a survey is cut into files, or on their order."""

import laspy
import numpy as np
import pytest

from silvadb.etl.points.derive import heights, shared_points
from silvadb.etl.points.drop import drop_file
from support.clouds import EAST, NORTH, ground_z, load, part, stored_points, woodland, write_las
from support.same_survey import assert_same_survey


def noisy_woodland(classified):
    cloud = woodland(220, 90, points_m2=1.5)
    cloud["z"][np.flatnonzero(cloud["classification"] == 1)[::700]] += 90
    if not classified:
        cloud["classification"][:] = 1
    return cloud


def tiles(folder, cloud, buffer_m=0):
    """Four uneven tiles, one of them a sliver."""
    x, y = cloud["x"] - EAST, cloud["y"] - NORTH
    boxes = [(-1, -1, 70, 99), (70, -1, 221, 41), (70, 41, 219.5, 99), (219.5, 41, 221, 99)]
    paths = []
    for number, (west, south, east, north) in enumerate(boxes):
        inside = (x >= west - buffer_m) & (x < east + buffer_m)
        inside &= (y >= south - buffer_m) & (y < north + buffer_m)
        paths.append(write_las(folder / f"tile{number}.las", **part(cloud, inside)))
    return paths


@pytest.mark.parametrize("classified", [True, False])
def test_cuts_order_buffers_and_chunks_change_nothing(db, tmp_path, classified):
    cloud, whole = noisy_woodland(classified), f"whole {classified}"
    load(db, write_las(tmp_path / "whole.las", **cloud), whole)
    stored = stored_points(db, whole)
    assert (stored["classification"] == 18).sum() > 10
    true_height = stored["z"] - ground_z(stored["x"], stored["y"])
    assert np.median(abs(stored["height"] - true_height)) < 0.03

    for path in reversed(tiles(tmp_path / "cut", cloud)):
        load(db, path, f"nights {classified}")
    assert_same_survey(db, whole, f"nights {classified}")

    load(
        db, tiles(tmp_path / "buffered", cloud, 15), f"buffered {classified}", 2, chunk_points=3000
    )
    assert_same_survey(db, whole, f"buffered {classified}")


@pytest.mark.parametrize("classified", [True, False])
def test_dropping_a_file_leaves_the_rest_as_if_it_never_came(db, tmp_path, classified):
    paths = tiles(tmp_path, noisy_woodland(classified), buffer_m=10)
    load(db, paths, f"dropped {classified}")
    drop_file(db, f"dropped {classified}", "tile0.las")
    load(db, paths[1:], f"never {classified}")
    assert_same_survey(db, f"dropped {classified}", f"never {classified}")


def test_a_replaced_tile_changes_the_heights_of_its_neighbour(db, tmp_path):
    cloud = woodland()
    is_west = cloud["x"] < EAST + 30
    paths = [write_las(tmp_path / f"{k}.las", **part(cloud, is_west == k)) for k in (0, 1)]
    load(db, paths, "replaced")
    cloud["z"] += is_west * 0.5
    write_las(paths[1], **part(cloud, is_west))
    load(db, paths, "replaced")
    load(db, write_las(tmp_path / "whole.las", **cloud), "raised")
    assert_same_survey(db, "replaced", "raised")


def test_a_sliver_with_no_ground_takes_it_from_its_neighbour(db, tmp_path):
    cloud = woodland()
    is_sliver = (cloud["x"] > EAST + 58) & (cloud["classification"] == 1)
    load(db, write_las(tmp_path / "sliver.las", **part(cloud, is_sliver)), "sliver")
    load(db, write_las(tmp_path / "rest.las", **part(cloud, ~is_sliver)), "sliver")
    load(db, write_las(tmp_path / "whole.las", **cloud), "unsliced")
    assert_same_survey(db, "sliver", "unsliced")


def test_overlapping_flight_lines_and_repeats_within_a_file_keep_all_points(db, tmp_path):
    line = woodland(30, 30)
    repeats = part(line, np.r_[np.arange(1800), np.arange(100)])
    write_las(tmp_path / "1.las", **repeats)
    write_las(tmp_path / "2.las", **line | {"gps_time": line["gps_time"] + 600})
    assert load(db, tmp_path, "lines").survey_points == 1900 + 1800


@pytest.mark.parametrize("order", [1, -1])
def test_the_copy_that_counts_is_not_the_withheld_one(db, tmp_path, order, monkeypatch):
    monkeypatch.setattr(shared_points, "POINTS_A_PASS", 500)
    cloud = woodland(40, 20)
    x = cloud["x"] - EAST
    west = write_las(tmp_path / "w.las", **part(cloud | {"withheld": x >= 20}, x < 30))
    east = write_las(tmp_path / "e.las", **part(cloud | {"withheld": x < 20}, x >= 10))
    for path in [west, east][::order]:
        load(db, path, f"withheld {order}")
    stored = stored_points(db, f"withheld {order}")
    assert (len(stored["x"]), stored["withheld"].sum()) == (1600, 0)
    query = "SELECT sum(shadowed_points)::int FROM silva_bi.loads WHERE survey = $1::text"
    assert db.value(query, f"withheld {order}") == ((x >= 10) & (x < 30)).sum()


def test_thinned_dense_ground_does_not_depend_on_the_cuts(db, tmp_path, monkeypatch):
    monkeypatch.setattr(heights, "MAX_TERRAIN_POINTS_A_BLOCK", 1000)
    cloud = woodland(15, 15, points_m2=80)
    load(db, write_las(tmp_path / "whole.las", **cloud), "dense")
    for k in range(2):
        path = write_las(tmp_path / f"{k}.las", **part(cloud, slice(k, None, 2)))
        load(db, path, "dense halves", chunk_points=2000)
    assert_same_survey(db, "dense", "dense halves")
    stored = stored_points(db, "dense")
    ground = stored["height"][stored["classification"] == 2]
    assert (ground != 0).any()
    assert np.percentile(abs(ground), 95) < 0.03


@pytest.mark.parametrize("ground", ["keep", "classify"])
def test_a_file_that_starts_or_ends_the_decimation_changes_its_whole_block(
    db, tmp_path, monkeypatch, ground
):
    """The strip fills the width of a block. Its west end is out of the dense file's reach."""
    monkeypatch.setattr(heights, "MAX_TERRAIN_POINTS_A_BLOCK", 1000)
    strip, dense = woodland(120, 5, 5, west=EAST - 31), woodland(6, 5, 60, 1, west=EAST + 89)
    paths = [write_las(tmp_path / "strip.las", **strip), write_las(tmp_path / "dense.las", **dense)]
    alone, early, late = (f"{name} {ground}" for name in ("strip", "dense first", "dense last"))
    for survey, files in ((alone, paths[:1]), (early, paths[::-1]), (late, paths)):
        for path in files:
            load(db, path, survey, ground=ground)
    assert_same_survey(db, early, late)
    far_heights = [stored_points(db, survey)["height"][:500] for survey in (alone, early)]
    assert not np.array_equal(*far_heights)
    drop_file(db, early, "dense.las")
    assert_same_survey(db, early, alone)


def test_bcts_as_one_file_as_four_and_on_four_nights(db, shared, tmp_path):
    """On a strip through all four tiles. benchmarks/seams.py does the same with them whole."""
    paths, strips = [tmp_path / f"{k}.las" for k in range(4)], []
    for path, tile in zip(paths, sorted((shared / "data/bcts").glob("*.laz")), strict=True):
        las = laspy.read(tile)
        las.points = las.points[(las.x > 885_100) & (las.x < 885_130)]
        las.write(path)
        strips.append(las.points)
    with laspy.open(tmp_path / "whole.las", "w", header=las.header) as whole:
        for strip in strips:
            whole.write_points(strip)
    load(db, tmp_path / "whole.las", "bcts whole")
    load(db, paths, "bcts four", jobs=2)
    for night in (2, 0, 3, 1):
        load(db, paths[night], "bcts nights")
    assert_same_survey(db, "bcts whole", "bcts four")
    assert_same_survey(db, "bcts whole", "bcts nights")
