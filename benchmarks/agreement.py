"""Whether a peer's output of a job is the same as ours. Times mean nothing unless it is."""

import json
from pathlib import Path

import numpy as np
import pyogrio.raw
import rasterio
import shapely
from scipy.spatial import KDTree

from silvadb.schema.database import Database
from silvadb.schema.raster_codec import decode_raster

# Peers round heights to the file's step, and triangulate a file's edge in their own way.
WITHIN_M = 0.05
LEAST_SHARE = {"trees": 0.75}
LEAST_SHARE_OTHERWISE = 0.95


def agreement(db: Database, survey: str, job: str, out: Path) -> tuple[float, bool]:
    """The share of cells, tops or plots that agree, and whether that is enough."""
    shares = {
        "products": lambda: _raster(db, survey, "dtm", "", out / "dtm.tif"),
        "chm": lambda: _raster(db, survey, "chm", "", out / "chm.tif"),
        "first_echo": lambda: _raster(db, survey, "chm", "first_echo", out / "first_echo.tif"),
        "grid": lambda: _grid(db, survey, out / "grid.tif"),
        "trees": lambda: _tops(db, survey, out / "tops.gpkg"),
        "plots": lambda: _plots(db, survey, out / "plots.json"),
    }
    share = float(shares[job]())
    return share, share >= LEAST_SHARE.get(job, LEAST_SHARE_OTHERWISE)


def load_agreement(db: Database, survey: str, table: str) -> tuple[float, bool]:
    """The share of our points that the table holds, and whether their count and mean height agree."""
    query = """SELECT sum(PC_NumPoints(pa)), sum(PC_NumPoints(pa) * PC_PatchAvg(pa, 'HeightAboveGround'))
                   / sum(PC_NumPoints(pa)) AS mean FROM """
    ours = db.rows(
        query + "silva.patches JOIN silva.surveys USING (survey_id) WHERE name = $1::text", survey
    )[0]
    theirs = db.rows(query + table)[0]
    share = theirs["sum"] / ours["sum"]
    return share, share == 1 and abs(theirs["mean"] - ours["mean"]) <= WITHIN_M


def _sampled(path: Path, band: int, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    with rasterio.open(path) as source:
        values = source.read(band, masked=True).filled(np.nan)
        column, row = (np.floor(index).astype(int) for index in ~source.transform * (x, y))
    inside = (row >= 0) & (row < values.shape[0]) & (column >= 0) & (column < values.shape[1])
    return np.where(inside, values[row * inside, column * inside], np.nan)


def _raster(db: Database, survey: str, product: str, label: str, path: Path) -> float:
    query = """SELECT ST_AsBinary(rast) AS wkb FROM silva.rasters
               WHERE (survey, product, label) = ($1::text, $2::text, $3::text)"""
    cells = []
    for tile in db.rows(query, survey, product, label):
        values, west, north, size = decode_raster(tile["wkb"])
        row, column = np.nonzero(~np.isnan(values))
        cells.append(
            [west + (column + 0.5) * size, north - (row + 0.5) * size, values[row, column]]
        )
    x, y, ours = np.hstack(cells)
    return np.mean(abs(_sampled(path, 1, x, y) - ours) <= WITHIN_M)


def _grid(db: Database, survey: str, path: Path) -> float:
    query = """SELECT ST_X(ST_Centroid(geom)), ST_Y(ST_Centroid(geom)), value FROM silva.cell_metrics
               WHERE survey = $1::text AND metric = 'zmean' AND value IS NOT NULL"""
    x, y, ours = np.array([list(row.values()) for row in db.rows(query, survey)]).T
    return np.mean(abs(_sampled(path, 2, x, y) - ours) <= WITHIN_M)


def _tops(db: Database, survey: str, path: Path) -> float:
    """We smooth the canopy first and so find fewer tops: each should be near one of theirs."""
    theirs = shapely.get_coordinates(shapely.from_wkb(pyogrio.raw.read(path)[2]))
    rows = db.rows("SELECT x, y FROM silva.trees WHERE survey = $1::text", survey)
    return np.mean(KDTree(theirs).query([list(row.values()) for row in rows])[0] <= 1)


def _plots(db: Database, survey: str, path: Path) -> float:
    """Peers give plots in an order of their own, so the sorted means are compared."""
    query = "SELECT value FROM silva.plot_metrics WHERE survey = $1::text AND metric = 'zmean'"
    ours = np.sort([row["value"] for row in db.rows(query, survey)])
    theirs = np.sort(json.loads(path.read_text()))
    return np.mean(abs(ours - theirs) <= WITHIN_M) if len(ours) == len(theirs) else 0.0
