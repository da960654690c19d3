"""Tiles of a survey's stored canopy height model."""

from __future__ import annotations

import io
import math
from typing import Any

import numpy as np
from PIL import Image

from silvadb.analytics.arrays import Floats
from silvadb.map.tiles import SIDE_PX, Tile
from silvadb.schema.database import Database
from silvadb.schema.raster_codec import decode_raster

# From light to dark, so that it reads in grey and to the colour-blind.
COLOURS = ("#f4f0dc", "#c3d68f", "#6fae68", "#26734f", "#0a3230")
SHADES = 255
LEVELS = """
    SELECT format('silva_maps.%I', name) AS relation, factor
    FROM (SELECT map_view FROM silva_bi.rasters WHERE survey = $1::text AND product = 'chm'
          ORDER BY label LIMIT 1) chm,
    LATERAL (SELECT map_view, 1 UNION ALL
             SELECT o_table_name::text, overview_factor FROM raster_overviews
             WHERE r_table_schema = 'silva_maps' AND r_table_name = map_view) levels (name, factor)
    ORDER BY factor"""
PIECES = """SELECT ST_AsBinary(rast)::bytea AS wkb FROM {}
            WHERE ST_ConvexHull(rast)
               && ST_MakeEnvelope($1::float8, $2::float8, $3::float8, $4::float8)"""
SAMPLE = """SELECT ST_AsBinary(rast)::bytea AS wkb FROM {0}
            WHERE rid = ANY (ARRAY(SELECT rid FROM {0} ORDER BY hashint8(rid) LIMIT 30))"""


def legend(db: Database, survey: str) -> dict[str, Any]:
    """The colours, and the height of the darkest: None without a canopy height model."""
    levels = db.rows(LEVELS, survey)
    pieces = db.rows(SAMPLE.format(levels[0]["relation"])) if levels else []
    heights = np.concatenate([[0], *(decode_raster(row["wkb"])[0].ravel() for row in pieces)])
    top_m = 5 * max(math.ceil(np.nanpercentile(heights, 99.5) / 5), 1)
    return {"colours": COLOURS, "top_m": top_m if pieces else None}


def png(db: Database, survey: str, tile: Tile, top_m: float) -> bytes:
    """Transparent where there is no height."""
    share = np.clip(heights_m(db, survey, tile) / max(top_m, 1), 0, 1)
    image = Image.fromarray(np.nan_to_num(1 + (share * (SHADES - 1)).round()).astype(np.uint8))
    stops = np.array([list(bytes.fromhex(colour[1:])) for colour in COLOURS])
    at = np.linspace(0, len(stops) - 1, SHADES)
    shades = np.transpose([np.interp(at, range(len(stops)), channel) for channel in stops.T])
    image.putpalette(bytes(3) + shades.round().astype(np.uint8).tobytes())
    file = io.BytesIO()
    image.save(file, "PNG", transparency=0, compress_level=1)
    return file.getvalue()


def heights_m(db: Database, survey: str, tile: Tile) -> Floats:
    """The cell under each pixel's centre, in the coarsest overview that is as fine as the pixels."""
    found = np.full((SIDE_PX, SIDE_PX), np.nan)
    if not (levels := db.rows(LEVELS, survey)):
        return found
    finest_m = db.value(f"SELECT ST_ScaleX(rast) FROM {levels[0]['relation']} LIMIT 1") or 1
    fine = [level for level in levels if level["factor"] * finest_m <= max(tile.pixel_m, finest_m)]
    centres = (np.arange(SIDE_PX) + 0.5) * tile.pixel_m
    for piece in db.rows(PIECES.format(fine[-1]["relation"]), *tile.bounds()):
        values, west, north, cell_m = decode_raster(piece["wkb"])
        rows = np.floor((north - tile.north + centres) / cell_m).astype(int)
        columns = np.floor((tile.west - west + centres) / cell_m).astype(int)
        down = (rows >= 0) & (rows < values.shape[0])
        across = (columns >= 0) & (columns < values.shape[1])
        pixels = np.ix_(down, across)
        found[pixels] = np.fmax(found[pixels], values[np.ix_(rows[down], columns[across])])
    return found
