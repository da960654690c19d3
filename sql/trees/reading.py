"""The trees of an area or a tile. They do not depend on where its edges lie."""

from __future__ import annotations

from collections.abc import Sequence

from silvadb.analytics.area import Area
from silvadb.analytics.arrays import Mask
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.grid import Box
from silvadb.analytics.trees.catalogue import detector, segmenter
from silvadb.analytics.trees.crowns import Segmentation
from silvadb.analytics.trees.layers import with_layers
from silvadb.analytics.trees.mean_shift import MeanShift
from silvadb.analytics.trees.stems import Stems
from silvadb.analytics.trees.tops import ID_PERIOD, Detector, Tops, place_of
from silvadb.schema.database import Database
from silvadb.schema.errors import DataError
from silvadb.schema.surveys import Survey
from silvadb.sql.points.reading import read_cloud
from silvadb.sql.runs.tiles import TILE_CELLS, side_for_density, survey_tiles

# Wider tiles make too large a raster for the methods with fine cells.
TILE_CELL_M = 0.5
STEM_POINTS_M2, LOWER_LAYER_POINTS_M2 = 30, 20


def tree_tiles(db: Database, survey: Survey, tile_m: float | None) -> list[Box]:
    """As wide as memory allows, since a third of the work is in their margins."""
    if tile_m is None:
        tile_m = min(side_for_density(db, survey, steps=8), TILE_CELLS * TILE_CELL_M)
    return survey_tiles(db, survey, tile_m, TILE_CELL_M)


def check_method(db: Database, survey: Survey, method: object) -> None:
    """Refuses a bad method, and warns of one that the survey is too sparse for."""
    chosen = detector(method)
    if isinstance(getattr(chosen, "seeds", None) or chosen, Stems):
        least, why = STEM_POINTS_M2, "few stems are hit, and the stem methods miss most trees"
    elif isinstance(chosen, MeanShift):
        least, why = LOWER_LAYER_POINTS_M2, "most trees under the canopy are missed, and many false"
    else:
        return
    query = "SELECT points_m2 FROM silva_bi.surveys WHERE survey = $1::text"
    if (points_m2 := db.value(query, survey.name) or 0) < least:
        db.warn(f"survey {survey.name} has {points_m2:.0f} points per m2. Under {least}, {why}.")


def find(db: Database, survey: Survey, box: Box, method: object) -> Tops:
    """The trees whose top the box owns. `method` is a constructor's value, or None."""
    chosen = detector(method)
    cloud = cloud_for(db, survey, box, chosen)
    tops = chosen.tops(cloud)
    return with_layers(tops.take(box.owns(tops.x, tops.y)), cloud)


def segment(
    db: Database, survey: Survey, where: Box | Area, method: object, columns: Sequence[str] = ()
) -> tuple[Cloud, Segmentation]:
    """The trees whose top is inside, whole, and a cloud that holds all their points."""
    chosen = segmenter(method)
    cloud = cloud_for(db, survey, where if isinstance(where, Box) else where.box, chosen, columns)
    segments = chosen.segment(cloud)
    db.check_interrupts()
    return cloud, segments.take(holds(where, segments.tops))


def tree_cloud(
    db: Database, survey: Survey, tree_id: int, method: object, columns: Sequence[str] = ()
) -> Cloud:
    """The points of one tree that this method finds."""
    cloud, segments = one_tree(db, survey, tree_id, method, columns)
    return next(segments.points_of_each(cloud))


def one_tree(
    db: Database, survey: Survey, tree_id: int, method: object, columns: Sequence[str] = ()
) -> tuple[Cloud, Segmentation]:
    """As `segment`, for the tree with this id."""
    query = """SELECT ST_XMin(envelope) AS x, ST_YMin(envelope) AS y FROM silva.patches
               WHERE survey_id = $1::int LIMIT 1"""
    corner = db.row(query, survey.survey_id)
    if corner and 0 < tree_id <= ID_PERIOD**2:
        place = place_of(tree_id, Box(corner["x"], corner["y"], corner["x"], corner["y"]))
        cloud, segments = segment(db, survey, place.grown(0.01), method, columns)
        if tree_id in segments.tops.ids:
            return cloud, segments.take(segments.tops.ids == tree_id)
    raise DataError(
        f"this method finds no tree {tree_id} in survey {survey.name}",
        "Give the method that found the tree, or the label of its stored result.",
    )


def holds(where: Box | Area, tops: Tops) -> Mask:
    return (where.owns if isinstance(where, Box) else where.contains)(tops.x, tops.y)


def cloud_for(
    db: Database, survey: Survey, box: Box, method: Detector, columns: Sequence[str] = ()
) -> Cloud:
    wanted = ("z", "height", *method.columns, *columns)
    return read_cloud(db, survey, box.grown(method.tile_buffer_m), wanted, weight=2)
