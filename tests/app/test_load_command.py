import json

import pytest

from support.clouds import woodland, write_las
from support.server import silva


@pytest.fixture
def folder(tmp_path):
    write_las(tmp_path / "good.laz", **woodland(20, 20))
    write_las(tmp_path / "no crs.las", crs=None, **woodland(9, 9, seed=1))
    (tmp_path / "junk.las").write_text("not a point cloud")
    return tmp_path


def rows_of(db, survey):
    tables = {"silva.surveys": "name", "silva.loads": "survey"}
    return [db.rows(f"SELECT * FROM {t} WHERE {c} = $1::text", survey) for t, c in tables.items()]


def test_a_nightly_load_lists_and_drops(db, folder):
    done = silva(db, "load", folder, "--survey", "2026", "--date", "2026-06-01", "--json")
    report = json.loads(done.stdout)
    assert (done.returncode, report["points"]) == (1, 800)
    assert report["counts"] == {"loaded": 1, "failed": 2}
    assert "junk.las: this is not a LAS or LAZ file" in done.stderr
    assert "no crs.las: it states no usable CRS\nGive it with --crs" in done.stderr
    assert "Traceback" not in done.stderr

    done = silva(db, "load", folder / "good.laz", "--survey", "2026")
    assert (done.returncode, done.stdout) == (
        0,
        "Files: 1 unchanged. Survey 2026 holds 800 points.\n",
    )
    (listed,) = json.loads(silva(db, "surveys", "--format", "json").stdout)
    assert (listed["survey"], listed["srid"], listed["acquired_on"]) == (
        "2026",
        25832,
        "2026-06-01",
    )

    assert "--yes" in silva(db, "drop", "--survey", "2026").stderr
    assert silva(db, "drop", "--survey", "2026", "--file", "junk.las").returncode == 0
    assert list(map(len, rows_of(db, "2026"))) == [1, 2]
    assert silva(db, "drop", "--survey", "2026", "--yes").returncode == 0
    assert rows_of(db, "2026") == [[], []]


def test_a_dry_run_audits_and_writes_nothing(db, folder):
    formats = db.value("SELECT count(*) FROM pointcloud_formats")
    done = silva(db, "load", folder, "--survey", "dry", "--dry-run", "--json")
    good, junk, _ = json.loads(done.stdout)["files"]
    ground = int((woodland(20, 20)["classification"] == 2).sum())
    assert (done.returncode, junk["status"]) == (1, "failed")
    assert good["crs"].startswith("EPSG:25832")
    assert (good["classes"], good["returns"]) == ({"1": 800 - ground, "2": ground}, {"1": 800})
    assert good["points_m2"] == pytest.approx(2, rel=80 * 0.35 / 400)
    assert rows_of(db, "dry") == [[], []]
    assert db.value("SELECT count(*) FROM pointcloud_formats") == formats


def test_a_slip_in_the_command_is_not_held_against_the_files(db, folder):
    done = silva(db, "load", folder, "--survey", "slip", "--crs", "EPSG:0")
    assert (done.returncode, rows_of(db, "slip")) == (1, [[], []])
    assert "'EPSG:0' is not a known CRS" in done.stderr


def test_a_dry_run_of_several_files_ends_with_a_summary(db, folder):
    done = silva(db, "load", folder, "--dry-run", "--crs", "EPSG:25832", "--jobs", 1)
    summary = done.stdout.partition("The 2 files that were read\n")[2]
    assert f"points      {2 * (20 * 20 + 9 * 9)}\n" in summary
    assert "UTM zone 32N): 2 files" in summary
