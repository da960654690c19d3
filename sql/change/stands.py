"""The change of each stand and of each group of stands, over the ground that both surveys cover."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from silvadb.analytics.area import Area
from silvadb.analytics.change.stands import SAME_MODEL, by_same_model, by_separate_models
from silvadb.analytics.estimates.parts import Parts
from silvadb.analytics.estimates.stands import Estimate, Estimator
from silvadb.analytics.grid import Grid
from silvadb.analytics.metrics.coverage import covered_shares
from silvadb.schema.database import Database, Gravity, Row
from silvadb.schema.errors import DataError
from silvadb.sql.estimates.cells import StoredCells, require_stand_within_limit
from silvadb.sql.estimates.ground import Ground, Sides, StoredMap
from silvadb.sql.estimates.model_source import ModelSource
from silvadb.sql.estimates.note_codes import Note, as_columns, notes_in
from silvadb.sql.estimates.notes import MOSTLY, MUCH_EXTRAPOLATED
from silvadb.sql.estimates.totals import GROUPS
from silvadb.sql.runs.runs import Run, find_runs

# Against silva.max_cells. Both dates are held at once.
CELL_WEIGHT = 10
IN_BOX = """run_id = $1::bigint AND cell_row BETWEEN $2::int AND $3::int
            AND cell_column BETWEEN $4::int AND $5::int"""
# No cell counts as mixed: what it holds of its neighbour is there at both dates.
PLAIN = """0 AS stand, 0 AS share, false AS mixed, 0 AS novelty, 1 AS weight, 0 AS gap, cell_row,
           cell_column, value, sd, extrapolated, loadings"""
MAPPED = f"SELECT {PLAIN} FROM silva.map_cells WHERE {IN_BOX}"
ALIKE = f"""SELECT {PLAIN} FROM silva.change_cells
            WHERE {IN_BOX} AND target = $6::text AND is_later = $7::bool"""
FOREST = """
    SELECT stand_id, area_ha, forest::text, ST_AsBinary(forest) AS wkb
    FROM silva.change_stands, silva._area($2::geometry, $3::int) mask,
         coalesce(ST_Difference(geom, mask), geom) forest
    WHERE run_id = $1::bigint ORDER BY stand_id COLLATE "C" """
FIELD_DATA = """
    SELECT coalesce(avg((one.observed = other.observed)::int), 0) > 0.9 AS same_plots,
           (SELECT count(DISTINCT allometry) > 1 FROM silva.model_fits JOIN silva.campaigns
            ON name = campaign WHERE run_id IN ($1::bigint, $2::bigint)) AS other_allometry
    FROM silva.model_rows one JOIN silva.model_rows other USING (row_id)
    WHERE one.run_id = $1 AND other.run_id = $2"""


@dataclass(frozen=True)
class _Date:
    """A survey's map of a target, and what its errors are made from."""

    map: StoredMap
    estimator: Estimator

    @classmethod
    def read(cls, db: Database, run_id: int) -> _Date:
        for run in find_runs(db, "run_id = $1::bigint", run_id):
            stored = StoredMap(db, run)
            kept = stored.evidence and stored.evidence.estimator
            return cls(stored, kept or ModelSource().estimator(db, run, {}))
        raise DataError("an estimate was replaced during the comparison", "Start it again.")

    def cells(self, db: Database, area: Area, number: int, query: str, *key: Any) -> Ground | None:
        """`key` starts with the run that holds them."""
        grid = Grid.covering(area.box, self.map.run.summary["cell_m"])
        rows = grid.first_row, grid.first_row + grid.rows
        columns = grid.first_column, grid.first_column + grid.columns
        given = key[0], *rows, *columns, *key[1:]
        if near := StoredCells.read(db, grid.cell_m, grid.size, query, *given):
            shares = covered_shares(area, grid.cell_mm, near["column"], near["row"])
            if cells := near.with_shares(shares):
                # What a cut cell misses of the stand, it misses at both dates.
                return Ground(
                    Parts.of_stand(cells.pieces, number, grid.cell_m).having(cut=0), [None]
                )
        return None

    def estimate(self, ground: Ground) -> Estimate:
        found = ground.estimate(self.estimator)
        return found if self.estimator.signed else replace(found, mean=max(found.mean, 0.0))


@dataclass(frozen=True)
class _Compared:
    """The forest of one stand or of many, at both dates. With one model, it has a `scale_error`."""

    earlier: Ground
    later: Ground
    forest_ha: float
    area_ha: float
    scale_error: float | None

    @classmethod
    def joined(cls, stands: Sequence[_Compared]) -> _Compared:
        hectares, errors = [s.forest_ha for s in stands], [s.scale_error or 0 for s in stands]
        return cls(
            Ground.joined([stand.earlier for stand in stands]),
            Ground.joined([stand.later for stand in stands]),
            sum(hectares),
            sum(stand.area_ha for stand in stands),
            stands[0].scale_error and float(np.average(errors, weights=hectares)),
        )

    def change(self, dates: Sequence[_Date]) -> tuple[float, Estimate]:
        """The earlier mean and the change, per hectare of all the common ground."""
        if self.scale_error is None:
            first = dates[0].estimate(self.earlier)
            start, change = first.mean, by_separate_models(first, dates[1].estimate(self.later))
        else:
            parts = self.earlier.parts, self.later.parts
            start = float(parts[0].shares @ parts[0]["mean"])
            change = by_same_model(*parts, dates[0].estimator, self.scale_error)
        share = self.forest_ha / self.area_ha
        return start * share, replace(change, mean=change.mean * share, se=change.se * share)

    @property
    def doubts(self) -> list[Note]:
        found = []
        share = max(date.parts.share_of("extrapolated") for date in (self.earlier, self.later))
        if share > MUCH_EXTRAPOLATED:
            found.append(Note.of("extrapolated", share=share))
        if self.forest_ha < MOSTLY * self.area_ha:
            found.append(Note.of("non_forest", share=1 - self.forest_ha / self.area_ha))
        return found


