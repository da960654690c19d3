"""What is odd in one block, and where."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import shapely

from silvadb.analytics import tally as t
from silvadb.analytics.arrays import Mask
from silvadb.analytics.classes import ASPRS
from silvadb.analytics.cloud import GROUND, Cloud
from silvadb.analytics.grid import Box
from silvadb.analytics.ground.seams import SEAM_CELL_M, ground_steps
from silvadb.analytics.windows import near, window_sums
from silvadb.etl.points.derive.counts.block import CELL_M, BlockCounts
from silvadb.etl.points.derive.flights import superseded_points
from silvadb.etl.points.derive.footprints import outline_of
from silvadb.etl.points.store.blocks import around_all, overlap
from silvadb.etl.points.store.holdings import Holdings
from silvadb.etl.points.store.pieces import Piece

# A gap is a square of 30 m with no ground return, around canopy that has this many points.
GAP_RADIUS, FEWEST_GAP_POINTS = 7, 100
DOUBT_BUFFER_M = GAP_RADIUS * CELL_M
# Seen ground is a floor: few cells have their lowest point a little above it. The valleys of a
# closed canopy rise from theirs. The shares are of cells.
MOST_FLOOR, LEAST_NEARLY_FLOOR, FEWEST_CELLS = 0.6, 0.45, 64
IMPLAUSIBLE_SHARE, FEWEST_IMPLAUSIBLE = 0.05, 20


@dataclass(frozen=True)
class Doubt:
    kind: str
    file_id: int
    place: shapely.Geometry
    amount: float
    other: int | None = None
    weight: float = 1

    def row(self) -> dict[str, Any]:
        return {**vars(self), "geom": self.place.wkb}


def doubts_of(holdings: Holdings, counts: BlockCounts, z_is_height: bool) -> Iterator[Doubt]:
    modes = {piece.origin.ground for piece in counts.pieces}
    if not z_is_height and modes != {"dtm"}:
        yield from _ground_not_seen(counts, modes)
        yield from _ground_gaps(holdings, counts)
    if not z_is_height:
        yield from _steps(holdings, counts)
    yield from _implausible_heights(counts)
    yield from _unknown_classes(counts)
    for piece, points in superseded_points(counts.pieces).items():
        yield _of_points("superseded", counts, piece, points)
    for piece in (piece for piece in counts.pieces if piece.origin.ground == "fill"):
        found = (piece["classification"] == GROUND) & (piece["given_class"] != GROUND)
        if found.any():
            yield _of_points("ground_filled", counts, piece, found)


def _of_cells(kind: str, counts: BlockCounts, cells: Mask, amount: float) -> Doubt:
    """Small holes are closed, which keeps the outline short."""
    place = outline_of(~near(~near(cells, 2), 2), counts.block, CELL_M)
    return Doubt(kind, counts.main_file(cells), place, float(amount))


def _of_points(
    kind: str, counts: BlockCounts, piece: Piece, points: Mask, other: int | None = None
) -> Doubt:
    cells = np.zeros(counts.grid.size, np.bool_)
    cells[counts.grid.cell_of(piece["x"][points], piece["y"][points])] = True
    place = _of_cells(kind, counts, cells.reshape(counts.grid.shape), 0).place
    return Doubt(kind, piece.origin.file_id, place, float(points.sum()), other)


def _ground_not_seen(counts: BlockCounts, modes: set[str]) -> Iterator[Doubt]:
    """A provider's ground under a laser's several returns is taken to be seen."""
    cells = counts.cells
    if cells[..., t.GOING_ON].any() and not modes & {"auto", "classify"}:
        return
    is_floor, is_low = cells[..., t.FLOOR] > 0, cells[..., t.LOW] > 0
    is_held = is_low | (cells[..., t.CANOPY] > 0)
    floor, held = is_floor.sum(), is_held.sum()
    if held < FEWEST_CELLS or floor > MOST_FLOOR * held or not cells[..., t.CANOPY].any():
        return
    # With under two points to a cell, its lowest is as likely a shrub as the ground.
    if is_low.sum() - floor > LEAST_NEARLY_FLOOR * floor and cells[..., t.POINTS].sum() > 2 * held:
        yield _of_cells("ground_not_seen", counts, is_held, cells[..., t.POINTS].sum())


def _ground_gaps(holdings: Holdings, counts: BlockCounts) -> Iterator[Doubt]:
    canopy, own = counts.cells[..., t.CANOPY], counts.cells[..., t.GROUND] > 0
    if not (is_far := (canopy > 0) & ~near(own, GAP_RADIUS)).any():
        return
    wide = counts.grid.grown(DOUBT_BUFFER_M)
    has_ground = np.zeros(wide.size, np.bool_)
    for piece in holdings.touching(wide.box):
        ground = piece.ground(box=wide.box)
        has_ground[wide.cell_of(ground.x, ground.y)] = True
    inner = (slice(GAP_RADIUS, -GAP_RADIUS),) * 2
    is_far &= ~near(has_ground.reshape(wide.shape), GAP_RADIUS)[inner]
    is_far &= window_sums(canopy, GAP_RADIUS) >= FEWEST_GAP_POINTS
    if is_far.any():
        cells = near(is_far, GAP_RADIUS) & (canopy > 0)
        yield _of_cells("ground_gap", counts, cells, canopy[cells].sum())


def _implausible_heights(counts: BlockCounts) -> Iterator[Doubt]:
    cells = counts.cells
    total = cells.sum(axis=(0, 1))
    for kind, column, among in (
        ("too_tall", t.TOO_TALL, t.CANOPY),
        ("underground", t.UNDERGROUND, t.POINTS),
    ):
        is_many = total[column] >= max(IMPLAUSIBLE_SHARE * total[among], FEWEST_IMPLAUSIBLE)
        if is_many or (column == t.TOO_TALL and total[t.NO_TREE]):
            yield _of_cells(kind, counts, cells[..., column] > 0, total[column])


def _unknown_classes(counts: BlockCounts) -> Iterator[Doubt]:
    """Where they count as canopy."""
    tall = sum(tally.by_class[:, t.TALL] for tally in counts.files.values())
    for code in (code for code in np.flatnonzero(tall).tolist() if code not in ASPRS):
        for piece in counts.pieces:
            points = (piece["classification"] == code) & (piece["height"] > t.CANOPY_M)
            if (points := points & ~piece.left_out()).any():
                yield _of_points("unknown_class", counts, piece, points, code)


def _steps(holdings: Holdings, counts: BlockCounts) -> Iterator[Doubt]:
    """For every two files that meet, however small the step: the audit weighs all their blocks."""
    box = counts.block.box
    window = Box(box.xmin, box.ymin - SEAM_CELL_M, box.xmax + SEAM_CELL_M, box.ymax)
    files: dict[int, list[Piece]] = {}
    for piece in holdings.touching(window):
        files.setdefault(piece.origin.file_id, []).append(piece)
    reaches = {
        key: around_all(piece.box for piece in pieces).grown(2 * SEAM_CELL_M)
        for key, pieces in files.items()
    }
    for one, other in combinations(sorted(files), 2):
        shared = overlap(reaches[one], reaches[other])
        if seam := shared and overlap(shared, window):
            sides = [
                Cloud.joined([piece.ground(box=seam) for piece in files[key]], "xyz")
                for key in (one, other)
            ]
            if all(map(len, sides)) and len(steps := ground_steps(seam, sides[0], sides[1])):
                place, step_m = shapely.box(*seam.bounds), round(float(np.median(steps)), 3)
                yield Doubt("step", one, place, step_m, other, len(steps))
