"""The green volume of every stored tree, and of each stand."""

from __future__ import annotations

import numpy as np

from silvadb.analytics.grid import Box
from silvadb.analytics.volumes.catalogue import volume_method
from silvadb.analytics.volumes.crown_points import CrownPoints
from silvadb.analytics.volumes.doubts import StandCrowns, overlap_note, sparse_warning
from silvadb.analytics.volumes.method import TOLERATED_SPARSE_SHARE, VolumeMethod
from silvadb.analytics.volumes.solid import FEWEST, CrownSolid
from silvadb.schema.database import Database, Gravity
from silvadb.schema.errors import DataError
from silvadb.sql.runs.runs import PLANNED, Renewal, Run
from silvadb.sql.studies.joined import require_unmerged
from silvadb.sql.trees.per_tree import FromTreePoints, stored_trees
from silvadb.sql.volumes.of_area import too_sparse

COPY = """SELECT silva._copy_solids($1::bigint, $2::bigint,
    ST_MakeEnvelope($3::float8, $4::float8, $5::float8, $6::float8, $7::int), $8::float8)"""


class GreenVolumes(FromTreePoints):
    tables = {"crown_volumes": "tree", "stand_tree_totals": "stand"}

    def plan(self, db: Database, run: Run) -> Renewal:
        require_unmerged(db)
        methods_of(run)
        renewal = super().plan(db, run)
        run.note_places(db, run.summary["stands"], "stand")
        run.note(db, **{PLANNED: stored_trees(db, run.survey, run.label).as_input()})
        return renewal

    def work(self, db: Database, run: Run, tile: Box) -> None:
        methods = methods_of(run)
        if methods == [CrownSolid()] and _copied(db, run, tile):
            return
        cloud, segments = self.trees_of(db, run, tile)
        crowns = CrownPoints.of(cloud, segments.labels, len(segments.tops))
        volumes = [method.volumes_m3(crowns, db.check_interrupts).round(3) for method in methods]
        density = crowns.above(methods[0].min_height_m).points_m2
        db.insert(
            "silva.crown_volumes",
            {
                "run_id": ("bigint", run.run_id),
                "tree_id": ("bigint", segments.tops.ids),
                "green_volume_m3": ("float8", volumes[0]),
                **{f"{m.name}_m3": ("float8", v) for m, v in zip(methods, volumes, strict=True)},
                "points_m2": ("float8", density.round(1)),
                "too_sparse": ("boolean", density < methods[0].needs_points_m2),
            },
        )

    def finish(self, db: Database, run: Run) -> None:
        db.rows("CALL silva._total_green_volumes($1::bigint)", run.run_id)
        if isinstance(methods_of(run)[0], CrownSolid):
            _tell_limits(db, run)
        query = """SELECT points_m2, count(*) FROM silva.crown_volumes
                   WHERE run_id = $1::bigint AND points_m2 IS NOT NULL GROUP BY 1 ORDER BY 1"""
        if not (rows := db.rows(query, run.run_id)):
            return
        density, crowns = np.array([list(row.values()) for row in rows]).T
        median = density[np.searchsorted(crowns.cumsum(), crowns.sum() / 2)]
        for method in methods_of(run):
            share = np.average(density < method.needs_points_m2, weights=crowns)
            if share > TOLERATED_SPARSE_SHARE:
                what = f"{share:.0%} of the crowns are too sparse. The median has {median:.0f} points/m2"
                run.warn(db, too_sparse(method, what), Gravity.MINOR)


def _tell_limits(db: Database, run: Run) -> None:
    sums = db.rows("SELECT * FROM silva._stand_crowns($1::bigint, $2::int)", run.run_id, FEWEST)
    stands = [StandCrowns(**row) for row in sums]
    if warning := sparse_warning(stands):
        run.warn(db, warning, Gravity.MINOR)
    if note := overlap_note(stands):
        db.notice(note)
    run.note(db, note=note)


def _copied(db: Database, run: Run, tile: Box) -> bool:
    """Whether the stored trees had the tile's volumes. Trees that are being renewed are in a draft."""
    trees = run.planned
    if trees["draft"] and list(tile.bounds) not in map(list, trees["tiles"]):
        return False
    source, least_m2 = trees["draft"] or trees["run"], CrownSolid().needs_points_m2
    return db.value(COPY, run.run_id, source, *tile.bounds, run.survey.srid, least_m2)


def methods_of(run: Run) -> list[VolumeMethod]:
    """The run's own method, which takes the place of its namesake among the others, then those."""
    main = volume_method(run.parameters["method"])
    also = run.parameters["also"] or []
    others = [volume_method(value) for value in (also if isinstance(also, list) else [also])]
    if len({method.name for method in others}) < len(others):
        raise DataError(
            "also names a method twice, and each has one column",
            "To compare settings of one method, use silva.sweep.",
        )
    return [main, *(method for method in others if method.name != main.name)]
