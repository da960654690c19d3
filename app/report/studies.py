"""Sweeps of a method's settings, and thinning studies."""

from __future__ import annotations

from collections import defaultdict

from markupsafe import Markup

from silvadb.etl.field.remarks import counted
from silvadb.report.charts import Chart, bar
from silvadb.report.markup import NONE, remark, section, table, tag
from silvadb.report.scales import ticks
from silvadb.report.subject import Subject
from silvadb.report.words import MISSING, number, significant
from silvadb.schema.database import Row
from silvadb.sql.runs.runs import Run

MOST_SETTINGS = 12
LINE_COLOURS = ("#26734f", "#d9822b", "#2f63a3", "#a23b72", "#6b6b2a", "#444444")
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


def studies_section(subject: Subject) -> Markup:
    kinds = {"sweep": _sweep, "thinning": _thinning}
    parts = [kinds[run.product](subject, run) for run in subject.runs if run.product in kinds]
    return section("studies", "Studies", parts) if parts else NONE


def _titled(title: str, run: Run) -> Markup:
    return tag("h3", f"{title}: {run.label}" if run.label else title)


def _sweep(subject: Subject, run: Run) -> Markup:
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
            [tag("b", row["varied"]), " (best)"] if row["is_best"] else row["varied"],
            significant(row["score"]),
            bar((row["score"] or 0) / longest),
            *(significant(row[key]) for key in others),
        ]
        for row in shown
    ]
    heads = [("Setting", ""), (name, ""), ("", ""), *((SCORES[key], "") for key in others)]
    listed = f"The best {len(shown)} of " if len(shown) < len(rows) else ""
    words = (
        f"{listed}{counted(len(rows), 'setting')}, scored against the field data: "
        f"{'higher' if is_gain else 'lower'} is better. The best was chosen on these same plots, so "
        "expect a little worse elsewhere."
    )
    return tag(
        "article", _titled("Sweep of settings", run), table(heads, lines, (0, 2)), remark(words)
    )


def _thinning(subject: Subject, run: Run) -> Markup:
    rows = subject.db.rows(
        """SELECT * FROM silva.thinning WHERE run_id = $1::bigint AND mean IS NOT NULL
           ORDER BY setting, level""",
        run.run_id,
    )
    if not rows:
        return NONE
    settings: dict[int, list[Row]] = defaultdict(list)
    for row in rows:
        settings[row["setting"]].append(row)
    shown = list(zip(LINE_COLOURS, settings.values(), strict=False))
    scores = [row[key] for _, levels in shown for row in levels for key in ("lowest", "highest")]
    chart = Chart(
        490, 300, ticks(0, max(row["level"] for row in rows)), ticks(min(scores), max(scores))
    )
    level = LEVELS.get(rows[0]["thinning"], "Level")
    score = SCORES.get(run.summary["criterion"]) or str(run.summary["criterion"])
    drawing = chart.svg(level, score, [_curve(chart, colour, levels) for colour, levels in shown])
    lines = [
        [
            [tag("i", class_="swatch", style=f"background:{colour}"), levels[0]["varied"]],
            next((f"{row['level']:.3g}" for row in levels if row["is_enough"]), MISSING),
            significant(levels[-1]["mean"]),
        ]
        for colour, levels in shown
    ]
    heads = [("Setting", ""), ("Enough at", level.lower()), (score, "unthinned")]
    words = (
        f"Lines are the mean of up to {number(max(row['repeats'] for row in rows))} random "
        "thinnings, and bands their range. A level is enough when more points no longer help."
    )
    if len(shown) < len(settings):
        words += f" The first {len(shown)} of {len(settings)} settings are shown."
    beside = tag("div", table(heads, lines), remark(words))
    pair = tag("div", tag("figure", drawing), beside, class_="pairs")
    return tag("article", _titled("Thinning study", run), pair)


def _curve(chart: Chart, colour: str, levels: list[Row]) -> list[Markup]:
    def along(key: str) -> list[tuple[float, float]]:
        return [(row["level"], row[key]) for row in levels]

    band = chart.path(along("lowest") + along("highest")[::-1]) + "z"
    return [
        tag("path", d=band, fill=colour, class_="band"),
        tag("path", d=chart.path(along("mean")), stroke=colour, class_="curve"),
        *(tag("circle", cx=chart.x(x), cy=chart.y(y), r=3, fill=colour) for x, y in along("mean")),
    ]
