"""Loading through real PDAL, with the pipelines of docs/pdal.md."""

import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from pyproj import Transformer

from silvadb.etl.points.drop import drop_file
from silvadb.etl.points.load import load_points
from silvadb.etl.points.options import LoadOptions
from silvadb.etl.points.readers.pipeline import stages_for, stages_of
from silvadb.schema.errors import DataError
from support.clouds import CRS, EAST, ground_z, load, part, stored_points, woodland, write_las
from support.copc import write_copc
from support.server import silva

PAGE = (Path(__file__).parents[3] / "docs/pdal.md").read_text()
CLOUD = woodland(40, 40, points_m2=4)
SMALL = woodland(10, 10)
NEXT_ZONE = "EPSG:25833"
REPROJECT = {"type": "filters.reprojection", "out_srs": CRS}
MERGE = {"type": "filters.merge"}
needs_pdal = pytest.mark.usefixtures("pdal")


class Named:
    """A survey that is loaded by a pipeline which names its own sources."""

    def __init__(self, db, folder, *stages):
        self.db, self.file, self.survey = db, folder / "pipeline.json", folder.name
        self.pipeline = json.dumps(
            [*stages, {"type": "filters.range", "limits": "Z[0:]"}], default=str
        )
        self.file.write_text(self.pipeline)

    def run(self, **options):
        """What became of it, and the points that the survey then holds."""
        options = LoadOptions(pipeline=self.pipeline, **options)
        report = load_points(self.db, [self.file], self.survey, options)
        self.message = report.files[0].message
        return report.files[0].status, report.survey_points


def in_next_zone(cloud):
    x, y = Transformer.from_crs(CRS, NEXT_ZONE).transform(cloud["x"], cloud["y"])
    return cloud | {"x": x, "y": y, "crs": NEXT_ZONE}


