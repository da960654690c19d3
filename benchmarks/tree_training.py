"""Fits the default detector's network: first to simulated stands, then to those and real plots."""

import copy
import warnings
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier
from varied_stands import roughened

from silvadb.analytics.trees.learned import Learned
from silvadb.analytics.trees.matching import Reference, WithinDistance
from silvadb.analytics.trees.neighbours import first_of_each
from silvadb.analytics.trees.network import Network

MEMBERS, LAYERS = 3, (48, 24)
# Of the peaks that the second stage draws, the share from real plots.
REAL_SHARE, DRAWS = 0.65, 60_000
# The second stage is run this often, and the weights are averaged.
REPEATS = 4
# A simulated tree's top is its highest peak, if that is this near its highest point.
APEX_M = 1.5
NEAR_STEM = WithinDistance(1.5, 0.08, use_height=True)


@dataclass(frozen=True)
class Examples:
    names: tuple
    values: np.ndarray
    is_tree: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, peaks, is_tree, weight=1.0):
        values = np.array(list(peaks.features.values()), np.float32).T
        return cls(tuple(peaks.features), values, is_tree, np.full(len(is_tree), weight))

    @classmethod
    def joined(cls, parts):
        columns = zip(*((part.values, part.is_tree, part.weight) for part in parts), strict=True)
        return cls(parts[0].names, *map(np.concatenate, columns))

    def drawn(self, count, rng):
        rows = rng.choice(len(self.weight), round(count), p=self.weight / self.weight.sum())
        return Examples(self.names, self.values[rows], self.is_tree[rows], np.ones(len(rows)))


def simulated_examples(stands):
    """Of pairs of a seed and its stand."""
    parts = []
    for seed, (box, trees, scanned) in stands:
        cloud = roughened(scanned, seed)
        highest = first_of_each(cloud.columns["tree_id"], -cloud.z)
        apex = np.zeros(len(trees) + 1, complex)
        apex[cloud.columns["tree_id"][highest]] = cloud.x[highest] + 1j * cloud.y[highest]
        if seed % 4 == 0:  # with crowns that the edge of the survey cuts
            cloud = cloud.take(box.grown(-2).owns(cloud.x, cloud.y))
        if seed % 8 == 1:  # as sparse as old national surveys
            rng = np.random.default_rng(seed)
            wanted = rng.uniform(0.4, 2.5) * (box.xmax - box.xmin) ** 2
            cloud = cloud.take(rng.random(len(cloud)) < wanted / len(cloud))
        if peaks := Learned().peaks(cloud):
            points, tree = peaks.points, peaks.points.columns["tree_id"]
            is_tree = np.isin(np.arange(len(tree)), first_of_each(tree, -points.z))
            is_tree &= (tree > 0) & (abs(points.x + 1j * points.y - apex[tree]) < APEX_M)
            # As on a stem map, a spare peak counts for a narrow crown that has no peak of its own.
            hidden = trees.take(~np.isin(trees.tree_id, tree[is_tree]) & (trees.roundness < 1.6))
            spare = np.flatnonzero(~is_tree)
            stems = Reference(hidden.x, hidden.y, hidden.height_m)
            is_tree[spare[NEAR_STEM.pairs(peaks.places.take(spare), stems)[0]]] = True
            parts.append(Examples.of(peaks, is_tree, (len(trees) + 20) ** -0.5))
    return Examples.joined(parts)


def real_examples(plots):
    """By site and stand, at several densities. A stand weighs as the root of its mapped tops."""
    parts, tops = defaultdict(list), defaultdict(int)
    for plot in plots:
        levels = (0.7 * plot.points_m2, 0.4 * plot.points_m2, 4)
        for scan in (plot, *(plot.decimated(level, seed=1) for level in levels if level > 2.5)):
            if peaks := Learned().peaks(scan.cloud):
                is_tree, is_known = scan.labels(peaks)
                parts[plot.site, plot.stand].append(
                    Examples.of(peaks.take(is_known), is_tree[is_known])
                )
                tops[plot.site, plot.stand] += is_tree[is_known].sum() * (scan is plot)
    found = {key: Examples.joined(each) for key, each in parts.items()}
    for key, examples in found.items():
        examples.weight[:] = tops[key] ** 0.5 / examples.is_tree.sum()
    return found


def averaged(networks):
    """One network that gives the mean of theirs, which varies less with the seed than each."""
    first, *hidden, last = zip(*(network.layers for network in networks), strict=True)
    hidden = [
        np.vstack([block_diag(*(w[:-1] for w in each)), np.hstack([w[-1] for w in each])])
        for each in hidden
    ]
    last = np.vstack([*(w[:-1] for w in last), sum(w[-1] for w in last)]) / len(networks)
    return Network(networks[0].inputs, (np.hstack(first), *hidden, last))


class Trainer:
    def __init__(self, simulated, seed=0):
        self.simulated, self.seed = simulated, seed
        self.mean, self.sd = simulated.values.mean(axis=0), simulated.values.std(axis=0) + 1e-3
        self.model = MLPClassifier(
            LAYERS,
            alpha=0.1,
            batch_size=256,
            max_iter=10,
            learning_rate_init=0.002,
            random_state=seed,
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            weight = simulated.weight / simulated.weight.mean()
            self.model.fit(self._scaled(simulated), simulated.is_tree, sample_weight=weight)

    def network(self, real):
        """With no real examples, that of the first stage."""
        models = (
            [self._tuned(Examples.joined(real), n) for n in range(REPEATS)]
            if real
            else [self.model]
        )
        each = (map(np.vstack, zip(m.coefs_, m.intercepts_, strict=True)) for m in models)
        first, *others = (np.mean(layer, axis=0) for layer in zip(*each, strict=True))
        first[:-1] /= self.sd[:, None]
        first[-1] -= self.mean @ first[:-1]
        return Network.from_csv(Network(self.simulated.names, (first, *others)).as_csv())

    def _tuned(self, real, repeat):
        rng = np.random.default_rng([self.seed, repeat])
        draws = (
            real.drawn(DRAWS * REAL_SHARE, rng),
            self.simulated.drawn(DRAWS * (1 - REAL_SHARE), rng),
        )
        examples = Examples.joined(draws)
        model = copy.deepcopy(self.model).set_params(warm_start=True, max_iter=1)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            for rate in (0.001, 0.0002):
                model.set_params(learning_rate_init=rate).fit(
                    self._scaled(examples), examples.is_tree
                )
        return model

    def _scaled(self, examples):
        return (examples.values - self.mean) / self.sd
