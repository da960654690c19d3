"""What a file's points say about it, counted as they are read."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numba import njit

from silvadb.analytics.arrays import READ_BYTES, Array, Bytes, Ints
from silvadb.analytics.classes import Role
from silvadb.analytics.cloud import GROUND, WATER, is_noise
from silvadb.analytics.lattice import in_centimetres
from silvadb.analytics.tally import CANOPY_M, TALL_CANOPY_M, TALLEST_TREE_M, UNDERGROUND_M
from silvadb.etl.points.outcome import Remarks
from silvadb.etl.points.readers.source import Columns
from silvadb.etl.points.store.blocks import Block, blocks_under
from silvadb.etl.points.store.pieces import Piece

# Normalised ground lies mostly within the first of these from zero, and all within the second.
NEAR_GROUND_M, LOW_M = 0.1, 0.5
STRAY_BEYOND_M, FEWEST_NOT_STRAY = 1000, 10


def _zeros() -> Ints:
    return np.zeros(256, np.int64)


@dataclass
class Census:
    points: int = 0
    classes: Ints = field(default_factory=_zeros)
    returns: Ints = field(default_factory=_zeros)
    z_range: tuple[float, float] = (math.inf, -math.inf)
    times: tuple[float, float] = (math.inf, -math.inf)
    xy_step_mm: int = 10
    z_step_mm: int = 10
    _z: Counter[str] = field(default_factory=Counter)

    def count(self, columns: Columns) -> None:
        z = columns["z"]
        absent = np.zeros(len(z), np.uint8)
        classes = columns.get("classification", absent)
        self.points += len(z)
        _count_values(classes, self.classes)
        _count_values(columns.get("return_number", absent), self.returns)
        self.z_range = _widened(self.z_range, z)
        self.times = _widened(self.times, columns.get("gps_time", absent))
        if self.xy_step_mm > 1 and not all(in_centimetres(columns[axis]) for axis in "xy"):
            self.xy_step_mm = 1
        if self.z_step_mm > 1 and not in_centimetres(z):
            self.z_step_mm = 1
        trusted = ~is_noise(classes) & (columns.get("withheld", absent) == 0)
        is_ground = trusted & (classes == GROUND)
        self._z.update(ground=int(np.count_nonzero(is_ground)))
        if self.z_range[0] > LOW_M:
            return
        ground, low = abs(z[is_ground]), z[trusted & (z <= LOW_M) & (classes != WATER)]
        self._z.update(
            ground_near_zero=int((ground <= NEAR_GROUND_M).sum()),
            ground_low=int((ground <= LOW_M).sum()),
            low=len(low),
            zero=int((low == 0).sum()),
            negative=int((low < 0).sum()),
            deep=int((low < -LOW_M).sum()),
        )

    @property
    def has_ground(self) -> bool:
        return self._z["ground"] > 0

    def holds_heights(self) -> bool | None:
        """Whether Z is the height above ground. None where it could be either.

        Normalising puts the ground at zero, and without classes that shows as a spike there.
        """
        z = self._z
        if self.has_ground:
            if z["ground_low"] < 0.99 * z["ground"]:
                return False
            return True if z["ground_near_zero"] >= 0.5 * z["ground"] else None
        if z["deep"] > 0.01 * self.points or self.z_range[0] > 2 * CANOPY_M:
            return False
        is_spike = z["zero"] >= max(0.005 * self.points, 0.2 * z["low"], 2 * z["negative"], 10)
        return True if is_spike and self.z_range[1] < TALLEST_TREE_M else None

    def remark(self, remarks: Remarks) -> None:
        if self.returns[0] == self.points:
            remarks.notes.append("it has no return numbers, so first-return metrics will be NULL")
        elif self.returns[0]:
            remarks.warnings.append(
                f"{self.returns[0]:,} points have return number 0, and count as no first return"
            )


def _widened(bounds: tuple[float, float], values: Array) -> tuple[float, float]:
    return min(bounds[0], float(values.min())), max(bounds[1], float(values.max()))


@njit(f"void({READ_BYTES}, i8[::1])", cache=True, nogil=True)
def _count_values(values: Bytes, counts: Ints) -> None:
    """`np.bincount` would first widen them all."""
    for value in values:
        counts[value] += 1


def remark_on_strays(blocks: Mapping[Block, Sequence[Piece]], remarks: Remarks) -> None:
    counts = {block: sum(map(len, pieces)) for block, pieces in blocks.items()}
    peopled = {block for block, count in counts.items() if count >= FEWEST_NOT_STRAY}
    strays = [
        block
        for block in counts.keys() - peopled
        if peopled and peopled.isdisjoint(blocks_under(block.box.grown(STRAY_BEYOND_M)))
    ]
    if strays:
        first = blocks[min(strays)][0]
        remarks.warnings.append(
            f"stray points more than {STRAY_BEYOND_M} m from the rest: "
            f"{sum(counts[block] for block in strays):,}, as at "
            f"({first['x'][0]:.0f}, {first['y'][0]:.0f})"
        )


def remark_on_results(pieces: Iterable[Piece], remarks: Remarks, superseded: int = 0) -> None:
    """Once classes and heights are there. `superseded` points gave way to a later flight."""
    n: Counter[str] = Counter(shadowed=-superseded)
    tallest = 0.0
    for piece in pieces:
        heights, shadowed = (
            piece["height"][piece.usable() & ~piece.has(Role.built)],
            piece["shadowed"],
        )
        marked = is_noise(piece["classification"]) & ~is_noise(piece["given_class"])
        tallest = max(tallest, float(np.fmax.reduce(heights, initial=0)))
        n.update(
            usable=len(heights),
            shadowed=int(shadowed.sum()),
            noise=int((marked & ~shadowed).sum()),
            canopy=int((heights > CANOPY_M).sum()),
            tall=int((heights > TALL_CANOPY_M).sum()),
            underground=int((heights < UNDERGROUND_M).sum()),
        )
    if n["noise"]:
        remarks.notes.append(f"isolated points marked as noise: {n['noise']:,}")
    if n["shadowed"] > 0:
        remarks.notes.append(f"points that another file holds too, counted once: {n['shadowed']:,}")
    if n["tall"] > 0.01 * n["canopy"] or tallest > TALLEST_TREE_M:
        remarks.warnings.append(
            f"canopy heights are implausible: {n['tall'] / n['canopy']:.1%} are over "
            f"{TALL_CANOPY_M} m, up to {tallest:.0f} m. If Z is in feet, give --z-unit ft"
        )
    if n["underground"] > 0.01 * n["usable"]:
        remarks.warnings.append(
            f"heights are implausible: {n['underground'] / n['usable']:.1%} are more than "
            f"{-UNDERGROUND_M} m under the ground. --ground classify may find a better one"
        )