def test_without_pdal_the_error_says_how_to_get_it(db, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pdal", None)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(DataError, match="needs PDAL") as refusal:
        load_points(db, [tmp_path], "s", LoadOptions(pipeline="[]"))
    assert re.search("`(.*)`", refusal.value.hint)[1] in PAGE


@pytest.mark.parametrize(
    "text", ["", "{}", "[1]", '["a.las", "b.las"]', '[{"type": "writers.las"}]', "[" * 9999]
)
def test_what_is_no_pipeline_or_writes_is_refused(text):
    with pytest.raises(DataError, match="pipeline"):
        stages_of(text)


def test_the_file_goes_to_the_pipelines_reader():
    reader, smrf = {"type": "readers.text", "skip": 1}, {"type": "filters.smrf"}
    first, second, _ = stages_for(json.dumps([smrf]), Path("a.e57"))
    assert (first["filename"], second["inputs"]) == ("a.e57", [first["tag"]])
    first, _ = stages_for(json.dumps({"pipeline": [reader]}), Path("a.e57"))
    assert first.items() > (reader | {"filename": "a.e57"}).items()


@needs_pdal
def test_a_streamed_pipeline_gives_what_our_reader_gives(db, tmp_path):
    write_las(tmp_path / "a1.laz", **SMALL)  # which the next name would match, as a pattern
    path = write_las(tmp_path / "a[1].laz", **CLOUD, intensity=9, withheld=CLOUD["x"] < EAST + 1)
    load(db, path, "ours")
    load(db, path, "theirs", pipeline="[]", chunk_points=1000)
    ours, theirs = stored_points(db, "ours"), stored_points(db, "theirs")
    for name in ours:
        np.testing.assert_array_equal(theirs[name], ours[name], err_msg=name)


@needs_pdal
def test_smrf_classifies_and_a_changed_pipeline_loads_again(db, tmp_path):
    path = write_las(tmp_path / "a.las", **CLOUD | {"classification": 1})
    smrf = re.search(r"```json\n(.*?)```", PAGE, re.DOTALL)[1]
    load(db, path, "smrf", pipeline=smrf, ground="keep")
    stored = stored_points(db, "smrf")
    true_height = stored["z"] - ground_z(stored["x"], stored["y"])
    assert np.median(abs(stored["height"] - true_height)) < 0.05
    head = '[{"type": "filters.head", "count": 100}]'
    assert load(db, path, "smrf", pipeline=head).survey_points == 100


@needs_pdal
@pytest.mark.parametrize("first", [[], [{"type": "filters.smrf"}]], ids=["streamed", "whole"])
def test_the_crs_is_the_last_one_even_if_the_first_points_are_dropped(db, tmp_path, first):
    crop = {"type": "filters.crop", "bounds": f"([{EAST + 20}, 1e7], [0, 1e7])"}
    stages = [*first, crop, REPROJECT | {"out_srs": NEXT_ZONE}]
    path = write_las(tmp_path / "a.las", **part(CLOUD, np.argsort(CLOUD["x"])))
    load(db, path, tmp_path.name, pipeline=json.dumps(stages))
    row = db.row("SELECT srid, lon FROM silva_bi.surveys WHERE survey = $1::text", tmp_path.name)
    assert (row["srid"], row["lon"]) == (25833, pytest.approx(9, abs=0.001))


@needs_pdal
def test_readers_in_two_crss_are_refused_until_they_are_reprojected(db, tmp_path):
    west = write_las(tmp_path / "west.las", **SMALL)
    east = write_las(tmp_path / "east.las", **in_next_zone(woodland(10, 10, west=EAST + 10)))
    for stages, options in [([], {}), ([], {"crs": CRS}), ([MERGE, REPROJECT], {})]:
        mixed = Named(db, tmp_path, west, east, *stages)
        assert mixed.run(**options) == ("failed", 0)
        assert re.search("mixes CRSs.*25832.*25833.*filters.reprojection", mixed.message, re.DOTALL)
    assert Named(db, tmp_path, west, east, REPROJECT, MERGE).run() == ("loaded", 400)
    assert 19 < np.ptp(stored_points(db, tmp_path.name)["x"]) <= 20.01


@needs_pdal
def test_a_reader_without_a_crs_takes_the_users_and_not_its_neighbours(db, tmp_path):
    write_las(tmp_path / "a.las", **SMALL)
    write_las(tmp_path / "b.las", crs=None, **woodland(10, 10, west=EAST + 10))
    named = Named(db, tmp_path, tmp_path / "*.las")
    assert named.run() == ("failed", 0)
    assert named.run(crs=CRS) == ("loaded", 400)


@needs_pdal
def test_feet_that_a_reprojection_leaves_in_z_bring_a_warning(db, tmp_path, notes):
    path = write_las(tmp_path / "a.las", "EPSG:2992", **woodland(30, 30, west=636e3, south=849e3))
    load(db, path, "feet", pipeline=json.dumps([REPROJECT | {"out_srs": "EPSG:26910"}]))
    assert "PDAL leaves Z as it is" in notes.text


@needs_pdal
def test_a_source_that_is_cut_emptied_or_gone_deletes_nothing(db, tmp_path):
    path = write_copc(tmp_path / "a.copc.laz", **CLOUD)
    whole, named = path.read_bytes(), Named(db, tmp_path, {"filename": {"path": path}})
    assert named.run() == ("loaded", 6400)
    empty = write_las(tmp_path / "empty.laz", **part(SMALL, slice(0))).read_bytes()
    for content in (whole[: len(whole) // 2], whole[:-40], b"", empty, None):
        path.unlink() if content is None else path.write_bytes(content)
        assert named.run() == ("failed", 6400)
    path.write_bytes(whole)
    assert named.run() == ("unchanged", 6400)
    nothing = Named(db, tmp_path, path, {"type": "filters.range", "limits": "Z[9000:]"})
    assert nothing.run() == ("failed", 6400)
    assert "silva drop --file" in nothing.message


@needs_pdal
@pytest.mark.parametrize(
    ("kind", "options"),
    [("bpf", {}), ("bpf", {"compression": True}), ("pcd", {"compression": "binary"})],
)
def test_other_formats_that_are_cut_short_fail_too(db, tmp_path, pdal, kind, options):
    las = write_las(tmp_path / "a.las", crs=None, **SMALL)
    path = tmp_path / f"a.{kind}"
    pdal([str(las), {"type": f"writers.{kind}", "filename": str(path), **options}])
    named = Named(db, tmp_path, {"filename": path, "override_srs": CRS})
    assert named.run() == ("loaded", 200)
    path.write_bytes(path.read_bytes()[:-500])
    assert named.run() == ("failed", 200)


@needs_pdal
def test_a_pattern_sees_new_files_and_loses_no_old_one(db, tmp_path):
    first = write_las(tmp_path / "a.las", **SMALL)
    reader = {"type": "readers.las", "filename": tmp_path / "*.las", "tag": "tiles"}
    named = Named(db, tmp_path, reader, MERGE | {"inputs": ["tiles"]})
    assert (named.run(), named.run()) == (("loaded", 200), ("unchanged", 200))
    write_las(tmp_path / "b.las", **woodland(10, 10, west=EAST + 10))
    assert named.run(min_age_s=600) == ("waiting", 200)
    assert named.run() == ("replaced", 400)
    write_las(first, **part(SMALL, slice(0)))
    assert named.run() == ("failed", 400)
    first.unlink()
    assert named.run() == ("failed", 400)
    assert "a.las: it is now missing or empty" in named.message
    drop_file(db, named.survey, "pipeline.json")
    assert named.run() == ("loaded", 200)


@needs_pdal
def test_e57_in_a_folder_and_named_by_the_pipeline(db, tmp_path, pdal):
    las = write_las(tmp_path / "a.las", crs=None, **woodland(9, 9, west=0, south=0) | {"z": 5})
    e57 = tmp_path / "scans/a.e57"
    e57.parent.mkdir()
    pdal([str(las), {"type": "writers.e57", "filename": str(e57)}])
    assert load(db, e57.parent, "e57", crs="local", pipeline="[]").survey_points == 162
    (tmp_path / "p.json").write_text(json.dumps([str(e57)]))
    command = "load", "--survey", "named", "--crs", "local", "--pipeline", tmp_path / "p.json"
    assert "1 loaded. Survey named holds 162" in silva(db, *command).stdout


@needs_pdal
def test_what_pdal_cannot_do_is_a_failed_file(db, tmp_path):
    path = write_las(tmp_path / "a.las", **CLOUD)
    with pytest.raises(DataError, match=r"PDAL stopped.*filters\.nope"):
        load(db, path, "nope", pipeline='[{"type": "filters.nope"}]')
    path.write_bytes(path.read_bytes()[:-3000])
    with pytest.raises(DataError, match="cut short"):
        load(db, path, "short", pipeline="[]")
