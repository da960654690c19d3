"""A sweep: every setting of a list scored by one scorer, and the best one named."""

from __future__ import annotations

import json
from collections.abc import Sequence

from silvadb.analytics.studies.scores import Scores
from silvadb.analytics.studies.settings import settings_from
from silvadb.schema.database import Database
from silvadb.sql.runs.runs import Product, Run
from silvadb.sql.studies.joined import REMEDY
from silvadb.sql.studies.scorer import (
    ALL,
    Scorer,
    observations,
)
from silvadb.sql.studies.study import error_of, no_score, prepared, warn_if_sparse


class Sweep(Product):
    def finish(self, db: Database, run: Run) -> None:
        scorer, methods, places = prepared(db, run)
        observed = observations(db, scorer, run.survey, places, methods)
        scores = [scorer.scores(places, own) for own in observed]
        best = {subset: _best(scorer, [own[subset] for own in scores]) for subset in scores[0]}
        winner = best[ALL]
        if winner is None:
            raise no_score(scorer)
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
        if isinstance(run.parameters["methods"], dict):
            run.warn(db, f"the sweep got only one method, so it compares nothing. {REMEDY}")
        warn_if_sparse(db, [(name, own[ALL]) for name, own in zip(varied, scores, strict=True)])
        db.notice(
            f"the best of {len(settings)} settings is {varied[winner]}, with {scorer.criterion} "
            f"{scores[winner][ALL][scorer.criterion]:.4g}. It was chosen on these plots, so expect "
            "a little worse elsewhere."
        )


def _best(scorer: Scorer, scores: Sequence[Scores]) -> int | None:
    errors = [(error_of(scorer, own), i) for i, own in enumerate(scores)]
    return min(((e, i) for e, i in errors if e is not None), default=(0, None))[1]
