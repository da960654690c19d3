"""Single-tree models: the rows are field trees, with the points of the trees they are matched to."""

from __future__ import annotations

from functools import partial

import numpy as np

from silvadb.analytics.grid import Box
from silvadb.analytics.trees.catalogue import segmenter
from silvadb.analytics.trees.tops import Tops
from silvadb.schema.campaigns import find_campaign
from silvadb.schema.database import Database
from silvadb.schema.errors import DataError
from silvadb.sql.models.fitting import FieldRows, check_arguments, fit_rows, store_fitted
from silvadb.sql.models.limits import require_few_rows
from silvadb.sql.models.plots import cv_groups, is_excluded
from silvadb.sql.runs.runs import PLANNED, Product, Renewal, Run
from silvadb.sql.studies.matched import SEARCH_M, field_values, matched_groups
from silvadb.sql.tree_models.predictors import TreePredictors
from silvadb.sql.trees.per_tree import stored_trees
from silvadb.sql.trees.stored import stored_tops

# Field trees are rarely small. These keep a sapling from getting the size of the least of them.
CEILINGS = {"dbh_cm": ("height_m",), "agb_kg": ("height_m", "crown_area_m2")}


class TreeFit(Product):
    def plan(self, db: Database, run: Run) -> Renewal:
        check_arguments(run)
        given = run.parameters
        if given["subplot_m"] is not None:
            raise DataError("a tree model has no subplots", "Leave out subplot_m.")
        predictors = TreePredictors.wanted(db, run.survey, given)
        campaign = find_campaign(db, given["campaign"])
        run.depends_on(db, campaign.subject)
        trees = stored_trees(db, run.survey, "")
        run.reads_rows_of(db, trees)
        run.note(db, **{PLANNED: {"trees": trees.as_input(), "predictors": predictors.plain()}})
        groups = db.rows(
            "SELECT * FROM silva._mapped_groups($1::text, $2::text, $3::text, $4::boolean)",
            campaign.name,
            run.survey.name,
            given["target"],
            given["cv_group"] is not None,
        )
        method = trees.parameters["method"]
        return Renewal(
            basis=[[group.pop("digest") for group in groups], method, predictors.plain()],
            buffer_m=SEARCH_M + segmenter(method).tile_buffer_m,
            watched=[Box(**group) for group in groups if group["xmin"] is not None],
        )

    def work(self, db: Database, run: Run, tile: Box) -> None:
        trees = Run.from_input(db, run.planned["trees"])
        _fit(db, run, trees, TreePredictors.from_plain(run.planned["predictors"]))


def _fit(db: Database, run: Run, trees: Run, predictors: TreePredictors) -> None:
    given, survey, method = run.parameters, run.survey, trees.parameters["method"]
    campaign = find_campaign(db, given["campaign"])
    groups = matched_groups(db, survey, campaign.name, partial(stored_tops, db, trees))
    field = [tree for group in groups for tree in group.field]
    observed = field_values(field, given["target"])
    observed[is_excluded(run, field)] = np.nan
    if np.isnan(observed).all():
        raise DataError(
            f"no matched tree of campaign {campaign.name} has a value for {given['target']!r}",
            "A tree model is of dbh_cm, of agb_kg (which needs that column or an allometry), "
            "or of another numeric column of the tree sheet.",
        )
    require_few_rows(db, run, int(np.sum(~np.isnan(observed))), len(predictors.names))
    labelled = [
        {**tree, "value": None if np.isnan(value) else value}
        for tree, value in zip(field, observed, strict=True)
    ]
    labels = cv_groups(labelled, given["cv_group"])
    columns = predictors.request.columns
    values = np.vstack(
        [predictors.values(db, *group.segmented(db, survey, method, columns)) for group in groups]
    )
    tops = Tops.joined([group.tops for group in groups])
    # Where plots overlap, a tree that is matched in both counts once.
    once = np.unique(tops.ids, return_index=True)[1]
    rows = FieldRows(
        level="tree",
        campaign=campaign.name,
        ids=[str(tree_id) for tree_id in tops.ids[once]],
        x=tops.x[once],
        y=tops.y[once],
        names=predictors.names,
        values=values[once],
        observed=observed[once],
        groups=[labels[i] for i in once],
        unusable=[None] * len(once),
        offered=predictors.metric_names if given["sets"] else predictors.names,
        canopy=CEILINGS.get(given["target"], ()),
    )
    store_fitted(db, run, fit_rows(db, run, rows), tree_predictors=predictors.plain())
