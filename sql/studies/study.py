"""What sweeps and decimation studies share: their scorer and settings, and reading their scores."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from silvadb.analytics.studies.scores import Scores
from silvadb.analytics.studies.settings import differences, settings_from
from silvadb.analytics.volumes.catalogue import METHODS as VOLUME_METHODS
from silvadb.analytics.volumes.method import TOLERATED_SPARSE_SHARE
from silvadb.schema.campaigns import find_campaign
from silvadb.schema.database import Database
from silvadb.schema.errors import DataError
from silvadb.sql.points.limits import require_within_limit
from silvadb.sql.runs.runs import Run
from silvadb.sql.studies.joined import require_unmerged
from silvadb.sql.studies.scorer import (
    SPARSE_SHARE,
    Place,
    Scorer,
    build_scorer,
    surveyed_places,
)


def require_few_settings(db: Database, count: int) -> None:
    require_within_limit(db, "settings", count, "fewer values in silva.vary, or several studies")


def prepared(db: Database, run: Run) -> tuple[Scorer, list[Any], list[Place]]:
    """A study's scorer, methods and places. Every setting is checked before any is run."""
    require_unmerged(db)
    settings, campaign = settings_from(run.parameters["methods"]), run.parameters["campaign"]
    require_few_settings(db, len(settings))
    run.depends_on(db, find_campaign(db, campaign).subject)
    scorer = build_scorer(run.parameters["against"] or _usual_scorer(db, campaign, settings[0]))
    methods = [scorer.method(setting) for setting in settings]
    run.note(db, criterion=scorer.criterion, varied=differences(settings))
    return scorer, methods, surveyed_places(db, scorer, run.survey, campaign)


def _usual_scorer(db: Database, campaign: str, method: dict[str, Any]) -> dict[str, Any]:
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


def error_of(scorer: Scorer, scores: Scores) -> float | None:
    """The criterion, turned so that lower is better."""
    value = scores.get(scorer.criterion)
    return value if value is None or scorer.lower_is_better else 1 - value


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
            f"are smaller than a denser scan would give, for: {'; '.join(dict.fromkeys(sparse))}"
        )


def no_score(scorer: Scorer) -> DataError:
    return DataError(
        f"no setting has a value for {scorer.criterion}",
        "Check that the plots have field values; a calibration needs ten plots.",
    )
