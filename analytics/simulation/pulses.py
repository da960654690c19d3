"""Follows laser pulses down through simulated crowns and stems to the ground.

Every random number comes from the pulse's own key, so a pulse gives the same returns whichever
other pulses are fired with it. The kernels have no signatures: the server never runs them, so
they are compiled on first use rather than at installation.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numba import njit

from silvadb.analytics.arrays import Array, Floats, Ints
from silvadb.analytics.simulation.forest import Hillside, Trees

CELL_M = 4.0
BEAM_RADIUS_M = 0.04
DEAD_ZONE_M = 1.0  # a scanner cannot tell two echoes apart that are closer than this
GAP_SHARE = 0.08  # pulses that slip through a crown untouched, and leave pits in a canopy model
WEAKEST_ECHO = 0.1
MOST_HITS = 64

# The columns of the table of trees that the kernels read.
X, Y, FOOT, TOP, BASE, WIDEST, RADIUS, ROUNDNESS, RAGGEDNESS, FOLIAGE, STEM = range(11)


@dataclass(frozen=True)
class Pulses:
    """Each is aimed at (x, y, z) on the ground, from `lean` metres aside per metre up."""

    key: Array
    x: Floats
    y: Floats
    z: Floats
    lean_x: Floats
    lean_y: Floats


@dataclass(frozen=True)
class Echoes:
    """In order of pulse, then from the top down. `tree` is an index, or -1 for the ground."""

    pulse: Ints
    rise_m: Floats
    energy: Floats
    tree: Ints


def uniform(keys: Array, draw: int) -> Floats:
    """The keys' random numbers from 0 to 1; each `draw` gives another set."""
    return _uniforms(keys, -1 - draw)


