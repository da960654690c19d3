"""Simulated stands that differ in all that a detector of tops could come to rely on."""

from dataclasses import replace

import numpy as np

from silvadb.analytics.cloud import Cloud
from silvadb.analytics.grid import Box
from silvadb.analytics.simulation.forest import Forest, Hillside, Stand, Trees
from silvadb.analytics.simulation.scanner import Flight, scan
from silvadb.analytics.simulation.stands import EAST, NORTH

MOST_POINTS = 40_000
# From this seed on, the stands are of open-grown broadleaves, with wide crowns of many boughs.
FORESTS = 1200
SEEDS = (*range(FORESTS), *range(FORESTS, FORESTS + 300, 2))


def varied_stand(seed):
    """Its box, its trees and a scan, in which `tree_id` is the tree of each point."""
    rng = np.random.default_rng([19, seed])
    height_m = rng.triangular(4, 20, 42)
    if seed % 10 == 0:  # a young stand, or an orchard
        height_m = 2 + height_m / 6
    crown_m = np.clip(height_m**0.6 * np.exp(rng.triangular(-1.1, -0.2, 0.75)), 1.4, 14)
    closure = _spread(rng, 0.12, 0.6) if rng.random() < 0.2 else rng.uniform(0.6, 2.2)
    is_leafy = seed % 6 == 3  # broadleaves whose foliage stops every pulse at its surface
    if is_leafy:
        crown_m, closure = 1.15 * crown_m, rng.uniform(0.5, 2)
    is_open = seed >= FORESTS
    if is_open:
        height_m, closure = rng.uniform(4, 20), _spread(rng, 0.1, 0.9)
        crown_m = min(height_m * rng.uniform(0.5, 1.3), 14)
    spacing_m = crown_m * (np.pi / 4 / closure) ** 0.5
    side_m = np.clip(8 * spacing_m, 24, 56)
    box = Box(EAST, NORTH, EAST + side_m, NORTH + side_m)
    slope = np.tan(np.radians(45 * rng.random() ** 2))
    ground = Hillside(EAST, NORTH, slope=slope, roll_m=rng.uniform(0, 3))

    x, y = _places(box, spacing_m, rng)
    size = rng.normal(0, rng.uniform(0.04, 0.22), len(x))
    size -= (rng.random(len(x)) < rng.choice([0, 0, 0.3, 0.6])) * rng.uniform(0.2, 1, len(x))
    size += rng.uniform(0, 0.15) * np.sin(x / 7 + rng.uniform(0, 7)) * np.sin(y / 8)
    is_round = rng.random(len(x)) < rng.choice([0, 0, 1, rng.random(), rng.random()])
    is_round |= is_leafy or is_open

    def by_kind(conifer, broadleaf, share=0.15):
        value = np.where(is_round, _spread(rng, *broadleaf), _spread(rng, *conifer))
        return value * rng.lognormal(0, share, len(x))

    tall_m = np.minimum(height_m * np.exp(size), 55)
    wide_m = crown_m * np.exp(size * rng.uniform(0.7, 1.4)) * by_kind((0.85, 1), (1, 1.2))
    length_m = np.minimum(wide_m * by_kind((1.1, 5), (0.6, 2)), 0.9 * tall_m)
    trees = Trees(
        tree_id=1 + np.arange(len(x)),
        x=x,
        y=y,
        species=np.full(len(x), ""),
        dbh_cm=tall_m,
        height_m=tall_m,
        crown_diameter_m=wide_m,
        crown_length_m=length_m,
        widest_at=by_kind((0.05, 0.3), (0.3, 0.55)).clip(max=0.7),
        roundness=by_kind((0.9, 1.6), (1.6, 2.6), 0.08),
        raggedness=by_kind((0.03, 0.45), (0.03, 0.45)).clip(max=0.6),
        foliage_per_m=by_kind((0.25, 4), (0.05, 4), 0.25),
    )
    bough_share = np.where(is_round, *rng.choice([0, 0.5, 1, 1], 2))
    if is_open:
        bough_share = np.full(len(x), rng.uniform(1, 2.5))
    elif is_leafy:
        trees = replace(trees, foliage_per_m=np.full(len(x), _spread(rng, 2, 40)))
        bough_share = np.full(len(x), rng.uniform(0.7, 1.5))
    elif rng.random() < 0.1:  # clipped
        trees = replace(trees, raggedness=trees.raggedness / 9, foliage_per_m=np.full(len(x), 40.0))
        bough_share *= 0
    boughs = _boughs(trees, bough_share, (0.14, 0.3) if is_open else (0.2, 0.45), ground, rng)
    # The boughs reach the crown's surface, and its core lies under them.
    core = np.where(np.isin(trees.tree_id, boughs.tree_id), rng.uniform(0.65, 0.95), 1)
    sunk_m = (1 - core) * np.where(is_round, wide_m / 2, 0)
    cores = replace(
        trees,
        crown_diameter_m=wide_m * core,
        height_m=tall_m - sunk_m,
        crown_length_m=np.maximum(length_m - sunk_m, 0.5),
    )
    points_m2 = min(_spread(rng, 2.5, 70), MOST_POINTS / side_m**2)
    flight = Flight(points_m2, 300, rng.uniform(8, 25), most_returns=rng.integers(1, 5), seed=seed)
    others = Trees.joined([boughs, _undergrowth(box, trees, height_m, rng)])
    return box, trees, scan(Forest(ground, (Stand("", box, cores, others),)), flight)


