"""Samples of a simulated estate, and what the product estimates from one.

A sample is fitted as silva.fit_model does, and estimated by the functions behind silva_bi.totals and
silva.estimate. The samples take biomass, basal area and stems in turn.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from simulated_estate import CELL_M, TARGETS, Estate, Ground

from silvadb.analytics.estimates.errors import MapErrors
from silvadb.analytics.estimates.parts import Parts, Pieces
from silvadb.analytics.estimates.sample import of_group
from silvadb.analytics.estimates.stands import Estimate, Estimator, Plots
from silvadb.analytics.models.model import Recipe, fitting_method
from silvadb.analytics.models.samples import Fitting, Samples
from silvadb.analytics.models.training import Trained, train
from silvadb.analytics.models.validation import default_validation
from silvadb.analytics.sampling.planning import STRUCTURE, Frame, draw_plan
from silvadb.sql.estimates.notes import unrepresented_note
from silvadb.sql.models.plots import CANOPY
from silvadb.sql.models.predictors import wanted_metrics

OFFERED = wanted_metrics(dict.fromkeys(("sets", "filter", "settings", "predictors")))[1]
CLUSTER_M = 40


@dataclass(frozen=True)
class Sample:
    """`rows` index the estate's plots. The rest is the design that its user would give."""

    rows: np.ndarray
    cluster: np.ndarray | None = None
    stratum: np.ndarray | int = 0
    weight: np.ndarray | float = 1.0
    drawn: bool = True


def at_random(estate: Estate, count: int, rng: np.random.Generator, among=True) -> Sample:
    rows = np.flatnonzero(np.broadcast_to(among, len(estate.plots)))
    return Sample(rng.choice(rows, count, replace=False))


