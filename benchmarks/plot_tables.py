"""Methods and imputed species on public tables of real plots, which had no part in their design.

    .venv/bin/python benchmarks/plot_tables.py FOLDER

FOLDER holds grisons.csv (of R's forestinventory) and moscow.csv (MoscowMtStJoe, of R's yaImpute).
Errors are RMSE as a percentage of the mean, by ten folds. `in auto` is the error of a blend of one
part of the method and four of `auto`.
"""

import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from silvadb.analytics.models.model import Recipe, fitting_method
from silvadb.analytics.models.neighbours import NearestNeighbours
from silvadb.analytics.models.samples import Fitting, Samples
from silvadb.analytics.models.validation import KFold
from silvadb.analytics.stock.accuracy import Plots, StockAccuracy
from silvadb.analytics.stock.calibration import qmd_cm
from silvadb.analytics.stock.tree_lists import TreeLists

METHODS = {
    "auto": {},
    "gradient_boosting": {},
    "gaussian_process": {"response": "sqrt"},
    "nearest_neighbours": {},
}
LIDAR = "^(HT|CC|INT)"
WITH_RASTERS = LIDAR + r"|^(B\d|PAN|ELEV|SLP)"


def compare(title: str, table: pd.DataFrame, target: str, predictors: str) -> None:
    values, observed = table.filter(regex=predictors), table[target].to_numpy(float)
    samples = Samples.of(tuple(values), values.to_numpy(float), observed, np.arange(len(table)))
    folds, held_out = KFold(10).folds(samples.groups, 0), {}
    for name, given in METHODS.items():
        recipe = Recipe(fitting_method({"name": name, **given}))
        found = held_out[name] = np.empty(len(table))
        for out in (folds == fold for fold in np.unique(folds)):
            found[out] = recipe.fit(samples.take(~out), Fitting(0)).predict(samples.values[out])
        alone, blended = (
            100 * np.sqrt(np.mean((some - observed) ** 2)) / observed.mean()
            for some in (found, 0.2 * found + 0.8 * held_out["auto"])
        )
        print(f"{title:40} {name:18} alone {alone:5.1f}  in auto {blended:5.1f}", flush=True)


def impute_species(title: str, table: pd.DataFrame, predictors: str) -> None:
    """The table has no trees, so each species of a plot is one tree of its QMD."""
    names = [name for name in table if re.fullmatch("[A-Z]{4}_BA", name)]
    table = table[table[names].sum(axis=1) > 0]
    basal, stems = table[names].to_numpy(), table[[n[:4] + "_TD" for n in names]].to_numpy()
    plot, species = np.nonzero(basal * stems)
    dbh_cm, stems_ha = qmd_cm(stems, basal)[plot, species], stems[plot, species]
    lists = TreeLists(plot, species, dbh_cm, stems_ha, np.ones((len(plot), 2)))
    each, unknown = np.arange(len(table)), np.full(len(table), np.nan)
    values = table.filter(regex=predictors).to_numpy(float)
    plots = Plots(values, KFold(10).folds(each, 0), each, unknown, unknown)
    for distance in ("msn", "euclidean"):
        found = StockAccuracy.of(NearestNeighbours(distance=distance), lists, plots)
        level, confused = found.levels[0], [[names[i][:4] for i in g] for g in found.confused]
        print(
            f"{title:40} {distance:18} species error index {level.species_error_index:.3f}, "
            f"baseline {level.species_baseline:.3f}; not told apart: {confused}"
        )


def main(folder: Path) -> None:
    grisons, moscow = (pd.read_csv(folder / f"{name}.csv") for name in ("grisons", "moscow"))
    compare("Grisons, volume", grisons.dropna(subset="tvol"), "tvol", "^(mean|stddev|max|q75)$")
    for title, predictors in {"LiDAR": LIDAR, "with bands and terrain": WITH_RASTERS}.items():
        compare(f"Moscow, basal area, {title}", moscow, "Total_BA", predictors)
        compare(f"Moscow, stems, {title}", moscow, "Total_TD", predictors)
        impute_species(f"Moscow, {title}", moscow, predictors)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
