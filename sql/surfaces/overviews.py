"""Fills the overviews of a table in silva_maps."""

from __future__ import annotations

from silvadb.analytics.grid import Grid, cell_millimetres
from silvadb.analytics.surfaces.overviews import overviews
from silvadb.schema.database import Database
from silvadb.schema.raster_codec import decode_bands, encode_raster

BATCH = 16
TILES = """SELECT rid, ST_AsBinary(rast) AS wkb, ST_SRID(rast) AS srid FROM silva.raster_tiles
           WHERE rid = ANY ($1::bigint[])"""


def add(
    db: Database, rids: list[int], tables: list[str], factors: list[int], is_categorical: bool
) -> None:
    """A tile of an overview has the rid of the tile that it is made from."""
    for start in range(0, len(rids), BATCH):
        made: dict[int, dict[int, bytes]] = {factor: {} for factor in factors}
        for tile in db.rows(TILES, rids[start : start + BATCH]):
            bands, west, north, cell_m = decode_bands(tile["wkb"])
            corner = round(west / cell_m), round(-north / cell_m)
            grid = Grid(cell_millimetres(cell_m), *corner, bands.shape[2], bands.shape[1])
            for factor, coarse, values in overviews(grid, bands, factors, is_categorical):
                place = coarse.box.xmin, coarse.box.ymax, coarse.cell_m, tile["srid"]
                made[factor][tile["rid"]] = encode_raster(values, *place)
        for table, tiles in zip(tables, made.values(), strict=True):
            db.insert(table, {"rid": ("bigint", [*tiles]), "rast": ("raster", [*tiles.values()])})
