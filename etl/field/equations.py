"""Tells the user where the volumes are from, and what is doubtful about the equations."""

from collections import Counter

from silvadb.etl.field.remarks import Remarks, counted, some
from silvadb.schema.campaigns import Campaign
from silvadb.schema.database import Database, Row

_VOLUMES = """
    SELECT silva._volume_equation(c) AS equation, silva._has_taper($1::int) AS has_taper,
           top_diameter_cm, trees.*
    FROM silva.campaigns c, (
        SELECT count(*) FILTER (WHERE volume_source = 'given') AS given,
               count(*) FILTER (WHERE volume_source = 'equation') AS computed,
               count(*) FILTER (WHERE volume_source = 'form factor') AS rough,
               count(*) FILTER (WHERE volume_outside) AS outside,
               count(*) FILTER (WHERE volume_source IS NULL) AS lacking
        FROM silva.field_trees JOIN silva._tree_values($1) USING (tree_no)
        WHERE campaign_id = $1 AND alive) trees
    WHERE campaign_id = $1"""
_DERIVED = """SELECT count(*) FROM silva.plots JOIN unnest($2::text[]) plot_id USING (plot_id)
              WHERE campaign_id = $1::int AND stems_ha IS NULL"""
_REGIONS = """SELECT DISTINCT note FROM silva._equation_doubts($1::int)
              WHERE code = 'equation_region' ORDER BY 1"""


def comment_on_equations(
    db: Database, campaign: Campaign, totals: list[Row], remarks: Remarks
) -> None:
    trees = db.rows(_VOLUMES, campaign.campaign_id)[0]
    volumes = [t for t in totals if t["target"] == "volume_m3_ha"]
    if not volumes or any(total["given"] is None for total in volumes):
        _comment_on_trees(trees, remarks)
    _comment_on_plots(totals, remarks)
    stems = [t["plot_id"] for t in totals if t["target"] == "stems_ha" and t["given"]]
    if derived := db.value(_DERIVED, campaign.campaign_id, stems):
        remarks.notes.append(
            f"Stems follow from basal area and QMD in {counted(derived, 'plot')}. If that diameter is "
            "weighted by basal area, as in Nordic relascope plots, set it aside with --column qmd_cm="
        )
    for row in db.rows(_REGIONS, campaign.campaign_id):
        remarks.warnings.append(
            f"{row['note']}. No stated error covers that: choose an equation for this region, or "
            "add your own to silva.allometries."
        )


def _comment_on_trees(trees: Row, remarks: Remarks) -> None:
    name = trees["equation"]
    ways = {"given": "as given", "computed": f"by {name}", "rough": "by a form factor"}
    if told := [f"{way} for {counted(trees[n], 'tree')}" for n, way in ways.items() if trees[n]]:
        advice = " A form factor is rough: --volume-equation names a better one."
        is_rough = trees["rough"] and not trees["computed"]
        remarks.notes.append(f"Stem volume is {', and '.join(told)}.{advice * is_rough}")
    elif trees["lacking"] and name == "form_factor":
        remarks.notes.append("The trees give no volume: that needs DBH and some heights.")
    if (
        name not in (None, "form_factor")
        and not trees["computed"]
        and (trees["rough"] or trees["lacking"])
    ):
        remarks.warnings.append(
            f"{name} gives no tree a volume. It needs a DBH, a height and a species that it knows."
        )
    if trees["outside"]:
        remarks.warnings.append(
            f"The volume by {name} is beyond its valid range for "
            f"{counted(trees['outside'], 'living tree')}."
        )
    if trees["top_diameter_cm"] and not trees["has_taper"]:
        remarks.warnings.append(
            "--top-diameter-cm needs a taper, so no merchantable volume is computed. "
            "--volume-equation nsvb and laasasenaho1982 have one."
        )


def _comment_on_plots(totals: list[Row], remarks: Remarks) -> None:
    stocked = {t["plot_id"] for t in totals if t["given"] or t["from_trees"]}
    for target, name in (("volume_m3_ha", "Volume"), ("dead_wood_mg_ha", "Dead wood")):
        sources = {
            t["plot_id"]: "given" if t["given"] is not None else t["from_trees"] is not None
            for t in totals
            if t["target"] == target and t["plot_id"] in stocked
        }
        count = Counter(sources.values())
        if count[True] and count[False]:
            remarks.warnings.append(
                f"{name} is NULL in {counted(count[False], 'plot')} with a tree that has none, or "
                f"with no trees listed: {some(plot for plot, s in sources.items() if not s)}."
            )
        if count[True] and count["given"]:
            remarks.warnings.append(
                f"{name} is given for {counted(count['given'], 'plot')}, and from the trees for "
                f"{count[True]:,}. Check that both are defined alike."
            )
