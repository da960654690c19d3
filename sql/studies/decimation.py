"""A decimation study: methods scored on ever sparser copies of the plots' points."""

from __future__ import annotations

import json
from collections import defaultdict
from typing import Any

import numpy as np

from silvadb.analytics.methods import build_method, require_between
from silvadb.analytics.studies.decimation import DECIMATIONS, Decimation, enough
from silvadb.analytics.studies.scores import Scores
from silvadb.schema.database import Database
from silvadb.sql.runs.runs import Product, Run
from silvadb.sql.studies.scorer import ALL, Place, Scorer
from silvadb.sql.studies.study import error_of, no_score, prepared, warn_if_sparse

# A setting's number from 0, a level, and a repeat from 1.
Draw = tuple[int, float, int]


class DecimationStudy(Product):
    def finish(self, db: Database, run: Run) -> None:
        decimation = build_method(run.parameters["thinning"], DECIMATIONS, "decimation")
        require_between("repeats", run.parameters["repeats"], 1, 1000)
        require_between("tolerance", run.parameters["tolerance"], 0, 0.9)
        require_between("seed", run.parameters["seed"], 0, 2**31)
        scorer, methods, places = prepared(db, run)
        scores = _scores(db, run, scorer, methods, places, decimation)
        db.insert(
            "silva.thinning_scores",
            {
                "run_id": ("bigint", run.run_id),
                "setting": ("int", [setting + 1 for setting, _, _ in scores]),
                "level": ("float8", [level for _, level, _ in scores]),
                "repeat": ("int", [repeat for _, _, repeat in scores]),
                "scores": ("jsonb", [json.dumps(own) for own in scores.values()]),
            },
        )
        levels = [_enough(db, run, scorer, scores, setting) for setting in range(len(methods))]
        run.note(db, enough=levels)
        varied = run.summary["varied"]
        warn_if_sparse(
            db, [(f"{varied[i]} at level {level:g}", own) for (i, level, _), own in scores.items()]
        )


def _scores(
    db: Database,
    run: Run,
    scorer: Scorer,
    methods: list[Any],
    places: list[Place],
    decimation: Decimation,
) -> dict[Draw, Scores]:
    """A place that is sparser than a level takes part as it is."""

    def points_of(place: Place) -> tuple[Any, float]:
        cloud = place.cloud(db, run.survey, methods, decimation)
        return decimation.prepared(cloud, place.covered) if len(cloud) else (cloud, 0.0)

    full = round(float(np.mean([points_of(place)[1] for place in places])), 3)
    levels = sorted({float(level) for level in decimation.levels if level < full})
    if any(level > full for level in decimation.levels):
        db.notice(f"the plots' own level is {full:.3g}, so those above it are left out")
    repeats = range(1, run.parameters["repeats"] + 1)
    draws = [(level, repeat) for level in levels for repeat in repeats] + [(full, 1)]
    observed = defaultdict(list)
    for number, place in enumerate(places):
        whole, own_level = points_of(place)
        for level, repeat in draws:
            rng = np.random.default_rng(
                [run.parameters["seed"], number, round(level * 1000), repeat]
            )
            is_decimated = level < min(full, own_level)
            cloud = decimation.decimated(whole, level / own_level, rng) if is_decimated else whole
            for setting, method in enumerate(methods):
                db.check_interrupts()
                observed[setting, level, repeat].append(scorer.observe(method, place, cloud))
    return {draw: scorer.scores(places, own)[ALL] for draw, own in observed.items()}


def _enough(
    db: Database, run: Run, scorer: Scorer, scores: dict[Draw, Scores], setting: int
) -> float:
    errors = defaultdict(list)
    for (own, level, _), draw in scores.items():
        if own == setting and (error := error_of(scorer, draw)) is not None:
            errors[level].append(error)
    if not errors:
        raise no_score(scorer)
    means = {level: float(np.mean(own)) for level, own in errors.items()}
    level = enough(means, run.parameters["tolerance"])
    verdict = (
        f"still improves at the survey's own level of {level:.3g}"
        if level == max(means)
        else f"needs no more than level {level:g}"
    )
    db.notice(f"{run.summary['varied'][setting]}: {scorer.criterion} {verdict}")
    return level