def roughened(cloud, seed):
    """Four stands in five are bent and made lumpy, as no real crown is a solid of revolution."""
    rng = np.random.default_rng([23, seed])
    if rng.random() < 0.2:
        return cloud
    x, y = (cloud.x - EAST).astype("f4"), (cloud.y - NORTH).astype("f4")

    def waves(shortest_m, longest_m):
        turns = (
            2 * np.pi / rng.uniform(shortest_m, longest_m, 7) * np.exp(2j * np.pi * rng.random(7))
        )
        terms = np.c_[turns.real, turns.imag, rng.uniform(0, 7, 7)].astype("f4")
        return sum(np.sin(a * x + b * y + phase) for a, b, phase in terms) / 3.5**0.5

    up = np.clip(cloud.height / max(np.quantile(cloud.height, 0.98), 8), 0, 1)
    bend_m, lump_m = rng.uniform(0, 0.35) * up, rng.uniform(0, 0.45) * up * waves(1.5, 5)
    moved = {"x": bend_m * waves(4, 10), "y": bend_m * waves(4, 10), "z": lump_m, "height": lump_m}
    return Cloud({name: values + moved.get(name, 0) for name, values in cloud.columns.items()})


def _spread(rng, low, high):
    return np.exp(rng.uniform(np.log(low), np.log(high)))


def _places(box, spacing_m, rng):
    """In rows, or at random but no nearer than a share of the spacing; with a gap or two."""
    side_m = box.xmax - box.xmin
    if rng.random() < 0.2:
        stretch, turn = rng.uniform(1, 1.5), np.exp(1j * rng.uniform(0, np.pi))
        steps = np.arange(-30, 30) * spacing_m
        at = (steps * stretch + 1j * steps[:, None] / stretch).ravel() * turn
        at += rng.normal(0, rng.uniform(0.02, 0.15) * spacing_m, (len(at), 2)) @ [1, 1j]
    else:
        wanted, least_m = (side_m / spacing_m) ** 2, rng.uniform(0.25, 0.7) * min(spacing_m, 7)
        at = np.empty(0, complex)
        for place in rng.uniform(0, side_m, (int(8 * wanted) + 8, 2)) @ [1, 1j]:
            if len(at) < wanted and not (abs(at - place) < least_m).any():
                at = np.append(at, place)
    for gap in rng.uniform(0, side_m, (rng.integers(3), 2)) @ [1, 1j]:
        at = at[abs(at - gap) > rng.uniform(0.05, 0.2) * side_m]
    x, y = EAST + at.real, NORTH + at.imag
    inside = box.owns(x, y)
    return x[inside], y[inside]


def _boughs(trees, share, sizes, ground, rng):
    """Small crowns within a tree's own, each with a peak that is no tree."""
    size = rng.uniform(*sizes)
    of = trees.take(np.repeat(np.arange(len(trees)), rng.poisson(share * 1.2 / size**2)))
    count = len(of)
    small = size * rng.uniform(0.7, 1.3, count)
    out = np.sqrt(rng.random(count)) * (1 - 0.7 * small)
    at = out * of.crown_diameter_m / 2 * np.exp(2j * np.pi * rng.random(count))
    x, y = of.x + at.real, of.y + at.imag
    under = 1 - (1 - out**of.roundness) ** (1 / of.roundness)
    drop_m = under * of.crown_length_m * (1 - of.widest_at) * rng.uniform(0.6, 1.1, count)
    drop_m += rng.uniform(0, 0.1, count) * of.crown_diameter_m
    return replace(
        of,
        x=x,
        y=y,
        dbh_cm=np.zeros(count),
        height_m=of.height_m - drop_m + ground.at(of.x, of.y) - ground.at(x, y),
        crown_diameter_m=small * of.crown_diameter_m,
        crown_length_m=small * of.crown_diameter_m * rng.uniform(0.6, 1.6, count),
        widest_at=np.full(count, 0.4),
        roundness=np.full(count, 1.8),
    )


def _undergrowth(box, trees, stand_m, rng):
    """Shrubs and saplings, which no field sheet lists. Half the stands have none."""
    side_m = box.xmax - box.xmin
    count = int(rng.integers(2) * _spread(rng, 0.005, 0.12) * side_m**2)
    height_m = min(0.3 * stand_m, 7) * rng.uniform(0.3, 1, count)
    return replace(
        trees.take(rng.integers(len(trees), size=count)),
        tree_id=np.zeros(count, int),
        x=EAST + rng.uniform(0, side_m, count),
        y=NORTH + rng.uniform(0, side_m, count),
        dbh_cm=np.zeros(count),
        height_m=height_m,
        crown_diameter_m=height_m * rng.uniform(0.4, 0.9, count),
        crown_length_m=0.8 * height_m,
    )
