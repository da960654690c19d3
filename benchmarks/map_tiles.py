"""Times the tiles of `silva serve` over HTTP, with a million trees stored.

    .venv/bin/python benchmarks/map_tiles.py [TREES]

The estate is made up, in a cluster of its own: a tree with a DBH every 4.5 m, a 1 m canopy height
model, and stands of 2 ha with 200 corners each. Tiles are drawn at random at every zoom, from the
whole estate to single crowns: before the planner has statistics, after ANALYZE, and for a client.
The target is 200 ms, and the exit code is 1 if the slowest tile misses it.
"""

import json
import math
import os
import statistics
import subprocess
import sys
import time
from urllib.request import ProxyHandler, build_opener

import numpy as np
from own_server import own_cluster
from stand_views import RUN

from silvadb.map.sessions import own_login
from silvadb.map.tiles import ID_PERIOD, SIDE_PX, TREES_FROM_ZOOM
from silvadb.schema.raster_codec import encode_raster
from silvadb.schema.wire import WireDatabase
from silvadb.server.logins import set_login

WEST, SOUTH, SRID = 499_968, 5_499_904, 25832
SPACING_M, STAND_M, EACH_ZOOM = 4.5, 140, 5
TREES = f"""
    WITH trees AS (
        INSERT INTO silva.detected_trees (run_id, tree_id, height_m, crown_diameter_m, geom)
        SELECT $1::bigint, x * {ID_PERIOD} + y % {ID_PERIOD} + 1, 20, 4,
               ST_Point(x / 10.0, y / 10.0, {SRID})
        FROM generate_series({WEST}0::bigint, {WEST}0 + 10 * $3::int, 45) x,
             generate_series({SOUTH}0::bigint, {SOUTH}0 + 10 * $3, 45) y
        ORDER BY x / 2560, y / 2560 RETURNING tree_id)
    INSERT INTO silva.tree_estimates (run_id, tree_id, dbh_cm)
    SELECT $2::bigint, tree_id, 30 FROM trees"""
STANDS = f"""
    INSERT INTO silva.map_stands (run_id, stand_id, area_ha, stand_area_ha, mean, estimator, plots, geom)
    SELECT $1::bigint, i || '-' || j, 2, 2, 500 * random(), 'model_based', 0,
           ST_Multi(ST_Buffer(ST_Point({WEST} + i, {SOUTH} + j, {SRID}), {STAND_M} / 2, 50))
    FROM generate_series({STAND_M} / 2, $2::int, {STAND_M}) i,
         generate_series({STAND_M} / 2, $2, {STAND_M}) j"""


def fill(db, side_m: int) -> None:
    def run(product, label="", **summary):
        return db.value(RUN, "estate", product, label, json.dumps(summary))

    db.rows(f"INSERT INTO silva.surveys (name, srid) VALUES ('estate', {SRID})")
    trees = run("trees")
    db.rows(TREES, trees, run("tree_estimates", trees_run=trees), side_m)
    db.rows(STANDS, run("map", "volume_m3_ha", cell_m=20), side_m)
    canopy, rng = run("chm"), np.random.default_rng(0)
    for west in range(WEST, WEST + side_m, 256):
        for south in range(SOUTH, SOUTH + side_m, 256):
            wkb = encode_raster(rng.uniform(0, 35, (256, 256)).round(2), west, south + 256, 1, SRID)
            query = """INSERT INTO silva.raster_tiles (run_id, rast)
                       VALUES ($1::bigint, ST_RastFromWKB($2::bytea))"""
            db.rows(query, canopy, wkb)
    publish = """UPDATE silva.runs
                 SET finished_at = now(), summary = jsonb_build_object('view', $2::text)
                 WHERE run_id = $1::bigint"""
    db.rows(publish, canopy, db.value("SELECT silva._map_view($1::bigint)", canopy))


def slowest_ms(dsn: str, side_m: int) -> float:
    command = [sys.executable, "-m", "silvadb", "serve", "--port", "0"]
    environment, opener = os.environ | {"SILVA_DSN": dsn}, build_opener(ProxyHandler({}))
    rng, slowest = np.random.default_rng(1), 0.0
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as server:
        try:
            address = server.stdout.readline().strip()
            opener.open(f"{address}survey?survey=estate").read()
            whole = math.floor(math.log2(SIDE_PX / side_m))
            for layer, first in (("canopy", whole), ("stands", whole), ("trees", TREES_FROM_ZOOM)):
                times = []
                for zoom in np.repeat(range(first, 6), EACH_ZOOM):
                    x, y = (
                        (rng.uniform(0, side_m, 2) + np.array([WEST, SOUTH])) * 2.0**zoom / SIDE_PX
                    )
                    tile = f"{layer}/{zoom}/{math.floor(x)}/{math.floor(-y)}"
                    start = time.perf_counter()
                    body = opener.open(f"{address}tiles/{tile}?survey=estate&top_m=35").read()
                    times.append((1000 * (time.perf_counter() - start), zoom, len(body)))
                ms, zoom, _ = max(times)
                typical_ms, _, size = map(statistics.median, zip(*times, strict=True))
                print(
                    f"  {layer:7} median {typical_ms:4.0f} ms and {size / 1000:4.1f} kB, "
                    f"slowest {ms:4.0f} ms at zoom {zoom}"
                )
                slowest = max(slowest, ms)
        finally:
            server.terminate()
    return slowest


def main(trees: int) -> int:
    side_m = math.ceil(math.sqrt(trees) * SPACING_M)
    with own_cluster("autovacuum = off") as cluster, WireDatabase(cluster.dsn()) as db:
        db.rows("ANALYZE")
        fill(db, side_m)
        count = db.value("SELECT count(*) FROM silva.detected_trees")
        print(f"{count:,} trees on {side_m**2 / 1e4:,.0f} ha, without statistics")
        times = [slowest_ms(own_login(db), side_m)]
        db.rows("ANALYZE")
        print("after ANALYZE")
        times.append(slowest_ms(own_login(db), side_m))
        set_login(db, "owner", "silva_client", "unused on the socket", ["estate"])
        print("for a client")
        times.append(slowest_ms(f"{db.dsn}&user=owner", side_m))
    return int(max(times) > 200)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 1_000_000))
