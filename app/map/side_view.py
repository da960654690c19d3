"""The points of a polygon, seen from the side."""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely

from silvadb.schema.database import Database

MOST_POINTS = 60_000
LONGEST_M = 400.0
NARROWEST_M = 1.0

COVERED = """
    SELECT points_m2, (SELECT ST_AsBinary(ST_Union(part))
                       FROM silva._covered_parts(survey_id, $2::text::geometry) part) AS ground
    FROM silva_bi.surveys WHERE survey = $1::text"""
# In pieces, since the points of each one's whole box are read.
POINTS = """
    SELECT x, y, z, height
    FROM ST_Subdivide(ST_Segmentize(ST_GeomFromWKB($2::bytea), 30), 12) piece,
         silva.points($1::text, piece)
    ORDER BY hashfloat8(x * 31 + y * 17 + z) LIMIT $3::integer"""


def side_view(db: Database, survey: str, wkt: str) -> dict[str, Any] | None:
    """Along the polygon's long axis. Of a large one, only a strip. None outside the survey."""
    found = db.rows(COVERED, survey, wkt)
    ground = shapely.from_wkb(found[0]["ground"]) if found else None
    if ground is None or not ground.area:
        return None
    along = _long_axis(ground)
    most_m2 = MOST_POINTS / found[0]["points_m2"]
    length_m = np.ptp(shapely.get_coordinates(ground) @ along)
    shown, width_m = ground, None
    if ground.area > most_m2 or length_m > LONGEST_M:
        length_m = min(length_m, LONGEST_M)
        width_m = float(np.clip(np.floor(most_m2 / length_m), NARROWEST_M, 10))
        middle = shapely.get_coordinates(ground.point_on_surface())[0]
        half_m = LONGEST_M / 2 if length_m == LONGEST_M else length_m
        axis = shapely.LineString([middle - half_m * along, middle + half_m * along])
        shown = ground.intersection(axis.buffer(width_m / 2, cap_style="flat"))
    shown = shapely.MultiPolygon([part for part in shapely.get_parts(shown) if part.area])
    rows = db.rows(POINTS, survey, shown.wkb, MOST_POINTS + 1)
    x, y, z, height = np.array([[*row.values()] for row in rows], float).reshape(-1, 4).T
    corners = shapely.get_coordinates(shown)
    start, end = (corners @ along).min(), (corners @ along).max()
    centre = shapely.get_coordinates(shown.centroid)[0]
    points = np.column_stack([x * along[0] + y * along[1] - start, z, height])[:MOST_POINTS]
    return {
        "points": np.where(np.isnan(points), np.array(None), points.round(2)).tolist(),
        "is_sample": len(rows) > MOST_POINTS,
        "length_m": end - start,
        "strip_m": width_m,
        "strip": shown.__geo_interface__ if width_m else None,
        "ends": [(centre + (at - centre @ along) * along).tolist() for at in (start, end)],
    }


def _long_axis(ground: Any) -> Any:
    """A unit vector that points east, or else north."""
    sides = np.diff(shapely.get_coordinates(shapely.oriented_envelope(ground))[:3], axis=0)
    side = max(sides, key=np.linalg.norm)
    return side / np.linalg.norm(side) * (1 if tuple(side.round(6)) > (0, 0) else -1)
