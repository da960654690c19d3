"""Scores detected trees against mapped trees or crowns."""

from __future__ import annotations

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from silvadb.analytics.area import Area
from silvadb.analytics.arrays import Floats, Ints
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.methods import build_method
from silvadb.analytics.studies.decimation import require_levels
from silvadb.analytics.studies.scores import Scores, agreement, detection_scores
from silvadb.analytics.trees.catalogue import detector
from silvadb.analytics.trees.matching import (
    MATCHERS,
    Matcher,
    Reference,
    WithinCrown,
    WithinDistance,
)
from silvadb.analytics.trees.tops import Detector, Tops
from silvadb.schema.database import Database, Row
from silvadb.schema.errors import DataError
from silvadb.schema.surveys import Survey
from silvadb.sql.studies.scorer import ALL, Place

TREES = """
    SELECT tree_no, plot_id, tree_id, alive, apex_z_m, height_m, height_filled, ST_X(place) AS x,
           ST_Y(place) AS y, ST_AsBinary(ST_Force2D(crown)) AS crown
    FROM silva.campaign_trees($1::text, $2::text), coalesce(geom, ST_Centroid(crown)) place"""
# Trees that were mapped without a plot stand for the ground within 1 m of their hull.
AREAS = """
    SELECT plot_id, coalesce(plots.geom, hull)::text AS geom
    FROM (SELECT plot_id, ST_Buffer(ST_ConvexHull(ST_Collect(coalesce(crown, geom))), 1) AS hull
          FROM silva.campaign_trees($1::text, $2::text) GROUP BY plot_id) mapped
    LEFT JOIN silva.campaign_plots($1, $2) plots USING (plot_id)
    WHERE plot_id IS NOT NULL OR NOT EXISTS (SELECT FROM silva.campaign_plots($1, $2))
    ORDER BY plot_id COLLATE "C" """


@dataclass(frozen=True)
class StemMap:
    trees: list[Row]
    reference: Reference
    matcher: Matcher


@dataclass(frozen=True)
class Matches:
    """`height_m` is what was measured of each mapped tree in `mapped`; NaN if nothing."""

    tops: Tops
    found: Ints
    mapped: Ints
    height_m: Floats


@dataclass(frozen=True)
class MappedTrees:
    """`density_classes` are the upper limits of the classes of plots, in mapped trees a hectare."""

    match: Mapping[str, Any] | None = None
    density_classes: Sequence[float] = (500, 1000)

    criterion = "f"
    lower_is_better = False

    def __post_init__(self) -> None:
        require_levels("density_classes", self.density_classes, 1e6)

    def method(self, value: object) -> Detector:
        return detector(value)

    def places(self, db: Database, survey: Survey, campaign: str) -> list[Place]:
        trees = [
            tree
            for tree in db.rows(TREES, campaign, survey.name)
            if tree["alive"] or tree["x"] is not None
        ]
        by_plot = defaultdict(list)
        for tree in trees:
            by_plot[tree["plot_id"]].append(tree)
        areas = db.rows(AREAS, campaign, survey.name)
        whole = [row for row in areas if _is_mapped(by_plot[row["plot_id"]])]
        if not whole:
            raise DataError(
                f"campaign {campaign} has no plot whose trees are all mapped",
                "Import trees with x and y, or with crowns; or compare with plot counts.",
            )
        if len(whole) < len(areas):
            db.notice(f"{len(areas) - len(whole)} plots have unmapped trees, and are left out")
        matcher = self._matcher(db, [tree for row in whole for tree in by_plot[row["plot_id"]]])
        places = []
        for row in whole:
            place = Place.of(db, survey, row["plot_id"], row["geom"], None)
            stem_map = _stem_map(by_plot[row["plot_id"]], matcher, place)
            places.append(replace(place, reference=stem_map))
        return places

    def _matcher(self, db: Database, trees: list[Row]) -> Matcher:
        has_crowns = all(tree["crown"] for tree in trees)
        if self.match is not None:
            matcher = build_method(self.match, MATCHERS, "matching trees")
            if isinstance(matcher, WithinCrown) and not has_crowns:
                raise DataError(
                    "within_crown needs a crown for every mapped tree",
                    "Use silva.within_distance().",
                )
            return matcher
        if has_crowns:
            return WithinCrown()
        if any(tree["apex_z_m"] is not None for tree in trees):
            db.notice("trees are matched within 1.5 m of the mapped apex")
            return WithinDistance()
        db.notice("trees are matched within 2.1 m + 0.14 x its height of the mapped stem's top")
        return WithinDistance(2.1, 0.14, use_height=True)

    def observe(self, method: Detector, place: Place, cloud: Cloud) -> Matches:
        stem_map: StemMap = place.reference
        tops = method.tops(cloud)
        tops = tops.take(place.area.contains(tops.x, tops.y))
        found, mapped = stem_map.matcher.pairs(tops, stem_map.reference)
        trees = [stem_map.trees[i] for i in mapped]
        measured = np.array([None if t["height_filled"] else t["height_m"] for t in trees], float)
        from_apex = _column(trees, "apex_z_m") - (tops.z - tops.height_m)[found]
        return Matches(tops, found, mapped, np.where(np.isnan(measured), from_apex, measured))

    def scores(self, places: Sequence[Place], observed: Sequence[Matches]) -> dict[str, Scores]:
        limits = sorted(set(self.density_classes))
        names = [f"{low:g} to {high:g}" for low, high in zip([0, *limits], limits, strict=False)]
        names.append(f"over {limits[-1]:g}")
        subsets: dict[str, list[int]] = {ALL: list(range(len(places)))}
        stems_ha = [len(p.reference.trees) / p.covered.area_m2 * 10_000 for p in places]
        for i in sorted(subsets[ALL], key=stems_ha.__getitem__):
            subsets.setdefault(f"{names[bisect_left(limits, stems_ha[i])]} stems/ha", []).append(i)
        return {
            name: _scores([places[i] for i in members], [observed[i] for i in members])
            for name, members in subsets.items()
        }


