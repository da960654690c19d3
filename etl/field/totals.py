"""Tells the user which plot totals are missing or doubtful, and why."""

import math
import re
from collections import defaultdict
from statistics import fmean, median

from silvadb.etl.field.equations import comment_on_equations
from silvadb.etl.field.reading import FieldData
from silvadb.etl.field.remarks import Remarks, counted, quoted, some
from silvadb.etl.field.review import tree_place
from silvadb.schema.campaigns import TARGETS, Campaign
from silvadb.schema.database import Database, Row
from silvadb.schema.errors import DataError

# A given total is rounded; beyond this share it does not come from these trees.
TOTALS_AGREE = 0.005
DENSEST_BASAL_AREA_M2_HA = 300  # only giant redwoods pass it
IMPOSSIBLE_BASAL_AREA_M2_HA = 1000
SPARSEST_BASAL_AREA_M2_HA = 0.1  # one sapling of 7 cm on 400 m2
# Nearly every forest has a few trees just beyond an equation's range: this share of them, with up to
# this many times the biomass of the largest within it.
RARELY_OUTSIDE, SLIGHTLY_BEYOND = 0.01, 2
_UNIT_HINT = "Check the unit of DBH (--dbh-unit), the plots' size and any expansion factors."


def comment_on_totals(db: Database, campaign: Campaign, data: FieldData, remarks: Remarks) -> None:
    if not data.bears_on_totals:
        return
    totals = db.rows("SELECT * FROM silva._plot_totals($1::int) ORDER BY 1", campaign.campaign_id)
    trees = db.rows(
        """SELECT count(*) AS living, count(dbh_cm) AS calipered, count(b.agb_kg) AS with_biomass,
                  count(*) FILTER (WHERE agb_source = 'given') AS given,
                  count(*) FILTER (WHERE outside_range) AS outside,
                  min(tree_no) FILTER (WHERE outside_range) AS first_outside,
                  max(b.agb_kg) FILTER (WHERE outside_range)
                      / nullif(max(b.agb_kg) FILTER (WHERE NOT outside_range), 0) AS beyond,
                  min(tree_no) FILTER (WHERE b.agb_kg IS NULL) AS first_no_biomass
           FROM silva.field_trees JOIN silva._tree_values($1::int) b USING (tree_no)
           WHERE campaign_id = $1 AND alive""",
        campaign.campaign_id,
    )[0]
    if totals:
        _comment_on_membership(db, campaign, data, remarks)
    _check_basal_area(totals, remarks)
    _tell_means(db, campaign, totals, remarks)
    _compare_totals(totals, remarks)
    _name_missing_totals(totals, trees, remarks)
    _comment_on_biomass(db, campaign, data, totals, trees, remarks)
    comment_on_equations(db, campaign, totals, remarks)


def _check_basal_area(totals: list[Row], remarks: Remarks) -> None:
    areas = {
        total["plot_id"]: total["from_trees"]
        for total in totals
        if total["target"] == "basal_area_m2_ha" and total["from_trees"]
    }
    if areas and (usual := median(areas.values())) > IMPOSSIBLE_BASAL_AREA_M2_HA:
        raise DataError(
            f"The trees give the usual plot an impossible basal area, {usual:,.0f} m2/ha.",
            _UNIT_HINT,
        )
    if areas and usual < SPARSEST_BASAL_AREA_M2_HA:
        remarks.warnings.append(
            f"The trees give the usual plot an implausibly small basal area, {usual:.2g} m2/ha. "
            f"{_UNIT_HINT}"
        )
    if dense := [
        f"{plot} ({area:,.0f})" for plot, area in areas.items() if area > DENSEST_BASAL_AREA_M2_HA
    ]:
        remarks.warnings.append(
            f"The trees' basal area is over {DENSEST_BASAL_AREA_M2_HA} m2/ha in plot "
            f"{some(dense, 3)}. {_UNIT_HINT}"
        )


