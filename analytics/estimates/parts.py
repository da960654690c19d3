"""What a map says of the ground of an area, stand by stand."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from silvadb.analytics.arrays import Array, Floats, Ints, Mask
from silvadb.analytics.estimates.novelty import MOST_DOUBT, unknown_share
from silvadb.analytics.estimates.places import Places

MIN_UNMIXED_SHARE = 0.2
# Neighbouring cells are taken to differ by their error, with the weight of this many pairs.
PRIOR_PAIRS = 3
FIGURES = np.dtype(
    [
        ("stand", "<i8"),
        *(
            (name, "<f8")
            for name in (
                "size",  # its area over a plot's
                "mass",  # that times the mean weight
                "mean",
                "sd",  # the mean error of a prediction for one plot
                "own",  # the variance of the mean, if all errors were independent
                "cut",  # what cut cells add to that, for each unit of grain
                "grain",  # the variance between neighbouring cells, over that of their error
                "doubt",  # an error in the mean that no plot has seen
                "mixed",  # the rest are shares of the area
                "extrapolated",
                "unrepresented",
                "gap",  # where a covariate is missing
                "gap_doubt",  # what that adds to the doubt
            )
        ),
    ]
)
# Stored figures have the number of their layout in place of the stand's. These are its bytes.
LAYOUTS = (FIGURES.itemsize - 16, FIGURES.itemsize)


@dataclass(frozen=True)
class Pieces:
    """Cells, or their parts.

    `size` is each one's area over a plot's, and `sd` is the error of a prediction for one plot.
    `loadings` are those of `ParameterError`, and `novelty` is that of `Novelty`. `mixed` marks the
    values that were measured on a neighbour's ground too. A mean height counts by `weight` as well
    as by size. `gap` is the share of the value that a missing covariate may cost.
    """

    x: Floats
    y: Floats
    size: Floats
    value: Floats
    sd: Floats
    loadings: Floats
    mixed: Mask | bool = False
    extrapolated: Mask | bool = False
    novelty: Floats | float = 0.0
    weight: Floats | float = 1.0
    gap: Floats | float = 0.0


@dataclass(frozen=True)
class Parts:
    """A row of `figures` and of `loadings` for each stand.

    `owner` is the row of each of the `places`, whose amounts add up to its sd.
    """

    figures: Array
    loadings: Floats
    places: Places
    owner: Ints

    @classmethod
    def of(cls, pieces: Pieces, stand: Ints | int = 0) -> Parts:
        numbers, owner = np.unique_inverse(np.broadcast_to(stand, len(pieces.size)))
        size, value, sd = pieces.size, pieces.value, pieces.sd

        def total(values: Array) -> Floats:
            return np.bincount(owner, values, len(numbers)).astype(np.float64)

        found = np.zeros(len(numbers), FIGURES)
        found["stand"], found["size"] = numbers, total(size)
        found["mass"] = total(size * pieces.weight)
        weight = np.where(found["mass"][owner] > 0, size * pieces.weight, size)
        weight /= total(weight)[owner]
        found["mean"], found["sd"] = total(weight * value), total(weight * sd)
        own = (weight * sd) ** 2 / size
        found["own"], found["cut"] = total(own), total(own * np.maximum(1 - size, 0))
        for name, flags in (
            ("mixed", pieces.mixed),
            ("extrapolated", pieces.extrapolated),
            ("unrepresented", np.greater(pieces.novelty, 1)),
            ("gap", np.greater(pieces.gap, 0)),
        ):
            found[name] = total(size * flags) / found["size"]
        # A mixed cell also holds the forest next door. With few others, there is no telling how much.
        inner = weight * np.logical_not(pieces.mixed)
        shift = found["mean"] - total(inner * value) / np.maximum(total(inner), 1e-9)
        shift *= (found["mixed"] > 0) & (total(inner) >= MIN_UNMIXED_SHARE)
        novel = unknown_share(pieces.novelty)
        plain, found["doubt"] = (
            np.hypot(shift, total(weight * abs(value) * share))
            for share in (novel, np.clip(pieces.gap, novel, MOST_DOUBT))
        )
        found["gap_doubt"] = found["doubt"] - plain
        found["grain"] = 1
        loadings = np.column_stack([found["mean"], *map(total, weight * pieces.loadings.T)])[:, 1:]
        return cls(found, loadings, Places(pieces.x, pieces.y, 0 * sd, weight * sd), owner)

    @classmethod
    def of_stand(cls, pieces: Pieces, number: int, cell_m: float) -> Parts:
        """A whole stand, small enough to store."""
        found = cls.of(pieces, number).having(grain=_grain(pieces, cell_m))
        places = found.places.gathered()
        return replace(found, places=places, owner=np.zeros(len(places.x), np.int64))

    @classmethod
    def joined(cls, stands: Sequence[Parts]) -> Parts:
        starts = np.cumsum([0, *map(len, stands)])
        columns = zip(*(vars(one.places).values() for one in stands), strict=True)
        return cls(
            np.concatenate([one.figures for one in stands]),
            np.concatenate([one.loadings for one in stands]),
            Places(*map(np.concatenate, columns)),
            np.concatenate([one.owner + at for one, at in zip(stands, starts, strict=False)]),
        )

    def __len__(self) -> int:
        return len(self.figures)

    def __getitem__(self, figure: str) -> Array:
        return self.figures[figure]

    @property
    def shares(self) -> Floats:
        """Each one's weight in the mean of all."""
        weight = self["mass"] if self["mass"].any() else self["size"]
        return np.asarray(weight / weight.sum())

    def having(self, **figures: Floats | float) -> Parts:
        changed = self.figures.copy()
        for name, values in figures.items():
            changed[name] = values
        return replace(self, figures=changed)

    def share_of(self, figure: str) -> float:
        return float(np.average(self[figure], weights=self["size"]))

    def to_bytes(self) -> bytes:
        """Of one row."""
        numbers = np.hstack([self.loadings.shape[1], self.loadings[0], *vars(self.places).values()])
        return (
            self.having(stand=len(LAYOUTS) - 1).figures.tobytes() + numbers.astype("<f8").tobytes()
        )

    @classmethod
    def from_bytes(cls, stored: bytes, number: int) -> Parts:
        size = LAYOUTS[stored[0]]
        numbers = np.frombuffer(stored, "<f8", offset=size)
        loadings, places = np.split(numbers[1:], [int(numbers[0])])
        owner = np.zeros(len(places) // 4, np.int64)
        figures = np.frombuffer(stored[:size].ljust(FIGURES.itemsize, b"\0"), FIGURES).copy()
        figures["stand"] = number
        return cls(figures, loadings[None], Places(*places.reshape(4, -1)), owner)


def _grain(pieces: Pieces, cell_m: float) -> float:
    """The part of a cell differs from the whole as cells do from one another."""
    whole = pieces.size > 0.9
    column, row = (
        np.floor(v[whole] / cell_m + 0.25).astype(np.int64) for v in (pieces.x, pieces.y)
    )
    keys = (row << 32) + column
    order = np.argsort(keys)
    keys, value, sd = keys[order], pieces.value[whole][order], pieces.sd[whole][order]
    squares, pairs = float(PRIOR_PAIRS), PRIOR_PAIRS
    for step in (1, 1 << 32) if len(keys) and sd.any() else ():
        beside = np.minimum(np.searchsorted(keys, keys + step), len(keys) - 1)
        paired = keys[beside] == keys + step
        squares += np.sum((value - value[beside])[paired] ** 2) / 2 / np.mean(sd**2)
        pairs += paired.sum()
    return squares / pairs
