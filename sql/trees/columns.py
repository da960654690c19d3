"""Trees as the columns of a result, for a function's rows and for the table alike."""

from __future__ import annotations

from typing import Any

from silvadb.analytics.arrays import nullable
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.grid import Box
from silvadb.analytics.trees.crowns import Segmentation
from silvadb.analytics.trees.layers import with_layers
from silvadb.analytics.trees.tops import LAYERS, Tops
from silvadb.schema.database import Database
from silvadb.schema.surveys import Survey
from silvadb.sql.trees.reading import find, segment


def tree_columns(
    db: Database,
    survey: Survey,
    box: Box,
    method: object,
    with_crowns: bool,
    with_solids: bool = False,
) -> tuple[Tops, list[list[Any]]]:
    """The trees that the box owns, and their columns.

    Those are id, x, y, height and apex elevation; then the crown's outline as EWKB, its area,
    diameter, base height and number of points; then probability, layer and the stem's measures.
    `with_solids` adds each crown's default green volume and the density of its points.
    """
    crowns: list[list[Any]]
    solids: list[list[Any]] = []
    if with_crowns:
        cloud, segments = segment(db, survey, box, method)
        tops, outlines = with_layers(segments.tops, cloud), segments.outlines
        sizes = outlines.area_m2, segments.diameter_m, segments.base_height_m(cloud)
        rounded = [nullable(size.round(3)) for size in sizes]
        crowns = [outlines.ewkb(survey.srid), *rounded, segments.points.tolist()]
        if with_solids:
            solids = _solids(db, cloud, segments)
    else:
        tops = find(db, survey, box, method)
        crowns = [[None] * len(tops)] * 5
    places = map(nullable, (tops.x, tops.y, tops.height_m, tops.z))
    layers = [LAYERS[int(layer)] for layer in tops.layer]
    stems = map(nullable, (tops.stem_dbh_cm, tops.stem_dbh_rmse_cm, tops.stem_dbh_quality))
    told = nullable(tops.probability), layers, *stems
    return tops, [tops.ids.tolist(), *places, *crowns, *told, *solids]


def _solids(db: Database, cloud: Cloud, segments: Segmentation) -> list[list[Any]]:
    from silvadb.analytics.volumes.crown_points import CrownPoints
    from silvadb.analytics.volumes.solid import CrownSolid

    method = CrownSolid()
    crowns = CrownPoints.of(cloud, segments.labels, len(segments.tops)).above(method.min_height_m)
    volume_m3 = method.volumes_m3(crowns, db.check_interrupts)
    return [volume_m3.round(3).tolist(), nullable(crowns.points_m2)]
