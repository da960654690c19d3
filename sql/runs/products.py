"""Every product, by the name that its runs carry."""

import importlib

from silvadb.schema.errors import DataError
from silvadb.sql.runs.runs import Product

# The module under silvadb.sql, and the class in it. A module is imported when it is first needed.
PRODUCTS = {
    "borders": "estimates.borders.Borders",
    "change": "change.stored.Change",
    "chm": "surfaces.stored.StoredRaster",
    "coregistration": "plot_checks.coregistration.Coregistration",
    "cover": "cover.stored.StoredCover",
    "detector": "studies.adaptation.Adaptation",
    "dsm": "surfaces.stored.StoredRaster",
    "dtm": "surfaces.stored.StoredRaster",
    "green_volumes": "volumes.stored.GreenVolumes",
    "inventory": "inventory.recipe.StoredRecipe",
    "map": "estimates.maps.Map",
    "metrics": "metrics.grid.MetricGrid",
    "model": "models.stored.StoredModel",
    "plot_checks": "plot_checks.checks.PlotChecks",
    "plot_metrics": "metrics.plots.PlotMetrics",
    "stock": "stock.stored.Stock",
    "sweep": "studies.sweep.Sweep",
    "thinning": "studies.decimation.DecimationStudy",
    "predictors": "estimates.predictor_grid.PredictorGrid",
    "trees": "trees.stored.StoredTrees",
    "tree_estimates": "tree_models.estimates.TreeEstimates",
    "tree_metrics": "trees.metrics.TreeMetrics",
    "voxels": "metrics.voxels.StoredVoxels",
}


def find_product(name: str) -> Product:
    if name not in PRODUCTS:
        raise DataError(
            f"there is no product named {name!r}", f"Use one of: {', '.join(PRODUCTS)}."
        )
    module, _, kind = f"silvadb.sql.{PRODUCTS[name]}".rpartition(".")
    return getattr(importlib.import_module(module), kind)()
