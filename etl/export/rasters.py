"""A stored grid as a Cloud-Optimised GeoTIFF."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np
import rasterio
import rasterio.shutil
from rasterio._err import CPLE_BaseError
from rasterio.windows import Window

from silvadb.etl.export.destination import file_crs, wkt_of
from silvadb.etl.export.grids import StoredGrid, window
from silvadb.etl.export.units import Measure
from silvadb.schema.errors import DataError
from silvadb.schema.wire import WireDatabase

# Empty blocks take no room, but GDAL still visits each to make the overviews.
MAX_CELLS = 20_000_000_000
CACHE_BYTES = 128 * 2**20


def write_raster(
    db: WireDatabase,
    stored: StoredGrid,
    srid: int,
    measure: Measure,
    path: Path,
    progress: Callable[[int, int], None],
) -> int:
    """Gives the number of cells that have a value. It needs a transaction."""
    grid = stored.filled(db)
    box, cells, windows = grid.box, 0, []
    if grid.size > MAX_CELLS:
        raise DataError(
            f"the raster would span {grid.size:,} cells, and the limit is {MAX_CELLS:,}",
            "Build it with a larger cell_m, or read its table in silva_maps.",
        )
    # The COG driver can only copy, so the pieces are first put together in a plain file.
    plain = path.with_name("plain.tif")
    profile = {
        "driver": "GTiff",
        "width": grid.columns,
        "height": grid.rows,
        "count": 1,
        **{
            "dtype": "float32",
            "nodata": np.nan,
            "tiled": True,
            "sparse_ok": True,
            "bigtiff": "yes",
        },
        "crs": wkt_of(file_crs(db, srid)),
        "transform": rasterio.Affine(grid.cell_m, 0, box.xmin, 0, -grid.cell_m, box.ymax),
    }
    try:
        with rasterio.Env(GDAL_CACHEMAX=CACHE_BYTES, CHECK_DISK_FREE_SPACE=False):
            with rasterio.open(plain, "w", **profile) as image:
                image.set_band_description(1, measure.name)
                image.set_band_unit(1, measure.unit)
                for done, piece in enumerate(stored.pieces(db), 1):
                    if found := window(grid, piece.grid.box):
                        values = (piece.cropped(found[0]).values * measure.factor).astype(
                            np.float32
                        )
                        windows.append(Window.from_slices(*found[1]))
                        image.write(values, 1, window=windows[-1])
                        cells += int(np.count_nonzero(~np.isnan(values)))
                    progress(done, stored.piece_count)
            options = {"compress": "deflate", "predictor": "yes", "resampling": "average"}
            rasterio.shutil.copy(
                plain, path, driver="COG", sparse_ok=True, bigtiff="if_safer", **options
            )
            with rasterio.open(path) as image:
                kept = sum(np.count_nonzero(~np.isnan(image.read(1, window=w))) for w in windows)
    except CPLE_BaseError as error:
        raise OSError(str(error)) from None
    # GDAL only logs a block that it fails to flush, which then reads as empty.
    if kept != cells:
        raise OSError(f"only {kept:,} of {cells:,} cells reached the disk")
    return cells