def _tell_means(db: Database, campaign: Campaign, totals: list[Row], remarks: Remarks) -> None:
    values = defaultdict(list)
    for total in totals:
        if (value := total["from_trees"] if total["given"] is None else total["given"]) is not None:
            values[total["target"]].append(value)
    told = [target for target in (*TARGETS, "volume_m3_ha") if values[target]]
    if means := [f"{target} {fmean(values[target]):,.1f}" for target in told]:
        remarks.notes.append(f"The plots' means: {', '.join(means)}.")
    query = "SELECT sum(tally) FROM silva.field_trees WHERE campaign_id = $1::int AND NOT alive"
    if dead := db.value(query, campaign.campaign_id):
        remarks.notes.append(
            f"Dead, and so only in dead wood: {counted(dead, 'tree')}. See silva.plot_dead_trees."
        )


def _compare_totals(totals: list[Row], remarks: Remarks) -> None:
    differing = defaultdict(list)
    for total in totals:
        given, summed = total["given"], total["from_trees"]
        if (
            total["target"] in TARGETS
            and None not in (given, summed)
            and abs(given - summed) > _rounding(given)
        ):
            differing[total["target"]].append(
                f"{total['plot_id']} ({given:.5g} given, {summed:.5g} from its trees)"
            )
    for target, plots in differing.items():
        remarks.warnings.append(
            f"The plot sheet's {target} differs from the trees' in {counted(len(plots), 'plot')}: "
            f"{some(plots, 3)}. The given value wins; totals that are not given stay the trees'."
        )


def _rounding(given: float) -> float:
    return max(TOTALS_AGREE * given, 0.5 if given.is_integer() and given else 0.05)


def _name_missing_totals(totals: list[Row], trees: Row, remarks: Remarks) -> None:
    if not trees["living"]:
        return
    by_plot: dict[str, dict[str, Row]] = defaultdict(dict)
    for total in totals:
        by_plot[total["plot_id"]][total["target"]] = total
    unknown, zero = [], []
    lacking = defaultdict(list)
    for plot, values in by_plot.items():
        stems = values["stems_ha"]["from_trees"]
        empty = [name for name, t in values.items() if t["given"] is t["from_trees"] is None]
        if len(empty) == len(values):
            unknown.append(plot)
            continue
        if stems == 0 and values["stems_ha"]["given"] is None:
            zero.append(plot)
        for target in empty:
            lacking[target].append(plot)
    if unknown:
        remarks.warnings.append(
            f"No trees are tallied in {counted(len(unknown), 'plot')}, taken as not measured: "
            f"{some(unknown)}. If they were measured and are empty, give --empty-plots zero, or "
            "yes in a column named measured."
        )
    if zero:
        remarks.notes.append(f"Measured, and without a living tree, so zero: plot {some(zero)}.")
    if plots := sorted({*lacking["stems_ha"]} - {*lacking["basal_area_m2_ha"]}):
        remarks.warnings.append(
            f"Stems are NULL in {counted(len(plots), 'plot')} with a counted tree that has no DBH, or "
            f"with no trees listed: {some(plots)}."
        )
    if plots := lacking["basal_area_m2_ha"]:
        remarks.warnings.append(
            f"Basal area is NULL in {counted(len(plots), 'plot')} with a living tree that has no DBH, "
            "or with no trees listed: "
            f"{some(plots)}."
            + ("" if trees["calipered"] else " Name the column with --column dbh_cm=HEADER.")
        )
    if trees["with_biomass"] and (plots := lacking["agb_mg_ha"]):
        remarks.warnings.append(
            f"Biomass is NULL in {counted(len(plots), 'plot')} with a living tree that has none, "
            "or with no trees listed: "
            f"{some(plots)}."
        )


