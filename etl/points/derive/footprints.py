"""Where a survey has data: the cells that hold a point, with the gaps between them closed."""

from __future__ import annotations

import math

import numpy as np
import shapely

from silvadb.analytics.arrays import Array, Bytes, Mask
from silvadb.analytics.grid import Grid
from silvadb.etl.points.store.blocks import BLOCK_M, Block
from silvadb.etl.points.store.holdings import Holdings
from silvadb.etl.points.store.scratch import Kept

CELL_M = 0.25
SIDE = round(BLOCK_M / CELL_M)
# Gaps are closed with a disc, whose radius grows with the spacing of the points.
MIN_RADIUS_M, MAX_RADIUS_M = 5.0, 30.0
FOOTPRINT_BUFFER_M = 64
SPACING_CELL_M = 8 * CELL_M
RADIUS_IN_DISTANCES_TO_THE_SIXTH_NEAREST = 1.75
MAX_RADIUS_CELLS = 32


class Footprints:
    """To be used once the classes are final."""

    def __init__(self, holdings: Holdings) -> None:
        self._holdings = holdings
        self._occupied: dict[Block, Kept] = {}

    def of(self, block: Block) -> shapely.MultiPolygon | None:
        """It holds every usable point of the block. None if there is none."""
        if not self._occupancy(block).any():
            return None
        margin = round(FOOTPRINT_BUFFER_M / CELL_M)
        near = [
            [self._occupancy(Block(block.column + east, block.row + north)) for east in (-1, 0, 1)]
            for north in (1, 0, -1)
        ]
        cut = SIDE - margin
        bits = np.vstack([np.hstack(row) for row in near])[cut:-cut, cut // 8 : -cut // 8]
        window = np.unpackbits(bits, axis=1).view(bool)
        radius_m = _radius_m(bits.reshape(-1, 8, bits.shape[1]).max(axis=1) > 0)
        factor = 2 ** max(math.ceil(math.log2(radius_m / CELL_M / MAX_RADIUS_CELLS)), 0)
        closed = _closed(_coarser(window, factor), radius_m / CELL_M / factor, margin // factor)
        return outline_of(closed, block, CELL_M * factor)

    def _occupancy(self, block: Block) -> Bytes:
        """One bit a cell, in rows from the north."""
        if block not in self._occupied:
            grid, held = Grid.covering(block.box, CELL_M), np.zeros(SIDE * SIDE, bool)
            for piece in self._holdings.of(block):
                held[grid.cell_of(piece["x"], piece["y"])[piece.usable()]] = True
            self._occupied[block] = self._holdings.scratch.keep(np.packbits(held).reshape(SIDE, -1))
        return self._occupied[block]()


def _coarser(cells: Mask, factor: int) -> Mask:
    """By a power of two."""
    while factor > 1:
        cells = cells[::2] | cells[1::2]
        cells, factor = cells[:, ::2] | cells[:, 1::2], factor // 2
    return cells


def _radius_m(cells: Mask) -> float:
    inner = cells[1:-1, 1:-1] & cells[:-2, 1:-1] & cells[2:, 1:-1]
    inner &= cells[1:-1, :-2] & cells[1:-1, 2:]
    if 2 * inner.sum() > cells.sum() or cells.sum() < 7:
        return MIN_RADIUS_M
    from scipy.spatial import KDTree

    places = np.argwhere(cells) * SPACING_CELL_M
    sixth = np.median(KDTree(places).query(places, k=[7])[0])
    return float(
        np.clip(RADIUS_IN_DISTANCES_TO_THE_SIXTH_NEAREST * sixth, MIN_RADIUS_M, MAX_RADIUS_M)
    )


def _closed(cells: Mask, radius: float, margin: int) -> Mask:
    """The closing by a disc, less the margin."""
    span = 2 * math.ceil(radius)
    cut = margin - span
    cells = cells[cut:-cut, cut:-cut]
    closed = np.zeros_like(cells)
    rows, columns = np.flatnonzero(cells.any(axis=1)), np.flatnonzero(cells.any(axis=0))
    used = tuple(slice(max(held[0] - span, 0), held[-1] + span + 1) for held in (rows, columns))
    gaps = ~_dilated(cells[used], radius)
    closed[used] = ~_dilated(gaps, radius) if gaps.any() else True
    return closed[span:-span, span:-span]


def _dilated(cells: Mask, radius: float) -> Mask:
    """By a disc, as a stack of rows. SciPy's distance transform is far slower.

    Each byte holds eight cells that lie far apart in a column, so that moving a row is a slice.
    """
    span, (rows, columns) = int(radius), cells.shape
    band = -(-rows // 8)
    padded = np.pad(cells, [(span, 8 * band - rows + span), (span, span)]).view(np.uint8)
    packed = np.zeros((band + 2 * span, padded.shape[1]), np.uint8)
    for bit in range(8):
        packed |= padded[bit * band :][: len(packed)] * np.uint8(1 << bit)
    wide, width = packed[:, span:][:, :columns].copy(), 0
    grown = np.zeros((band, columns), np.uint8)
    for rise in range(span, -1, -1):
        while width < int(math.sqrt(radius**2 - rise**2)):
            width += 1
            wide |= packed[:, span - width :][:, :columns]
            wide |= packed[:, span + width :][:, :columns]
        grown |= wide[span - rise :][:band]
        grown |= wide[span + rise :][:band]
    return np.concatenate([grown & (1 << bit) != 0 for bit in range(8)])[:rows]


def outline_of(cells: Mask, block: Block, cell_m: float) -> shapely.MultiPolygon:
    """Of some of the cells of a block, in rows from the north."""
    if cells.all():
        return shapely.MultiPolygon([shapely.box(*block.box.bounds)])
    padded = np.pad(cells, 1).view(np.int8)
    sides = np.concatenate([_sides(padded), _sides(padded.T)[..., ::-1]])
    faces = shapely.get_parts(shapely.polygonize(shapely.linestrings(sides)))
    column, row = shapely.get_coordinates(shapely.point_on_surface(faces)).astype(int).T
    corner = block.box.xmin, block.box.ymax
    outline = shapely.multipolygons(faces[cells[row, column]])
    return shapely.transform(outline, lambda places: corner + places * (cell_m, -cell_m))


def _sides(padded: Array) -> Array:
    """The (column, row) of both ends of each straight side that runs along the rows."""
    facing = padded[1:] - padded[:-1]
    row, column = np.divmod(np.flatnonzero(facing[:, 1:] != facing[:, :-1]), facing.shape[1] - 1)
    starts = np.flatnonzero(facing[row, column + 1])
    corners = np.column_stack([column, row])
    return np.stack([corners[starts], corners[starts + 1]], axis=1)
