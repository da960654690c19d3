"""Heights above the TIN of the terrain points."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from silvadb.analytics.arrays import Floats, millimetres
from silvadb.analytics.classes import Role
from silvadb.analytics.grid import Box
from silvadb.analytics.surfaces.terrain import TERRAIN_BUFFER_M, Terrain
from silvadb.etl.points.store.blocks import Block, blocks_within, overlap
from silvadb.etl.points.store.holdings import Holdings
from silvadb.etl.points.store.pieces import Piece
from silvadb.etl.points.store.scratch import Kept

# 30 a square metre. Only close-range scans have more, and a TIN of them all would not fit memory.
MAX_TERRAIN_POINTS_A_BLOCK = 500_000
FINEST_DECIMATION_MM = 16
GROUP_BLOCKS, MAX_GROUP_POINTS = 5, 1_000_000


def may_be_decimated(points: int) -> bool:
    return points > MAX_TERRAIN_POINTS_A_BLOCK


def is_or_was_decimated(pieces: Sequence[Piece], removed: int) -> bool:
    """Of a block that has just lost `removed` points. If so, any change can alter all its terrain."""
    if not may_be_decimated(removed + sum(map(len, pieces))):
        return False
    terrain = 0
    for piece in pieces:
        was = piece.origin.rule.has(Role.ground, piece.original("classification"))
        terrain += int((was | piece.has(Role.ground)).sum())
    return may_be_decimated(removed + terrain)


class Heights:
    """To be used once the classes are final."""

    def __init__(self, holdings: Holdings) -> None:
        self._holdings = holdings
        self._terrain: dict[Block, Kept] = {}

    def measure(self, parts: Mapping[Block, Box]) -> Iterator[Block]:
        """Gives each block once its part is measured."""
        for group in self._groups(parts):
            due = [
                (piece, parts[block], box)
                for block in group
                for piece in self._holdings.of(block)
                if piece.origin.ground != "dtm" and (box := overlap(piece.box, parts[block]))
            ]
            points = [np.empty((3, 0))]
            for near, window in blocks_within(
                (box for *_, box in due), TERRAIN_BUFFER_M + 1
            ).items():
                held = self._terrain_of(near)
                points.append(held.compress(window.owns(held[0], held[1]), axis=1))
            terrain = Terrain(*np.concatenate(points, axis=1))
            for piece, part, _ in due:
                which = piece.inside(part)
                cloud = piece.cloud(which)
                heights = np.rint((cloud.z - terrain.at(cloud.x, cloud.y)) * 1000) / 1000
                piece.update("height", which, heights)
            yield from group

    def _groups(self, parts: Mapping[Block, Box]) -> Iterator[list[Block]]:
        """Neighbours share a TIN where it stays small, since their margins are most of it."""
        west = min((block.column for block in parts), default=0)
        south = min((block.row for block in parts), default=0)
        groups = defaultdict(list)
        for block in parts:
            if self._holdings.of(block):
                key = (block.column - west) // GROUP_BLOCKS, (block.row - south) // GROUP_BLOCKS
                groups[key].append(block)
        for group in groups.values():
            near = blocks_within((parts[block] for block in group), TERRAIN_BUFFER_M + 1)
            if sum(self._terrain_of(block).shape[1] for block in near) <= MAX_GROUP_POINTS:
                yield group
            else:
                yield from ([block] for block in group)

    def _terrain_of(self, block: Block) -> Floats:
        """Rows of x, y and z. If too many, the lowest in the finest cells that leave few enough."""
        if block not in self._terrain:
            points, cell_mm = np.empty((3, 0)), 0
            for piece in self._holdings.of(block):
                cloud = piece.ground()
                points = np.concatenate([points, [cloud.x, cloud.y, cloud.z]], axis=1)
                if cell_mm:
                    points = _lowest(points, cell_mm)
                while points.shape[1] > MAX_TERRAIN_POINTS_A_BLOCK:
                    cell_mm = 2 * cell_mm or FINEST_DECIMATION_MM
                    points = _lowest(points, cell_mm)
            self._terrain[block] = self._holdings.scratch.keep(points)
        return self._terrain[block]()


def _lowest(points: Floats, cell_mm: int) -> Floats:
    """Of the points of one block. Ties go by position, so their order does not matter."""
    x, y, z = millimetres(points)
    cells = (x // cell_mm - x.min() // cell_mm) << 16 | (y // cell_mm - y.min() // cell_mm)
    order = np.lexsort(((z * cell_mm + x % cell_mm) * cell_mm + y % cell_mm, cells))
    return points.take(order[np.r_[True, np.diff(cells[order]) != 0]], axis=1)
