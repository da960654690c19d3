"""The DBH and biomass of every stored tree: by a tree model, or else from its height and crown."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from silvadb.analytics.grid import Box
from silvadb.analytics.models.storage import predictor_from
from silvadb.schema.database import Database, Gravity
from silvadb.schema.errors import DataError
from silvadb.schema.surveys import Survey
from silvadb.sql.models.stored import find_model, model_digest, read_body
from silvadb.sql.runs.engine import ensure
from silvadb.sql.runs.runs import PLANNED, STAGED, Renewal, Run
from silvadb.sql.tree_models.predictors import TreePredictors
from silvadb.sql.trees.per_tree import FromTreePoints, stored_trees

# Each target, and the parameter that names its model.
TARGETS = {"dbh_cm": "dbh_model", "agb_kg": "agb_model"}
CLADES = ["angiosperm", "gymnosperm"]

MODELS = """
    SELECT DISTINCT ON (label) label, rmse_cv FROM silva.runs JOIN silva.model_fits USING (run_id)
    WHERE survey_id = $1::int AND level = 'tree' AND target = $2::text
      AND (finished_at IS NOT NULL OR run_id = ANY ($3::bigint[]))
    ORDER BY label, run_id DESC"""
STANDS = "silva.stands JOIN silva.campaigns USING (campaign_id) WHERE name = $1::text"
STAND_SPECIES = f"SELECT DISTINCT attributes->>'species' AS species FROM {STANDS} ORDER BY 1"
BY_ALLOMETRY = """CALL silva._estimate_by_allometry(
    $1::bigint, $2::bigint, ST_MakeEnvelope($3::float8, $4::float8, $5::float8, $6::float8, $7::int),
    $8::text, $9::text, $10::text::jsonb)"""
ANY_ELSEWHERE = f"""
    SELECT EXISTS (
        SELECT FROM silva.detected_trees WHERE run_id = $2::bigint AND coalesce(stand_id, '') <> ALL (
            ARRAY(SELECT stand_id FROM {STANDS} AND attributes->>'species' = ANY ($3::text[]))))"""
Species = dict[str, dict[str, list[Any]]]
"""As silva._estimate_by_allometry takes them."""


class TreeEstimates(FromTreePoints):
    tables = {"tree_estimates": "tree"}

    def plan(self, db: Database, run: Run) -> Renewal:
        renewal = super().plan(db, run)
        models = {target: model for target in TARGETS if (model := _model(db, run, target))}
        run.note(
            db,
            models={target: model.run_id for target, model in models.items()},
            **{target: f"model {model.label}" for target, model in models.items()},
        )
        basis = [renewal.basis, {t: model_digest(db, model.run_id) for t, model in models.items()}]
        if len(models) < len(TARGETS):
            for subject in (f"allometry:{run.parameters['allometry']}", "taxa"):
                run.depends_on(db, subject)
                basis.append(db.value("SELECT silva._revision($1::text)", subject))
        if len(models) < len(TARGETS) and run.parameters["main_species"] is None:
            run.note_places(db, run.summary["stands"], "stand", "species")
        species = _species(db, run)
        # Trees that are being renewed learn their stands when they are published: see `finish`.
        by_tile = stored_trees(db, run.survey, run.label).draft_id is None
        run.note(db, **{PLANNED: species if by_tile else {}})
        return replace(renewal, basis=basis, follows_places=True)

    def work(self, db: Database, run: Run, tile: Box) -> None:
        if run.summary["models"]:
            self._by_models(db, run, tile)
        _by_allometry(db, run, tile.bounds, run.planned)

    def _by_models(self, db: Database, run: Run, tile: Box) -> None:
        bodies = {target: read_body(db, number) for target, number in run.summary["models"].items()}
        wanted = {json.dumps(body["tree_predictors"]) for body in bodies.values()}
        predictors = {key: TreePredictors.from_plain(json.loads(key)) for key in wanted}
        read = sorted({name for each in predictors.values() for name in each.request.columns})
        cloud, segments = self.trees_of(db, run, tile, read)
        if not len(segments.tops):
            return
        values = {key: each.values(db, cloud, segments) for key, each in predictors.items()}
        columns: dict[str, tuple[str, Any]] = {}
        extrapolated = np.zeros(len(segments.tops), np.bool_)
        for target, body in bodies.items():
            model, key = predictor_from(body["predictor"]), json.dumps(body["tree_predictors"])
            if model.model.names != predictors[key].names:
                raise DataError(
                    f"{run.summary[target]} was fitted on the metrics of another release",
                    "Fit it again.",
                )
            predicted = model.predict(values[key])
            columns |= {
                target: ("float8", predicted.value),
                f"{target}_lower": ("float8", predicted.lower),
                f"{target}_upper": ("float8", predicted.upper),
            }
            extrapolated |= predicted.extrapolated
        keys = {"run_id": ("bigint", run.run_id), "tree_id": ("bigint", segments.tops.ids)}
        flags = {"extrapolated": ("boolean", extrapolated)}
        db.insert("silva.tree_estimates", keys | columns | flags)

    def finish(self, db: Database, run: Run) -> None:
        species = _species(db, run)
        if not run.planned:
            boxes: list[Any] = (
                [tile.bounds for tile in run.renewed.tiles] if run.renewed else [[None] * 4]
            )
            for box in boxes:
                _by_allometry(db, run, box, species)
        for target, taxa in species.items():
            _note_estimator(db, run, target, taxa["usual"], taxa["of_stands"])


def best_model(db: Database, survey: Survey, target: str) -> str | None:
    """The name of the most accurate tree model, those of the running job included."""
    staged = [run.run_id for run in STAGED.get({}).values()]
    models = db.rows(MODELS, survey.survey_id, target, staged)
    return min(models, key=lambda model: model["rmse_cv"])["label"] if models else None


def _model(db: Database, run: Run, target: str) -> Run | None:
    """The one named, or else the most accurate. A stale one is fitted again."""
    name = run.parameters[TARGETS[target]]
    if name is None:
        name = best_model(db, run.survey, target)
    if name in (None, "none"):
        return None
    model = find_model(db, run.survey, name)
    if (model.parameters.get("level"), model.parameters.get("target")) != ("tree", target):
        raise DataError(
            f"model {name} is not a tree model of {target}",
            f"Fit one with CALL silva.fit_model(survey, '{target}', level => 'tree').",
        )
    model = ensure(db, run.survey, "model", name, model.parameters)
    run.depends_on(db, model.subject)
    return model


def _species(db: Database, run: Run) -> Species:
    """For the targets that have no model."""
    main, stands = run.parameters["main_species"], run.summary["stands"]
    rows = db.rows(STAND_SPECIES, stands) if main is None else []
    named = [row["species"] for row in rows if row["species"]]
    return {
        target: {
            "usual": _equations_for(db, run, target, main),
            "of_stands": [name for name in named if _has_equation(db, run, target, name)],
        }
        for target in sorted(TARGETS.keys() - run.summary["models"])
    }


def _by_allometry(db: Database, run: Run, box: Sequence[float | None], species: Species) -> None:
    if species:
        trees, allometry = run.summary["trees_run"], run.parameters["allometry"]
        how = allometry, run.summary["stands"], json.dumps(species)
        db.rows(BY_ALLOMETRY, run.run_id, trees, *box, run.survey.srid, *how)


def _note_estimator(
    db: Database, run: Run, target: str, usual: list[Any], known: list[Any]
) -> None:
    species, allometry = run.parameters["main_species"], run.parameters["allometry"]
    rest = db.value(ANY_ELSEWHERE, run.summary["stands"], run.summary["trees_run"], known)
    estimator = f"uncalibrated: {allometry}" + (f" for {species}" if species else "")
    if usual == CLADES and rest:
        estimator += ", the mean of broadleaf and conifer" + (" where unknown" if known else "")
        run.warn(
            db,
            f"the trees' species is not known, so {target} is the mean of {allometry} for "
            "broadleaves and for conifers, which can differ twofold or more. Give main_species "
            "(--main-species), or a species column in the stands.",
            Gravity.MAJOR if target == "agb_kg" else Gravity.USUAL,
        )
        run.note(db, **{f"{target}_lacks_species": True})
    run.note(db, **{target: estimator})


def _equations_for(db: Database, run: Run, target: str, species: str | None) -> list[Any]:
    """The names whose equations are averaged."""
    if _has_equation(db, run, target, species):
        return [species]
    if species is None and all(_has_equation(db, run, target, clade) for clade in CLADES):
        return CLADES
    raise DataError(
        f"allometry {run.parameters['allometry']} cannot give {target} from height and crown "
        f"diameter for {species or 'an unknown species'}",
        "Use jucker2017, with a Latin name, angiosperm or gymnosperm as the species.",
    )


def _has_equation(db: Database, run: Run, target: str, species: str | None) -> bool:
    query = """SELECT silva.allometry($1::text, $2::text, height_m => 20, crown_diameter_m => 5,
                                      quantity => $3::text) IS NOT NULL"""
    return db.value(query, run.parameters["allometry"], species, target)
