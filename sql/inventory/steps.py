"""Taking stock of a survey: the steps of silva.inventory."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from silvadb.analytics.models.samples import MIN_ROWS
from silvadb.schema.campaigns import column_named, find_campaign, has_campaign
from silvadb.schema.database import Database, Gravity
from silvadb.schema.errors import DataError
from silvadb.schema.surveys import Survey, find_survey
from silvadb.sql.estimates.borders import borders_for
from silvadb.sql.estimates.predictor_grid import grid_of_model, predictors_for
from silvadb.sql.inventory.recipe import Recipe
from silvadb.sql.models.covariates import Covariates
from silvadb.sql.models.plots import plot_metrics_for
from silvadb.sql.plot_checks import checks
from silvadb.sql.runs import calls, engine
from silvadb.sql.runs.job import Job, Rounds, Step
from silvadb.sql.runs.products import find_product
from silvadb.sql.runs.runs import Result, Run, current_run, find_runs, published_run, subject_of
from silvadb.sql.studies import adaptation
from silvadb.sql.tree_models.estimates import TARGETS as TREE_TARGETS
from silvadb.sql.tree_models.estimates import best_model

TREE_MODEL = "{}_trees"
FIT_PLOTS = """CALL silva.fit_model($1::text, $2::text, silva.{method}(), model => $3::text,
                                    cv_group => $4::text, campaign => $5::text,
                                    exclude_plots => $6::text[],
                                    covariates => $7::text[])"""
FIT_TREES = """CALL silva.fit_model($1::text, $2::text, silva.ridge(response => 'sqrt'), level => 'tree',
                                    model => $3::text, cv_group => $4::text, campaign => $5::text,
                                    exclude_plots => $6::text[])"""
CLUSTERS = """SELECT cluster FROM silva.sample_designs JOIN silva.campaigns USING (campaign_id)
              WHERE name = $1::text AND silva._all_plots_have(campaign_id, cluster)"""
MEASURED = """SELECT target, count(value) AS plots, min(value) < max(value) AS varies
              FROM silva.plot_values WHERE campaign = $1::text AND value IS NOT NULL GROUP BY target"""
OTHER_TREE_MODELS = """survey_id = $1::int AND product = 'model' AND parameters->>'level' = 'tree'
                       AND finished_at IS NOT NULL"""
# For a target without a model: the step that it needs, its procedure, and what the user is told.
FROM_TREES = {
    "stems_ha": (
        "trees",
        "CALL silva.map_tree_counts($1::text, campaign => $2::text)",
        "stem density is an uncalibrated count of the tops seen from above. Airborne counts miss "
        "suppressed trees: ten or more measured plots (--plots) calibrate it.",
    ),
    "agb_mg_ha": (
        "tree_estimates",
        "CALL silva.map_tree_biomass($1::text, campaign => $2::text)",
        "biomass is an uncalibrated sum over the trees seen from above.",
    ),
}


def inventory(db: Database, name: str, arguments: str) -> None:
    """The body of silva.inventory."""
    survey, recipe = find_survey(db, name), Recipe(**json.loads(arguments))
    recipe.check(db)
    recipe = _fitted_to_plots(db, recipe, recipe.campaign or survey.name)
    Covariates.named(db, survey, recipe.campaign or survey.name, recipe.covariates)

    def steps(job: Job) -> Rounds:
        job.take_turn(survey)
        yield from Stocktaking(job, survey, recipe).steps()

    calls.start(db, steps)


def warm(_: Database) -> None:
    """Loads the kernels that an inventory will need, while its client is still busy."""
    for product in ("green_volumes", "cover", "map", "chm"):
        find_product(product)


def _fitted_to_plots(db: Database, recipe: Recipe, campaign: str) -> Recipe:
    """Checked against the plots' columns, with the targets spelled as those are."""
    if recipe.campaign is not None:
        find_campaign(db, campaign)
    found = db.rows("SELECT * FROM silva._plot_columns($1::text)", campaign)
    numeric = [column["name"] for column in found if column["has_numbers"]]
    has_plots = db.value("SELECT silva._has_plots($1::text)", campaign)
    checked = recipe if has_plots else replace(recipe, cv_group=None)
    checked.check_columns([column["name"] for column in found], numeric, f"campaign {campaign}")
    targets = recipe.targets and [*dict.fromkeys(column_named(t, numeric) for t in recipe.targets)]
    return replace(recipe, targets=targets, skip=sorted(set(recipe.skip)))


