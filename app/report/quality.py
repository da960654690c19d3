"""What a reader should know of the data before using the figures."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

from silvadb.analytics.volumes.method import TOLERATED_SPARSE_SHARE
from silvadb.etl.field.remarks import counted
from silvadb.report.subject import Subject
from silvadb.report.tables import Section
from silvadb.report.words import in_order, listed, number, sentence, title_of, without_folders
from silvadb.sql.estimates.notes import MUCH_EXTRAPOLATED

SPARSE_POINTS_M2 = 4
WEAK_R2 = 0.3
NOTABLE_SHARE = 0.05

Note = tuple[bool, str]
"""Whether it is a warning, and its text."""


def cautions(subject: Subject) -> list[str]:
    """Those that belong with the headline figures."""
    found = []
    if stale := sorted({run.product.replace("_", " ") for run in subject.runs if run.stale}):
        found.append(
            f"Some results are out of date ({', '.join(stale)}): the points or the field data "
            "changed after they were computed."
        )
    query = """SELECT count(*) AS files FROM silva_bi.loads
               WHERE survey = $1::text AND status IN ('failed', 'waiting')"""
    if files := subject.rows(query)[0]["files"]:
        found.append(f"{counted(files, 'file')} of the delivery could not be loaded.")
    query = "SELECT count(*) AS warnings FROM silva_bi.audit WHERE survey = $1::text AND is_warning"
    if warnings := subject.rows(query)[0]["warnings"]:
        found.append(f"The audit of the points has {counted(warnings, 'warning')}: see Load audit.")
    if raw := [title_of(t).lower() for t, run in subject.maps.items() if not run.summary["model"]]:
        found.append(
            f"No field plots calibrate the {listed(raw)}. These figures miss trees that are "
            "hidden from above, and have no interval."
        )
    if others := sorted({m["survey"] for m in subject.models_in_use} - {subject.survey.name}):
        found.append(
            f"The estimates rest on the field plots of survey {listed(others)}. Their intervals "
            "leave out the error of carrying a model to another flight."
        )
    query = """SELECT max(unrepresented_share) FROM silva.map_totals JOIN silva._maps USING (run_id)
               WHERE survey = $1::text AND group_by = 'all' AND right(target, 3) = '_ha'
               AND notes @> '[{"code": "unrepresented"}]'"""
    if share := subject.rows(query)[0]["max"]:
        found.append(
            f"{share:.0%} of the area is forest that no plot represents. The errors are widened "
            "for it, but the intervals may still miss: measure plots there."
        )
    return found


def sparse_crowns(subject: Subject) -> str | None:
    """The warning that belongs with any green volume, if one does."""
    query = """SELECT sum(sparse_trees)::float8 / nullif(sum(trees), 0) AS share
               FROM silva_bi.green_volume WHERE survey = $1::text"""
    if (share := subject.rows(query)[0]["share"] or 0) <= TOLERATED_SPARSE_SHARE:
        return None
    return (
        f"Crown volume is less than a denser scan would give: {share:.0%} of the crowns have too "
        "few points."
    )


def quality_section(subject: Subject, warnings: list[str]) -> Section:
    """It starts with the `warnings` that head the report."""
    notes = [(True, text) for text in warnings]
    for source in (_of_survey, _of_models, _of_field_sheets, _of_field_trees, _of_detected_trees):
        notes += source(subject)
    return {"notes": list(dict.fromkeys(notes))} if notes else None


def _of_survey(subject: Subject) -> Iterator[Note]:
    facts = subject.facts
    if (facts["points_m2"] or 0) < SPARSE_POINTS_M2:
        yield True, "With so few points, single trees and their crowns are found poorly."
    if facts["z_is_height"]:
        yield False, "The files held heights above ground, so the terrain is the provider's."
    if not facts["srid"]:
        yield False, "The coordinates are local: the maps cannot be placed on the Earth."
    if facts["acquired_on"] is None and not subject.db.value(
        "SELECT silva._flight_date($1::int)", subject.survey.survey_id
    ):
        yield False, "The date of the flight was not given."


def _of_models(subject: Subject) -> Iterator[Note]:
    about = defaultdict(list)
    for model in subject.models_in_use:
        title = title_of(model["target"])
        if model["r2_cv"] is not None and model["r2_cv"] < WEAK_R2:
            yield (
                True,
                f"{title}: the model is weak, with a cross-validated R² of {number(model['r2_cv'], 2)}.",
            )
        for note in model["notes"]:
            about[note].append(title)
        for row in subject.db.rows(
            """SELECT note, count(*) FROM silva.model_rows
               WHERE run_id = $1::bigint AND note IS NOT NULL GROUP BY note ORDER BY note""",
            model["run_id"],
        ):
            left_out = counted(row["count"], model["level"])
            about[f"{left_out} took no part in the fit: {row['note']}"].append(title)
    for note, titles in about.items():
        yield False, sentence(f"{listed(titles)}: {note}")
    rows = subject.rows(
        """SELECT target, sum(extrapolated_share * area_ha) / sum(area_ha) AS share
           FROM silva.stand_estimates WHERE survey = $1::text AND area_ha > 0
           AND extrapolated_share IS NOT NULL GROUP BY target"""
    )
    if shares := {row["target"]: row["share"] for row in rows if row["share"] >= NOTABLE_SHARE}:
        each = [f"{shares[target]:.0%} for {title_of(target)}" for target in in_order(shares)]
        yield (
            max(shares.values()) > MUCH_EXTRAPOLATED,
            "The models extrapolate, with a predictor beyond the range of the plots, on part of the "
            f"area: {listed(each)}.",
        )


def _of_field_sheets(subject: Subject) -> Iterator[Note]:
    campaigns = {model["campaign"] for model in subject.models_in_use}
    for row in subject.db.rows(
        """SELECT message FROM silva.import_warnings JOIN silva.campaigns USING (campaign_id)
           WHERE name = ANY ($1::text[]) ORDER BY name, sheet, warning_no""",
        sorted(campaigns - {None}),
    ):
        yield True, without_folders(row["message"])


def _of_field_trees(subject: Subject) -> Iterator[Note]:
    campaigns = {model["campaign"] for model in subject.models_in_use}
    for row in subject.db.rows(
        """SELECT count(*) AS trees, count(*) FILTER (WHERE outside_range) AS outside
           FROM silva.campaigns, silva.campaign_trees(name, $1::text)
           WHERE name = ANY ($2::text[]) AND alive GROUP BY name ORDER BY name""",
        subject.survey.name,
        sorted(campaigns - {None}),
    ):
        if row["outside"]:
            yield (
                row["outside"] > NOTABLE_SHARE * row["trees"],
                f"{row['outside']:,} of {counted(row['trees'], 'field tree')} lie outside the sizes "
                "that the biomass equation was made for.",
            )


def _of_detected_trees(subject: Subject) -> Iterator[Note]:
    if warning := sparse_crowns(subject):
        yield True, warning
    run, trees = subject.maps.get("agb_mg_ha"), subject.run("tree_estimates")
    if run and trees and not run.summary["model"] and trees.summary.get("agb_kg_lacks_species"):
        yield (
            True,
            "The trees' species is not known. Biomass is the mean of an equation for broadleaves "
            "and one for conifers, which can differ twofold or more.",
        )