def _comment_on_biomass(
    db: Database,
    campaign: Campaign,
    data: FieldData,
    totals: list[Row],
    trees: Row,
    remarks: Remarks,
) -> None:
    def first(number: str) -> str:
        return tree_place(data, {"tree_no": trees[number], "tree_id": None})

    given = any(total["target"] == "agb_mg_ha" and total["given"] is not None for total in totals)
    no_biomass = trees["living"] - trees["with_biomass"]
    if no_biomass and campaign.allometry:
        formulas = db.value(
            """SELECT string_agg(DISTINCT formula, ' ') FROM silva.allometries
               JOIN silva.allometry_forms USING (form)
               WHERE name IN ($1::text, split_part($1, ':', 1)) AND quantity = 'agb_kg'""",
            campaign.allometry,
        )
        inputs = {"D": "a DBH", "H": "a height", "CD": "a crown diameter"}
        inputs["rho"] = "a wood density (a column, or --wood-density-g-cm3)"
        needs = [name for sign, name in inputs.items() if re.search(rf"\b{sign}\b", formulas)]
        if not db.rows("SELECT 1 FROM silva.equation($1::text)", campaign.allometry):
            needs.append("a species")
        remarks.warnings.append(
            f"{campaign.allometry} gives no biomass for {counted(no_biomass, 'living tree')}, the "
            f"first at {first('first_no_biomass')}. It needs {' and '.join(needs)}."
        )
    elif no_biomass and not given:
        names = db.value(
            """SELECT string_agg(DISTINCT split_part(name, ':', 1), ', ') FROM silva.allometries
               WHERE quantity = 'agb_kg'"""
        )
        remarks.notes.append(
            f"Biomass is NULL, since no allometry is chosen. Give --allometry with one of {names}; "
            "or a column agb_kg for trees, or agb_mg_ha for plots."
        )
    elif totals and not trees["living"] and not given:
        remarks.notes.append(
            "Biomass is NULL. It needs a column agb_mg_ha, or a tree sheet and --allometry."
        )
    if campaign.allometry and trees["given"]:
        remarks.notes.append(
            f"The sheet's own biomass wins over {campaign.allometry} for "
            f"{counted(trees['given'], 'living tree')}."
        )
    if trees["outside"]:
        is_rare = trees["outside"] <= RARELY_OUTSIDE * trees["living"]
        is_slight = is_rare and (trees["beyond"] or math.inf) <= SLIGHTLY_BEYOND
        (remarks.notes if is_slight else remarks.warnings).append(
            f"{campaign.allometry} is used beyond its valid range for "
            f"{counted(trees['outside'], 'living tree')} of {trees['living']:,}, the first at "
            f"{first('first_outside')}. See outside_range in silva.campaign_trees."
        )


def _comment_on_membership(
    db: Database, campaign: Campaign, data: FieldData, remarks: Remarks
) -> None:
    for tree in db.rows(
        """SELECT DISTINCT ON (plot_id) tree_no, plot_id, tree_id FROM silva.field_trees
           JOIN silva.plots USING (campaign_id, plot_id)
           WHERE campaign_id = $1::int AND NOT measured ORDER BY plot_id, tree_no""",
        campaign.campaign_id,
    ):
        remarks.warnings.append(
            f"{tree_place(data, tree, 'plot_id')}: plot {quoted(tree['plot_id'])} is marked as not "
            "measured, so its trees give no totals."
        )
    mapped = db.rows(
        """SELECT count(*) AS trees, count(*) FILTER (
                      WHERE tree_no IN (SELECT tree_no FROM silva._plot_trees($1::int))) AS inside
           FROM silva.field_trees WHERE campaign_id = $1 AND plot_id IS NULL""",
        campaign.campaign_id,
    )[0]
    if mapped["trees"]:
        remarks.notes.append(
            f"The trees name no plot, so each counts in the plots that it stands in: "
            f"{mapped['inside']:,} of {mapped['trees']:,} do. A plot's totals are right only if "
            "all its trees are mapped."
        )
