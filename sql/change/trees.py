"""The trees of a tile at both dates, and their counts by stand."""

from __future__ import annotations

import math

import numpy as np

from silvadb.analytics.area import Area
from silvadb.analytics.arrays import Ints
from silvadb.analytics.change.trees import BUFFER_M, follow
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.grid import Box
from silvadb.analytics.trees.catalogue import detector
from silvadb.analytics.trees.tops import Tops
from silvadb.schema.database import Database
from silvadb.sql.change.scans import Scan, moved_back
from silvadb.sql.field.zones import Zones, zone_of
from silvadb.sql.runs.runs import Run

ENOUGH_TO_CHECK = 30
MOST_SHIFT_M = 0.5
MOST_SHRINKAGE_M = 0.3
MOST_UNMATCHED = 0.5

INSERT = """CALL silva._store_followed_trees(
    $1::bigint, $2::int, $3::text[], $4::float8[], $5::float8[], $6::text[], $7::bigint[],
    $8::bigint[], $9::float8[], $10::float8[], $11::float8[], $12::float8[], $13::float8[])"""
COUNTS = "CALL silva._count_followed_trees($1::bigint)"


def store_trees(
    db: Database,
    run: Run,
    tile: Box,
    scans: list[Scan],
    pulses: list[Cloud],
    ground: Area,
    stands: Zones,
) -> None:
    (earlier, earlier_ids), (later, later_ids) = (_tops(run, tile, scan, ground) for scan in scans)
    db.check_interrupts()
    fates = follow(earlier, later, pulses[0], pulses[1], min(run.summary["pulses_m2"]))
    own = tile.owns(fates.x, fates.y)
    if not own.any():
        return
    x, y, old, young = fates.x[own], fates.y[own], fates.earlier[own], fates.later[own]
    # Index -1, for a date without a top, takes the value that is appended.
    columns = (
        x,
        y,
        fates.status[own],
        np.r_[earlier_ids, 0][old],
        np.r_[later_ids, 0][young],
        np.r_[earlier.height_m, np.nan][old],
        np.r_[later.height_m, np.nan][young],
        fates.growth_m[own],
        (np.r_[later.x, np.nan][young] - np.r_[earlier.x, np.nan][old]).round(3),
        (np.r_[later.y, np.nan][young] - np.r_[earlier.y, np.nan][old]).round(3),
    )
    key = run.run_id, run.survey.srid
    db.rows(INSERT, *key, zone_of(stands, x, y), *(values.tolist() for values in columns))


def count_trees(db: Database, run: Run) -> list[str]:
    """Gives the doubts about the two surveys that the matched trees raise."""
    db.rows(COUNTS, run.run_id)
    count, growth_m, east_m, north_m = db.rows(
        """SELECT count(*) AS count, percentile_cont(0.5) WITHIN GROUP (ORDER BY growth_m) AS growth,
                  avg(shift_east_m) AS east, avg(shift_north_m) AS north
           FROM silva.followed_trees WHERE run_id = $1::bigint AND growth_m IS NOT NULL""",
        run.run_id,
    )[0].values()
    doubts = []
    if count >= ENOUGH_TO_CHECK and growth_m < -MOST_SHRINKAGE_M:
        doubts.append(
            f"the median tree is {-growth_m:.1f} m lower at the later date: the surveys may be in "
            "the wrong order, or the later one flown without leaves"
        )
    query = """SELECT avg((status = 'unmatched')::int)::float8 FROM silva.followed_trees
               WHERE run_id = $1::bigint"""
    if count >= ENOUGH_TO_CHECK and (share := db.value(query, run.run_id)) > MOST_UNMATCHED:
        doubts.append(
            f"{share:.0%} of the tops are unmatched: these scans cannot follow single trees, so "
            "more are gone or new than are counted"
        )
    if misaligned := run.summary.get("misaligned"):
        doubts.append(misaligned)
    elif count >= ENOUGH_TO_CHECK and math.hypot(east_m, north_m) > MOST_SHIFT_M:
        doubts.append(
            f"the later tops lie {east_m:.1f} m east and {north_m:.1f} m north of the earlier: "
            "the surveys are not aligned, which can show as gaps and as trees gone or new"
        )
    return doubts


def _tops(run: Run, tile: Box, scan: Scan, ground: Area) -> tuple[Tops, Ints]:
    """Found in the survey as it was loaded, so that their ids are those of silva.build_trees."""
    method = detector(run.parameters["method"])
    near = moved_back(tile.grown(BUFFER_M), scan.shift_m)
    tops = method.tops(scan.own.take(near.grown(method.tile_buffer_m).owns(scan.own.x, scan.own.y)))
    x, y = (tops.x + scan.shift_m[0]).round(3), (tops.y + scan.shift_m[1]).round(3)
    kept = near.owns(tops.x, tops.y) & ground.contains(x, y)
    ids, tops = tops.ids[kept], Tops(x, y, tops.height_m, tops.z).take(kept)
    if scan.terrain is None or not len(tops):
        return tops, ids
    height_m = scan.terrain.heights(tops.x, tops.y, tops.z)
    return Tops(tops.x, tops.y, np.where(np.isnan(height_m), tops.height_m, height_m), tops.z), ids
