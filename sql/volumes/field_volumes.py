"""Scores green volumes against those of field trees, for sweeps and decimation studies."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from silvadb.analytics.area import Area
from silvadb.analytics.arrays import Floats
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.methods import require_one_of
from silvadb.analytics.studies.decimation import Decimation
from silvadb.analytics.studies.scores import Scores, agreement
from silvadb.analytics.trees.canopy_crowns import MAX_CROWN_RADIUS_M
from silvadb.analytics.volumes.catalogue import volume_method
from silvadb.analytics.volumes.crown_points import CrownPoints
from silvadb.analytics.volumes.method import VolumeMethod
from silvadb.analytics.volumes.solid import CrownSolid
from silvadb.schema.database import Database, Row
from silvadb.schema.errors import DataError
from silvadb.schema.surveys import Survey
from silvadb.sql.studies.matched import MatchedGroup, field_values, matched_groups
from silvadb.sql.studies.scorer import ALL, SPARSE_SHARE, Method, Place
from silvadb.sql.trees.reading import find

SHAPES = ("ellipsoid", "cone")


@dataclass(frozen=True)
class Measuring:
    volume: VolumeMethod
    columns = ()
    tile_buffer_m = MAX_CROWN_RADIUS_M


@dataclass(frozen=True)
class MatchedCrowns(Place):
    """`reference` holds each tree's field volume. Trees are segmented once, before any decimation."""

    group: MatchedGroup
    trees: object

    def cloud(
        self,
        db: Database,
        survey: Survey,
        methods: Sequence[Method],
        decimation: Decimation | None = None,
    ) -> Cloud:
        columns = decimation.columns if decimation else ()
        cloud, segments = self.group.segmented(db, survey, self.trees, columns)
        cloud = Cloud({**cloud.columns, "crown": segments.labels})
        # Only solids, and a decimation that rebuilds the terrain, need any other points.
        has_solids = any(isinstance(getattr(m, "volume", None), CrownSolid) for m in methods)
        if has_solids or (decimation and decimation.margin_m):
            return cloud
        return cloud.take(segments.labels >= 0)


@dataclass(frozen=True)
class FieldVolumes:
    reference: str = "ellipsoid"
    criterion: str = "rmse"
    trees: Mapping[str, Any] | None = None
    match: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        require_one_of("criterion", self.criterion, ("rmse", "biomass_r"))

    @property
    def lower_is_better(self) -> bool:
        return self.criterion == "rmse"

    def method(self, value: object) -> Measuring:
        return Measuring(volume_method(value))

    def places(self, db: Database, survey: Survey, campaign: str) -> list[Place]:
        places: list[Place] = []
        tops_in = partial(find, db, survey, method=self.trees)
        groups = matched_groups(db, survey, campaign, tops_in, self.match)
        for group in groups:
            area, volumes = Area.from_box(group.box.grown(1)), self._volumes(db, group.field)
            places.append(MatchedCrowns(None, area, area, area, volumes, group, self.trees))
        if self.lower_is_better and all(np.isnan(place.reference).all() for place in places):
            wanted = "crown_diameter_m and crown_length_m" if self.reference in SHAPES else None
            raise DataError(
                f"no matched tree of campaign {campaign} has {wanted or repr(self.reference)}",
                "The reference is ellipsoid, cone, or a column of volumes in the tree sheet. "
                "Without any, use criterion => 'biomass_r'.",
            )
        trees = [tree for group in groups for tree in group.field]
        if not self.lower_is_better and np.isnan(field_values(trees, "agb_kg")).all():
            raise DataError(
                f"no matched tree of campaign {campaign} has agb_kg, which biomass_r needs",
                "Import the trees with --allometry, or with a column agb_kg.",
            )
        return places

    def _volumes(self, db: Database, trees: Sequence[Row]) -> Floats:
        if self.reference not in SHAPES:
            return field_values(trees, self.reference)
        sizes = ([tree[name] for tree in trees] for name in ("crown_diameter_m", "crown_length_m"))
        query = """SELECT silva.crown_volume(diameter, length, $3::text) AS volume
                   FROM unnest($1::float8[], $2::float8[]) WITH ORDINALITY crown (diameter, length, n)
                   ORDER BY n"""
        return np.array([row["volume"] for row in db.rows(query, *sizes, self.reference)], float)

    def observe(self, method: Measuring, place: Place, cloud: Cloud) -> Floats:
        crowns = CrownPoints.of(cloud, cloud.columns["crown"], len(place.reference))
        density = crowns.above(method.volume.min_height_m).points_m2
        return np.stack([method.volume.volumes_m3(crowns), density < method.volume.needs_points_m2])

    def scores(self, places: Sequence[Any], observed: Sequence[Floats]) -> dict[str, Scores]:
        volumes, too_sparse = np.concatenate(observed, axis=1)
        reference = np.concatenate([place.reference for place in places])
        biomass = np.concatenate([field_values(place.group.field, "agb_kg") for place in places])
        known = reference[~np.isnan(reference)]
        scores = agreement(reference, volumes) | {
            "trees": len(volumes),
            "min_m3": float(volumes.min()),
            "mean_m3": float(volumes.mean()),
            "max_m3": float(volumes.max()),
            "reference_mean_m3": float(known.mean()) if len(known) else None,
            SPARSE_SHARE: float(too_sparse.mean()),
            "biomass_r": _correlation(volumes, biomass),
        }
        return {ALL: scores}


def _correlation(volumes: Floats, biomass: Floats) -> float | None:
    pairs = np.array([volumes, biomass])[:, ~np.isnan(biomass)]
    if pairs.shape[1] < 3 or not np.ptp(pairs, axis=1).all():
        return None
    return float(np.corrcoef(pairs)[0, 1])
