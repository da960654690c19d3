"""A small neural network as data: a table of weights, and the kernel that applies it."""

from __future__ import annotations

import csv
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from numba import njit

from silvadb.analytics.arrays import Array, Floats

BATCH_ROWS = 256
BIAS = "bias"


@dataclass(frozen=True)
class Network:
    """Rectified layers, and one linear output. A layer has a row of weights for each of its inputs,
    and a last row of biases."""

    inputs: tuple[str, ...]
    layers: tuple[Array, ...]

    @classmethod
    def from_csv(cls, text: str) -> Network:
        """A row is a layer's number, the name of an input, and its weight in each unit."""
        layers = [list(rows) for _, rows in groupby(csv.reader(text.splitlines()), lambda r: r[0])]
        weights = (np.array([row[2:] for row in rows], np.float32) for rows in layers)
        return cls(tuple(row[1] for row in layers[0][:-1]), tuple(weights))

    def as_csv(self) -> str:
        lines = []
        for number, layer in enumerate(self.layers):
            names = map(str, range(len(layer) - 1)) if number else self.inputs
            for name, row in zip((*names, BIAS), layer, strict=True):
                lines.append(",".join([str(number), name, *(f"{value:.5g}" for value in row)]))
        return "\n".join([*lines, ""])

    def output(self, features: Mapping[str, Array]) -> Floats:
        values = np.array([features[name] for name in self.inputs], np.float32)
        weights = np.concatenate([layer.T.ravel() for layer in self.layers], dtype=np.float32)
        widths = np.array([len(self.inputs), *(layer.shape[1] for layer in self.layers)])
        return _forward(values, weights, widths)


@njit("f8[::1](f4[:, ::1], f4[::1], i8[::1])", cache=True, nogil=True, fastmath={"contract"})
def _forward(values: Array, weights: Array, widths: Array) -> Floats:
    """Unlike a matrix product, it adds in one order however many rows it is given."""
    count = values.shape[1]
    output = np.empty(count)
    given = np.zeros((widths.max(), BATCH_ROWS), np.float32)
    made = np.zeros((widths.max(), BATCH_ROWS), np.float32)
    for first in range(0, count, BATCH_ROWS):
        size, at = min(BATCH_ROWS, count - first), 0
        for i in range(widths[0]):
            for row in range(size):
                given[i, row] = values[i, first + row]
        for layer in range(1, len(widths)):
            inputs = widths[layer - 1]
            floor = np.float32(0 if layer < len(widths) - 1 else -np.inf)
            for unit in range(widths[layer]):
                total = made[unit]
                total[:] = weights[at + inputs]
                for i in range(0, inputs - 3, 4):
                    a, b = weights[at + i], weights[at + i + 1]
                    c, d = weights[at + i + 2], weights[at + i + 3]
                    # In a mean of networks, a unit has weights only for those of its own.
                    if a or b or c or d:
                        for row in range(BATCH_ROWS):
                            part = total[row] + a * given[i, row] + b * given[i + 1, row]
                            total[row] = part + c * given[i + 2, row] + d * given[i + 3, row]
                for i in range(inputs - inputs % 4, inputs):
                    for row in range(BATCH_ROWS):
                        total[row] += weights[at + i] * given[i, row]
                for row in range(BATCH_ROWS):
                    total[row] = max(total[row], floor)
                at += inputs + 1
            given, made = made, given
        for row in range(size):
            output[first + row] = given[0, row]
    return output
