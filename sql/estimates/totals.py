"""The estimates of a whole estate, and of the groups of each column of its stands."""

from __future__ import annotations

import json
from typing import Any

from silvadb.analytics.estimates.parts import Parts
from silvadb.analytics.estimates.sample import of_group
from silvadb.schema.database import Database, Gravity, Row
from silvadb.sql.estimates import gaps
from silvadb.sql.estimates.heights import BASAL_AREA, LEAST_WEIGHT, LOREY
from silvadb.sql.estimates.note_codes import Note, as_columns, notes_in
from silvadb.sql.estimates.notes import (
    covered_note,
    described,
    plots_alone,
    unrepresented_note,
)
from silvadb.sql.estimates.stands import Estate
from silvadb.sql.runs.runs import Run

GROUPS = "SELECT * FROM silva._stand_groups($1::text, $2::text[])"
STANDS = """
    SELECT own.*, basal.mean AS basal_area
    FROM (SELECT stand_id, area_ha, stand_area_ha, mean, se, lower, upper, estimator, plots, note, notes
          FROM silva.map_stands WHERE run_id = $1::bigint) own
    LEFT JOIN (SELECT stand_id, mean FROM silva.map_stands JOIN silva._maps USING (run_id)
               WHERE survey_id = $2::int AND target = $3::text) basal USING (stand_id)"""
OWN = ("mean", "se", "lower", "upper", "estimator")


def store_totals(db: Database, run: Run, estate: Estate) -> None:
    weights = BASAL_AREA if run.summary.get("weights_run") else None
    stands = {s["stand_id"]: s for s in db.rows(STANDS, run.run_id, run.survey.survey_id, weights)}
    if run.label == LOREY:
        # The stands count by their basal area as their plots have corrected it.
        for name, part in estate.parts.items():
            if stands[name]["basal_area"] is not None:
                estate.parts[name] = part.having(mass=part["size"] * stands[name]["basal_area"])
    rows, known = [], {}
    for group in db.rows(GROUPS, run.summary["campaign"], list(stands)):
        members = tuple(group.pop("members"))
        if members not in known:
            known[members] = _total(run, estate, [stands[name] for name in members])
        rows.append({"run_id": run.run_id, **group, **known[members]})
    query = "CALL silva._store_totals($1::bigint, $2::text::jsonb)"
    db.rows(query, run.run_id, json.dumps(rows, allow_nan=False))
    se = run.label not in LEAST_WEIGHT and rows[0].get("se")
    if not (se and estate.estimator):
        return
    if note := unrepresented_note(estate.estimator, Parts.joined(list(estate.parts.values())), se):
        run.warn(
            db,
            f"{run.label} is {note.text}. silva.plan_plots finds where to add plots.",
            Gravity.MAJOR,
        )


def _total(run: Run, estate: Estate, stands: list[Row]) -> dict[str, Any]:
    whole_ha = sum(stand["stand_area_ha"] for stand in stands)
    stands = [stand for stand in stands if stand["area_ha"]]
    area_ha, plots = (sum(stand[key] for stand in stands) for key in ("area_ha", "plots"))
    result = {"stands": len(stands), "area_ha": area_ha, "plots": plots}
    note, estimator = covered_note(run, area_ha, whole_ha), estate.estimator
    if not stands:
        return result | {"estimator": "none", **as_columns(note)}
    if estimator is None:
        mean = sum(stand["mean"] * stand["area_ha"] for stand in stands) / area_ha
        result |= as_columns(*notes_in(run.summary), note)
        return result | {"mean": mean, "estimator": run.summary["estimator"]}
    members = [estate.stand(stand["stand_id"]) for stand in stands]
    parts = Parts.joined([part for part, _ in members])
    group = of_group(estimator, parts, members, by_area=run.label not in LEAST_WEIGHT)
    estimate, notes = group.chosen, [note, *gaps.of_group(stands, area_ha)]
    if group.greg:
        result |= {"greg_mean": group.greg.mean, "greg_se": group.greg.se}
    if estimate is not group.summed:
        notes.append(Note.of("design_based", greg=estimate.mean, summed=group.summed.mean))
    result |= described(run, estimator, parts, estimate, *notes) | plots_alone(
        run, estimator, parts
    )
    if len(stands) == 1:
        result |= {key: stands[0][key] for key in OWN} | as_columns(*notes_in(stands[0]), *notes)
    return result
