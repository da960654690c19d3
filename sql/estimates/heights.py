"""What a cell counts by in a stand's height, which is no mean over its area.

Lorey's height is a ratio of totals: height times basal area, over basal area. Top height is that of
the stocked ground.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from silvadb.analytics.arrays import Floats
from silvadb.schema.database import Database
from silvadb.sql.estimates.note_codes import Note
from silvadb.sql.estimates.predictor_grid import grid_of_model
from silvadb.sql.metrics.stored import MetricTable
from silvadb.sql.runs.runs import Run, current_run, find_runs, subject_of

LOREY, TOP, BASAL_AREA = "lorey_height_m", "top_height_m", "basal_area_m2_ha"
# With a lower mean weight, there are too few trees to have a height.
LEAST_WEIGHT = {LOREY: 0.5, TOP: 0.05}
# Of the returns, above 2 m.
STOCKED_PERCENT = 10


def plan_weights(db: Database, run: Run, grid: Mapping[str, Any]) -> int | None:
    """Notes and gives the run of the model of basal area, if that is to weight this map's cells."""
    if run.label != LOREY:
        return None
    run.depends_on(db, subject_of(run.survey, "map", BASAL_AREA))
    basal = current_run(db, run.survey, "map", BASAL_AREA)
    models = find_runs(db, "run_id = $1::bigint", basal.summary["model_run"]) if basal else []
    found = models[0].run_id if models and grid_of_model(db, models[0]) == grid else None
    run.note(db, weights_run=found)
    return found


def notes_of(run: Run) -> list[Note]:
    is_rough = run.label == LOREY and not run.summary["weights_run"]
    return [Note.of("canopy_weights")] if is_rough else []


def canopy_weights(run: Run, table: MetricTable) -> Floats | None:
    if run.label not in LEAST_WEIGHT:
        return None
    name = "roof_mean" if run.label == LOREY else "pzabove2"
    canopy = np.nan_to_num(table.measured[:, table.names.index(name)])
    return canopy if run.label == LOREY else (canopy > STOCKED_PERCENT).astype(np.float64)
