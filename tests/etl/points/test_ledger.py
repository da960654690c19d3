import os
import shutil

import pytest

from silvadb.etl.points import load_file
from silvadb.etl.points.delivery import identify
from silvadb.etl.points.delivery.files import find_files
from silvadb.etl.points.drop import drop_file
from silvadb.etl.points.intake import reading
from silvadb.etl.points.load import load_points
from silvadb.etl.points.options import LoadOptions
from silvadb.schema.errors import DataError
from support.clouds import EAST, stored_points, woodland, write_las


class Incoming:
    """A folder that is loaded night after night."""

    def __init__(self, db, folder):
        self.db, self.folder, self.survey = db, folder, f"{folder.name} '; %s"

    def deliver(self, name, points, place=0, **changes):
        cloud = woodland(10, 10, points / 100, seed=points, west=EAST + 500 * place)
        return write_las(self.folder / name, **cloud | changes)

    def run(self, **options):
        """The status of each file."""
        report = load_points(self.db, [self.folder], self.survey, LoadOptions(**options))
        return {os.path.relpath(file.file, self.folder): file.status for file in report.files}

    def ledger(self):
        query = "SELECT * FROM silva_bi.loads WHERE survey = $1::text"
        rows = self.db.rows(query, self.survey)
        return {os.path.relpath(row["file"], self.folder): row for row in rows}

    def points(self):
        count = len(stored_points(self.db, self.survey)["x"])
        assert count == sum(row["points"] or 0 for row in self.ledger().values())
        assert count == self.of_survey("points")
        return count

    def revision(self):
        return self.of_survey(
            "(SELECT revision FROM silva.revisions WHERE subject = 'survey:' || survey_id)"
        )

    def of_survey(self, column):
        return self.db.value(
            f"SELECT {column} FROM silva.surveys WHERE name = $1::text", self.survey
        )


@pytest.fixture
def incoming(db, tmp_path):
    return Incoming(db, tmp_path)


def test_folders_are_searched_in_any_case_and_depth(tmp_path):
    wanted = ["A.LAS", "b [1]/c/d.copc.laz", "b [1]/e.Xyz"]
    for name in [*wanted, "plots.csv", "notes.txt", ".f.laz.Xy12", "._A.LAS", "g.laz.part"]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "b [1]/loop").symlink_to(tmp_path)

    def found(*names):
        files = find_files([tmp_path / name for name in names]).files
        return [str(file.relative_to(tmp_path)) for file in files]

    assert found("") == found("*") == found("A.LAS", "b [1]", "") == wanted
    assert found("*.txt", "plots.csv") == ["notes.txt", "plots.csv"]
    assert find_files([tmp_path]).passed_over == [tmp_path / "notes.txt"]
    with pytest.raises(DataError, match="no such file"):
        found("*.laz")


def test_loading_again_reads_nothing_and_changes_nothing(incoming, monkeypatch):
    path = incoming.deliver("a.laz", 200)
    assert incoming.run() == {"a.laz": "loaded"}
    revision = incoming.revision()
    monkeypatch.delattr(reading, "_opened")
    path.touch()
    assert incoming.run(crs="EPSG:25832") == {"a.laz": "unchanged"}
    monkeypatch.delattr(identify, "sha256_of")
    assert incoming.run() == {"a.laz": "unchanged"}
    assert (incoming.points(), incoming.revision()) == (200, revision)


def test_a_changed_file_replaces_its_points_and_makes_results_stale(db, incoming):
    path = incoming.deliver("a.las", 200)
    incoming.run()
    db.rows("CALL silva.build_chm($1::text)", incoming.survey)
    stale = "SELECT stale FROM silva.current_runs WHERE survey = $1::text"
    assert db.value(stale, incoming.survey) is False
    before = path.stat()
    incoming.deliver("a.las", 200, intensity=7)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert incoming.run() == {"a.las": "replaced"}
    assert list(stored_points(db, incoming.survey)["intensity"]) == [7] * 200
    assert db.value(stale, incoming.survey) is True


def test_a_new_option_loads_a_file_again_and_a_missing_one_does_not(incoming):
    incoming.deliver("a.las", 200, crs=None)
    assert incoming.run() == {"a.las": "failed"}
    assert incoming.run(crs="EPSG:25832") == {"a.las": "loaded"}
    assert incoming.run(crs="25832", ground="classify") == {"a.las": "replaced"}
    assert incoming.run() == {"a.las": "unchanged"}
    assert incoming.points() == 200


