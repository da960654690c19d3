"""Each target's estimate for any polygon, from the stored maps."""

from __future__ import annotations

from typing import Any

from silvadb.schema.database import Database
from silvadb.schema.errors import DataError
from silvadb.schema.surveys import find_survey
from silvadb.sql.estimates.ground import Sides, StoredMap
from silvadb.sql.estimates.note_codes import Note, as_columns, notes_in
from silvadb.sql.estimates.notes import covered_note, described
from silvadb.sql.estimates.sources import source_of
from silvadb.sql.points.areas import resolve_area
from silvadb.sql.runs.runs import find_runs

MAPS = "survey_id = $1::int AND product = 'map' AND finished_at IS NOT NULL"
COLUMNS = ("area_ha", "mean", "se", "lower", "upper", "estimator", "note")
MUCH_CUT = 0.5


def estimate(db: Database, name: str, geometry: str) -> list[tuple[Any, ...]]:
    """The body of silva._estimate_maps."""
    survey = find_survey(db, name)
    maps = find_runs(db, MAPS, survey.survey_id)
    if not maps:
        raise DataError(
            f"survey {name} has no estimates",
            "Run `silva inventory`, CALL silva.inventory or CALL silva.apply_model first.",
        )
    whole_ha, sides, rows = resolve_area(db, survey, geometry).area_m2 / 10_000, {}, []
    for run in maps:
        key = run.summary["has_stands"] and run.summary.get("stands_digest", run.run_id)
        if key not in sides:
            sides[key] = Sides.read(db, run, geometry)
        found = _estimate(db, StoredMap(db, run), sides[key], geometry, whole_ha)
        if run.stale:
            found |= as_columns(*notes_in(found), Note.of("stale"))
        rows.append((run.run_id, *map(found.get, COLUMNS)))
    return rows


def _estimate(
    db: Database, stored: StoredMap, sides: Sides, geometry: str, whole_ha: float
) -> dict[str, Any]:
    run, ground = stored.run, stored.ground(sides)
    if ground is None:
        return {"area_ha": 0, "estimator": "none", **as_columns(covered_note(run, 0, whole_ha))}
    parts = ground.parts
    area_ha = float(parts["size"].sum()) * run.summary["cell_m"] ** 2 / 10_000
    area_ha = whole_ha if abs(area_ha - whole_ha) < 1e-5 * area_ha else area_ha
    notes = [covered_note(run, area_ha, whole_ha)]
    if ground.cut_share > MUCH_CUT and run.summary["model"]:
        notes.append(Note.of("cut_cells", share=ground.cut_share))
    if ground.gaps:
        notes += source_of(run).gap_notes(db, run, ground.gaps)
    if evidence := stored.evidence:
        found = described(
            run, evidence.estimator, parts, ground.estimate(evidence.estimator), *notes
        )
        return found | {"area_ha": area_ha}
    scale = [
        row["mean"] / row["map_mean"] if row and row["map_mean"] else 1 for row in ground.stored
    ]
    mean, estimator = float(parts.shares @ (parts["mean"] * scale)), run.summary["estimator"]
    if estimator is None:
        estimator = "sum_of_stands"
        notes.append(Note.of("earlier_release"))
    elif run.parameters.get("non_forest") is None:
        placed = db.value(
            "SELECT silva._area($1::geometry, $2::int)::text", geometry, run.survey.srid
        )
        total = source_of(run).stand_total(db, run, placed)
        mean = mean if total is None else total / area_ha
    told = as_columns(*notes_in(run.summary), *notes)
    return {"area_ha": area_ha, "mean": mean, "estimator": estimator, **told}
