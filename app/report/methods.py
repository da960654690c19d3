"""How the results were made: in words, and then each with its settings."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from silvadb.report.subject import Subject, has_stands
from silvadb.report.tables import Section, Table
from silvadb.sql.runs.runs import Run

MOST_RUNS = 80
# The sources of the equations that the plots' trees took; NULL where the sheets gave every value.
SOURCES = """
    SELECT string_agg(DISTINCT rtrim((e).source, '.'), '; ')
    FROM silva._tree_amounts($1::int) amount JOIN silva.field_trees USING (tree_no)
    JOIN silva._species_equations($1) ON listed = coalesce(species, ''),
    LATERAL (SELECT CASE WHEN target = 'agb_mg_ha' THEN mass WHEN amount.source = 'equation' THEN stem
                         ELSE fallback END) taken (e)
    WHERE campaign_id = $1 AND target = $2::text AND amount.source <> 'given'"""
# These say how the work was cut up or where it was put, and not what was computed.
UNSHOWN = ("name", "tile_m", "model_survey")
FINDERS = {
    "learned_maxima": "among the peaks of the canopy, by a model trained on other forests",
    "adaptive_maxima": "as local high points, in a window that follows the canopy around each",
    "local_maxima": "as the highest point within a window",
    "cell_maxima": "as the highest cell within a window",
    "stem_buffers": "from the returns off their stems",
    "stem_density": "from the returns off their stems",
}
MODELS = {
    "auto": "a blend of ridge regression, stepwise equations and a random forest",
    "linear": "least-squares regression",
    "stepwise": "stepwise regression",
    "ridge": "ridge regression",
    "random_forest": "a random forest",
    "gradient_boosting": "gradient boosting",
    "gaussian_process": "a Gaussian process",
    "nearest_neighbours": "nearest neighbours",
}
ESTIMATORS = {
    "model_based": "A stand that is estimated by the model has the mean of its cells, and an "
    "interval from the model's own uncertainty and from how errors go together in space.",
    "model_assisted": "In a stand with enough plots of its own, the mean of its cells is corrected "
    "by their mean error, and the interval comes from those errors. That takes the plots for a "
    "representative sample of the stand.",
    "eblup": "In a stand with a few plots, the mean of its cells is drawn toward them (the empirical "
    "best linear unbiased predictor, EBLUP): the more, the more plots it has and the more the model's "
    "errors differ between stands.",
    "uncalibrated": "An uncalibrated figure is a sum over the detected trees, with no correction "
    "for those that are hidden.",
}
TREE_SUM = "Each detected tree's biomass is from its size in the scan: see the stands' notes."
BORDERS = "A cell on a border is measured on each stand's own side."
SUMMED = " The estate is the sum of its stands, with the covariance between them counted."
GREG = (
    " The plots have unequal weights, so the estate has the design-based regression estimate (GREG), "
    "and not the sum of its stands."
)
ROOTS = (
    " Roots follow from each stand's biomass (Cairns et al. 1997), "
    "and CO\N{SUBSCRIPT TWO}e is 44/12 of the carbon."
)
CHANGE = (
    "The surveys were compared only on the ground that both cover, and as if both had the pulses of "
    "the sparser. Tops that lie together at both dates are one tree, which has grown if its later "
    "returns are clearly higher. A tree is gone, or new, only if the other date's pulses passed "
    "through the place of its crown."
)
CHANGE_BY = {
    "same_model": "Where one model serves both dates, it was applied anew to scans decimated alike, "
    "so a change is not the difference of two stand tables.",
    "separate_models": "Where each date has its own model, a change is the difference of the two "
    "estimates, and has the errors of both.",
}


def methods_section(subject: Subject) -> Section:
    query = (
        "SELECT run_id, finished_at::date, version FROM silva.current_runs WHERE survey = $1::text"
    )
    made = {row["run_id"]: row for row in subject.rows(query)}
    rows = [
        [
            " ".join([run.product.replace("_", " "), run.label]),
            _settings(run.parameters),
            f"{made[run.run_id]['finished_at']}" + " (out of date)" * run.stale,
            made[run.run_id]["version"],
        ]
        for run in subject.runs[:MOST_RUNS]
    ]
    heads = [("Result", ""), ("Settings", ""), ("Computed", ""), ("Release", "")]
    return {"steps": list(method_steps(subject)), "settings": Table(heads, rows, range(4))}


def method_steps(subject: Subject) -> Iterator[tuple[str, str]]:
    yield "Heights", _heights(subject)
    if run := subject.run("trees"):
        name = run.parameters["method"]["name"]
        found = FINDERS.get(name, f"and outlined by {name.replace('_', ' ')}")
        grown = name in FINDERS and run.parameters["crowns"]
        crowns = " Crowns were grown outward from them (Dalponte and Coomes 2016)." * grown
        if grown and name == "learned_maxima":
            crowns = " Each part of the canopy went to the crown of the nearest top above it."
        yield "Trees", f"Trees were found {found}.{crowns}"
    models = subject.models_in_use
    if kinds := sorted({MODELS.get(m["method"], m["method"].replace("_", " ")) for m in models}):
        yield (
            "Models",
            f"Field values were related to measures of the point cloud by {', and by '.join(kinds)}. "
            "Predictors were chosen, and the model tuned, afresh within each fold of the "
            "cross-validation.",
        )
    query = "SELECT DISTINCT estimator FROM silva.stand_estimates WHERE survey = $1::text"
    used = {row["estimator"].split()[0] for row in subject.rows(query)}
    if words := [text for name, text in ESTIMATORS.items() if name in used]:
        query = """SELECT estimator FROM silva.map_totals JOIN silva._maps USING (run_id)
                   WHERE survey = $1::text AND group_by = 'all'"""
        whole = {row["estimator"] for row in subject.rows(query)}
        if whole and used != {"uncalibrated"} and any(map(has_stands, subject.maps.values())):
            words.append(BORDERS + (GREG if "greg" in whole else SUMMED))
        yield "Stands", " ".join(words)
    if (run := subject.maps.get("volume_m3_ha")) and run.summary["model"]:
        yield "Volume", _equations(subject, run, "volume")
    if run := subject.maps.get("agb_mg_ha"):
        mass = "short tons of 2,000 lb" if subject.units.is_imperial else "tonnes"
        share = run.summary["carbon_fraction"]
        yield (
            "Biomass",
            f"Biomass is dry mass above ground, in {mass}, and carbon is {share:g} of it. "
            + (_equations(subject, run, "biomass") if run.summary["model"] else TREE_SUM)
            + ROOTS * bool(run.summary.get("biome")),
        )
    if subject.comparisons:
        plans = [plan for run in subject.comparisons for plan in run.summary["targets"].values()]
        used = {plan["estimator"] for plan in plans}
        yield "Change", " ".join([CHANGE, *(CHANGE_BY[name] for name in CHANGE_BY if name in used)])


def _heights(subject: Subject) -> str:
    if subject.facts["z_is_height"]:
        return "Heights above ground are as the provider delivered them."
    query = "SELECT DISTINCT ground FROM silva.files WHERE survey_id = $1::int"
    modes = {row["ground"] for row in subject.db.rows(query, subject.survey.survey_id)}
    sources = ["the terrain model that was given"] if "dtm" in modes else []
    if kept := sorted({mode == "keep" for mode in modes - {"dtm"}}):
        ways = {True: "classified by the provider", False: "found by progressive densification"}
        how = " or ".join(ways[each] for each in kept)
        sources.append(f"a triangulation of the ground points, which were {how}")
    return (
        f"Heights are measured from {', or elsewhere from '.join(sources)}. "
        "Points that are classed as noise or as built do not count as vegetation."
    )


def _equations(subject: Subject, run: Run, what: str) -> str:
    campaigns = [m["campaign"] for m in subject.models if m["run_id"] == run.summary["model_run"]]
    query = "SELECT campaign_id FROM silva.campaigns WHERE name = ANY ($1::text[])"
    sources = subject.db.value(SOURCES, subject.db.value(query, campaigns), run.label)
    if sources is None:
        return (
            f"The field values of {what} were given, and their own error is not in the intervals."
        )
    error = "is shown apart, and" if run.summary.get("equation_error") else "is not known, and"
    return (
        f"Field trees without a given {what} take it from: {sources}. The error of the coefficients "
        f"{error} is not in the intervals."
    )


def _settings(value: Any) -> str:
    """As the SQL would be written, without what is NULL."""
    if isinstance(value, list) and any(isinstance(each, dict) for each in value[1:]):
        return f"{len(value)} settings"
    if isinstance(value, list):
        return "[" + ", ".join([*map(_settings, value[:8]), *["..."] * (len(value) > 8)]) + "]"
    if not isinstance(value, dict):
        plain = f"{value:.6g}" if isinstance(value, float) else str(value)
        return plain.lower() if isinstance(value, bool) else plain
    given = ", ".join(
        f"{key} = {_settings(each)}" if key != "surface" else _settings(each)
        for key, each in value.items()
        if key not in UNSHOWN and each not in (None, [], {}, "")
    )
    return f"{value['name']}({given})" if "name" in value else given
