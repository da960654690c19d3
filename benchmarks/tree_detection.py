"""Scores the default tops and crowns, on each site with a network that was fitted without it.

.venv/bin/python benchmarks/tree_detection.py DATA [NETWORK]

DATA holds canada/, chablais/, vercors/ and crowns/. They are loaded as surveys of those names.
NETWORK, such as analytics/trees/top_network.csv, gets the network that is fitted to all sites.
"""

import sys
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from tree_references import DrawnPlot, Plot, drawn_plots, mapped_plots
from tree_training import MEMBERS, Trainer, averaged, real_examples, simulated_examples
from varied_stands import SEEDS, varied_stand

from silvadb.analytics.trees.adaptive import Adaptive
from silvadb.analytics.trees.learned import Learned, log_odds
from silvadb.analytics.trees.local_maxima import LocalMaxima
from silvadb.analytics.trees.nearest_top import NearestTop
from silvadb.analytics.trees.network import Network
from silvadb.analytics.trees.region_growing import RegionGrowing
from silvadb.analytics.trees.tops import Tops
from silvadb.server.connection import open_database

CANADA = ("LPine1", "LPine3", "LPine5", "RPine", "TAspen")
SPARSE_POINTS_M2, DRAWS = 4, 3


@dataclass(frozen=True)
class WithNetwork:
    network: Network

    def tops(self, cloud):
        peaks = Learned().peaks(cloud)
        return Learned().chosen(peaks, log_odds(peaks, self.network))


@dataclass(frozen=True)
class Perfect:
    """The ceiling of any choice among the peaks: those that the reference labels as trees."""

    plot: Plot

    def tops(self, cloud):
        peaks = Learned().peaks(cloud)
        return Tops.at_points(peaks.points.take(self.plot.labels(peaks)[0]))


def scores(plots, observe):
    """Precision, recall and F of each stand."""
    counts = defaultdict(int)
    for plot in plots:
        counts[plot.stand] += np.array(plot.counts(observe(plot)))
    found = {
        stand: np.array([hits / max(detected, 1), hits / true, 2 * hits / (detected + true)])
        for stand, (hits, detected, true) in counts.items()
    }
    if CANADA[0] in found:
        found["mean of canada"] = np.mean([found[stand] for stand in CANADA], axis=0)
    return found


def show(title, columns):
    print(f"\n{title}: precision, recall, F\n{'':16}" + "".join(f"{n:>21}" for n in columns))
    for stand in next(iter(columns.values())):
        cells = ("{:9.2f}{:5.2f}{:7.3f}".format(*own[stand]) for own in columns.values())
        print(f"{stand:16}" + "".join(cells))


def report(plots, without):
    """`without` fits a network to all but some sites."""
    held_out = {site: WithNetwork(without([site])) for site in {plot.site for plot in plots}}
    no_canada = WithNetwork(without([stand.rstrip("0123456789") for stand in CANADA]))
    mapped = [plot for plot in plots if not isinstance(plot, DrawnPlot)]
    sparse = [plot.decimated(SPARSE_POINTS_M2, 2 + n) for plot in mapped for n in range(DRAWS)]
    tops = {
        "site left out": scores(mapped, lambda p: held_out[p.site].tops(p.cloud)),
        f"at {SPARSE_POINTS_M2} points/m2": scores(
            sparse, lambda p: held_out[p.site].tops(p.cloud)
        ),
        "Canada left out": scores(mapped, lambda p: no_canada.tops(p.cloud)),
        "adaptive_maxima": scores(mapped, lambda p: Adaptive().tops(p.cloud)),
        "3 m window": scores(mapped, lambda p: LocalMaxima(3).tops(p.cloud)),
        "perfect choice": scores(mapped, lambda p: Perfect(p).tops(p.cloud)),
    }
    show("Tops", tops)
    drawn = [plot for plot in plots if isinstance(plot, DrawnPlot)]
    crowns = {
        "site left out": scores(drawn, lambda p: NearestTop(held_out[p.site]).segment(p.cloud)),
        "region_growing": scores(drawn, lambda p: RegionGrowing(held_out[p.site]).segment(p.cloud)),
        "adaptive_maxima": scores(drawn, lambda p: RegionGrowing(Adaptive()).segment(p.cloud)),
        "perfect choice": scores(drawn, lambda p: NearestTop(Perfect(p)).segment(p.cloud)),
    }
    show("Crowns", crowns)


def main(data, target=None):
    with open_database() as db:
        plots = [*mapped_plots(db, data), *drawn_plots(db, data)]
    simulated = simulated_examples((seed, varied_stand(seed)) for seed in SEEDS)
    real = real_examples(plots)
    trainers = [Trainer(simulated, seed) for seed in range(MEMBERS)]

    def without(sites):
        examples = [each for (site, _), each in real.items() if site not in sites]
        return averaged([trainer.network(examples) for trainer in trainers])

    report(plots, without)
    if target:
        target.write_text(without([]).as_csv())


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(*map(Path, sys.argv[1:]))
