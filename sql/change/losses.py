"""Gaps and harvested areas: stored in parts by each tile, and joined when all are done."""

from __future__ import annotations

import numpy as np

from silvadb.analytics.change.canopy import LEAST_EVIDENCE, CanopyLoss, Patches
from silvadb.schema.database import Database
from silvadb.sql.runs.runs import Run

# Outlines stay in whole cells until they are joined, so that no seam depends on rounding.
PARTS = """
    INSERT INTO silva.change_parts (
        run_id, cells, measured_cells, earlier_mm, later_mm, evidence_thousandths, on_border, geom)
    SELECT $1::bigint, cells, lost, earlier, later, evidence, on_border, outline
    FROM unnest($2::int[], $3::bigint[], $4::bigint[], $5::bigint[], $6::bigint[], $7::bigint[],
                $8::bool[]) sums (patch, cells, lost, earlier, later, evidence, on_border)
    JOIN (SELECT patch, ST_Union(ST_MakeEnvelope(west, -south - 1, east + 1, -south)) AS outline
          FROM unnest($9::int[], $10::int[], $11::int[], $12::int[]) strip (patch, south, west, east)
          GROUP BY patch) outlines USING (patch)"""

# `+ 0` keeps the planner to the spatial index, although no statistics know a new run.
JOINED = """
    INSERT INTO silva.canopy_losses (
        run_id, kind, area_m2, canopy_lost_m2, earlier_height_m, later_height_m, geom)
    WITH joined AS MATERIALIZED (
        SELECT (ST_Dump(ST_Union(geom))).geom AS outline FROM (
            SELECT geom, ST_ClusterDBSCAN(geom, 0, 1) OVER () AS touching FROM silva.change_parts
            WHERE run_id = $1::bigint AND on_border) parts
        GROUP BY touching
    ), whole AS (
        SELECT outline, sums.* FROM joined, LATERAL (
            SELECT sum(cells) AS cells, sum(measured_cells) AS lost, sum(earlier_mm) AS earlier,
                   sum(later_mm) AS later, sum(evidence_thousandths) AS evidence
            FROM silva.change_parts WHERE run_id + 0 = $1 AND on_border AND geom && outline
              AND ST_Intersects(outline, ST_PointOnSurface(geom))) sums
        UNION ALL
        SELECT geom, cells, measured_cells, earlier_mm, later_mm, evidence_thousandths
        FROM silva.change_parts WHERE run_id = $1 AND NOT on_border
    )
    SELECT $1, CASE WHEN area_m2 >= $5::float8 THEN 'harvest' ELSE 'gap' END, area_m2,
           lost * $2::float8 * $2, earlier::float8 / lost / 1000, later::float8 / lost / 1000,
           ST_SetSRID(ST_Scale(ST_Simplify(ST_Normalize(outline), 0), $2, $2), $3::int)
    FROM whole, LATERAL (SELECT cells * $2 * $2 AS area_m2) sized
    WHERE area_m2 >= $4::float8 AND evidence >= 1000 * $6::float8
    ORDER BY ST_YMax(outline) DESC, ST_XMin(outline)"""

# A stand counts the part of each loss that lies in it.
SHARED_OUT = """
    WITH shares AS MATERIALIZED (
        SELECT loss.id, kind, stand.stand_id, ST_Area(ST_Intersection(loss.geom, stand.geom)) AS area_m2
        FROM silva.canopy_losses loss
        JOIN silva.change_stands stand ON stand.run_id + 0 = loss.run_id AND stand.geom && loss.geom
        WHERE loss.run_id = $1::bigint
    ), named AS (
        UPDATE silva.canopy_losses loss SET stand_id = main.stand_id
        FROM (SELECT DISTINCT ON (id) id, stand_id FROM shares WHERE area_m2 > 0
              ORDER BY id, area_m2 DESC, stand_id COLLATE "C") main
        WHERE loss.id = main.id
    ), sums AS MATERIALIZED (
        SELECT stand_id, sum(area_m2) FILTER (WHERE kind = 'gap') AS gap_m2,
               sum(area_m2) FILTER (WHERE kind = 'harvest') AS harvest_m2
        FROM shares GROUP BY stand_id
    )
    UPDATE silva.change_stands stand
    SET gap_ha = coalesce(gap_m2, 0) / 1e4, harvested_ha = coalesce(harvest_m2, 0) / 1e4
    FROM silva.change_stands listed LEFT JOIN sums USING (stand_id)
    WHERE listed.run_id = $1 AND listed.area_ha > 0
      AND (stand.run_id, stand.stand_id) = ($1, listed.stand_id)"""


def store_parts(db: Database, run: Run, patches: Patches) -> None:
    kept = patches.on_border | (patches.evidence_thousandths >= 1000 * LEAST_EVIDENCE)
    if not kept.any():
        return
    sums = (
        *(np.arange(len(kept)), patches.cells, patches.lost_cells),
        *(patches.earlier_mm, patches.later_mm, patches.evidence_thousandths, patches.on_border),
    )
    strips = patches.strips[kept[patches.strips[:, 0]]]
    db.rows(PARTS, run.run_id, *(values[kept].tolist() for values in sums), *strips.T.tolist())


def join_parts(db: Database, run: Run, loss: CanopyLoss) -> None:
    sizes = loss.min_gap_m2, loss.min_harvest_m2
    db.rows(JOINED, run.run_id, run.summary["cell_m"], run.survey.srid, *sizes, LEAST_EVIDENCE)
    db.rows(SHARED_OUT, run.run_id)
