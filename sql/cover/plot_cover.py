"""Scores canopy cover against the reference cover of plots."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from silvadb.analytics.cloud import Cloud
from silvadb.analytics.cover.methods import CoverMethod
from silvadb.analytics.studies.scores import Scores, agreement
from silvadb.schema.database import Database
from silvadb.schema.errors import DataError
from silvadb.schema.surveys import Survey
from silvadb.sql.cover.of_area import ModelName, described_method
from silvadb.sql.studies.scorer import ALL, Place

PLOTS = """
    SELECT plot_id, geom::text, cover
    FROM silva.reference_cover($1::text, $2::text, $3::text)
    JOIN silva.campaign_plots($1, $2) USING (plot_id)
    WHERE cover IS NOT NULL ORDER BY plot_id COLLATE "C" """


@dataclass(frozen=True)
class PlotCover:
    reference: str | None = None

    criterion = "rmse"
    lower_is_better = True

    def method(self, value: object) -> CoverMethod:
        method = described_method(value)
        if isinstance(method, ModelName):
            raise DataError(
                "a model would be scored here on the plots that it was fitted to",
                "silva_bi.models and silva_bi.plot_estimates hold its cross-validated accuracy.",
            )
        return method

    def places(self, db: Database, survey: Survey, campaign: str) -> list[Place]:
        plots = db.rows(PLOTS, campaign, survey.name, self.reference)
        if not plots:
            raise DataError(
                f"campaign {campaign} has no plot with a reference cover",
                "Import plots with a column canopy_cover, or trees that all have a crown or a "
                "crown diameter.",
            )
        return [Place.of(db, survey, p["plot_id"], p["geom"], p["cover"]) for p in plots]

    def observe(self, method: CoverMethod, place: Place, cloud: Cloud) -> float:
        samples = method.samples(cloud, place.area.box, place.surveyed)
        inside = samples.covered[place.area.contains(samples.x, samples.y)]
        return float(inside.mean()) if len(inside) else math.nan

    def scores(self, places: Sequence[Place], observed: Sequence[float]) -> dict[str, Scores]:
        reference, cover = np.array([place.reference for place in places]), np.array(observed)
        scores = agreement(reference, cover)
        known = ~np.isnan(cover)
        means = [float(own[known].mean()) if known.any() else None for own in (reference, cover)]
        return {
            ALL: {"plots": scores["n"], "reference_cover": means[0], "cover": means[1], **scores}
        }
