"""Scores the default green volume against the true crown volume of simulated stands.

.venv/bin/python benchmarks/green_volume_accuracy.py [--fit]

--fit prints the coefficients of analytics/volumes/solid.py. It uses other seeds than the scores do.
"""

import sys
from collections import Counter
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from silvadb.analytics.grid import Box
from silvadb.analytics.simulation import stands
from silvadb.analytics.simulation.forest import Forest, Hillside
from silvadb.analytics.simulation.scanner import Flight, scan
from silvadb.analytics.simulation.stands import EAST, NORTH, Habit
from silvadb.analytics.trees.catalogue import segmenter
from silvadb.analytics.volumes.crown_points import CrownPoints
from silvadb.analytics.volumes.doubts import StandCrowns
from silvadb.analytics.volumes.solid import COEFFICIENTS, CrownSolid

SIDE_M = 44
BOX = Box(EAST, NORTH, EAST + SIDE_M, NORTH + SIDE_M)
FLIGHTS = Flight(4), Flight(20), Flight.drone(80), Flight.drone(400)
FIT_SEED, SCORE_SEED, VARIED, VARIED_IN_FIT = 0, 2000, 20, 50
CONE = Habit(("",), (1.2, 0.15), 0.5, 0.01, 1.0, 0.0, 40.0)
POROUS_CONE = replace(CONE, foliage_per_m=0.7)


def named_stands(seed):
    """The kinds of the demo's forest, and others."""
    for name, stand in {
        "young conifers": stands.conifers(BOX, 1300, 30, seed=seed),
        "conifers": stands.conifers(BOX, seed=seed + 1),
        "thinned conifers": stands.conifers(BOX, 300, 50, seed=seed + 2),
        "old conifers over undergrowth": _over_shrubs(
            stands.conifers(BOX, 350, 110, seed=seed + 3)
        ),
        "young broadleaves": stands.broadleaves(BOX, 850, 35, seed=seed + 4),
        "broadleaves": stands.broadleaves(BOX, seed=seed + 5),
        "old broadleaves": stands.broadleaves(BOX, 220, 130, seed=seed + 6),
        "open broadleaves": stands.broadleaves(BOX, 90, 80, seed=seed + 7),
        "poplars": stands.plantation(BOX, (3, 4), 19, habit=stands.POPLAR, seed=seed + 8),
        "eucalypts": stands.plantation(BOX, seed=seed + 9),
        "street trees": stands.street_trees(BOX, seed=seed + 10),
        "opaque cones": stands.plantation(BOX, (7, 7), 22, habit=CONE, seed=seed + 11),
        "porous cones": stands.plantation(BOX, (7, 7), 22, habit=POROUS_CONE, seed=seed + 12),
    }.items():
        yield name, Forest.of(stand)


def _over_shrubs(stand):
    shrubs = stands.plantation(BOX, shrubs_ha=800).shrubs
    tall_m = 2.5 * shrubs.height_m
    return replace(stand, shrubs=replace(shrubs, height_m=tall_m, crown_length_m=0.8 * tall_m))


def varied_stand(seed):
    """Crowns of random shape, size, closure and foliage, on a random slope."""
    between, is_round = np.random.default_rng([7, seed]).uniform, seed % 2
    habit = Habit(
        species=("",),
        crown=(between(1, 1.8), between(0.12, 0.18) if is_round else between(0.08, 0.13)),
        crown_ratio=between(0.33, 0.6) if is_round else between(0.4, 0.75),
        widest_at=between(0.3, 0.5) if is_round else between(0.02, 0.25),
        roundness=between(1.7, 2.3) if is_round else between(1, 1.5),
        raggedness=between(0, 0.3),
        foliage_per_m=np.exp(between(np.log(0.6), np.log(3.5))),
    )
    age, closure = between(25, 130), between(0.15, 1.7 if is_round else 1.1)
    crown_m = habit.crown[0] + habit.crown[1] * 75 * (1 - np.exp(-age / 125))
    stand = stands.natural_stand("", BOX, habit, 4e4 * closure / np.pi / crown_m**2, age, seed)
    return Forest.of(stand, ground=Hillside(EAST, NORTH, slope=between(0, 0.7) ** 2))


def _inside(places):
    """A weight that fades towards the stand's edge, whose trees are cut off or stand free."""
    edges = places.x - BOX.xmin, BOX.xmax - places.x, places.y - BOX.ymin, BOX.ymax - places.y
    return np.clip((np.min(edges, axis=0) - 1) / 8, 0, 1)


def measured(forest, flight):
    """Each crown's volume before the factor, as a share of the stand's true total; its terms; and
    whether the stand gets a warning or a note."""
    cloud = scan(forest, flight, BOX.grown(1))
    segments = segmenter(None).segment(cloud)
    crowns = CrownPoints.of(cloud, segments.labels, len(segments.tops)).above(2)
    volume_m3, terms = CrownSolid().solids(crowns, lambda: None)
    truth_m3 = forest.trees.crown_volume_m3 @ _inside(forest.trees)
    stand = StandCrowns.of(segments, BOX.owns(segments.tops.x, segments.tops.y), SIDE_M**2)
    return (
        volume_m3 * _inside(segments.tops) / truth_m3,
        terms,
        stand.is_sparse or stand.is_interlocked,
    )


def ratio(shares, terms, coefficients=COEFFICIENTS):
    return shares @ np.exp(terms @ coefficients)


def fit():
    forests = [forest for seed in (0, 20) for _, forest in named_stands(FIT_SEED + seed)]
    forests += [varied_stand(FIT_SEED + i) for i in range(VARIED_IN_FIT)]
    scans = [measured(forest, flight)[:2] for forest in forests for flight in FLIGHTS[:3]]
    found = least_squares(lambda c: [np.log(ratio(*one, c)) for one in scans], COEFFICIENTS)
    print(found.x.round(2).tolist())


def score():
    outcomes = Counter()

    def errors(forest):
        scans = [measured(forest, flight) for flight in FLIGHTS]
        found = [100 * (ratio(shares, terms) - 1) for shares, terms, _ in scans]
        outcomes.update((abs(e) <= 20, scan[2]) for e, scan in zip(found, scans, strict=True))
        return found

    def row(name, values, form="+.0f"):
        print(f"| {name} |", *(f"{value:{form}} |" for value in values), flush=True)

    row("error in %, at points/m2", [flight.points_m2 for flight in FLIGHTS], "g")
    for name, forest in named_stands(SCORE_SEED):
        row(name, errors(forest))
    varied = np.array([errors(varied_stand(SCORE_SEED + i)) for i in range(VARIED)])
    for name, summary in (("mean", np.mean), ("lowest", np.min), ("highest", np.max)):
        row(f"{VARIED} varied stands: {name}", summary(varied, axis=0))
    row("those within 20%", (abs(varied) <= 20).sum(axis=0), "d")
    for is_right, name in ((True, "within 20%"), (False, "further off")):
        warned = outcomes[is_right, True]
        print(
            f"{name}: {warned + outcomes[is_right, False]} scans, {warned} with a warning or a note"
        )


if __name__ == "__main__":
    if sys.argv[1:] not in ([], ["--fit"]):
        sys.exit(__doc__)
    fit() if sys.argv[1:] else score()
