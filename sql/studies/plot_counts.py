"""Scores the number of detected trees against the stems counted on plots."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from silvadb.analytics.area import Area
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.methods import require_between
from silvadb.analytics.metrics.edge import is_inland, rim_m2
from silvadb.analytics.metrics.regions import Polygons
from silvadb.analytics.studies.scores import Scores, count_scores
from silvadb.analytics.trees.catalogue import detector
from silvadb.analytics.trees.tops import Detector
from silvadb.schema.database import Database
from silvadb.schema.errors import DataError
from silvadb.schema.surveys import Survey
from silvadb.sql.studies.scorer import ALL, Place

PLOTS = """
    SELECT plot_id, geom::text, value
    FROM silva.campaign_plots($1::text, $2::text) JOIN silva.plot_values USING (plot_id)
    WHERE campaign = $1 AND target = 'stems_ha' AND value IS NOT NULL ORDER BY plot_id COLLATE "C" """


@dataclass(frozen=True)
class Count:
    stems_ha: float
    inland_ha: float


@dataclass(frozen=True)
class PlotCounts:
    """As in the metric trees_ha, the survey's rim counts neither its tops nor its area."""

    calibrated: bool = False
    degree: int = 2

    lower_is_better = True

    def __post_init__(self) -> None:
        require_between("degree", self.degree, 1, 3)

    @property
    def criterion(self) -> str:
        return "calibrated_rmse_ha" if self.calibrated else "rmse_ha"

    def method(self, value: object) -> Detector:
        return detector(value)

    def places(self, db: Database, survey: Survey, campaign: str) -> list[Place]:
        places = []
        for plot in db.rows(PLOTS, campaign, survey.name):
            place = Place.of(db, survey, plot["plot_id"], plot["geom"], None)
            inland_m2 = place.covered.area_m2 - rim_m2(place.surveyed, Polygons([place.area]))[0]
            if inland_m2 <= 0:
                place = replace(place, covered=Area(()))
            places.append(replace(place, reference=Count(plot["value"], inland_m2 / 10_000)))
        if not places:
            raise DataError(
                f"campaign {campaign} has no plot with a stem count",
                "Import plots with stems_ha, or with their trees.",
            )
        return places

    def observe(self, method: Detector, place: Place, cloud: Cloud) -> float:
        tops = method.tops(cloud)
        counts = place.area.contains(tops.x, tops.y) & is_inland(place.surveyed, tops.x, tops.y)
        return np.count_nonzero(counts) / place.reference.inland_ha

    def scores(self, places: Sequence[Place], observed: Sequence[float]) -> dict[str, Scores]:
        counted_ha = np.array([place.reference.stems_ha for place in places])
        hectares = np.array([place.area.area_m2 / 10_000 for place in places])
        scores = count_scores(counted_ha, np.array(observed), hectares, self.degree)
        return {ALL: {"plots": len(places), **scores}}
