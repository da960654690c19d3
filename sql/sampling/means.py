"""A campaign's means from its plots alone."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from silvadb.analytics.arrays import Floats, nullable
from silvadb.analytics.models.intervals import t_95
from silvadb.analytics.models.training import some
from silvadb.analytics.sampling.design import Design
from silvadb.analytics.sampling.means import Mean, design_mean, post_stratified_mean
from silvadb.schema.campaigns import TARGETS, find_campaign
from silvadb.schema.database import Database, Row
from silvadb.schema.errors import DataError

NONE = Mean(np.nan, np.nan, 0)
VALUES = """SELECT target, array_agg(plot_id) AS ids, array_agg(value) AS values FROM silva.plot_values
            WHERE campaign_id = $1::int AND value IS NOT NULL GROUP BY target ORDER BY target"""
DESIGN = """SELECT plot_id, coalesce(stratum, '') AS stratum, coalesce(weight, 1) AS weight, purposive,
                   coalesce('cluster ' || cluster, 'plot ' || plot_id) AS cluster
            FROM silva._plot_design($1::int, $2::text[])"""


@dataclass(frozen=True)
class Strata:
    of_plot: dict[str, str | None]
    area_ha: dict[str | None, float]

    @classmethod
    def read(cls, db: Database, campaign_id: int, header: str | None) -> Strata | None:
        """By that column, or else by the design's."""
        column = db.value(
            """SELECT coalesce(silva._design_column($1::int, $2::text, true),
                               (SELECT stratum FROM silva.sample_designs WHERE campaign_id = $1))""",
            campaign_id,
            header,
        )
        plots, areas = (
            db.rows(f"SELECT * FROM silva.{function}($1::int, $2::text)", campaign_id, column)
            for function in ("_plot_strata", "_stratum_areas")
        )
        if header and not areas:
            raise DataError(
                f"the stands have no column {header!r}, so its strata have no areas",
                "Import stands with that column, or give the areas to silva.set_sample_design.",
            )
        of_plot = {plot["plot_id"]: plot["stratum"] for plot in plots}
        return cls(of_plot, {a["stratum"]: a["area_ha"] for a in areas}) if areas else None

    def mean(self, ids: list[str], values: Floats, design: Design) -> tuple[Mean, str | None]:
        number = {name: at for at, name in enumerate(self.area_ha)}
        if lost := [plot for plot in ids if self.of_plot[plot] not in number]:
            return NONE, f"some plots are in no stratum that has an area: {some(lost)}"
        stratum = np.array([number[self.of_plot[plot]] for plot in ids])
        if few := [n for n, at in number.items() if len(set(design.cluster[stratum == at])) < 2]:
            names = sorted(name or "(stands without one)" for name in few)
            return (
                NONE,
                f"each stratum needs two plots or clusters: merge {some(names)} with others",
            )
        areas = np.array([*self.area_ha.values()])
        return post_stratified_mean(values, stratum, areas, design), None


def plot_means(
    db: Database, name: str, targets: list[str] | None, post_strata: str | None
) -> list[Row]:
    """The body of silva.plot_means."""
    campaign_id = find_campaign(db, name).campaign_id
    known = {row["target"]: row for row in db.rows(VALUES, campaign_id)}
    targets = targets or [target for target in TARGETS if target in known] or [*TARGETS]
    if unknown := [target for target in targets if target not in known]:
        raise DataError(
            f"no plot of campaign {name} has a value for {unknown[0]!r}",
            f"Its plots have: {', '.join(known) or 'no values'}.",
        )
    strata = Strata.read(db, campaign_id, post_strata)
    return [
        {"target": target, **row}
        for target in targets
        for row in _means(db, campaign_id, known[target], strata)
    ]


def _means(db: Database, campaign_id: int, field: Row, strata: Strata | None) -> Iterator[Row]:
    value = dict(zip(field["ids"], field["values"], strict=True))
    listed = db.rows(DESIGN, campaign_id, field["ids"])
    if not (plots := [plot for plot in listed if not plot["purposive"]]):
        mean = Mean(float(np.mean(field["values"])), np.nan, 0)
        yield described(
            "simple", len(listed), mean, ["the plots are purposive, so it has no error"]
        )
        return
    left = len(listed) - len(plots)
    notes = [f"{left} purposive plots are left out" if left else None]
    ids, count = [plot["plot_id"] for plot in plots], len(plots)
    values = np.array([value[plot] for plot in ids])
    weights, clusters, labels = (
        np.array([plot[key] for plot in plots]) for key in ("weight", "cluster", "stratum")
    )
    query = "SELECT ARRAY(SELECT silva._design_doubts($1::int, $2::text[]))"
    doubts = [*notes, *db.value(query, campaign_id, field["ids"])]
    simple = design_mean(values, Design.of(count, clusters=clusters))
    design = Design.of(count, weights, clusters, labels)
    if design.stratum.any() or np.ptp(weights) > 1e-9 * weights.max():
        yield described("simple", count, simple, [*notes, "it ignores strata and weights"])
        estimator = "stratified" if design.stratum.any() else "weighted"
        yield described(estimator, count, design_mean(values, design), doubts)
    else:
        yield described("simple", count, simple, doubts)
    if strata:
        found, why = strata.mean(ids, values, design)
        yield described("post_stratified", count, found, [*notes, why])


def described(estimator: str, plots: int, found: Mean, notes: list[str | None]) -> Row:
    half_width = t_95(found.freedom) * found.se
    figures = nullable([found.mean, found.se, found.mean - half_width, found.mean + half_width])
    note = "; ".join(filter(None, notes))
    return {
        "estimator": estimator,
        "plots": plots,
        **dict(zip(("mean", "se", "lower", "upper"), figures, strict=True)),
        "note": note
        or ("a single plot or cluster gives no error" if np.isnan(half_width) else None),
    }