def require_small_stands(db: Database, run: Run) -> None:
    """Before any tile is computed."""
    maps = [run_id for plan in run.summary["targets"].values() for run_id in plan.get("maps", ())]
    cells = db.value(
        """SELECT (SELECT max(area_ha) * 1e4 FROM silva.change_stands WHERE run_id = $1::bigint)
                  / min((summary->>'cell_m')::float8) ^ 2
           FROM silva.runs WHERE run_id = ANY ($2::bigint[])""",
        run.run_id,
        maps,
    )
    require_stand_within_limit(db, cells or 0, CELL_WEIGHT)


def estimate_changes(db: Database, run: Run) -> None:
    found, totals = [], []
    for target, plan in run.summary["targets"].items():
        dates = [_Date.read(db, run_id) for run_id in plan.get("maps", ())]
        caveats = _caveats(db, target, plan, dates) if dates else []
        mask = dates[0].map.run.parameters.get("non_forest") if dates else None
        key, known = {"run_id": run.run_id, "target": target}, {}
        stands = db.rows(FOREST, run.run_id, mask, run.survey.srid)
        for number, stand in enumerate(stands):
            if not stand["area_ha"]:
                result = _not_compared("the surveys have no ground in common in it")
            elif not dates:
                result = _not_compared(plan["note"])
            elif Area.from_wkb(stand["wkb"] or b"").is_empty:
                result = _not_compared("all of it is non_forest")
            elif compared := _compare(db, run, target, dates, stand, number):
                start, change = compared.change(dates)
                known[stand["stand_id"]] = compared, change.mean
                result = _described(change, *caveats, *compared.doubts)
                result |= {"earlier_mean": start, "later_mean": start + change.mean}
                result["change"] = change.mean
            else:
                result = _not_compared("too little of it has points at both dates")
            found.append(key | {"stand_id": stand["stand_id"]} | result)
        for group in db.rows(GROUPS, run.summary["stands"], [s["stand_id"] for s in stands]):
            names = group.pop("members")
            if members := [known[name] for name in names if name in known]:
                left = len(names) - len(members)
                note = Note.of("stands_left_out", count=left) if left else None
                totals.append(key | group | _total(dates, members, *caveats, note))
    query = "CALL silva._store_changes($1::text::jsonb, $2::text::jsonb)"
    db.rows(query, json.dumps(found, allow_nan=False), json.dumps(totals, allow_nan=False))


def _total(
    dates: list[_Date], members: list[tuple[_Compared, float]], *notes: Note | None
) -> dict[str, Any]:
    """The sum of its stands, with the error of their ground taken together."""
    whole = _Compared.joined([compared for compared, _ in members])
    mean = sum(compared.area_ha * change for compared, change in members) / whole.area_ha
    change = replace(whole.change(dates)[1], mean=mean)
    return {"area_ha": whole.area_ha, "mean": mean} | _described(change, *notes, *whole.doubts)


def _described(change: Estimate, *notes: Note | None) -> dict[str, Any]:
    lower, upper = change.interval
    found = {"se": change.se, "lower": lower, "upper": upper}
    return {**found, "estimator": change.estimator, **as_columns(*notes)}


def _not_compared(why: str) -> dict[str, Any]:
    return {"estimator": "none", **as_columns(Note("not_compared", why))}


def _caveats(db: Database, target: str, plan: dict[str, Any], dates: list[_Date]) -> list[Note]:
    if plan["estimator"] == SAME_MODEL:
        if any(date.estimator.plots for date in dates):
            return []
        return [Note.of("other_survey", name="a third survey")]
    caveats = [note for date in dates for note in notes_in(date.map.run.summary)]
    field = db.rows(FIELD_DATA, *plan["models"])[0]
    if field["same_plots"]:
        caveats.append(Note.of("same_field_values"))
    if field["other_allometry"] and target == "agb_mg_ha":
        caveats.append(Note.of("other_allometry"))
    for caveat in caveats:
        db.warn(f"{target}: {caveat.text}", Gravity.MAJOR)
    return caveats


def _compare(
    db: Database, run: Run, target: str, dates: list[_Date], stand: Row, number: int
) -> _Compared | None:
    forest, scale_error = Area.from_wkb(stand["wkb"]), None
    if run.summary["targets"][target]["estimator"] == SAME_MODEL:
        found = [
            date.cells(db, forest, number, ALIKE, run.run_id, target, bool(is_later))
            for is_later, date in enumerate(dates)
        ]
        found += [date.cells(db, forest, number, MAPPED, date.map.run.run_id) for date in dates]
        means = np.array([ground.parts["mean"][0] for ground in found if ground])
        if len(means) < len(found):
            return None
        scale_error = float(np.abs(means[2:] - means[:2]).max() / max(np.abs(means).max(), 1e-9))
    else:
        found = [date.map.ground(Sides.read(db, date.map.run, stand["forest"])) for date in dates]
    is_masked = dates[0].map.run.parameters.get("non_forest") is not None
    forest_ha = forest.area_m2 / 10_000 if is_masked else stand["area_ha"]
    earlier, later = found[:2]
    if earlier is None or later is None:
        return None
    return _Compared(earlier, later, forest_ha, stand["area_ha"], scale_error)
