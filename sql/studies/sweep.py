"""A sweep: every setting of a list scored by one judge, and the best one named."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any

from silvadb.analytics.studies.scores import Scores
from silvadb.analytics.studies.settings import differences, settings_from
from silvadb.analytics.volumes.catalogue import METHODS as VOLUME_METHODS
from silvadb.analytics.volumes.method import TOLERATED_SPARSE_SHARE
from silvadb.schema.campaigns import find_campaign
from silvadb.schema.database import Database
from silvadb.schema.errors import DataError
from silvadb.sql.runs.runs import Product, Run
from silvadb.sql.studies.judge import (
    ALL,
    SPARSE_SHARE,
    Judge,
    Place,
    build_judge,
    observations,
    surveyed_places,
)


def prepared(db: Database, run: Run) -> tuple[Judge, list[Any], list[Place]]:
    """A study's judge, methods and places. Every setting is checked before any is run."""
    settings, campaign = settings_from(run.parameters["methods"]), run.parameters["campaign"]
    run.depends_on(db, find_campaign(db, campaign).subject)
    judge = build_judge(run.parameters["against"] or _usual_judge(db, campaign, settings[0]))
    methods = [judge.method(setting) for setting in settings]
    run.note(db, criterion=judge.criterion, varied=differences(settings))
    return judge, methods, surveyed_places(db, judge, run.survey, campaign)


def _usual_judge(db: Database, campaign: str, method: dict[str, Any]) -> dict[str, Any]:
    if str(method.get("name")) in VOLUME_METHODS:
        return {"name": "field_volumes"}
    if str(method.get("name")).endswith("_cover"):
        return {"name": "plot_cover"}
    has_map = db.value(
        """SELECT bool_or(coalesce(geom, crown) IS NOT NULL)
           FROM silva.field_trees JOIN silva.campaigns USING (campaign_id) WHERE name = $1::text""",
        campaign,
    )
    return {"name": "mapped_trees" if has_map else "plot_counts"}


def error_of(judge: Judge, scores: Scores) -> float | None:
    """The criterion, turned so that lower is better."""
    value = scores.get(judge.criterion)
    return value if value is None or judge.lower_is_better else 1 - value


def warn_if_sparse(db: Database, settings: Sequence[tuple[str, Scores]]) -> None:
    """A volume that has collapsed may still score well, as by its correlation."""
    sparse = [
        name
        for name, scores in settings
        if (scores.get(SPARSE_SHARE) or 0) > TOLERATED_SPARSE_SHARE
    ]
    if sparse:
        db.warn(
            f"over {TOLERATED_SPARSE_SHARE:.0%} of the crowns have too few points, so the volumes "
            f"are too small, for: {'; '.join(dict.fromkeys(sparse))}"
        )


def no_score(judge: Judge) -> DataError:
    return DataError(
        f"no setting has a value for {judge.criterion}",
        "Check that the plots have field values; a calibration needs ten plots.",
    )


class Sweep(Product):
    def finish(self, db: Database, run: Run) -> None:
        judge, methods, places = prepared(db, run)
        observed = observations(db, judge, run.survey, places, methods)
        scores = [judge.scores(places, own) for own in observed]
        best = {subset: _best(judge, [own[subset] for own in scores]) for subset in scores[0]}
        winner = best[ALL]
        if winner is None:
            raise no_score(judge)
        settings, varied = settings_from(run.parameters["methods"]), run.summary["varied"]
        rows = [(i, subset) for i, own in enumerate(scores) for subset in own]
        db.insert(
            "silva.sweep_scores",
            {
                "run_id": ("bigint", run.run_id),
                "setting": ("int", [i + 1 for i, _ in rows]),
                "subset": ("text", [subset for _, subset in rows]),
                "varied": ("text", [varied[i] for i, _ in rows]),
                "method": ("jsonb", [json.dumps(settings[i]) for i, _ in rows]),
                "scores": ("jsonb", [json.dumps(scores[i][subset]) for i, subset in rows]),
                "is_best": ("boolean", [best[subset] == i for i, subset in rows]),
            },
        )
        run.note(db, best=settings[winner])
        warn_if_sparse(db, [(name, own[ALL]) for name, own in zip(varied, scores, strict=True)])
        db.notice(
            f"the best of {len(settings)} settings is {varied[winner]}, with {judge.criterion} "
            f"{scores[winner][ALL][judge.criterion]:.4g}. It was chosen on these plots, so expect "
            "a little worse elsewhere."
        )


def _best(judge: Judge, scores: Sequence[Scores]) -> int | None:
    errors = [(error_of(judge, own), i) for i, own in enumerate(scores)]
    return min(((e, i) for e, i in errors if e is not None), default=(0, None))[1]
