"""The fixed squares that a load works by. No patch crosses a block's edge."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from silvadb.analytics.arrays import Floats, Ints
from silvadb.analytics.grid import Box

# A power of two, so that dividing a coordinate by it is exact.
BLOCK_M = 128


class Block(NamedTuple):
    """Like a cell, it owns its left and top edges. Rows count north."""

    column: int
    row: int

    @classmethod
    def at(cls, x: float, y: float) -> Block:
        return cls(math.floor(x / BLOCK_M), math.ceil(y / BLOCK_M) - 1)

    @property
    def box(self) -> Box:
        west, south = self.column * BLOCK_M, self.row * BLOCK_M
        return Box(west, south, west + BLOCK_M, south + BLOCK_M)


def by_block(x: Floats, y: Floats) -> Iterator[tuple[Block, Ints]]:
    """The indices of each block's points, in their order."""
    from silvadb.analytics.lattice import members_of_runs, runs_in_squares

    # A scanner stays in a block for many points, so there are far fewer runs to sort.
    starts = runs_in_squares(x, y, 1 / BLOCK_M)
    columns, rows = np.floor(x[starts[:-1]] / BLOCK_M), np.ceil(y[starts[:-1]] / BLOCK_M)
    columns -= columns.min()
    rows -= rows.min()
    keys = columns * (rows.max() + 1) + rows
    # NumPy sorts 16-bit keys by radix.
    keys = keys.astype(np.uint16 if keys.max() < 2**16 else np.int64)
    order = np.argsort(keys, kind="stable")
    for runs in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        members = members_of_runs(starts, runs)
        yield Block.at(x[members[0]], y[members[0]]), members


def box_holding(x: Floats, y: Floats) -> Box:
    """The smallest box of whole millimetres that owns every point."""
    return owning(Box.around(x, y))


def owning(bounds: Box) -> Box:
    """A box that owns the points on all four edges of the bounds."""
    south, east = round(bounds.ymin - 0.001, 3), round(bounds.xmax + 0.001, 3)
    return Box(bounds.xmin, south, east, bounds.ymax)


def overlap(one: Box, other: Box) -> Box | None:
    west, south = max(one.xmin, other.xmin), max(one.ymin, other.ymin)
    east, north = min(one.xmax, other.xmax), min(one.ymax, other.ymax)
    return Box(west, south, east, north) if west < east and south < north else None


def around_all(boxes: Iterable[Box]) -> Box:
    west, south, east, north = zip(*(box.bounds for box in boxes), strict=True)
    return Box(min(west), min(south), max(east), max(north))


def blocks_under(box: Box) -> Iterator[Block]:
    for column in range(math.floor(box.xmin / BLOCK_M), math.ceil(box.xmax / BLOCK_M)):
        for row in range(math.floor(box.ymin / BLOCK_M), math.ceil(box.ymax / BLOCK_M)):
            yield Block(column, row)


def blocks_within(boxes: Iterable[Box], metres: float) -> dict[Block, Box]:
    """Each block that comes this near to a box, in order, with the part of it that does."""
    parts: dict[Block, Box] = {}
    for box in boxes:
        # Whole metres, so that no rounding decides which side of an edge a point is on.
        west, south, east, north = box.grown(metres).bounds
        whole_metres = Box(math.floor(west), math.floor(south), math.ceil(east), math.ceil(north))
        for block in blocks_under(whole_metres):
            if part := overlap(whole_metres, block.box):
                parts[block] = around_all([part, parts[block]]) if block in parts else part
    return dict(sorted(parts.items()))