def test_a_file_is_known_by_its_content(incoming):
    a, b = incoming.deliver("a.las", 200), incoming.deliver("b.las", 300, 1)
    shutil.copy(a, incoming.folder / "copy.las")
    assert incoming.run() == {"a.las": "loaded", "b.las": "loaded", "copy.las": "duplicate"}
    revision = incoming.revision()
    (incoming.folder / "copy.las").unlink()
    moved = a.rename(incoming.folder / "c.las")
    b.rename(a)
    moved.rename(b)
    assert incoming.run() == {"a.las": "unchanged", "b.las": "unchanged"}
    assert [incoming.ledger()[name]["points"] for name in ("a.las", "b.las")] == [300, 200]
    a.rename(moved)
    assert set(incoming.run().values()) == {"unchanged"}
    assert (incoming.points(), incoming.revision()) == (500, revision)
    incoming.deliver("c.las", 400, 1)
    assert incoming.run()["c.las"] == "replaced"
    assert incoming.points() == 600


def test_a_file_that_becomes_a_copy_loses_its_points_and_an_empty_one_does_not(incoming):
    paths = [incoming.deliver(f"{k}.las", 200 + k, k) for k in range(3)]
    incoming.run()
    shutil.copy(paths[0], paths[1])
    incoming.deliver("2.las", 0)
    assert incoming.run() == {"0.las": "unchanged", "1.las": "duplicate", "2.las": "failed"}
    assert incoming.points() == 402
    drop_file(incoming.db, incoming.survey, "2.las")
    assert incoming.run()["2.las"] == "skipped"
    assert incoming.points() == 200
    area = "(SELECT area_ha FROM silva_bi.surveys WHERE survey = name)"
    assert incoming.of_survey(area) == pytest.approx(0.01, abs=40 * 0.35 / 10_000)


def test_a_new_version_under_another_path_is_pointed_out(incoming, notes):
    incoming.deliver("a.las", 200)
    incoming.run()
    incoming.deliver("resent/a.las", 200, z=woodland(10, 10, seed=200)["z"] + 0.1)
    incoming.run()
    assert "same ground at the same GPS times" in notes.text


def test_a_bad_file_stops_nothing_and_is_picked_up_when_whole(incoming):
    bad = incoming.deliver("a.laz", 200)
    whole = bad.read_bytes()
    bad.write_bytes(whole[:-500])
    incoming.deliver("b.laz", 300, 1)
    (incoming.folder / "c.laz").symlink_to("gone")
    assert incoming.run() == {"a.laz": "failed", "b.laz": "loaded", "c.laz": "failed"}
    assert "cut short" in incoming.ledger()["a.laz"]["message"]
    assert incoming.points() == 300
    bad.write_bytes(whole)
    assert incoming.run()["a.laz"] == "loaded"
    assert (incoming.points(), incoming.ledger()["a.laz"]["message"]) == (500, None)

    bad.write_bytes(whole[:-500])
    assert incoming.run()["a.laz"] == "failed"
    assert incoming.points() == 500
    assert "earlier version" in incoming.ledger()["a.laz"]["message"]
    bad.write_bytes(whole)
    assert incoming.run()["a.laz"] == "unchanged"
    assert incoming.ledger()["a.laz"]["status"] == "loaded"


def test_a_file_that_is_new_or_growing_waits(incoming, monkeypatch):
    path = incoming.folder / "a.xyz"
    path.write_text("1 2 3\n")
    assert incoming.run(crs="local", min_age_s=600) == {"a.xyz": "waiting"}

    def read_while_it_grows(*arguments):
        cloud = reading.read_file(*arguments)
        path.write_text("1 2 3\n4 5 6\n")
        return cloud

    with monkeypatch.context() as patch:
        patch.setattr(load_file, "read_file", read_while_it_grows)
        assert incoming.run(crs="local") == {"a.xyz": "waiting"}
    assert incoming.of_survey("points") is None
    assert incoming.run(crs="local") == {"a.xyz": "loaded"}
    assert incoming.points() == 2


def test_any_file_name_can_be_recorded(incoming):
    incoming.deliver(os.fsdecode(b"for\xeat\t'\\.las"), 200)
    incoming.run()
    assert list(incoming.run().values()) == ["unchanged"]
    assert incoming.points() == 200


def test_dropping_a_file_and_a_survey(db, incoming):
    for k, name in enumerate(["a.las", "old/a.las", "b.las"]):
        incoming.deliver(name, 200 + k, k)
    incoming.run()
    with pytest.raises(DataError, match="2 files named a"):
        drop_file(db, incoming.survey, "a.las")
    revision, survey_id = incoming.revision(), incoming.of_survey("survey_id")
    assert drop_file(db, incoming.survey, "old/a.las") == 201
    assert incoming.points() == 402
    assert incoming.revision() != revision
    db.rows("CALL silva.drop_survey($1::text)", incoming.survey)
    assert incoming.ledger() == {}
    for table in ("patches", "files", "footprints", "surveys"):
        assert not db.rows(f"SELECT FROM silva.{table} WHERE survey_id = $1::int", survey_id)
    assert set(incoming.run().values()) == {"loaded"}
