"""The body of silva.strata."""

from __future__ import annotations

from typing import Any

import numpy as np

from silvadb.analytics.arrays import nullable
from silvadb.analytics.trees import strata as layers
from silvadb.schema.database import Database
from silvadb.schema.surveys import find_survey
from silvadb.sql.points.areas import resolve_area
from silvadb.sql.points.reading import read_cloud


def strata(
    db: Database, name: str, geometry: str | None, from_m: float | None, to_m: float | None
) -> list[tuple[Any, ...]]:
    survey = find_survey(db, name)
    layers.check_limits(from_m, to_m)
    cloud = read_cloud(db, survey, resolve_area(db, survey, geometry), ["height"], "a smaller area")
    proposal = layers.proposed_limits(layers.profile(cloud))
    limits = [layers.GROUND_TO_M, *layers.completed(proposal, from_m, to_m)]
    under = [np.nan if np.isnan(m) else np.count_nonzero(cloud.height < m) for m in limits]
    points = [None if np.isnan(n) else int(n) for n in np.diff([0, *under, len(cloud)])]
    edges = [None, *nullable(limits), None]
    return list(zip(layers.STRATA, edges[:-1], edges[1:], points, strict=True))
