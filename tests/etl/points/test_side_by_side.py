"""Files that are loaded at the same time: which wait for each other, and in what order they go."""

import time
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise, product

import psycopg
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st

from silvadb.etl.points.delivery.files import Delivered, sha256_of, stamp_of
from silvadb.etl.points.delivery.order import load_order
from silvadb.etl.points.derive import heights
from silvadb.etl.points.load import load_points
from silvadb.etl.points.load_file import load_file, read_ahead
from silvadb.etl.points.options import LoadOptions
from silvadb.schema.wire import WireDatabase
from support.clouds import CRS, EAST, NORTH, load, part, woodland, write_las
from support.same_survey import assert_same_survey


def delivered(path):
    return Delivered(path, stamp_of(path), sha256_of([path]))


def tile(folder, east_m, classified=True):
    cloud = woodland(40, 40, west=EAST + east_m, seed=east_m)
    cloud["classification"] = cloud["classification"] if classified else 1
    return write_las(folder / f"{east_m}.las", **cloud)


def load_until_locked(db, survey, path, meanwhile):
    """Calls `meanwhile` once, while the load holds its blocks."""
    pending = [meanwhile]

    def progress(share):
        if share > 0.5 and pending:
            pending.pop()()

    with WireDatabase(db.dsn) as own:
        assert load_file(own, survey, delivered(path), LoadOptions(), progress).status == "loaded"
    assert not pending


@pytest.mark.parametrize(
    ("gap_m", "classified", "waits"), [(100, True, True), (300, True, False), (300, False, True)]
)
def test_a_load_waits_only_for_one_that_can_alter_its_blocks(
    db, tmp_path, gap_m, classified, waits
):
    survey, waited = f"gap {gap_m} {classified}", []
    load(db, tile(tmp_path, 5000), survey)
    other = delivered(tile(tmp_path, 40 + gap_m, classified))

    def load_the_other():
        with WireDatabase(db.dsn) as second:
            second.rows("SET lock_timeout = '200ms'")
            try:
                load_file(second, survey, other, LoadOptions())
            except psycopg.errors.LockNotAvailable:
                waited.append(True)

    load_until_locked(db, survey, tile(tmp_path, 0, classified), load_the_other)
    assert bool(waited) == waits


def test_a_load_that_waited_for_unclassified_ground_takes_the_wider_locks(db, tmp_path):
    cloud = woodland(120, 40)
    is_west = cloud["x"] < EAST + 60
    west = write_las(tmp_path / "w.las", **part(cloud, is_west) | {"classification": 1})
    east = write_las(tmp_path / "e.las", **part(cloud, ~is_west))
    far, held = tile(tmp_path, 5000), []
    for path in (far, west, east):
        load(db, path, "in turn")
    load(db, far, "at once")

    def load_east():
        with WireDatabase(db.dsn) as second:

            def count_locks(_):
                held.append(second.value("SELECT count(*) FROM silva.block_locks"))

            load_file(second, "at once", delivered(east), LoadOptions(), count_locks)

    def start_east_and_let_it_wait():
        tasks.append(pool.submit(load_east))
        waiting = "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'transactionid'"
        while not db.value(waiting + " AND datname = current_database()") and not tasks[0].done():
            time.sleep(0.02)

    with ThreadPoolExecutor(1) as pool:
        tasks = []
        load_until_locked(db, "at once", west, start_east_and_let_it_wait)
        tasks[0].result()
    # 44 m around the east tile lie 2 by 2 blocks, and around those one more ring.
    assert max(held) == 4 * 4
    assert_same_survey(db, "in turn", "at once")


@pytest.mark.parametrize(("most", "blocks"), [(6400, 3 * 3), (6399, 4 * 4)])
def test_a_block_that_may_be_thinned_takes_the_wider_locks(db, tmp_path, monkeypatch, most, blocks):
    """Two files of 3,200 points in one block. 76 m around them lie 3 by 3 blocks, and 44 m 2 by 2."""
    monkeypatch.setattr(heights, "MAX_TERRAIN_POINTS_A_BLOCK", most)
    clouds = [woodland(40, 40, seed=seed, west=EAST + 2, south=NORTH - 62) for seed in (0, 1)]
    load(db, write_las(tmp_path / "first.las", **clouds[0]), f"most {most}")
    second, held = delivered(write_las(tmp_path / "second.las", **clouds[1])), []

    def count_locks(_):
        held.append(db.value("SELECT count(*) FROM silva.block_locks"))

    load_file(db, f"most {most}", second, LoadOptions(), count_locks)
    assert max(held) == blocks


def test_a_file_that_was_read_ahead_is_not_read_again(db, tmp_path, monkeypatch):
    file = delivered(tile(tmp_path, 40))
    finish = read_ahead(db, file, LoadOptions())
    load(db, [tile(tmp_path, 0), file.path], "not ahead")
    load(db, tmp_path / "0.las", "ahead")
    monkeypatch.delattr("silvadb.etl.points.load_file.read_file")
    assert finish(db, "ahead", file, LoadOptions()).status == "loaded"
    assert_same_survey(db, "not ahead", "ahead")


def test_the_first_sound_file_decides_the_crs_of_those_read_ahead(db, tmp_path):
    cloud = woodland(40, 40)
    x, y = pyproj.Transformer.from_crs(CRS, 2154, always_xy=True).transform(cloud["x"], cloud["y"])
    (tmp_path / "a.las").write_bytes(b"LASF" + bytes(500))
    write_las(tmp_path / "b.las", crs="EPSG:2154", **cloud | {"x": x, "y": y})
    write_las(tmp_path / "c.las", **woodland(60, 60, west=EAST + 500))
    (tmp_path / "d.las").write_bytes((tmp_path / "c.las").read_bytes()[:-999])
    for jobs in (1, 4):
        report = load_points(db, [tmp_path], f"{jobs} ahead", jobs=jobs)
        assert [file.status for file in report.files] == ["failed", "loaded", "loaded", "failed"]
    assert db.value("SELECT srid FROM silva.surveys WHERE name = '4 ahead'") == 2154
    assert_same_survey(db, "1 ahead", "4 ahead")


@pytest.fixture(scope="module")
def places(tmp_path_factory):
    """A sheet of 6 by 6 tiles, each with its column and row."""
    folder, places = tmp_path_factory.mktemp("sheet"), {}
    for column, row in product(range(6), repeat=2):
        x, y = [100 * column, 100 * column + 99], [100 * row, 100 * row + 99]
        path = write_las(folder / f"{column}_{row}.las", crs=None, x=x, y=y, z=[0, 0])
        places[delivered(path)] = column, row
    return places


def test_neighbours_do_not_follow_each_other_while_there_is_a_choice(places):
    order = [places[file] for file in load_order(list(places), 2)][:30]
    assert all(max(abs(a - c), abs(b - d)) > 1 for (a, b), (c, d) in pairwise(order))


@given(st.sets(st.integers(0, 35)), st.integers(1, 50))
def test_every_file_is_loaded_once(places, picked, jobs):
    files = [file for number, file in enumerate(places) if number in picked]
    assert sorted(map(places.get, load_order(files, jobs))) == sorted(map(places.get, files))


def test_files_with_no_header_go_by_size(tmp_path):
    paths = [tmp_path / name for name in ("small.xyz", "short.las", "gone.laz", "large.xyz")]
    for path, size in zip(paths, (1, 100, 300, 900), strict=True):
        path.write_bytes(b"1" * size)
    files = [delivered(path) for path in paths]
    paths[2].unlink()
    assert load_order(files, 2) == files[::-1]
