"""Coordinates on the lattice of whole millimetres, in one pass where NumPy would take several."""

import numpy as np
from numba import njit

from silvadb.analytics.arrays import READ_FLOATS, Floats, Ints


@njit(f"f8[::1]({READ_FLOATS}, f8)", cache=True, nogil=True, error_model="numpy")
def rounded(values: Floats, unit_m: float) -> Floats:
    """In metres."""
    metres = np.empty(len(values))
    for i in range(len(values)):
        metres[i] = np.rint(values[i] * unit_m * 1000.0) / 1000
    return metres


@njit(f"i8({READ_FLOATS}, i8[:])", cache=True, nogil=True)
def from_least(metres: Floats, out: Ints) -> int:
    """Writes the millimetres from the least value, and gives that. It is 0 if there is none."""
    least = 2**62 if len(metres) else 0
    for i in range(len(metres)):
        least = min(least, int(np.rint(metres[i] * 1000.0)))
    for i in range(min(len(metres), len(out))):
        out[i] = np.int64(np.rint(metres[i] * 1000.0)) - least
    return least


@njit(f"b1({READ_FLOATS})", cache=True, nogil=True)
def in_centimetres(metres: Floats) -> bool:
    others = 0
    for i in range(len(metres)):
        whole = np.rint(metres[i] * 1000.0)
        others += np.rint(whole * 0.1) * 10 != whole
    return not others


@njit(f"i8[::1]({READ_FLOATS}, {READ_FLOATS}, f8)", cache=True, nogil=True)
def runs_in_squares(x: Floats, y: Floats, squares_a_metre: float) -> Ints:
    """Where each run of points in one square starts, and then their number."""
    starts, runs, last = np.empty(len(x) + 1, np.int64), 0, (np.nan, np.nan)
    for i in range(min(len(x), len(y))):
        square = np.floor(x[i] * squares_a_metre), np.ceil(y[i] * squares_a_metre)
        if square[0] != last[0] or square[1] != last[1]:
            starts[runs], runs, last = i, runs + 1, square
    starts[runs] = len(x)
    return starts[: runs + 1]


@njit("i8[::1](i8[::1], i8[::1])", cache=True, nogil=True)
def members_of_runs(starts: Ints, runs: Ints) -> Ints:
    count = 0
    for run in runs:
        count += starts[run + 1] - starts[run]
    members, at = np.empty(count, np.int64), np.uint64(0)
    for run in runs:
        for i in range(starts[run], starts[run + 1]):
            members[at] = i
            at += np.uint64(1)
    return members
