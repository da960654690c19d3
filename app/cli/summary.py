"""The short account of an inventory, on stdout."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

from silvadb.cli.output import Format, print_records, print_rows
from silvadb.etl.export.units import UnitSystem
from silvadb.etl.field.remarks import counted
from silvadb.schema.database import Row
from silvadb.schema.wire import WireDatabase
from silvadb.sql.estimates.note_codes import notes_in

MOST_STANDS = 12
# The tables of stands. The targets that are in none are the user's own.
TABLES = {
    "Stands": ("volume_m3_ha", "stems_ha", "basal_area_m2_ha", "agb_mg_ha"),
    "Their sizes": ("qmd_cm", "lorey_height_m", "top_height_m", "merchantable_m3_ha"),
    "Their carbon": ("carbon_mg_ha", "co2e_mg_ha", "roots_mg_ha", "dead_wood_mg_ha"),
}
KNOWN = [target for targets in TABLES.values() for target in targets]
SURVEY = """
    SELECT points, coalesce(area_ha, 0) AS area_ha, coalesce(points_m2, 0) AS points_m2,
           (SELECT count(*) FROM silva.detected_trees WHERE run_id = (
                SELECT run_id FROM silva._tree_runs WHERE (survey, label) = ($1::text, ''))) AS trees,
           (SELECT sum(cover * coverage * area_m2) / sum(coverage * area_m2) FROM silva.cover
            WHERE (survey, label, kind) = ($1, '', 'stand') AND coverage > 0 AND cover IS NOT NULL
           ) AS cover
    FROM silva_bi.surveys WHERE survey = $1
"""
ACCURACY = """
    SELECT target, method, n, r2_cv, rmse_cv, rrmse_cv_pct, bias_cv, validation
    FROM silva_bi.models WHERE survey = $1::text AND in_use AND level = 'plot' AND NOT stale
    ORDER BY array_position($2::text[], target), target
"""
TOTALS = """
    SELECT * FROM silva._estimates
    WHERE survey = $1::text AND group_by = 'all' AND NOT stale AND mean IS NOT NULL
    ORDER BY array_position($2::text[], target), target
"""
STOCK = """
    SELECT * FROM silva_bi.stock_accuracy
    WHERE survey = $1::text AND NOT stale AND diameter_error_index IS NOT NULL ORDER BY level DESC
"""
STANDS = """
    WITH own AS MATERIALIZED (
        SELECT stand_id, area_ha, target, mean, se, estimator, biome FROM silva._estimates
        WHERE survey = $1::text AND group_by IS NULL AND NOT stale
    ), shown AS (
        SELECT stand_id, count(*) OVER () AS stands, sum((count(mean) = 0)::int) OVER () AS blank,
               row_number() OVER (ORDER BY count(mean) = 0, stand_id) AS place
        FROM own GROUP BY stand_id ORDER BY place LIMIT $2::int)
    SELECT *, silva.root_biomass(mean, biome) AS roots
    FROM own JOIN shown USING (stand_id) ORDER BY place