@dataclass
class Stocktaking:
    """In a refresh, a result that the user has since replaced or dropped stays the user's."""

    job: Job
    survey: Survey
    recipe: Recipe
    is_refresh: bool = False
    _made: dict[str, Any] = field(default_factory=dict)
    """The parameters of its results, by product and label."""
    _dropped: set[str] = field(default_factory=set)
    _earlier: Mapping[str, Any] = field(default_factory=dict)

    @property
    def db(self) -> Database:
        return self.job.db

    @property
    def campaign(self) -> str:
        return self.recipe.campaign or self.survey.name

    def steps(self) -> Rounds:
        job, before = self.job, published_run(self.db, self.survey, "inventory")
        self._earlier = before.summary if before else {"results": {}, "refused": {}}
        yield from self._place_plots()
        own = engine.plan(self.db, Result(self.survey, "inventory", "", asdict(self.recipe)), True)
        published = len(job.published)
        fits = {
            target: self._fit(
                FIT_PLOTS.format(method=self.recipe.method(target)),
                self.recipe.model(target),
                target,
                list(self.recipe.covariates),
            )
            for target in self._measured()
        }
        detector = self._detector() if self.recipe.has("trees") else None
        # The plots are few and long tasks, so they come before the many tiles of trees.
        for fit in list(fits.values())[:1]:
            self._stage(plot_metrics_for(fit), "plot metrics", is_essential=False)
        has_checks = bool(fits) and self.recipe.has("plot_checks")
        if has_checks:
            self._stage(self._coregistration(), "co-registration", is_essential=False)
        if self.recipe.has("trees"):
            call = "CALL silva.build_trees($1::text, $2::text::jsonb, campaign => $3::text)"
            trees = self._ask(call, detector, self.recipe.campaign)
            self._stage(trees, "trees")
            job.hint(trees, solids=self.recipe.has("green_volumes"))
        yield from job.work()

        if self.recipe.has("green_volumes"):
            # Before the tree models, which take their volumes by the same method.
            self._stage(self._ask("CALL silva.build_green_volumes($1::text)"), "green volume")
        tree_fits = {
            t: self._fit(FIT_TREES, TREE_MODEL.format(t), t) for t in self._measured_on_trees()
        }
        for fit in [*tree_fits.values(), *fits.values()]:
            self._stage(fit, "models", is_essential=False)
        self._refit_rivals(tree_fits)
        # A fit is one long task, so other tiles keep the rest of the workers busy.
        self._measure_points()
        yield from job.work()

        models = {target: run for target, fit in fits.items() if (run := self._have(fit))}
        for model in models.values():
            self._measure_cells(grid_of_model(self.db, model))
        self._estimate_trees(tree_fits)
        yield from job.work()

        maps = {
            target: self._ask("CALL silva.apply_model($1::text, $2::text)", model.label)
            for target, model in models.items()
        }
        for result in maps.values():
            self._stage(result, "maps", is_essential=False)
        yield from job.work()

        # From here on nothing pauses, so readers see all of it at once.
        job.publish()
        refused = self._refusals(fits, maps)
        self._forget_failures()
        self._drop_outdated_maps([t for t in self.recipe.mapped if t not in maps or t in refused])
        self._sum_trees()
        if self.recipe.has("stock"):
            self._table_stock(has_models=bool(models))
        if has_checks:
            self._check_plots(models)
        elif self.recipe.has("plot_checks"):
            self._drop_checks()
        self._drop_unused()
        self._repeat_doubts(own.run)
        own.run.note(self.db, results=self._made, refused=refused)
        state = own.run.parameters, own.run.summary, False, published
        if (
            before
            and (before.parameters, before.summary, before.stale, len(job.published)) == state
        ):
            engine.discard(self.db, own.run)
        else:
            engine.publish(self.db, own)
        self.db.rows("CALL silva._drop_abandoned($1::int)", self.survey.survey_id)

    def _detector(self) -> str | None:
        """The default, adapted to the campaign's mapped trees if that finds them better."""
        if not (
            self.recipe.has("detector") and adaptation.has_mapped_trees(self.db, self.campaign)
        ):
            return None
        call = "CALL silva.adapt_detector($1::text, $2::text, $3::text, $4::text[])"
        result = self._ask(call, self.campaign, *self._validation())
        self._stage(result, "tree detection", is_essential=False)
        self.job.complete()
        if failure := self.job.failures.get(result.subject):
            self.db.notice(f"tree detection is not adapted to the field trees: {failure}")
        run = self._have(result)
        return json.dumps(run.summary["method"]) if run and run.summary["adapted"] else None

    def _coregistration(self) -> Result:
        return checks.coregistration_for(self.db, self.survey, self.campaign)

    def _place_plots(self) -> Rounds:
        """Moves are field data to every other step, so they come first."""
        has_plots = self.db.value("SELECT silva._has_plots($1::text)", self.campaign)
        if not (self.recipe.move_plots and has_plots):
            self.db.rows("CALL silva._unmove_plots($1::int)", self.survey.survey_id)
            return
        result = self._coregistration()
        self._stage(result, "co-registration")
        yield from self.job.work()
        self.job.publish()
        if (matches := self._have(result)) and not matches.stale:
            self.db.rows("CALL silva._move_plots($1::text, NULL, true)", self.survey.name)

    def _table_stock(self, has_models: bool) -> None:
        """It keeps the classes and the method that the user has given it."""
        result = self._ask("CALL silva.build_stock($1::text)")
        earlier = self._have(result)
        self._stage(earlier or result, "stock table", is_essential=False)
        self.job.complete()
        if failure := self.job.failures.get(result.subject):
            if earlier:
                self.db.rows("CALL silva.drop_result($1::text, 'stock')", self.survey.name)
            if earlier or has_models:
                self.db.notice(f"there is no stock table: {failure}. {failure.hint}")
            self._forget_failures()

    def _drop_checks(self) -> None:
        """Those of an earlier inventory, whose plots are gone or have no values now."""
        for product in ("plot_checks", "coregistration"):
            is_left = f"{product}:" in self._earlier["results"].keys() - self._made
            if is_left and current_run(self.db, self.survey, product):
                query = "CALL silva.drop_result($1::text, $2::text)"
                self.db.rows(query, self.survey.name, product)

    def _check_plots(self, models: Mapping[str, Run]) -> None:
        """Of the further targets, only volume tells of a plot, and only in place of biomass."""
        stock = "agb_mg_ha" if "agb_mg_ha" in models else "volume_m3_ha"
        names = [m.label for t, m in models.items() if t == stock or not self.recipe.is_further(t)]
        call = "CALL silva.check_plots($1::text, $2::text, $3::text[])"
        result = self._ask(call, self.campaign, names)
        self._stage(result, "plot checks", is_essential=False)
        self.job.complete()
        if failure := self.job.failures.get(result.subject):
            self.db.warn(f"the plots are not checked against the scan: {failure}. {failure.hint}")
            self._forget_failures()
        elif result.subject not in self.job.published and (kept := self._have(result)):
            checks.tell_notices(self.db, kept)

    def _measure_cells(self, grid: Mapping[str, Any]) -> None:
        self._stage(predictors_for(self.db, self.survey, grid), "predictors", is_essential=False)
        query = "SELECT EXISTS (SELECT FROM silva.stands WHERE campaign_id = $1::int)"
        if self.db.value(query, find_campaign(self.db, self.campaign).campaign_id):
            borders = borders_for(self.db, self.survey, grid, self.campaign)
            self._stage(borders, "stand borders", is_essential=False)

    def _measure_points(self) -> None:
        recipe = self.recipe
        if recipe.has("cover"):
            call = "CALL silva.build_cover($1::text, campaign => $2::text)"
            self._stage(self._ask(call, recipe.campaign), "canopy cover")
        if recipe.has("cell_metrics"):
            self._stage(self._ask("CALL silva.build_metrics($1::text)"), "cell metrics")
        if recipe.has("chm"):
            self._stage(self._ask("CALL silva.build_chm($1::text)"), "canopy heights")

    def _measured(self) -> list[str]:
        """The targets to fit. One that the user chose is tried, and refused, even without values."""
        is_chosen = self.recipe.targets is not None
        measured = [
            row["target"]
            for row in self.db.rows(MEASURED, self.campaign)
            if not self.recipe.is_further(row["target"])
            or (row["plots"] >= MIN_ROWS and row["varies"])
        ]
        return [
            target
            for target in self.recipe.mapped
            if target in measured or (is_chosen and not self._can_sum(target))
        ]

    def _measured_on_trees(self) -> list[str]:
        if not self.recipe.has("tree_models") or not has_campaign(self.db, self.campaign):
            return []
        counts = self.db.rows(
            f"""SELECT {", ".join(f"count({target}) AS {target}" for target in TREE_TARGETS)}
                FROM silva.campaign_trees($1::text, $2::text) WHERE x IS NOT NULL""",
            self.campaign,
            self.survey.name,
        )[0]
        return [target for target in TREE_TARGETS if counts[target]]

    def _refit_rivals(self, fits: Mapping[str, Result]) -> None:
        """The user's own tree models compete with ours, and so must be as current."""
        ours = {fit.subject for fit in fits.values()}
        for run in find_runs(self.db, OTHER_TREE_MODELS, self.survey.survey_id):
            if run.stale and run.subject not in ours and run.parameters["target"] in fits:
                self.job.stage(Step(run, "models", required=False))

    def _estimate_trees(self, fits: Mapping[str, Result]) -> None:
        if not self.recipe.has("tree_estimates"):
            return
        models = dict.fromkeys(TREE_TARGETS, "none")
        for target, fit in fits.items():
            if failure := self.job.failures.get(fit.subject):
                self.db.notice(f"the trees' {target} is uncalibrated: {failure}")
            else:
                models[target] = best_model(self.db, self.survey, target) or "none"
        call = "CALL silva.build_tree_estimates($1::text, $2::text, $3::text, $4::text)"
        result = self._ask(call, models["dbh_cm"], models["agb_kg"], self.recipe.main_species)
        self._stage(result, "tree DBH and biomass")

    def _drop_outdated_maps(self, unmapped: list[str]) -> None:
        """No refresh can mend one whose plots no longer give a model, and a plain SUM would count it."""
        query = "SELECT * FROM silva._stale_maps($1::text, $2::text)"
        for stale in self.db.rows(query, self.survey.name, self.campaign):
            target = stale["target"]
            is_ours = not self.is_refresh or stale["model"] == self.recipe.model(target)
            if is_ours and stale["is_from_own_plots"] and target in unmapped:
                query = "CALL silva.drop_result($1::text, 'map', $2::text)"
                self.db.rows(query, self.survey.name, target)
                self._dropped.add(f"map:{target}")
                self.db.warn(
                    f"the earlier estimates of {target} are dropped: their points or field data have "
                    "changed, and there is no new model.",
                    Gravity.MAJOR,
                )
            elif not self.is_refresh:
                self.db.warn(
                    f"the estimates of {target} are stale. Run `silva refresh`.", Gravity.MAJOR
                )

    def _drop_unused(self) -> None:
        """What an earlier inventory made, and this one could not or need not."""
        models = [*map(self.recipe.model, self.recipe.mapped)]
        models += map(TREE_MODEL.format, TREE_TARGETS if self.recipe.has("tree_models") else ())
        self.db.rows(
            "CALL silva._drop_unused($1::text, $2::text[], $3::text[])",
            self.survey.name,
            [model for model in models if f"model:{model}" not in self._made],
            list(self._earlier["results"].keys() - self._made),
        )

    def _can_sum(self, target: str) -> bool:
        return target in FROM_TREES and self.recipe.has(FROM_TREES[target][0])

    def _sum_trees(self) -> None:
        """A map by a model stays, also one by another survey's."""
        for target in filter(self._can_sum, self.recipe.mapped):
            run = current_run(self.db, self.survey, "map", target)
            if run is None or run.parameters["source"] != "model":
                _, call, notice = FROM_TREES[target]
                self._stage(self._ask(call, self.recipe.campaign), f"{target} from the trees")
                self.db.notice(notice)
        self.job.complete()

    def _refusals(self, fits: Mapping[str, Result], maps: Mapping[str, Result]) -> dict[str, str]:
        """A refresh does not fail again for a target that the inventory already lacked."""
        refused = {}
        for target, fit in fits.items():
            if failure := self.job.failures.get(maps.get(target, fit).subject):
                refused[target], hint = f"{target} was not estimated: {failure}", failure.hint
                run = current_run(self.db, self.survey, "map", target)
                if run and run.summary["model"] and not run.stale:
                    hint += " silva_bi keeps the earlier estimates, whose inputs have not changed."
                was_refused = self.is_refresh and target in self._earlier["refused"]
                if was_refused or self.recipe.is_further(target):
                    self.db.warn(f"{refused[target]}. {hint}", Gravity.MAJOR)
                else:
                    self.job.refusals.append(DataError(refused[target], hint))
        return refused

    def _repeat_doubts(self, own: Run) -> None:
        """Results that were kept have the doubts that they were computed with."""
        query = "SELECT * FROM silva._kept_warnings($1::bigint, $2::text[])"
        for row in self.db.rows(query, own.run_id, list(self._made)):
            self.db.warn(row["doubt"], Gravity[row["gravity"]])

    def _ask(self, call: str, *parameters: Any) -> Result:
        return calls.result_of(self.db, call, self.survey.name, *parameters)

    def _fit(self, call: str, model: str, target: str, *more: Any) -> Result:
        cv_group, excluded = self._validation()
        return self._ask(call, target, model, cv_group, self.campaign, excluded, *more)

    def _validation(self) -> tuple[str | None, list[str]]:
        """The column that groups the plots, and the plots that no fit uses."""
        # An excluded plot may have left the sheet since the recipe was stored.
        query = "SELECT silva._known_plots($1::text, $2::text[])"
        excluded = self.db.value(query, self.campaign, list(self.recipe.exclude_plots))
        return self.recipe.cv_group or self.db.value(CLUSTERS, self.campaign), excluded

    def _have(self, result: Result) -> Run | None:
        if result.subject in self.job.failures:
            return None
        return current_run(self.db, self.survey, result.product, result.label)

    def _stage(self, result: Result, title: str, is_essential: bool = True) -> None:
        """The refusal of an essential result ends an inventory, but never a refresh."""
        key = f"{result.product}:{result.label}"
        made, run = self._earlier["results"].get(key), self._have(result)
        is_dropped = made is not None and run is None and key not in self._dropped
        is_replaced = run is not None and run.parameters not in (made, result.parameters)
        if result.product == "trees" and any(
            map(self.recipe.has, ("green_volumes", "tree_estimates"))
        ):
            is_dropped = False  # Those steps need them.
        if self.is_refresh and (is_dropped or is_replaced):
            if made is not None:
                self._made[key] = made
            # The user's map or cover may rest on a model of their own, so it is renewed afterwards.
            if run and run.stale and result.product not in ("map", "cover"):
                self.job.stage(Step(run, title, required=False))
            return
        self._made[key] = result.parameters
        self.job.stage(Step(result, title, required=is_essential and not self.is_refresh))

    def _forget_failures(self) -> None:
        """What was never made cannot have been dropped by the user."""
        for key in list(self._made):
            product, _, label = key.partition(":")
            if subject_of(self.survey, product, label) in self.job.failures:
                del self._made[key]
