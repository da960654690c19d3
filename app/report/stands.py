"""The tables of stands: their estimates, and what is measured of their canopy."""

from __future__ import annotations

from silvadb.report.estimates import (
    BIOMASS,
    CARBON,
    DENSITY,
    MOST_STANDS,
    TOTAL_BIOMASS,
    TOTAL_VOLUME,
    VOLUME,
    Estimates,
    Figure,
    Stand,
)
from silvadb.report.quality import sparse_crowns
from silvadb.report.subject import Subject, stand_name
from silvadb.report.tables import Section, Table
from silvadb.report.words import natural, number

SIZES = Figure("qmd_cm"), Figure("lorey_height_m"), Figure("top_height_m")
TIMBER = [VOLUME, TOTAL_VOLUME, Figure("merchantable_m3_ha"), *DENSITY, *SIZES]
MASS = [BIOMASS, TOTAL_BIOMASS, CARBON, Figure("co2e_mg_ha", True)]
MASS += [Figure("roots_mg_ha"), Figure("dead_wood_mg_ha")]
EXPLAINED = {
    "qmd_cm": "QMD is the quadratic mean diameter.",
    "lorey_height_m": "Lorey's height is the mean height, weighted by basal area.",
    "top_height_m": "Top height is that of the 100 thickest stems a hectare (40 an acre).",
    "agb_mg_ha": "Biomass and carbon are of living trees above ground: roots are in neither.",
    "dead_wood_mg_ha": "Dead wood is the biomass of standing dead trees.",
}
ESTIMATORS = {
    "eblup": "model, drawn toward plots",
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
# Title and decimals.
CANOPY_COLUMNS = {
    "trees": ("Trees detected", 0),
    "mean_m": ("Mean height", 1),
    "max_m": ("Tallest", 1),
    "crown_m": ("Mean crown width", 1),
    "cover_pct": ("Canopy cover", 0),
    "green_m3_ha": ("Crown volume", 0),
}


def stands_section(subject: Subject, estimates: Estimates | None) -> Section:
    canopy = _canopy(subject)
    if not (estimates or canopy):
        return None
    targets = estimates.targets if estimates else set()
    return {
        "estimates": estimates,
        "tables": estimates and _estimated(estimates),
        "terms": [text for target, text in EXPLAINED.items() if target in targets],
        **(canopy or {"canopy": None}),
    }


def _estimated(estimates: Estimates) -> list[tuple[str, Table | None]]:
    targets = estimates.targets
    own = [Figure(name) for name in sorted(targets - {each.target for each in (*TIMBER, *MASS)})]
    groups = [("Timber", TIMBER), ("Biomass and carbon", MASS)]
    groups += [("Your own targets", own[at : at + 6]) for at in range(0, len(own), 6)]
    shown = [each for each in groups if targets & {figure.target for figure in each[1]}]
    tables = [(title, estimates.table(figures)) for title, figures in shown[:-1]]
    for title, figures in shown[-1:]:
        tables.append((title, estimates.table(figures, ["Plots", "Estimated by"], _basis)))
    return tables


def _basis(stand: Stand) -> list[str]:
    names: set[str] = {row["estimator"].split()[0] for row in stand.values()} - {"ratio"}
    estimators = "; ".join(sorted(ESTIMATORS.get(name, name) for name in names))
    return [number(max(row["plots"] for row in stand.values())), estimators]


def _canopy(subject: Subject) -> Section:
    run = subject.run("trees")
    if not run or not (rows := subject.rows(CANOPY, run.run_id, MOST_STANDS)):
        return None
    shown = {
        key: column
        for key, column in CANOPY_COLUMNS.items()
        if any(row[key] is not None for row in rows)
    }
    lines = [
        [
            stand_name(run, row["stand_id"]),
            *(subject.number(row, key, shown[key][1]) for key in shown),
        ]
        for row in sorted(rows, key=lambda row: natural(row["stand_id"]))
    ]
    heads = [("Stand", ""), *((shown[key][0], subject.unit(key)[0]) for key in shown)]
    return {
        "canopy": Table(heads, lines),
        "has_crown_volume": "green_m3_ha" in shown,
        "sparse_crowns": sparse_crowns(subject),
        "is_cut": len(rows) == MOST_STANDS,
    }
