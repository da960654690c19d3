"""The product `plot_checks`: doubts about a campaign's plots and trees."""

from __future__ import annotations

from collections import Counter

from silvadb.analytics.plots.coregistration import SEARCH_M
from silvadb.schema.campaigns import find_campaign
from silvadb.schema.database import Database, Gravity
from silvadb.schema.errors import DataError
from silvadb.schema.surveys import Survey
from silvadb.sql.models.plots import plot_metrics_for
from silvadb.sql.models.stored import find_plot_model
from silvadb.sql.plot_checks import plot_doubts, tree_doubts
from silvadb.sql.plot_checks.evidence import Doubt, Evidence
from silvadb.sql.plot_checks.swaps import swaps
from silvadb.sql.plot_checks.telling import concerns
from silvadb.sql.runs.engine import ensure
from silvadb.sql.runs.runs import Product, Result, Run, current_run, subject_of

IN_USE = """SELECT ARRAY(SELECT model FROM silva._models
                         WHERE survey_id = $1::int AND campaign = $2::text AND level = 'plot' AND in_use
                           AND body ? 'grid' AND parameters->>'subplot_m' IS NULL ORDER BY model)"""


class PlotChecks(Product):
    """It reads what other results have stored, so it is quick to compute again whole."""

    def finish(self, db: Database, run: Run) -> None:
        campaign = find_campaign(db, run.parameters["campaign"])
        run.depends_on(db, campaign.subject)
        run.depends_on(db, f"flight:{run.survey.survey_id}")
        matches, metrics = (_input(db, run, wanted) for wanted in _inputs_of(db, run))
        evidence = Evidence.read(db, run, matches, metrics, _models(db, run))
        doubts = sorted(_doubts(db, run, evidence), key=lambda doubt: doubt.plot)
        found = concerns(evidence, doubts)
        told = {id(doubt) for concern in found.values() for doubt in concern.doubts}
        plots = [evidence.plots[doubt.plot] for doubt in doubts]
        db.insert(
            "silva.plot_doubts",
            {
                "run_id": ("bigint", run.run_id),
                "plot_id": ("text", [plot["plot_id"] for plot in plots]),
                "tree_id": ("text", [doubt.tree_id for doubt in doubts]),
                "kind": ("text", [doubt.kind for doubt in doubts]),
                "message": ("text", [doubt.message for doubt in doubts]),
                "in_fit": ("bool", [evidence.in_fit[doubt.plot] for doubt in doubts]),
                "is_warned": ("bool", [id(doubt) in told for doubt in doubts]),
                "centre": (f"geometry({run.survey.srid})", [plot["centre"] for plot in plots]),
            },
        )
        lesser = Counter(doubt.kind for doubt in doubts if id(doubt) not in told)
        run.note(
            db,
            findings={kind: concern.finding for kind, concern in found.items()},
            warning_of={kind: concern.warning for kind, concern in found.items()},
            notices=_notices(evidence, lesser),
        )
        for concern in found.values():
            run.warn(db, concern.warning, Gravity.MAJOR)
        tell_notices(db, run)


def tell_notices(db: Database, run: Run) -> None:
    for notice in run.summary["notices"]:
        db.notice(notice)


def coregistration_for(db: Database, survey: Survey, campaign: str) -> Result:
    """With the search that the user last chose for this campaign."""
    parameters = {"campaign": campaign, "search_m": SEARCH_M}
    before = current_run(db, survey, "coregistration")
    if before and before.parameters["campaign"] == campaign:
        parameters = before.parameters
    return Result(survey, "coregistration", "", parameters)


def _inputs_of(db: Database, run: Run) -> tuple[Result, Result]:
    """The metrics are those of a default model, which are then measured once for both."""
    given = dict.fromkeys(("sets", "predictors", "filter", "settings")) | run.parameters
    metrics = plot_metrics_for(Result(run.survey, "model", "", given))
    return coregistration_for(db, run.survey, run.parameters["campaign"]), metrics


def _input(db: Database, run: Run, wanted: Result) -> Run:
    found = ensure(db, run.survey, wanted.product, wanted.label, wanted.parameters)
    run.depends_on(db, found.subject)
    return found


def _models(db: Database, run: Run) -> list[Run]:
    campaign, names = run.parameters["campaign"], run.parameters["models"]
    before = current_run(db, run.survey, "plot_checks")
    if names is None:
        names = db.value(IN_USE, run.survey.survey_id, campaign)
    elif before and before.parameters == run.parameters:
        # One that has been dropped since must not keep the checks stale.
        names = [name for name in names if current_run(db, run.survey, "model", name)]
    models = [find_plot_model(db, run.survey, name) for name in names]
    for model in models:
        if model.parameters["campaign"] != campaign or model.parameters["subplot_m"] is not None:
            raise DataError(
                f"model {model.label} is not fitted to the whole plots of campaign {campaign}",
                "Name other models, or none to get those in use.",
            )
        run.depends_on(db, model.subject)
        run.depends_on(db, subject_of(run.survey, "map", model.parameters["target"]))
    return models


def _doubts(db: Database, run: Run, evidence: Evidence) -> list[Doubt]:
    misfits = [*plot_doubts.unlike_canopy(evidence)]
    known = {doubt.plot for doubt in misfits}
    misfits += plot_doubts.outliers(evidence, known)
    return [
        *misfits,
        *swaps(db, run, evidence, misfits),
        *plot_doubts.misplaced(evidence),
        *plot_doubts.across_borders(db, run, evidence),
        *plot_doubts.out_of_date(evidence),
        *plot_doubts.unlike_curve(evidence, known),
        *tree_doubts.unlike_diameter(evidence),
        *tree_doubts.above_canopy(evidence, known),
    ]


def _notices(evidence: Evidence, lesser: Counter[str]) -> list[str]:
    notices = []
    if moved := sum(plot["moved"] for plot in evidence.plots):
        notices.append(
            f"{moved} of {len(evidence.plots)} plots are moved to where their trees fit the canopy "
            "(silva_bi.plot_shifts)."
        )
    if any(plot["visited_on"] and plot["years"] is None for plot in evidence.plots):
        notices.append(
            "the plots' dates are not checked, as the flight has none. Give it by --date."
        )
    if lesser:
        counts = ", ".join(f"{count} {kind}" for kind, count in sorted(lesser.items()))
        notices.append(f"silva_bi.plot_checks lists lesser doubts: {counts}.")
    return notices
