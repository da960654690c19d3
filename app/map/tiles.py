"""Square tiles in a survey's own coordinates, and the outlines and trees on them."""

from __future__ import annotations

import math
from dataclasses import dataclass

from silvadb.schema.database import Database, Row

SIDE_PX = 256
ZOOMS = range(-12, 7)
TREES_FROM_ZOOM = 2
# What lies this near a tile may be drawn into it: half a label, and half a crown.
LABEL_PX = 80
CROWN_M = 12
# As in analytics/trees/tops.py, whose import would compile the tree kernels.
ID_STEP_M, ID_PERIOD = 0.1, 31_000_000

OUTLINES = """
    SELECT stand_id,
           ST_AsSVG(ST_TransScale(shape, -$7::float8, -$8::float8, 1 / $9, 1 / $9), 0, 1) AS path,
           ARRAY[(ST_X(middle) - $7) / $9, ($8 - ST_Y(middle)) / $9] AS label, size_m / $9 AS size_px
    FROM (
        SELECT stand_id, ST_Simplify(ST_ClipByBox2D(outline, box), $9::float8 / 2, true) AS shape,
               CASE WHEN ST_Area(outline) > (60 * $9) ^ 2 THEN ST_PointOnSurface(outline) END AS middle,
               greatest(ST_XMax(outline) - ST_XMin(outline),
                        ST_YMax(outline) - ST_YMin(outline)) AS size_m
        FROM silva_bi.outlines,
             ST_MakeEnvelope($3::float8, $4::float8, $5::float8, $6::float8) box
        WHERE survey = $1::text AND (stand_id IS NOT NULL) = $2::boolean AND outline && box
        OFFSET 0) near
    WHERE NOT ST_IsEmpty(shape)"""
# A range of ids is a strip from south to north. Unlike a filter on geometry, it reaches its index
# through the barrier that the view has once there are clients.
TREES = """
    SELECT x, y, height_m, crown_diameter_m, dbh_cm FROM silva_bi.trees
    WHERE survey = $1::text AND tree_id BETWEEN $2::bigint AND $3::bigint
      AND y BETWEEN $4::float8 AND $5::float8"""


@dataclass(frozen=True)
class Tile:
    """At zoom 0 a pixel is a metre, and each step halves it. Rows count southward from y = 0."""

    zoom: int
    column: int
    row: int

    @property
    def pixel_m(self) -> float:
        return 2.0**-self.zoom

    @property
    def west(self) -> float:
        return self.column * SIDE_PX * self.pixel_m

    @property
    def north(self) -> float:
        return -self.row * SIDE_PX * self.pixel_m

    def bounds(self, buffer_m: float = 0) -> tuple[float, float, float, float]:
        far_m = SIDE_PX * self.pixel_m + buffer_m
        return self.west - buffer_m, self.north - far_m, self.west + far_m, self.north + buffer_m


def outlines(db: Database, survey: str, tile: Tile, of_stands: bool) -> list[Row]:
    """The stands, or else the surveyed ground, as SVG paths in the tile's pixels."""
    box = tile.bounds(LABEL_PX * tile.pixel_m)
    return db.rows(OUTLINES, survey, of_stands, *box, tile.west, tile.north, tile.pixel_m)


def trees(db: Database, survey: str, tile: Tile) -> list[list[float | None]]:
    """The x, y, height, crown diameter and DBH of each."""
    west, south, east, north = tile.bounds(CROWN_M)
    return [
        [None if value is None else round(value, 2) for value in row.values()]
        for first, last in _id_ranges(west, east)
        for row in db.rows(TREES, survey, first, last, south, north)
    ]


def _id_ranges(west: float, east: float) -> list[tuple[int, int]]:
    first, last = (math.floor(x / ID_STEP_M) % ID_PERIOD for x in (west, east))
    steps = [(first, last)] if first <= last else [(first, ID_PERIOD - 1), (0, last)]
    return [(low * ID_PERIOD + 1, (high + 1) * ID_PERIOD) for low, high in steps]