def match_rows(place: Place, observed: Matches) -> list[Row]:
    tops, trees = observed.tops, place.reference.trees
    columns = (values.tolist() for values in (tops.ids, tops.x, tops.y, tops.height_m))
    rows: list[Row] = [
        {"outcome": "false", "tree_id": tree_id, "x": x, "y": y, "height_m": height_m}
        for tree_id, x, y, height_m in zip(*columns, strict=True)
    ]
    for found, mapped, height_m in zip(
        observed.found, observed.mapped, observed.height_m.round(3).tolist(), strict=True
    ):
        row, tree = rows[found], trees[mapped]
        row |= _described(tree) | {
            "outcome": "matched",
            "reference_height_m": None if np.isnan(height_m) else height_m,
            "distance_m": round(float(np.hypot(row["x"] - tree["x"], row["y"] - tree["y"])), 3),
        }
    missed = np.setdiff1d(np.arange(len(trees)), observed.mapped)
    return rows + [
        _described(trees[i]) | {"outcome": "missed", "x": trees[i]["x"], "y": trees[i]["y"]}
        for i in missed
    ]


def _is_mapped(trees: list[Row]) -> bool:
    return bool(trees) and all(tree["x"] is not None for tree in trees)


def _column(trees: list[Row], name: str) -> Floats:
    return np.array([tree[name] for tree in trees], np.float64)


def _stem_map(trees: list[Row], matcher: Matcher, place: Place) -> StemMap:
    """Without the trees that stand where the plot was not scanned."""
    x, y = _column(trees, "x"), _column(trees, "y")
    near = [place.surveyed.contains(x + dx, y + dy) for dx in (-1, 0, 1) for dy in (-1, 0, 1)]
    trees = [
        tree for tree, is_scanned in zip(trees, np.any(near, axis=0), strict=True) if is_scanned
    ]
    crowns = [Area.from_wkb(tree["crown"] or b"") for tree in trees]
    x, y, height_m = (_column(trees, name) for name in ("x", "y", "height_m"))
    return StemMap(trees, Reference(x, y, height_m, crowns), matcher)


def _described(tree: Row) -> Row:
    return {
        "tree_no": tree["tree_no"],
        "reference_id": tree["tree_id"],
        "reference_height_m": None if tree["height_filled"] else tree["height_m"],
    }


def _scores(places: Sequence[Place], observed: Sequence[Matches]) -> Scores:
    counts = np.array(
        [
            (len(place.reference.trees), len(matches.tops), len(matches.found))
            for place, matches in zip(places, observed, strict=True)
        ]
    )
    each = [f for row in counts.tolist() if (f := detection_scores(*row)["f"]) is not None]
    measured = np.concatenate([matches.height_m for matches in observed])
    detected = np.concatenate([matches.tops.height_m[matches.found] for matches in observed])
    return {
        "plots": len(places),
        **detection_scores(*counts.sum(axis=0).tolist()),
        "mean_f": float(np.mean(each)) if each else None,
        **agreement(measured, detected, "height_", "_m"),
    }
