"""From a finished map to its stands' means and errors."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from silvadb.analytics.estimates.parts import Parts
from silvadb.analytics.estimates.stands import Correction, Estimator
from silvadb.schema.database import Database, Row
from silvadb.sql.estimates.cells import StoredCells
from silvadb.sql.estimates.gaps import Gaps
from silvadb.sql.estimates.note_codes import Note, as_columns, notes_in
from silvadb.sql.estimates.notes import covered_note, described, plots_alone
from silvadb.sql.estimates.plots import Evidence
from silvadb.sql.estimates.sources import Source
from silvadb.sql.runs.runs import Run

# Against silva.max_cells.
CELL_WEIGHT = 4
# A run's number is hidden from the planner in a subquery: no statistics know a new run, so it would
# expect one row of it and scan the whole map for each stand.
CELLS = """SELECT 0 AS stand, * FROM silva._map_pieces
           WHERE run_id = (SELECT $1::bigint) AND stand_id = $2::text"""
STANDS = """SELECT stand_id, stand_area_ha, estimator, summary FROM silva.map_stands
            WHERE run_id = $1::bigint ORDER BY stand_id COLLATE "C" """


@dataclass(frozen=True)
class Estate:
    """A map's stands that have data. Without an `estimator` they have no errors, and no `parts`."""

    estimator: Estimator | None
    parts: dict[str, Parts] = field(default_factory=dict)
    corrections: dict[str, Correction] = field(default_factory=dict)

    def stand(self, stand_id: str) -> tuple[Parts, Correction]:
        return self.parts[stand_id], self.corrections[stand_id]


def estimate_stands(db: Database, run: Run, source: Source) -> Estate:
    """Those that a renewal has kept have an estimator already, and their cells are not read again."""
    due = db.value("SELECT silva._due_places($1::bigint, 'stand')", run.run_id)
    if due and not run.summary["has_stands"]:
        db.rows(
            "CALL silva._add_whole_survey($1::bigint, $2::int)", run.run_id, run.survey.survey_id
        )
    stands = db.rows(STANDS, run.run_id)
    numbers = {stand["stand_id"]: number for number, stand in enumerate(stands)}
    estimator = source.estimator(db, run, numbers)
    estate, parts = Estate(estimator), {}
    for number, stand in enumerate(stands):
        if stand["summary"]:
            parts[stand["stand_id"]] = Parts.from_bytes(stand["summary"], number)
        elif not stand["estimator"] and (found := _read(db, run, stand, number)):
            parts[stand["stand_id"]] = found
    is_new = False
    if estimator:
        if run.summary["has_stands"]:
            estimator = estimator.with_stands(parts.values())
        corrections = {name: estimator.correction(part) for name, part in parts.items()}
        estate = Estate(estimator, parts, corrections)
        with_plots = {name: one for name, one in corrections.items() if len(one.rows)}
        is_new = Evidence(estimator, with_plots, numbers).store(db, run)
    rows = [
        _estimate(db, run, source, estate, stand, parts.get(stand["stand_id"]))
        for stand in stands
        if is_new or not stand["estimator"]
    ]
    query = "CALL silva._store_stands($1::bigint, $2::text::jsonb)"
    db.rows(query, run.run_id, json.dumps(rows, allow_nan=False))
    if outside := len({s["stand_id"] for s in [*stands, *rows] if s["estimator"] == "none"}):
        run.warn(
            db,
            f"{outside} of {len(stands)} stands lie outside survey {run.survey.name}: no {run.label}",
        )
    return estate


def _read(db: Database, run: Run, stand: Row, number: int) -> Parts | None:
    cell_m = run.summary["cell_m"]
    about = min(stand["stand_area_ha"] * 10_000 / cell_m**2, 4e6)
    cells = StoredCells.read(db, cell_m, about, CELLS, run.run_id, stand["stand_id"])
    return None if cells is None else Parts.of_stand(cells.pieces, number, cell_m)


def _estimate(
    db: Database, run: Run, source: Source, estate: Estate, stand: Row, parts: Parts | None
) -> dict[str, Any]:
    name, whole_ha, estimator = stand["stand_id"], stand["stand_area_ha"], estate.estimator
    area_ha = float(parts["size"][0]) * run.summary["cell_m"] ** 2 / 10_000 if parts else 0.0
    # Shares are kept to a millionth, which would leave a stand a hair off its own area.
    area_ha = whole_ha if abs(area_ha - whole_ha) < 1e-5 * area_ha else area_ha
    result, note = (
        {"stand_id": name, "area_ha": area_ha, "plots": 0},
        covered_note(run, area_ha, whole_ha),
    )
    if parts is None:
        return result | {"estimator": "none", **as_columns(note)}
    result["map_mean"] = mean = float(parts["mean"][0])
    if estimator is None:
        query = """SELECT geom::text FROM silva.map_stands
                   WHERE run_id = $1::bigint AND stand_id = $2::text"""
        if run.parameters.get("non_forest") is None:
            total = source.stand_total(db, run, db.value(query, run.run_id, name))
            mean = mean if total is None else total / area_ha
        result |= as_columns(*notes_in(run.summary), note)
        return result | {"mean": mean, "estimator": run.summary["estimator"]}
    (_, correction), notes = estate.stand(name), [note]
    if mean > 0 and correction.shift == -mean:
        notes.append(Note.of("held_at_zero"))
    if parts["gap"][0]:
        notes += source.gap_notes(db, run, Gaps.of_stand(db, run, name))
    if estimator.plots:
        result["plots"] = int(np.sum(estimator.plots.stand == parts["stand"][0]))
    result |= described(run, estimator, parts, estimator.of_stand(parts, correction), *notes)
    return result | plots_alone(run, estimator, parts) | {"summary": "\\x" + parts.to_bytes().hex()}