"""


def print_summary(db: WireDatabase, survey: str, system: str = "metric") -> None:
    units, facts = UnitSystem(db, system), db.rows(SURVEY, survey)[0]
    print(
        f"Survey {survey}: {counted(facts['points'], 'point')} on {_area(units, facts)} "
        f"({facts['points_m2']:.1f} per m2), with {counted(facts['trees'], 'tree')} seen from above."
    )
    if facts["cover"] is not None:
        print(f"Canopy cover over 2 m, uncalibrated: {facts['cover']:.0%} (silva_bi.canopy_cover).")
    if totals := db.rows(TOTALS, survey, KNOWN):
        _print_estate(units, totals)
    if rows := db.rows(STANDS, survey, MOST_STANDS):
        _print_stands(units, rows)
    if models := db.rows(ACCURACY, survey, KNOWN):
        print("\nAccuracy on plots left out of the fit:")
        print_records([_accuracy(units, model) for model in models])
    if levels := db.rows(STOCK, survey):
        _print_stock(units, levels)


def _print_stock(units: UnitSystem, levels: list[Row]) -> None:
    indices = " and ".join(
        f"{level['diameter_error_index']:.2f} on {level['level']}s "
        f"({level['diameter_baseline']:.2f} without LiDAR)"
        for level in levels
    )
    print(f"\nStock by species and diameter class: {units.view('stock')}.")
    print(f"Its diameter error index, cross-validated, is {indices}.")
    for note in filter(None, (levels[0]["note"] or "").split("; ")):
        print(f"Note: {note}.")


def _area(units: UnitSystem, row: Row) -> str:
    area = units.of("area_ha")
    return f"{row['area_ha'] * area.factor:,.2f} {area.unit}"


def _print_estate(units: UnitSystem, totals: list[Row]) -> None:
    print(f"\nThe whole estate, {_area(units, totals[0])} ({units.view('totals')}):")
    lines = [_total(units, row) for row in totals]
    shown = [key for key in lines[0] if any(line[key] is not None for line in lines)]
    print_records([{key: line[key] for key in shown} for line in lines])
    whole = totals[0]
    if whole["worth_plots"] is not None:
        print(
            f"With LiDAR, {counted(whole['plots'], 'plot')} give {units.of(whole['target']).name} "
            f"as precisely as {whole['worth_plots']:,.0f} would alone."
        )
    about = defaultdict(list)
    for row in totals:
        for note in notes_in(row):
            about[note].append(units.of(row["target"]).name)
    for note, names in sorted(about.items(), key=lambda each: each[0].rank):
        print("Note" + f" on {', '.join(names)}" * (len(names) < len(totals)) + f": {note.text}.")


def _total(units: UnitSystem, row: Row) -> Row:
    each, summed = units.of(row["target"]), units.total_of(row["target"])
    mean, se, lower, upper, equation_se, alone, alone_se = (
        _rounded(row[key], each.factor, _decimals(row["target"], [row["mean"] * each.factor]))
        for key in ("mean", "se", "lower", "upper", "equation_se", "plots_mean", "plots_se")
    )
    total, alone = None, None if row["target"] == "lorey_height_m" else alone
    if row["total"] is not None:
        total = f"{row['total'] * summed.factor:,.0f} {summed.unit}".rstrip()
    return {
        "target": each.name,
        "mean": mean,
        "se": se,
        "equation_se": equation_se,
        "95% interval": None if lower is None else f"{lower} to {upper}",
        "total": total,
        "plots alone": None if alone is None else _with_error(str(alone), alone_se),
    }


def _print_stands(units: UnitSystem, rows: list[Row]) -> None:
    stands: dict[str, dict[str, Row]] = defaultdict(dict)
    for row in rows:
        stands[row["stand_id"]][row["target"]] = row
        if row["target"] == "agb_mg_ha":
            roots = row | {"mean": row["roots"], "se": None}
            stands[row["stand_id"]].setdefault("roots_mg_ha", roots)
    own = sorted({row["target"] for row in rows} - {*KNOWN})
    tables = [
        *TABLES.items(),
        *(("Your own targets", own[i : i + 4]) for i in range(0, len(own), 4)),
    ]
    is_first = True
    for title, targets in tables:
        columns = {units.of(t).name: _column(units, t, stands.values()) for t in targets}
        if not (columns := {name: cells for name, cells in columns.items() if any(cells)}):
            continue
        if is_first:
            title = f"Stands, +/- one standard error where known ({units.view('estimates')})"
            area = units.of("area_ha")
            largest = (max(row["area_ha"] for row in stand.values()) for stand in stands.values())
            columns = {area.name: [_rounded(ha, area.factor, 2) for ha in largest], **columns}
            columns["estimator"] = list(map(_estimators, stands.values()))
        print(f"\n{title}:")
        print_rows(
            ["stand_id", *columns], zip(stands, *columns.values(), strict=True), Format.table
        )
        if is_first and (more := rows[0]["stands"] - len(stands)):
            blank = min(rows[0]["blank"], more)
            print(f"... and {more:,} more" + f", {blank:,} of them with no estimate" * bool(blank))
        is_first = False


def _column(units: UnitSystem, target: str, stands: Iterable[dict[str, Row]]) -> list[Any]:
    """Each estimate with its error, both aligned."""
    factor, rows = units.of(target).factor, [stand.get(target, {}) for stand in stands]
    decimals = _decimals(target, [(row.get("mean") or 0) * factor for row in rows])
    means, errors = (
        _aligned([_rounded(row.get(key), factor, decimals) for row in rows])
        for key in ("mean", "se")
    )
    return [_with_error(*pair) for pair in zip(means, errors, strict=True)]


def _estimators(stand: dict[str, Row]) -> str:
    return ", ".join(sorted({row["estimator"].split()[0] for row in stand.values()} - {"ratio"}))


def _accuracy(units: UnitSystem, model: Row) -> Row:
    each = units.of(model["target"])
    decimals = _decimals(model["target"], [(model["rmse_cv"] or 0) * each.factor])
    return {
        "target": each.name,
        "method": model["method"],
        "plots": model["n"],
        "r2_cv": _rounded(model["r2_cv"], 1, 2),
        "rmse_cv": _rounded(model["rmse_cv"], each.factor, decimals),
        "rrmse_cv_pct": _rounded(model["rrmse_cv_pct"], 1, 1),
        "bias_cv": _rounded(model["bias_cv"], each.factor, decimals),
        "validation": model["validation"],
    }


def _decimals(target: str, values: list[float]) -> int:
    """A user's own target may be of any size, and gets four digits."""
    largest = max(map(abs, values))
    if target in KNOWN or not largest:
        return 0 if target == "stems_ha" or largest >= 1000 else 1
    return min(max(3 - math.floor(math.log10(largest)), 0), 9)


def _rounded(value: float | None, factor: float, decimals: int) -> Decimal | None:
    return None if value is None else Decimal(f"{round(value * factor, decimals) + 0:.{decimals}f}")


def _with_error(mean: str, error: Decimal | str | None) -> str:
    return mean if error in (None, "") else f"{mean} +/- {error}"


def _aligned(values: list[Decimal | None]) -> list[str]:
    texts = ["" if value is None else f"{value:f}" for value in values]
    return [text and text.rjust(max(map(len, texts))) for text in texts]
