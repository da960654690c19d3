"""Makes two scans alike in what is not forest: their terrain, their datum and their density."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from silvadb.analytics.arrays import Floats, Mask, millimetres
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.grid import Box, Grid, Raster
from silvadb.analytics.surfaces.terrain import Terrain

OFFSET_BLOCK_M = 50
LEAST_GROUND_RETURNS = 30
DENSITY_BLOCK_M = 10
# Counts of one block differ by this much between scans of the same density.
SAME_DENSITY = 0.85


@dataclass(frozen=True)
class BorrowedTerrain:
    """One survey's terrain, raised block by block to the datum of another."""

    terrain: Terrain
    offsets: Raster

    @classmethod
    def of(cls, lent: Cloud, own: Cloud, blocks: Grid, usual_offset_m: float) -> BorrowedTerrain:
        """From the ground returns of both. A block's offset is the median by which the borrower's
        lie over the terrain, so shrubs that one survey took for ground do not count."""
        terrain = Terrain(lent.x, lent.y, lent.z)
        over_m, block = own.z - terrain.at(own.x, own.y), blocks.cell_of(own.x, own.y)
        known = (block >= 0) & ~np.isnan(over_m)
        over_m, block = over_m[known], block[known]
        rising = np.argsort(over_m)
        ordered = over_m[rising[np.argsort(block[rising], kind="stable")]]
        count = np.bincount(block, minlength=blocks.size)
        enough = count >= LEAST_GROUND_RETURNS
        offsets = np.full(blocks.size, usual_offset_m, np.float64)
        offsets[enough] = ordered[(np.cumsum(count) - count + count // 2)[enough]]
        return cls(terrain, Raster(blocks, offsets.reshape(blocks.shape)))

    def heights(self, x: Floats, y: Floats, z: Floats) -> Floats:
        return (z - self.offsets.at(x, y) - self.terrain.at(x, y)).round(3)


def pulses_of(cloud: Cloud, numbered: bool) -> Mask:
    """First returns. If either survey does not number its returns, every point of both counts."""
    return cloud.return_number <= 1 if numbered else np.ones(len(cloud), np.bool_)


def equally_dense(scans: Sequence[Cloud], box: Box, numbered: bool) -> list[Mask]:
    """Which points of two scans stay when, in each block, the denser is decimated to the other's
    number of pulses. A point's lot is drawn from its coordinates, so it is the same in any tile."""
    blocks = Grid.covering(box, DENSITY_BLOCK_M)
    places = [blocks.cell_of(scan.x, scan.y) for scan in scans]
    counts = [
        np.bincount(place[(place >= 0) & pulses_of(scan, numbered)], minlength=blocks.size)
        for scan, place in zip(scans, places, strict=True)
    ]
    kept = []
    for scan, place, count in zip(scans, places, counts, strict=True):
        share = np.minimum(*counts) / np.maximum(count, 1)
        kept.append((place >= 0) & (_lots(scan) < np.where(share < SAME_DENSITY, share, 1)[place]))
    return kept


def _lots(cloud: Cloud) -> Floats:
    mixed = np.zeros(len(cloud), np.uint64)
    for axis in (cloud.x, cloud.y, cloud.z):
        mixed = (mixed ^ millimetres(axis).astype(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(32)
    return (mixed * np.uint64(0xBF58476D1CE4E5B9) >> np.uint64(11)) / 2.0**53
