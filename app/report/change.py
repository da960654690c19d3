"""What has changed since an earlier survey."""

from __future__ import annotations

from typing import Any

from silvadb.report.change_map import change_map
from silvadb.report.estimates import (
    BIOMASS,
    CARBON,
    DENSITY,
    MOST_STANDS,
    TOTAL_BIOMASS,
    VOLUME,
    Estimates,
)
from silvadb.report.subject import Subject, stand_name
from silvadb.report.tables import Card, Section, Table
from silvadb.report.words import natural, number, significant, title_of
from silvadb.schema.campaigns import TARGETS
from silvadb.schema.database import Row
from silvadb.sql.runs.runs import Run

MOST_COMPARISONS = 4
# The first row is of all stands together.
CANOPY = """
    SELECT stand_id, count(*) AS stands, sum(area_ha) AS area_ha, sum(harvested_ha) AS harvested_ha,
           sum(gap_ha) * 1e4 AS gap_m2,
           sum(canopy_height_change_m * area_ha)
               / sum(area_ha) FILTER (WHERE canopy_height_change_m IS NOT NULL) AS height_m,
           sum(tree_growth_m * (trees_grown + trees_standing))
               / nullif(sum(trees_grown + trees_standing), 0)::float8 AS growth_m,
           sum(trees_grown)::bigint AS grown, sum(trees_standing)::bigint AS standing,
           sum(trees_gone)::bigint AS gone, sum(trees_new)::bigint AS new,
           sum(trees_unmatched)::bigint AS unmatched
    FROM silva.change_stands WHERE run_id = $1::bigint AND area_ha > 0 GROUP BY ROLLUP (stand_id)
    ORDER BY stand_id IS NULL DESC, sum(area_ha) DESC, stand_id LIMIT $2::int + 1"""
# Title, what it counts, decimals, and whether it has a sign.
CANOPY_COLUMNS = {
    "height_m": ("Canopy height", "", 1, True),
    "harvested_ha": ("Harvested", "", 2, False),
    "gap_m2": ("Gaps", "", 0, False),
    "grown": ("Grown", "trees", 0, False),
    "standing": ("Standing", "trees", 0, False),
    "gone": ("Gone", "trees", 0, False),
    "new": ("New", "trees", 0, False),
    "unmatched": ("Unmatched", "tops", 0, False),
    "growth_m": ("Mean growth", "", 1, True),
}


def change_section(subject: Subject) -> Section:
    runs = subject.comparisons[:MOST_COMPARISONS]
    return {"comparisons": [_comparison(subject, run) for run in runs]} if runs else None


def _comparison(subject: Subject, run: Run) -> dict[str, Any]:
    whole, *stands = subject.db.rows(CANOPY, run.run_id, MOST_STANDS)
    estimates = Estimates.of_change(subject, run)
    compared = estimates.targets if estimates else set()
    query = "SELECT * FROM silva._comparisons WHERE run_id = $1::bigint"
    return {
        "facts": subject.db.row(query, run.run_id),
        "map": change_map(subject, run),
        "cards": [
            *(estimates.cards() if estimates else []),
            *(_cards(subject, whole) if stands else []),
        ],
        "estimates": estimates,
        "stock": estimates and estimates.table([VOLUME, *DENSITY, BIOMASS, TOTAL_BIOMASS, CARBON]),
        "not_compared": [title_of(target).lower() for target in TARGETS if target not in compared],
        "canopy": _canopy(subject, run, whole, stands),
        "is_cut": whole["stands"] > len(stands),
    }


def _cards(subject: Subject, whole: Row) -> list[Card]:
    unit, factor = subject.unit("area_ha")
    compared = f"mean of {significant(whole['area_ha'] * factor)} {unit} compared"
    height = subject.number(whole, "height_m", 1, signed=True)
    gaps = f"and {subject.number(whole, 'gap_m2', 0)} {subject.unit('gap_m2')[0]} of gaps"
    trees = f"{whole['grown']:,} grown, {whole['new']:,} new"
    return [
        Card("Canopy height", height, subject.unit("height_m")[0], compared),
        Card("Harvested", subject.number(whole, "harvested_ha", 2), unit, gaps),
        Card("Trees gone", number(whole["gone"]), "", trees),
    ]


def _canopy(subject: Subject, run: Run, whole: Row, stands: list[Row]) -> Table:
    def cells(row: Row) -> list[str]:
        return [subject.number(row, key, *column[2:]) for key, column in CANOPY_COLUMNS.items()]

    heads = [("Stand", "")]
    heads += [
        (title, unit or subject.unit(key)[0]) for key, (title, unit, _, _) in CANOPY_COLUMNS.items()
    ]
    rows = [
        [stand_name(run, row["stand_id"]), *cells(row)]
        for row in sorted(stands, key=lambda row: natural(row["stand_id"]))
    ]
    total = ["All stands", *cells(whole)] if len(rows) > 1 else None
    return Table(heads, rows, total=total)
