"""How fast QGIS draws a large survey, and what the rasters' overviews cost.

    python benchmarks/qgis_drawing.py [SIDE] [SURVEY]

It needs python3-qgis, and the survey of `silva demo` in the database that `silva` would use, on
this machine. The demo's results are repeated SIDE x SIDE times in a scratch survey. The cost of
overviews is measured on a labelled canopy model of SURVEY. Both are dropped at the end.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
from outputs import SCRATCH, grow

from silvadb.client.export import Export
from silvadb.server.connection import open_database

READER = Path(__file__).parents[1] / "tests/support/qgis_reader.py"
LABEL = "benchmark"
RUN = """SELECT run_id FROM silva.current_runs
         WHERE (survey, product, label) = ($1::text, 'chm', $2::text)"""
TABLES = """SELECT relation::text, factor, pg_table_size(relation) AS bytes FROM silva._map_relations()
            JOIN silva.runs ON marker = silva._map_marker(survey_id, product, label)
            WHERE run_id = $1::bigint"""
PUBLISH = "UPDATE silva.runs SET finished_at = finished_at WHERE run_id = $1::bigint"
CLOSE = [440_100, 5_310_100, 440_300, 5_310_250]


def cpu_seconds(db, statement, *parameters):
    backend = psutil.Process(db.connection.info.backend_pid)
    before = sum(backend.cpu_times()[:2])
    db.rows(statement, *parameters)
    return sum(backend.cpu_times()[:2]) - before


def share_of_build(db, survey):
    build = "CALL silva.build_chm($1::text, label => $2::text)"
    db.rows(build, survey, LABEL)
    run_id, copied_s = db.value(RUN, survey, LABEL), 0
    tables = db.rows(TABLES, run_id)
    stored = "SELECT sum(pg_column_size(rast)) FROM silva.raster_tiles WHERE run_id = $1::bigint"
    room = sum(table["bytes"] for table in tables) / db.value(stored, run_id)
    for _ in range(5):
        db.rows(f"TRUNCATE {', '.join(table['relation'] for table in tables)}")
        copied_s += cpu_seconds(db, PUBLISH, run_id) / 5
    built_s = cpu_seconds(db, build, survey, LABEL)
    db.rows("CALL silva.drop_result($1::text, 'chm', $2::text)", survey, LABEL)
    db.rows(f"DROP TABLE {', '.join(table['relation'] for table in tables)}")
    print(f"build_chm of {survey}: {built_s:.2f} s of CPU, of which silva_maps {copied_s:.3f} s")
    print(f"its tables take {room:.2f} times the room of its stored tiles")


def drawn(project, *views):
    request = {"project": str(project), "views": [{"png": f"{project}.png", **v} for v in views]}
    done = subprocess.run(
        ["/usr/bin/python3", "-I", READER],
        input=json.dumps([request]),
        env=os.environ | {"QT_QPA_PLATFORM": "offscreen"},
        capture_output=True,
        text=True,
        check=True,
    )
    (answer,) = json.loads(done.stdout)
    return answer["seconds"], *(view["seconds"] for view in answer["views"])


def drawing(db, side, project):
    grow(db, side)
    run_id = db.value(RUN, SCRATCH, "")
    named = "summary || jsonb_build_object('view', silva._map_view(run_id))"
    db.rows(f"UPDATE silva.runs SET summary = {named} WHERE run_id = $1::bigint", run_id)
    db.rows(PUBLISH, run_id)
    db.rows("ANALYZE")
    Export(db, "qgis", SCRATCH).write(project)
    query = """SELECT sum(ST_Width(rast) * ST_Height(rast)) FROM silva.raster_tiles
               WHERE run_id = $1::bigint"""
    trees = db.value("SELECT count(*) FROM silva_bi.trees WHERE survey = $1::text", SCRATCH)
    print(f"{db.value(query, run_id):,} cells of canopy and {trees:,} trees")
    canopy = {"layers": ["Canopy height"]}
    seconds = drawn(project, canopy, {}, {"box": CLOSE})
    steps = "open the project", "the whole canopy", "all layers", "all layers, close up"
    for step, took in zip(steps, seconds, strict=True):
        print(f"{step}: {took:.2f} s")
    for table in db.rows(f"{TABLES} AND factor > 1", run_id):
        db.rows(f"DROP TABLE {table['relation']}")
    plain_s = drawn(project, canopy)[1]
    print(f"the whole canopy without overviews: {plain_s:.2f} s, {plain_s / seconds[1]:.0f} times")


def main(side=14, survey="demo"):
    with open_database() as db, tempfile.TemporaryDirectory() as folder:
        share_of_build(db, survey)
        try:
            drawing(db, int(side), Path(folder) / "project.qgz")
        finally:
            db.rows("CALL silva.drop_survey($1::text)", SCRATCH)


if __name__ == "__main__":
    main(*sys.argv[1:])