def in_clusters(estate: Estate, count: int, rng: np.random.Generator) -> Sample:
    """On the corners of squares. One that reaches out of the estate keeps the plots inside."""
    corners = CLUSTER_M * np.array([(0, 0), (0, 1), (1, 0), (1, 1)])
    starts = np.unique((estate.plot_xy[:, None] - corners).reshape(-1, 2), axis=0)
    places = rng.choice(starts, count // 4, replace=False)[:, None] + corners
    distance, rows = KDTree(estate.plot_xy).query(places)
    return Sample(rows[distance < 1], cluster=np.nonzero(distance < 1)[0])


def in_strata(estate: Estate, count: int, rng: np.random.Generator) -> Sample:
    """As many in each of young stands, old conifers and the rest, whatever their areas."""
    of_plot = np.where(estate.is_young, 0, np.where(estate.kind == "conifer", 1, 2))[
        estate.plot_stand
    ]
    rows = np.hstack([at_random(estate, count // 3, rng, of_plot == h).rows for h in range(3)])
    return Sample(rows, stratum=of_plot[rows], weight=1.0 * np.bincount(of_plot)[of_plot[rows]])


def by_judgement(estate: Estate, count: int, rng: np.random.Generator) -> Sample:
    """As many in every wooded stand that has room, and never across a border."""
    near = KDTree(estate.plot_xy).query_ball_point(estate.plot_xy, CELL_M)
    is_inside = np.array([np.ptp(estate.plot_stand[rows]) == 0 for rows in near])
    inside = [is_inside & (estate.plot_stand == at) for at in range(len(estate.stands) - 1)]
    rows = [rng.permutation(np.flatnonzero(among))[: count // len(inside)] for among in inside]
    return Sample(np.hstack(rows), drawn=False)


def planned(estate: Estate, count: int, rng: np.random.Generator) -> Sample:
    among = np.flatnonzero(estate.plot_xy[:, 0] % CELL_M == CELL_M / 2)
    x, y = estate.plot_xy[among].T
    structure = estate.cells[estate.grid.cell_of(x, y)][:, [*map(estate.names.index, STRUCTURE)]]
    frame = Frame(structure, x, y, is_open=np.ones(len(x), bool), area_ha=np.ones(len(x)))
    return Sample(among[draw_plan(frame, count, rng).cells])


def fit(samples: Samples, method: str, target: str, seed: int) -> Trained:
    named = {"name": method} | ({"response": "sqrt"} if method == "ridge" else {})
    recipe = Recipe(fitting_method(named), OFFERED, CANOPY[target])
    return train(samples, recipe, default_validation(samples.group_count), Fitting(seed))


class Inventory:
    """Of one target."""

    def __init__(self, estate: Estate, sample: Sample, method: str, seed: int) -> None:
        self.estate, self.target, rows = estate, seed % len(TARGETS), sample.rows
        clusters = np.arange(len(rows)) if sample.cluster is None else sample.cluster
        observed = estate.plot_truth[rows, self.target]
        samples = Samples.of(estate.names, estate.plots[rows], observed, clusters)
        trained = fit(samples, method, TARGETS[self.target], seed)
        predictor, (x, y) = trained.predictor, estate.plot_xy[rows].T
        errors = MapErrors.of(trained, samples, x, y)
        values = np.r_[estate.cells, estate.borders]
        value = predictor.predict(values).value
        sd, loadings = errors.at(predictor, values, value)
        novelty = errors.novelty_at(predictor, values, value)
        self.mapped = {"value": value, "sd": sd, "loadings": loadings, "novelty": novelty}
        plots = Plots(
            x=x,
            y=y,
            observed=observed,
            fitted=trained.fitted,
            predicted=trained.held_out.value,
            sd=predictor.spread.sd(trained.held_out.value),
            stand=estate.plot_stand[rows],
            cluster=samples.groups,
            **{k: np.resize(getattr(sample, k), len(x)) for k in ("stratum", "weight", "drawn")},
        )
        centre = errors.parameters.root[0]
        estimator = Estimator(
            errors.correlation, errors.clusters, centre, plots=plots, strays=errors.strays
        )
        parts = [Parts.of_stand(self.pieces(s), s.stand, CELL_M) for s in estate.stands]
        self.estimator = estimator.with_stands(parts)
        self.stands = [(part, self.estimator.correction(part)) for part in parts]

    def pieces(self, ground: Ground) -> Pieces:
        """A cell along a border has the values that were measured on the stand's side."""
        estate, cells = self.estate, np.flatnonzero(ground.shares)
        own, row = np.flatnonzero(estate.border_stand == ground.stand), np.arange(estate.grid.size)
        row[estate.border_cell[own]] = estate.grid.size + own
        x, y = (axis[cells] for axis in estate.grid.cell_centres())
        mixed = (row < estate.grid.size) & (estate.stands[ground.stand].shares < 0.999)
        mapped = {name: values[row[cells]] for name, values in self.mapped.items()}
        return Pieces(x=x, y=y, size=ground.shares[cells], mixed=mixed[cells], **mapped)

    def scored(self, kind: str, parts: Parts, found: Estimate, truth: float, **more) -> dict:
        lower, upper = found.interval
        return more | {
            "kind": kind,
            "target": TARGETS[self.target],
            "truth": truth,
            "error": found.mean - truth,
            "se": found.se,
            "holds": lower <= truth <= upper,
            "noted": bool(unrepresented_note(self.estimator, parts, found.se)),
        }

    def of_stands(self):
        """Release 0.1.0 took plain cells by their shared area, and a stand's plots only from ten."""
        estate, plots = self.estate, self.estimator.plots
        for ground, (parts, correction) in zip(estate.stands, self.stands, strict=True):
            truth, own = ground.truth[self.target], plots.stand == ground.stand
            released = np.average(self.mapped["value"][: estate.grid.size], weights=ground.shares)
            released += plots.error[own].mean() if len(set(plots.cluster[own])) >= 10 else 0
            yield self.scored(
                "felled strip" if estate.kind[ground.stand] == "felled" else "stands",
                parts,
                self.estimator.of_stand(parts, correction),
                truth,
                place=ground.stand,
                is_young=estate.is_young[ground.stand],
                error_010=released - truth,
            )

    def of_strips(self):
        for place, strip in enumerate(self.estate.strips):
            parts = Parts.of(self.pieces(strip), strip.stand)
            found = self.estimator.of_parts(parts, [self.stands[strip.stand]])
            yield self.scored("strips", parts, found, strip.truth[self.target], place=place)

    def of_group(self, kind: str, members: np.ndarray, place: int = 0) -> dict:
        stands = [self.stands[at] for at in np.flatnonzero(members)]
        parts = Parts.joined([part for part, _ in stands])
        truths = [self.estate.stands[at].truth[self.target] for at in np.flatnonzero(members)]
        found = of_group(self.estimator, parts, stands).chosen
        return self.scored(kind, parts, found, parts.shares @ truths, place=place)

    def of_whole(self) -> dict:
        return self.of_group("whole", np.ones(len(self.stands), bool))

    def of_all(self) -> list[dict]:
        """The groups are the forest types, young and old, and west and east."""
        estate = self.estate
        types = [estate.kind == kind for kind in sorted(set(estate.kind) - {"felled"})]
        groups = [*types, estate.is_young, ~estate.is_young, estate.is_west, ~estate.is_west]
        rows = [self.of_group("groups", members, place) for place, members in enumerate(groups)]
        return [*self.of_stands(), *self.of_strips(), *rows, self.of_whole()]
