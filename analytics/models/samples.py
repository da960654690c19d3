"""The rows that a model is fitted to: plots, or matched trees."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from silvadb.analytics.arrays import Array, Floats, Ints
from silvadb.analytics.errors import InputError

MIN_ROWS = 10
MIN_GROUPS = 3


@dataclass(frozen=True)
class Samples:
    """`values` has a column for each of `names`, with NaN for NULL.

    Rows with the same number in `groups` are not independent, and are left out together.
    """

    names: tuple[str, ...]
    values: Floats
    observed: Floats
    groups: Ints

    @classmethod
    def of(
        cls, names: tuple[str, ...], values: Floats, observed: Floats, labels: Array | None = None
    ) -> Samples:
        """`labels` names each row's group; without them each row stands alone."""
        groups = np.arange(len(observed)) if labels is None else np.unique_inverse(labels)[1]
        return cls(
            tuple(names),
            np.asarray(values, dtype=np.float64).reshape(len(observed), len(names)),
            np.asarray(observed, dtype=np.float64),
            groups.astype(np.int64),
        )

    def __len__(self) -> int:
        return len(self.observed)

    @property
    def group_count(self) -> int:
        return len(np.unique(self.groups))

    def take(self, which: Array) -> Samples:
        return Samples(self.names, self.values[which], self.observed[which], self.groups[which])

    def require_fittable(self, target: str, rows: str) -> None:
        """`rows` is what the rows are called in a message, such as "plots"."""
        if len(self) < MIN_ROWS:
            raise InputError(
                f"too few {rows} to fit {target}: {len(self)} have both a field value and LiDAR "
                f"data, and a model with an honest error needs at least {MIN_ROWS}",
                f"Measure more {rows}, and check that they lie inside the survey.",
            )
        if self.group_count < MIN_GROUPS:
            raise InputError(
                f"too few groups to validate {target}: the {rows} fall in {self.group_count}, "
                f"and at least {MIN_GROUPS} are needed",
                "Group by a column with more distinct values, or by none.",
            )
        if not np.all(np.abs(self.observed) < 1e30):
            raise InputError(f"some {rows} have a {target} that is not finite", "Correct them.")
        if np.ptp(self.observed) <= 1e-12 * np.abs(self.observed).max():
            raise InputError(
                f"all {rows} have the same {target}, {self.observed[0]:g}, so there is nothing "
                "for a model to explain",
                "Check that the right column was imported.",
            )


@dataclass(frozen=True)
class Fitting:
    """What a fit needs beside its rows. `check` raises if the user has cancelled."""

    seed: int = 0
    check: Callable[[], None] = lambda: None

    def random(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)