def trace(pulses: Pulses, trees: Trees, ground: Hillside, most_returns: int) -> Echoes:
    foot = ground.at(trees.x, trees.y)
    top = foot + trees.height_m
    base = top - trees.crown_length_m
    table = np.column_stack(
        [
            trees.x,
            trees.y,
            foot,
            top,
            base,
            base + trees.widest_at * trees.crown_length_m,
            trees.crown_diameter_m / 2,
            trees.roundness,
            trees.raggedness,
            trees.foliage_per_m,
            trees.dbh_cm / 200,
        ]
    )
    west, south = (float(axis.min()) if len(trees) else 0.0 for axis in (trees.x, trees.y))
    column = ((trees.x - west) // CELL_M).astype(np.int64)
    row = ((trees.y - south) // CELL_M).astype(np.int64)
    columns, rows = int(column.max(initial=0)) + 1, int(row.max(initial=0)) + 1
    cell = row * columns + column
    order = np.argsort(cell, kind="stable")
    starts = np.searchsorted(cell[order], np.arange(rows * columns + 1))
    span = float((table[:, RADIUS] * (1 + trees.raggedness)).max(initial=0)) + BEAM_RADIUS_M
    # A tree uphill of the spot that a pulse lands on rises above that spot by more than its height.
    tallest = 1.5 * float(trees.height_m.max(initial=0)) + span
    rays = np.column_stack([pulses.x, pulses.y, pulses.z, pulses.lean_x, pulses.lean_y])
    found = np.empty((len(rays) * most_returns, 4))
    index = (starts, columns, west, south, span, tallest)
    count = _trace(pulses.key, rays, table[order], *index, most_returns, found)
    pulse, rise_m, energy, tree = found[:count].T
    return Echoes(
        pulse.astype(np.int64), rise_m, energy, np.append(order, -1)[tree.astype(np.int64)]
    )


@njit(cache=True, nogil=True)
def _random(key: int, draw: int) -> float:
    """SplitMix64 (Steele et al. 2014)."""
    bits = np.uint64(key) * np.uint64(0xD1342543DE82EF95)
    bits += np.uint64(draw) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) / 2.0**53


@njit(cache=True, nogil=True)
def _uniforms(keys: Array, draw: int) -> Floats:
    values = np.empty(len(keys))
    for i in range(len(keys)):
        values[i] = _random(keys[i], draw)
    return values


@njit(cache=True, nogil=True)
def _in_crown(trees: Floats, t: int, east: float, north: float, z: float) -> bool:
    end = trees[t, TOP] if z > trees[t, WIDEST] else trees[t, BASE]
    along = (z - trees[t, WIDEST]) / (end - trees[t, WIDEST])
    if along >= 1:
        return False
    power = trees[t, ROUNDNESS]
    radius = trees[t, RADIUS] * (1 - along**power) ** (1 / power)
    beyond = math.sqrt(east * east + north * north) - radius
    if abs(beyond) > radius * trees[t, RAGGEDNESS]:
        return beyond < 0
    # Two waves around the stem that twist with height; their mean is 0 and their mean square 1/4.
    angle, twist = math.atan2(north, east), trees[t, X] + trees[t, Y] + z - trees[t, FOOT]
    lobes = (math.sin(3 * angle + 1.3 * twist) + math.sin(5 * angle - 2.1 * twist)) / 2
    return beyond < radius * trees[t, RAGGEDNESS] * lobes


@njit(cache=True, nogil=True)
def _crossing(
    east: float, north: float, lean_x: float, lean_y: float, radius: float
) -> tuple[float, float]:
    """The rises between which a ray is inside an upright cylinder; reversed if it never is."""
    a = lean_x * lean_x + lean_y * lean_y + 1e-12
    b = east * lean_x + north * lean_y
    square = b * b - a * (east * east + north * north - radius * radius)
    if square <= 0:
        return 1.0, -1.0
    return (-b - math.sqrt(square)) / a, (-b + math.sqrt(square)) / a


@njit(cache=True, nogil=True)
def _add_hit(hits: Floats, count: int, rise: float, energy: float, tree: int) -> int:
    """Keeps the hits in order from the top down."""
    if count == len(hits):
        return count
    at = count
    while at > 0 and hits[at - 1, 0] < rise:
        for k in range(3):
            hits[at, k] = hits[at - 1, k]
        at -= 1
    hits[at, 0], hits[at, 1], hits[at, 2] = rise, energy, tree
    return count + 1


@njit(cache=True, nogil=True)
def _hit_tree(
    key: int,
    rays: Floats,
    p: int,
    trees: Floats,
    t: int,
    low: float,
    high: float,
    hits: Floats,
    count: int,
) -> int:
    """Adds the hits of pulse p on tree t, whose cylinder it crosses between two rises."""
    east, north, z = rays[p, 0] - trees[t, X], rays[p, 1] - trees[t, Y], rays[p, 2]
    lean_x, lean_y = rays[p, 3], rays[p, 4]
    low, rise = max(low, trees[t, BASE] - z, 0.0), min(high, trees[t, TOP] - z)
    draw = 1000 * int(trees[t, X] * 100 + trees[t, Y] * 100_003)
    if rise > low and _random(key, draw) > GAP_SHARE:
        # Foliage is a Poisson process along the ray, of which only what is inside the crown counts.
        foliage, met = trees[t, FOLIAGE], 0
        while met < 4:
            draw += 2
            rise += math.log(1 - _random(key, draw)) / foliage
            if rise <= low:
                break
            if _in_crown(trees, t, east + lean_x * rise, north + lean_y * rise, z + rise):
                count = _add_hit(hits, count, rise, 0.2 + 0.6 * _random(key, draw + 1), t)
                foliage, met = trees[t, FOLIAGE] / 5, met + 1  # the inside is barer than the shell
    if trees[t, STEM] > 0:
        low, high = _crossing(east, north, lean_x, lean_y, trees[t, STEM] + BEAM_RADIUS_M)
        if high > low and 0 < high < trees[t, WIDEST] - z:
            count = _add_hit(hits, count, high, 1.0, t)
    return count


@njit(cache=True, nogil=True)
def _trace(
    keys: Array,
    rays: Floats,
    trees: Floats,
    starts: Ints,
    columns: int,
    west: float,
    south: float,
    span: float,
    tallest: float,
    most_returns: int,
    found: Floats,
) -> int:
    hits = np.empty((MOST_HITS, 3))
    rows, total = (len(starts) - 1) // columns, 0
    for p in range(len(rays)):
        x, y = rays[p, 0] - west, rays[p, 1] - south
        x_top, y_top = x + tallest * rays[p, 3], y + tallest * rays[p, 4]
        left = min(max(int((min(x, x_top) - span) // CELL_M), 0), columns)
        right = max(min(int((max(x, x_top) + span) // CELL_M) + 1, columns), 0)
        bottom = max(int((min(y, y_top) - span) // CELL_M), 0)
        count = _add_hit(hits, 0, 0.0, 1.0, -1)
        for row in range(bottom, min(int((max(y, y_top) + span) // CELL_M) + 1, rows)):
            for t in range(starts[row * columns + left], starts[row * columns + right]):
                east, north = rays[p, 0] - trees[t, X], rays[p, 1] - trees[t, Y]
                widest = trees[t, RADIUS] * (1 + trees[t, RAGGEDNESS])
                low, high = _crossing(east, north, rays[p, 3], rays[p, 4], widest)
                if max(low, 0.0) < min(high, trees[t, TOP] - rays[p, 2]):
                    count = _hit_tree(keys[p], rays, p, trees, t, low, high, hits, count)
        energy, returns, last = 1.0, 0, np.inf
        for h in range(count):
            if energy < WEAKEST_ECHO or returns == most_returns:
                break
            if last - hits[h, 0] >= DEAD_ZONE_M:
                last = hits[h, 0]
                found[total, 0], found[total, 1] = p, last
                found[total, 2], found[total, 3] = min(hits[h, 1], energy), hits[h, 2]
                total += 1
                returns += 1
                energy -= hits[h, 1]
            elif hits[h, 1] == 1.0:
                break
    return total
