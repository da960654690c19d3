"""Sweeps of a method's settings, and decimation studies."""

from __future__ import annotations

from collections import defaultdict

from silvadb.report.charts import curves
from silvadb.report.subject import Subject
from silvadb.report.tables import Cell, Section, Table
from silvadb.report.words import MISSING, significant
from silvadb.schema.database import Row
from silvadb.sql.runs.runs import Run

MOST_SETTINGS, MOST_CURVES = 12, 6
SCORES = {
    "f": "F-score",
    "recall": "Recall",
    "precision": "Precision",
    "rmse_ha": "RMSE, stems/ha",
    "calibrated_rmse_ha": "Calibrated RMSE, stems/ha",
    "commission": "Commission",
    "omission": "Omission",
    "rmse": "RMSE",
    "r2": "R²",
    "bias": "Bias",
}
HIGHER_IS_BETTER = ("f", "r2")
LEVELS = {"whole_pulses": "Pulses per m²", "height_layers": "Points kept, %"}


def studies_section(subject: Subject) -> Section:
    kinds = {"sweep": _sweep, "thinning": _decimation}
    found = [
        (run, kinds[run.product](subject, run)) for run in subject.runs if run.product in kinds
    ]
    studies = [(run, study) for run, study in found if study]
    return {"studies": studies} if studies else None


def _sweep(subject: Subject, run: Run) -> Section:
    criterion = run.summary["criterion"]
    is_gain = criterion in HIGHER_IS_BETTER
    rows = subject.db.rows(
        f"""SELECT * FROM silva.sweeps WHERE run_id = $1::bigint AND subset = 'all'
            ORDER BY is_best DESC, score {"DESC" if is_gain else ""} NULLS LAST, setting""",
        run.run_id,
    )
    shown = rows[:MOST_SETTINGS]
    others = [key for key in SCORES if key != criterion and any(r[key] is not None for r in shown)]
    longest = max((row["score"] or 0 for row in shown), default=0) or 1
    name = SCORES.get(criterion, criterion)
    lines = [
        [
            Cell(f"{row['varied']} (best)", is_bold=True) if row["is_best"] else row["varied"],
            significant(row["score"]),
            Cell(bar=(row["score"] or 0) / longest),
            *(significant(row[key]) for key in others),
        ]
        for row in shown
    ]
    heads = [("Setting", ""), (name, ""), ("", ""), *((SCORES[key], "") for key in others)]
    return {"table": Table(heads, lines, (0, 2)), "settings": len(rows), "is_gain": is_gain}


def _decimation(subject: Subject, run: Run) -> Section:
    rows = subject.db.rows(
        """SELECT * FROM silva.thinning WHERE run_id = $1::bigint AND mean IS NOT NULL
           ORDER BY setting, level""",
        run.run_id,
    )
    if not rows:
        return None
    settings: dict[int, list[Row]] = defaultdict(list)
    for row in rows:
        settings[row["setting"]].append(row)
    shown = list(settings.values())[:MOST_CURVES]
    level = LEVELS.get(rows[0]["thinning"], "Level")
    score = SCORES.get(run.summary["criterion"]) or str(run.summary["criterion"])
    lines = [
        [
            f"{at}. {levels[0]['varied']}",
            next((f"{row['level']:.3g}" for row in levels if row["is_enough"]), MISSING),
            significant(levels[-1]["mean"]),
        ]
        for at, levels in enumerate(shown, 1)
    ]
    return {
        "chart": curves(shown, level, score),
        "table": Table(
            [("Setting", ""), ("Enough at", level.lower()), (score, "all points")], lines
        ),
        "settings": len(settings),
        "repeats": max(row["repeats"] for row in rows),
    }
