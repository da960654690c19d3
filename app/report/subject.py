"""What every part of a report needs to know of its survey."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from silvadb.etl.crs import crs_name, crs_of_srid
from silvadb.etl.export.layers import mapped_targets
from silvadb.etl.export.units import UnitSystem
from silvadb.report.words import TITLES, number, title_of, typeset
from silvadb.schema.database import Row
from silvadb.schema.surveys import Survey, find_survey
from silvadb.schema.wire import WireDatabase
from silvadb.sql.runs.runs import Run, find_runs

# The unit for long distances, and how many of the short one it holds.
LONGER = {"m": ("km", 1000), "ft": ("mi", 5280)}
MODELS = """
    SELECT run_id, survey, model, target, method, level, campaign, n, validation, r2_cv, rmse_cv,
           rrmse_cv_pct, bias_cv, notes, run_id = ANY ($2::bigint[]) OR in_use AS in_use
    FROM silva._models WHERE survey = $1::text OR run_id = ANY ($2)
    ORDER BY in_use DESC, level, array_position($3::text[], target), target, rmse_cv"""


@dataclass(frozen=True)
class Subject:
    """`facts` is its row of silva_bi.surveys, and `maps` has the run of each mapped target.

    `models` are those behind its results, wherever they were fitted, and then its others.
    """

    db: WireDatabase
    survey: Survey
    facts: Row
    crs: str
    runs: list[Run]
    maps: dict[str, Run]
    models: list[Row]
    trees: int | None
    units: UnitSystem

    @classmethod
    def read(cls, db: WireDatabase, name: str, units: str) -> Subject:
        survey = find_survey(db, name)
        facts = db.rows("SELECT * FROM silva_bi.surveys WHERE survey = $1::text", name)[0]
        runs = find_runs(db, "survey_id = $1::int AND finished_at IS NOT NULL", survey.survey_id)
        by_key = {(run.product, run.label): run for run in runs}
        maps = {target: by_key["map", target] for target in mapped_targets(db, survey)}
        used = [run.summary["model_run"] for run in maps.values() if run.summary["model"]]
        models = db.rows(MODELS, name, used, list(TITLES))
        trees = None
        if run := by_key.get(("trees", "")):
            query = "SELECT count(*) FROM silva.detected_trees WHERE run_id = $1::bigint"
            trees = db.value(query, run.run_id)
        crs = crs_name(crs_of_srid(db, survey.srid))
        return cls(db, survey, facts, crs, runs, maps, models, trees, UnitSystem(db, units))

    @property
    def models_in_use(self) -> list[Row]:
        return [model for model in self.models if model["in_use"]]

    @property
    def comparisons(self) -> list[Run]:
        """Those in which it is the later survey; the ones without a label first."""
        found = [run for run in self.runs if run.product == "change"]
        return sorted(found, key=lambda run: (run.parameters["label"], run.label))

    def run(self, product: str) -> Run | None:
        """The one with the default label."""
        return next((run for run in self.runs if (run.product, run.label) == (product, "")), None)

    def unit(self, name: str, is_total: bool = False) -> tuple[str, float]:
        """Of a target or column as the reader wants it, and the factor on a stored value."""
        measure = self.units.total_of(name) if is_total else self.units.of(name)
        return typeset(measure.unit), measure.factor

    def quantity(self, target: str) -> tuple[str, str]:
        """Its title and its unit."""
        return title_of(target), self.unit(target)[0]

    def number(self, row: Row, column: str, decimals: int, signed: bool = False) -> str:
        value = row[column]
        return number(value and value * self.unit(column)[1], decimals, signed)

    def length(self, metres: float) -> str:
        unit, factor = self.unit("length_m")
        return f"{metres * factor:.3g} {unit}"

    def distance(self, metres: float) -> str:
        unit, factor = self.unit("length_m")
        (longer, size), length = LONGER[unit], metres * factor
        return f"{length / size:,.1f} {longer}" if length >= 2 * size else f"{length:,.0f} {unit}"

    def round_length(self, most_m: float) -> tuple[float, str]:
        """The longest of 1, 2, 5, 10, ... units within that: in metres, and in words."""
        unit, factor = self.unit("length_m")
        if most_m * factor >= LONGER[unit][1]:
            unit, factor = LONGER[unit][0], factor / LONGER[unit][1]
        power = 10.0 ** math.floor(math.log10(most_m * factor))
        count = power * max(each for each in (1, 2, 5) if each * power <= most_m * factor * 1.001)
        return count / factor, f"{count:g} {unit}"

    def rows(self, query: str, *parameters: Any) -> list[Row]:
        """$1 is the survey's name."""
        return self.db.rows(query, self.survey.name, *parameters)


def has_stands(run: Run) -> bool:
    """Without any, a result has the whole survey as its one stand."""
    return bool(run.summary.get("has_stands") or run.summary.get("stands"))


def stand_name(run: Run, stand_id: str) -> str:
    return stand_id if has_stands(run) else "Whole survey"
