"""The default detector: every peak of the canopy, scored by a small neural network.

benchmarks/tree_detection.py fits the network with scikit-learn, and writes top_network.csv.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np

from silvadb.analytics.arrays import Floats
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.errors import InputError
from silvadb.analytics.methods import require_between
from silvadb.analytics.trees.network import Network
from silvadb.analytics.trees.peaks import BUFFER_M, GREATEST_M, CanopyCells, Peaks, find_peaks
from silvadb.analytics.trees.tops import Tops

# The network has learned with the canopy above this height.
CANOPY_FROM_M = 2.0
# An adaptation weights a constant, the network's own log-odds, and these features about these values.
ADAPTED_FEATURES = {"isolation": 0.3, "height": math.log(18), "over_dominant": -0.2, "step": 0.4}
TERMS = 2 + len(ADAPTED_FEATURES)


@cache
def stored_network() -> Network:
    return Network.from_csv((files("silvadb.analytics.trees") / "top_network.csv").read_text())


@dataclass(frozen=True)
class Learned:
    """F is highest when peaks are kept from a probability of about F / 2."""

    min_height_m: float = 2.0
    min_probability: float = 0.3
    adaptation: Sequence[float] | None = None

    columns = ()
    tile_buffer_m = BUFFER_M

    def __post_init__(self) -> None:
        require_between("min_height_m", self.min_height_m, 0.1, 150)
        require_between("min_probability", self.min_probability, 0, 1)
        if self.adaptation is not None:
            if not isinstance(self.adaptation, list | tuple) or len(self.adaptation) != TERMS:
                raise InputError(
                    f"adaptation is not a list of {TERMS} numbers",
                    "Leave it out, or take the method from silva.detector_adaptations.",
                )
            for weight in self.adaptation:
                require_between("a weight of the adaptation", weight, -100, 100)

    def tops(self, cloud: Cloud) -> Tops:
        return self.tops_on(self.canopy(cloud)) if len(cloud) else Tops.none()

    def canopy(self, cloud: Cloud) -> CanopyCells:
        return CanopyCells.of(cloud, min(self.min_height_m, CANOPY_FROM_M))

    def tops_on(self, canopy: CanopyCells) -> Tops:
        peaks = find_peaks(canopy)
        return Tops.none() if peaks is None else self.chosen(peaks, log_odds(peaks))

    def peaks(self, cloud: Cloud) -> Peaks | None:
        return find_peaks(self.canopy(cloud)) if len(cloud) else None

    def chosen(self, peaks: Peaks, odds: Floats) -> Tops:
        if self.adaptation is not None:
            odds = odds + (terms(peaks, odds) * self.adaptation).sum(axis=1)
        probability = (0.5 + 0.5 * np.tanh(odds / 2)).round(3)
        is_tall = peaks.points.height.round(3) >= self.min_height_m
        kept = np.flatnonzero(is_tall & ~peaks.is_unproven & (probability >= self.min_probability))
        return Tops.at_points(peaks.points.take(kept), probability=probability[kept])


def log_odds(peaks: Peaks, network: Network | None = None) -> Floats:
    """A peak that stands alone is as likely a tree as not, however unlike those of the training."""
    odds = (network or stored_network()).output(peaks.features)
    return np.where(peaks.isolation_m >= GREATEST_M, np.maximum(odds, 0), odds)


def terms(peaks: Peaks, odds: Floats) -> Floats:
    features = (peaks.features[name] - usual for name, usual in ADAPTED_FEATURES.items())
    return np.column_stack([np.ones(len(odds)), odds / 3, *features])
