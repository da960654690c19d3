"""The canopy cover of an area."""

from __future__ import annotations

import json
from dataclasses import dataclass

from silvadb.analytics.cover.methods import COVER_METHODS, ChmCover, CoverMethod, Samples
from silvadb.analytics.grid import Box
from silvadb.analytics.methods import build_method
from silvadb.schema.database import Database
from silvadb.schema.surveys import Survey, find_survey
from silvadb.sql.points.areas import footprint, resolve_area
from silvadb.sql.points.limits import SMALLER_TILES, require_within_limit
from silvadb.sql.points.reading import read_cloud
from silvadb.sql.runs.pieces import pieces
from silvadb.sql.runs.runs import Run, input_run

INSTEAD = "a smaller area, or CALL silva.build_cover(...) for the whole survey"
# Against silva.max_cells.
SAMPLE_WEIGHT = 2


@dataclass(frozen=True)
class ModelName:
    model: str
    model_survey: str | None = None


def described_method(value: object) -> CoverMethod | ModelName:
    known = COVER_METHODS | {"modelled_cover": ModelName}
    return ChmCover() if value is None else build_method(value, known, "canopy cover")


def cover_method(
    db: Database, survey: Survey, value: object, run: Run | None = None
) -> CoverMethod:
    """A run that is given comes to depend on the model that the method names, if any."""
    method = described_method(value)
    if not isinstance(method, ModelName):
        return method
    from silvadb.sql.cover.modelled import ModelledCover

    modelled = ModelledCover.named(db, survey, method.model, method.model_survey)
    if run:
        run.depends_on(db, modelled.run.subject)
        run.note(db, model_run=modelled.run.run_id)
    if modelled.run.stale and run is None:
        db.warn(f"model {method.model} is stale: its plots or points changed after the fit")
    return modelled


def planned_method(db: Database, run: Run) -> CoverMethod:
    """With the very model that `cover_method` found for the run."""
    method = described_method(run.parameters["method"])
    if not isinstance(method, ModelName):
        return method
    from silvadb.sql.cover.modelled import ModelledCover

    return ModelledCover.of(db, input_run(db, run.summary["model_run"]))


def samples_in(
    db: Database, survey: Survey, box: Box, method: CoverMethod, instead: str = SMALLER_TILES
) -> Samples:
    cells = (box.xmax - box.xmin) * (box.ymax - box.ymin) / method.sample_m**2
    require_within_limit(db, "cells", cells, instead, SAMPLE_WEIGHT)
    around, columns = box.grown(method.tile_buffer_m), ("z", "height", *method.columns)
    cloud = read_cloud(db, survey, around, columns, instead, weight=method.weight)
    return method.samples(cloud, box, footprint(db, survey, around))


def cover(db: Database, name: str, geometry: str | None, given: str | None) -> float | None:
    """The body of silva.canopy_cover."""
    survey = find_survey(db, name)
    method = cover_method(db, survey, json.loads(given or "null"))
    area = resolve_area(db, survey, geometry)
    covered, sampled = 0.0, 0
    for box in pieces(db, survey, area, INSTEAD):
        samples = samples_in(db, survey, box, method, INSTEAD)
        inside = samples.covered[area.contains(samples.x, samples.y)]
        covered, sampled = covered + float(inside.sum()), sampled + len(inside)
    return covered / sampled if sampled else None
