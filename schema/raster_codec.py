"""Arrays to PostGIS rasters and back, in its WKB: bands of 32-bit floats, north up."""

import struct

import numpy as np
from numpy.typing import NDArray

HEADER = struct.Struct("<BHHddddddiHH")
FLOAT32, HAS_NODATA = 10, 0x40
# PostGIS reads cells of this value as NULL. NaN would do, but several of its functions mistake it.
NODATA = float(np.finfo(np.float32).min)
MAX_SIDE = 65_535


def encode_raster(
    values: NDArray[np.float64], west: float, north: float, cell_m: float, srid: int
) -> bytes:
    """`values` are one band, or a stack of them."""
    rows, columns = values.shape[-2:]
    bands = np.where(np.isnan(values), NODATA, values).astype("<f4")
    bands = bands[None] if bands.ndim == 2 else bands
    header = HEADER.pack(1, 0, len(bands), cell_m, -cell_m, west, north, 0, 0, srid, columns, rows)
    kind = struct.pack("<Bf", FLOAT32 | HAS_NODATA, NODATA)
    return header + b"".join(kind + band.tobytes() for band in bands)


def decode_raster(wkb: bytes) -> tuple[NDArray[np.float64], float, float, float]:
    """The first band's values (NaN for no data), the west and north edges, and the cell size."""
    bands, west, north, cell_m = decode_bands(wkb)
    return bands[0], west, north, cell_m


def decode_bands(wkb: bytes) -> tuple[NDArray[np.float64], float, float, float]:
    """The same, with a stack of all the bands."""
    _, _, count, cell_m, _, west, north, _, _, _, columns, rows = HEADER.unpack_from(wkb)
    if wkb[HEADER.size] & 0x0F != FLOAT32:
        raise ValueError("the raster's bands are not of 32-bit floats")
    layout = np.dtype(
        [("flags", "u1"), ("nodata", "<f4", (1, 1)), ("values", "<f4", (rows, columns))]
    )
    bands = np.frombuffer(wkb, layout, count, HEADER.size)
    values = np.where(bands["values"] == bands["nodata"], np.nan, bands["values"])
    return values.astype(np.float64), west, north, cell_m
