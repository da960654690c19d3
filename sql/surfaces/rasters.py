"""A survey's terrain, surface or canopy model on any grid."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from silvadb.analytics.arrays import Mask
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.grid import Grid, Raster
from silvadb.analytics.methods import build_method
from silvadb.analytics.surfaces.canopy import Canopy
from silvadb.analytics.surfaces.elevation import Elevation
from silvadb.analytics.surfaces.lakes import LAKE_BUFFER_M, LAKE_CELL_M, lake_cells
from silvadb.analytics.surfaces.terrain import TERRAIN_BUFFER_M
from silvadb.schema.database import Database
from silvadb.schema.patches import count_points
from silvadb.schema.surveys import Survey
from silvadb.sql.points.areas import footprint
from silvadb.sql.points.limits import SMALLER_TILES, require_within_limit
from silvadb.sql.points.reading import read_cloud, read_terrain

# The footprint hugs the outermost points, so a cell this near it still counts as surveyed.
CANOPY_FRINGE_M = 1.0
TERRAIN_FRINGE_M = 2.0
# Weights against the limits: a point of a TIN, and a cell that is interpolated or filtered.
TIN_POINT = 2.5
HEAVY_CELL = 2


def surface_method(kind: str, parameters: Mapping[str, Any]) -> Canopy | Elevation:
    known: dict[str, Any] = {kind: Elevation if kind == "dtm" else Canopy}
    return build_method({**parameters, "name": kind}, known, "a surface")


def buffer_of(method: Canopy | Elevation) -> float:
    """How far beyond its grid `surface` reads points and the survey's outline."""
    if isinstance(method, Elevation):
        return max(TERRAIN_BUFFER_M, LAKE_BUFFER_M)
    return max(method.tile_buffer_m, CANOPY_FRINGE_M)


def surface(
    db: Database,
    survey: Survey,
    grid: Grid,
    kind: str,
    method: Canopy | Elevation,
    instead: str = SMALLER_TILES,
) -> Raster:
    """`kind` is chm, dsm or dtm. A cell's value does not depend on the grid around it."""
    if isinstance(method, Elevation):
        require_within_limit(db, "cells", grid.size, instead, HEAVY_CELL)
        return _terrain(db, survey, grid, method, instead)
    is_plain = method.method == "highest" and not method.tile_buffer_m
    # These two first choose a point in each cell, as far out as a triangle reaches.
    is_decimated = method.method in ("highest_first_echo", "pit_free")
    cells = grid.grown(method.tile_buffer_m if is_decimated else 0).size
    require_within_limit(db, "cells", cells, instead, 1 if is_plain else HEAVY_CELL)
    value = "height" if kind == "chm" else "z"
    box, weight = (
        grid.box.grown(method.tile_buffer_m),
        1 if method.method == "highest" else TIN_POINT,
    )
    cloud = read_cloud(db, survey, box, (value, *method.columns), instead, weight=weight)
    return canopy_raster(db, survey, cloud, grid, method, value)


def canopy_raster(
    db: Database, survey: Survey, cloud: Cloud, grid: Grid, canopy: Canopy, value: str = "height"
) -> Raster:
    """From a cloud that reaches `canopy.tile_buffer_m` past the grid. Gaps in the survey stay empty."""
    if canopy.columns and len(cloud) and not cloud.return_number.any():
        db.warn(
            f"survey {survey.name} has points without return numbers, where {canopy.method} "
            "has no value. Use the method highest."
        )
    raster = canopy.raster(cloud, grid, value)
    if canopy.method != "highest" or canopy.fill_m:
        doubtful = ~np.isnan(raster.values)
        if canopy.method == "highest":
            doubtful &= np.isnan(Canopy("highest", canopy.cell_m).raster(cloud, grid, value).values)
        raster.values[_unsurveyed(db, survey, grid, doubtful, CANOPY_FRINGE_M)] = np.nan
    return raster


def _terrain(db: Database, survey: Survey, grid: Grid, method: Elevation, instead: str) -> Raster:
    box = grid.box.grown(TERRAIN_BUFFER_M)
    is_classified = method.ground == "classified"
    weight = 1 if is_classified else TIN_POINT
    # Masking a large grid takes seconds, and a refusal should not wait for it.
    require_within_limit(db, "points", count_points(db, survey, [box.bounds]), instead, weight)
    empty = _unsurveyed(db, survey, grid, np.ones(grid.shape, np.bool_), TERRAIN_FRINGE_M)
    if (
        empty.any()
        and not (around := footprint(db, survey, grid.box.grown(LAKE_BUFFER_M))).is_empty
    ):
        require_within_limit(
            db, "cells", int(grid.size * (grid.cell_m / LAKE_CELL_M) ** 2), instead
        )
        empty &= ~lake_cells(around, grid)
    if empty.all():
        return Raster(grid, np.full(grid.shape, np.nan))
    if is_classified:
        cloud = read_terrain(db, survey, box, instead)
    else:
        cloud = read_cloud(db, survey, box, method.columns, instead, weight=weight)
    return method.raster(cloud, grid, ~empty)


def _unsurveyed(db: Database, survey: Survey, grid: Grid, cells: Mask, fringe_m: float) -> Mask:
    """Those of the cells whose centre is not in or beside the survey's footprint."""
    covered = footprint(db, survey, grid.box.grown(fringe_m))
    x, y = grid.cell_centres()
    outside = np.flatnonzero(cells)
    for east in (0, -fringe_m, fringe_m):
        for north in (0, -fringe_m, fringe_m):
            outside = outside[~covered.contains(x[outside] + east, y[outside] + north)]
    found = np.zeros(grid.size, np.bool_)
    found[outside] = True
    return found.reshape(grid.shape)
