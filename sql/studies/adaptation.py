"""The product `detector`: the default detector, adapted to a campaign's mapped trees."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from silvadb.analytics.grid import Box
from silvadb.analytics.studies.scores import Scores, detection_scores
from silvadb.analytics.trees.adaptation import MappedPeaks, adapted, cross_validated
from silvadb.analytics.trees.learned import Learned
from silvadb.analytics.trees.tops import Tops
from silvadb.schema.campaigns import column_named, find_campaign
from silvadb.schema.database import Database
from silvadb.schema.errors import DataError
from silvadb.sql.runs.runs import Product, Renewal, Run
from silvadb.sql.studies.mapped_trees import AREAS, TREES, MappedTrees
from silvadb.sql.studies.scorer import Place, surveyed_places

LEAST_TREES, MOST_PLOTS = 50, 100
LEAST_GAIN = 0.01
# Under this, the fault is more likely the map's than the detector's.
LEAST_PRECISION = 0.5
# An angle count or a concentric plot has only some of the trees on its ground.
SAMPLED = """SELECT ARRAY(
    SELECT DISTINCT plot_id FROM silva.plots p LEFT JOIN silva.field_trees t USING (campaign_id, plot_id)
    WHERE campaign_id = $1::int AND num_nonnulls(p.baf_m2_ha, t.baf_m2_ha, ring_dbh_cm) > 0
    ORDER BY 1)"""
DIGEST = f"SELECT md5(string_agg(tree::text, '' ORDER BY tree_no)) FROM ({TREES}) tree"
BOXES = f"""SELECT md5(area::text) AS digest, ST_XMin(g) AS xmin, ST_YMin(g) AS ymin, ST_XMax(g) AS xmax,
                   ST_YMax(g) AS ymax FROM ({AREAS}) area, CAST(geom AS geometry) g"""
GROUPS = """SELECT plot_id, attributes->>$2::text AS name FROM silva.plots
            WHERE campaign_id = $1::int"""


class Adaptation(Product):
    def plan(self, db: Database, run: Run) -> Renewal:
        campaign = find_campaign(db, run.parameters["campaign"])
        run.depends_on(db, campaign.subject)
        areas = db.rows(BOXES, campaign.name, run.survey.name)
        return Renewal(
            basis=[
                db.value(DIGEST, campaign.name, run.survey.name),
                db.value(SAMPLED, campaign.campaign_id),
                sorted(_groups(db, run, campaign.campaign_id).items()),
                [area.pop("digest") for area in areas],
            ],
            buffer_m=Learned.tile_buffer_m,
            watched=[Box(**area) for area in areas if area["xmin"] is not None],
        )

    def finish(self, db: Database, run: Run) -> None:
        campaign = find_campaign(db, run.parameters["campaign"])
        places = _places(db, run, campaign.campaign_id)
        plots = _mapped_peaks(db, run, places, campaign.campaign_id)
        mapped = sum(len(place.reference.reference) for place in places)
        if mapped < LEAST_TREES or not plots:
            raise DataError(
                f"campaign {campaign.name} has {mapped} trees on fully mapped plots of survey "
                f"{run.survey.name}, and an adaptation needs {LEAST_TREES} under a scanned canopy",
                "Angle counts and concentric plots do not count. The default needs no mapped trees.",
            )
        usual = _scores(plots, [plot.tops(Learned()) for plot in plots], mapped)
        own = _scores(plots, cross_validated(plots), mapped)
        is_credible = (usual["precision"] or 0) >= LEAST_PRECISION
        in_use = is_credible and (own["f"] or 0) >= (usual["f"] or 0) + LEAST_GAIN
        method = adapted(plots, mapped) if in_use else Learned()
        run.note(
            db,
            method={"name": "learned_maxima", **asdict(method)},
            adapted=in_use,
            plots=len(places),
            default=usual,
            cross_validated=own,
        )
        db.notice(_told(run))
        if not is_credible:
            run.warn(
                db,
                f"only {usual['precision'] or 0:.0%} of the trees detected on the plots match a "
                "mapped tree, so the detector is not adapted to them. Check that the sheet lists "
                "every tree of the canopy, and that the plots are in their places.",
            )


def has_mapped_trees(db: Database, campaign: str) -> bool:
    """Whether there may be enough. It is quick, and does not ask where they stand."""
    query = """SELECT count(coalesce(geom, crown)) FROM silva.field_trees
               JOIN silva.campaigns USING (campaign_id) WHERE name = $1::text"""
    return db.value(query, campaign) >= LEAST_TREES


def _told(run: Run) -> str:
    def told(scores: Scores) -> str:
        return ", ".join(f"{n} {scores[n.lower()] or 0:.2f}" for n in ("precision", "recall", "F"))

    usual, own = run.summary["default"], run.summary["cross_validated"]
    trees = f"{usual['reference']:,} mapped trees"
    if run.summary["adapted"]:
        return (
            f"tree detection is adapted to {trees}: cross-validated {told(own)} "
            f"(F {usual['f']:.2f} before)"
        )
    return (
        f"tree detection against {trees}: {told(usual)}. It stays as it is "
        f"(cross-validated F {own['f']:.2f} if adapted)"
    )


def _places(db: Database, run: Run, campaign_id: int) -> list[Place]:
    unfit = {*db.value(SAMPLED, campaign_id), *run.parameters["exclude_plots"]}
    scorer = MappedTrees(run.parameters["match"])
    places = surveyed_places(db, scorer, run.survey, run.parameters["campaign"])
    places = [place for place in places if place.place_id not in unfit]
    return places[:: math.ceil(len(places) / MOST_PLOTS) or 1]


def _groups(db: Database, run: Run, campaign_id: int) -> dict[Any, str | None]:
    """By plot. Trees that were mapped without plots have no groups."""
    column, campaign = run.parameters["cv_group"], run.parameters["campaign"]
    if not column or not db.value("SELECT silva._has_plots($1::text)", campaign):
        return {}
    query = "SELECT ARRAY(SELECT name FROM silva._plot_columns($1::text))"
    columns = [*db.value(query, campaign), "plot_id"]
    if (column := column_named(column, columns)) not in columns:
        raise DataError(
            f"the plots have no column {column}", f"Give cv_group one of: {', '.join(columns)}."
        )
    return {row["plot_id"]: row["name"] for row in db.rows(GROUPS, campaign_id, column)}


def _mapped_peaks(
    db: Database, run: Run, places: Sequence[Place], campaign_id: int
) -> list[MappedPeaks]:
    groups, plots = _groups(db, run, campaign_id), []
    for place in places:
        db.check_interrupts()
        if peaks := Learned().peaks(place.cloud(db, run.survey, [Learned()])):
            trees, group = place.reference, groups.get(place.place_id) or f"plot {place.place_id}"
            plots.append(MappedPeaks.of(peaks, place.area, trees.reference, trees.matcher, group))
    return plots


def _scores(plots: Sequence[MappedPeaks], tops: Sequence[Tops], mapped: int) -> Scores:
    pairs = (p.matcher.pairs(own, p.reference) for p, own in zip(plots, tops, strict=True))
    return detection_scores(mapped, sum(map(len, tops)), sum(len(found) for found, _ in pairs))
