"""Times and checks the trees of a loaded survey. It leaves the database as it was.

.venv/bin/python benchmarks/trees.py speed SURVEY FOLDER   against decoding the folder's LAZ files
.venv/bin/python benchmarks/trees.py tiles SURVEY          each method, with two sizes of tile
.venv/bin/python benchmarks/trees.py growth SURVEY         Li's method on ten times the area
"""

import statistics
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
from measuring import cost_of, yardstick_seconds

from silvadb.analytics.cloud import Cloud
from silvadb.analytics.trees.catalogue import CROWN_METHODS, TOP_METHODS
from silvadb.analytics.trees.point_segmentation import PointSegmentation
from silvadb.schema.surveys import find_survey
from silvadb.server.connection import open_database
from silvadb.sql.points.areas import survey_box
from silvadb.sql.points.reading import read_cloud

TILES_M = (100, 512)
DIFFERENT = """
    SELECT count(DISTINCT tree_id) FROM (
        SELECT tree_id FROM silva.trees WHERE survey = $1::text AND label LIKE 'benchmark %'
        GROUP BY tree_id, x, y, height_m, apex_z_m, crown::text, crown_base_m, points
        HAVING count(*) = 1) once"""


def speed(db, survey, folder):
    yardstick = yardstick_seconds(Path(folder).glob("*.laz"))
    print(f"yardstick: {yardstick:.2f} s")
    call = db.value(
        "SELECT format('CALL silva.build_trees(%L, label => ''timed'')', $1::text)", survey
    )
    command = [sys.executable, "-m", "silvadb", "run", call]
    shared = partial(subprocess.run, command, check=True, capture_output=True)
    seconds = statistics.median(cost_of(shared).seconds for _ in range(3))
    print(f"the default, by `silva run`: {seconds:.1f} s, {seconds / yardstick:.2f} yardsticks")
    with open_database() as other:
        other.rows("CALL silva.drop_result($1::text, 'trees', 'timed')", survey)
    db.rows("SELECT silva.segment_trees($1::text, silva.circle(0, 0, 999))", survey)
    for arguments in (
        *(f"silva.{name}()" for name in ("learned_maxima", "adaptive_maxima", *CROWN_METHODS)),
        "crowns => false",
    ):
        call = f"CALL silva.build_trees($1::text, {arguments})"
        seconds = cost_of(partial(db.rows, call, survey)).seconds
        print(f"{arguments}, one core: {seconds:.1f} s, {seconds / yardstick:.2f} yardsticks")


def tiles(db, survey):
    for name in (*TOP_METHODS, *CROWN_METHODS):
        for tile_m in TILES_M:
            given = f"silva.{name}(), label => 'benchmark {tile_m}', tile_m => {tile_m}"
            db.rows(f"CALL silva.build_trees($1::text, {given})", survey)
        query = "SELECT count(*) FROM silva.trees WHERE (survey, label) = ($1::text, $2::text)"
        trees = db.value(query, survey, f"benchmark {TILES_M[0]}")
        print(f"{name}: {db.value(DIFFERENT, survey)} of {trees} trees differ", flush=True)


def growth(db, name):
    """On one cloud in memory, so that tiles do not hide how the method itself grows."""
    survey = find_survey(db, name)
    cloud = read_cloud(db, survey, survey_box(db, survey), ("z", "height"))
    middle = np.median(cloud.y)
    strip = cloud.take(abs(cloud.y - middle) < np.quantile(abs(cloud.y - middle), 0.1))
    seconds = []
    for copies in (1, 10):
        columns = {key: np.tile(values, copies) for key, values in strip.columns.items()}
        columns["y"] += np.repeat(np.arange(copies), len(strip)) * np.ceil(np.ptp(strip.y))
        runs = []
        for _ in range(3):
            start = time.process_time()
            PointSegmentation().segment(Cloud(columns))
            runs.append(time.process_time() - start)
        seconds.append(statistics.median(runs))
        print(f"{copies * len(strip):,} points: {seconds[-1]:.2f} s")
    print(f"ten times the area takes {seconds[1] / seconds[0]:.1f} times as long")


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (speed, tiles, growth)}
    if len(sys.argv) < 3 or sys.argv[1] not in jobs:
        sys.exit(__doc__)
    with open_database() as db, db.connection.transaction(force_rollback=True):
        jobs[sys.argv[1]](db, *sys.argv[2:])
