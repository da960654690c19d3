"""The tables of stands: their estimates, and what is measured of their canopy."""

from __future__ import annotations

from markupsafe import Markup

from silvadb.report.estimates import MOST_STANDS, Estimates, Stand
from silvadb.report.markup import NONE, joined, remark, section, table, tag
from silvadb.report.quality import sparse_crowns
from silvadb.report.subject import Subject, stand_name
from silvadb.report.words import natural, number

ESTIMATORS = {
    "model_assisted": "model, corrected by plots",
    "model_based": "model",
    "none": "not surveyed",
}
CANOPY = """
    SELECT stand_id, trees, mean_m, max_m, crown_m,
           (SELECT max(cover_pct) FROM silva_bi.canopy_cover
            WHERE survey = $1::text AND stand_id = stands.stand_id) AS cover_pct,
           (SELECT max(green_volume_m3_ha) FROM silva_bi.green_volume
            WHERE survey = $1 AND stand_id = stands.stand_id) AS green_m3_ha
    FROM (SELECT stand_id, count(*) AS trees, avg(height_m) AS mean_m, max(height_m) AS max_m,
                 avg(crown_diameter_m) AS crown_m
          FROM silva.detected_trees WHERE run_id = $2::bigint AND stand_id IS NOT NULL
          GROUP BY stand_id ORDER BY count(*) DESC, stand_id LIMIT $3::int) stands"""
# Title, unit and decimals.
CANOPY_COLUMNS = {
    "trees": ("Trees detected", "", 0),
    "mean_m": ("Mean height", "m", 1),
    "max_m": ("Tallest", "m", 1),
    "crown_m": ("Mean crown width", "m", 1),
    "cover_pct": ("Canopy cover", "%", 0),
    "green_m3_ha": ("Crown volume", "m³/ha", 0),
}


def stands_section(subject: Subject) -> Markup:
    estimates = Estimates.of_stock(subject)
    parts = joined(
        [estimates and estimates.table(["Plots", "Estimated by"], _basis), _canopy(subject)]
    )
    return section("stands", "Stands", parts) if parts else NONE


def _basis(stand: Stand) -> list[str]:
    names: set[str] = {row["estimator"].split()[0] for row in stand.values()}
    estimators = "; ".join(sorted(ESTIMATORS.get(name, name) for name in names))
    return [number(max(row["plots"] for row in stand.values())), estimators]


def _canopy(subject: Subject) -> Markup:
    run = subject.run("trees")
    if not run or not (rows := subject.rows(CANOPY, run.run_id, MOST_STANDS)):
        return NONE
    shown = {
        key: column
        for key, column in CANOPY_COLUMNS.items()
        if any(row[key] is not None for row in rows)
    }
    lines = [
        [stand_name(run, row["stand_id"]), *(number(row[key], shown[key][2]) for key in shown)]
        for row in sorted(rows, key=lambda row: natural(row["stand_id"]))
    ]
    words = "These are measured from above, where small trees under the canopy do not show."
    if "green_m3_ha" in shown:
        words += " Crown volume, or green volume, is the space that the crowns take up: not timber."
        words += f" {warning}" if (warning := sparse_crowns(subject)) else ""
    if len(rows) == MOST_STANDS:
        words += f" Only the {MOST_STANDS:,} stands with most trees are listed."
    heads = [("Stand", ""), *(column[:2] for column in shown.values())]
    return joined([tag("h3", "The canopy"), table(heads, lines), remark(words)])
