"""Whose stands a map is for, and each cell's share in them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from silvadb.analytics.area import Area
from silvadb.analytics.arrays import Array, Floats, Ints, Mask
from silvadb.analytics.grid import Box, Grid
from silvadb.analytics.metrics.coverage import covered_shares
from silvadb.schema.campaigns import Campaign, find_campaign, has_campaign
from silvadb.schema.database import Database
from silvadb.sql.estimates.cells import packed_loadings
from silvadb.sql.estimates.sources import CellValues
from silvadb.sql.runs.runs import Run

# In place of a stand's id, for ground that is in none.
OUTSIDE = ""
STANDS_IN_TILE = """SELECT * FROM silva._stands_in_tile(
    $1::bigint, $2::int, $3::float8, $4::float8, $5::float8, $6::float8, $7::int)"""


def stand_campaign(db: Database, run: Run, model: Run | None) -> Campaign | None:
    """The one named. Else the model's on its own survey, the one named like the survey, or the
    model's if its stands lie in this survey too."""
    name = run.parameters["campaign"]
    if name is not None:
        return find_campaign(db, name)
    models = model and model.parameters.get("campaign")
    if model and models and model.survey == run.survey:
        return find_campaign(db, models)
    if has_campaign(db, run.survey.name):
        return find_campaign(db, run.survey.name)
    if (
        model
        and models
        and has_campaign(db, models)
        and (model.survey.srid == 0) == (run.survey.srid == 0)
    ):
        touches = """SELECT EXISTS (
            SELECT FROM silva.campaign_stands($1::text, $2::text) s
            JOIN silva.footprints f ON survey_id = $3::int AND ST_Intersects(f.geom, s.geom))"""
        if db.value(touches, models, run.survey.name, run.survey.survey_id):
            return find_campaign(db, models)
    return None


def copy_stands(db: Database, run: Run, campaign: Campaign) -> int:
    query = "SELECT silva._copy_stands($1::bigint, $2::text, $3::text)"
    return db.value(query, run.run_id, campaign.name, run.survey.name)


def stands_around(db: Database, run: Run, box: Box) -> dict[str, Area]:
    """The surveyed ground in a box: of each of the run's stands, and `OUTSIDE` them."""
    given = run.run_id, run.survey.survey_id, *box.bounds, run.survey.srid
    rows = db.rows(STANDS_IN_TILE, *given)
    return {row["stand_id"]: Area.joined(map(Area.from_wkb, row["parts"])) for row in rows}


def share_out(
    db: Database, run: Run, grid: Grid, cells: CellValues, borders: tuple[Array, CellValues] | None
) -> tuple[Array, Floats, CellValues]:
    """Each cell's main stand, its share in that, and its values. Its other parts are stored.

    A cell with parts that were measured apart takes their mean, so that cells add up to stands.
    """
    stands = stands_around(db, run, grid.box)
    names = np.array(list(stands), object)
    found: list[tuple[Array, Array, Array]] = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
    for index, area in enumerate(stands.values()):
        shares = covered_shares(area, grid.cell_mm, cells.column, cells.row)
        inside = np.flatnonzero(shares)
        found.append((inside, np.full(len(inside), index), shares[inside]))
    cell, number, share = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort((number, -share, names[number] == OUTSIDE, cell))
    cell, stand, share = cell[order], names[number[order]], share[order]
    is_main = (np.diff(cell, prepend=-1) != 0) & (stand != OUTSIDE)
    stand_id = np.full(len(cells.value), None, object)
    main_share = np.full(len(cells.value), np.nan)
    stand_id[cell[is_main]], main_share[cell[is_main]] = stand[is_main], share[is_main]

    def keys(which: Mask) -> dict[str, tuple[str, Any]]:
        return {
            "run_id": ("bigint", run.run_id),
            "stand_id": ("text", stand[which]),
            "cell_row": ("int", cells.row[cell[which]]),
            "cell_column": ("int", cells.column[cell[which]]),
            "stand_share": ("float8", share[which]),
        }

    is_measured = np.zeros(len(cell), np.bool_)
    if borders:
        sides, parts = borders
        place = {key: at for at, key in enumerate(zip(sides, parts.row, parts.column, strict=True))}
        wanted = zip(stand, cells.row[cell], cells.column[cell], strict=True)
        at = np.array([place.get(key, -1) for key in wanted], np.int64)
        is_measured, parts = at >= 0, parts.take(at[at >= 0])
        db.insert("silva.map_cell_parts", keys(is_measured) | stored_values(parts))
        cells = _averaged(cells, cell[is_measured], share[is_measured], parts)
        main_share[cell[is_measured]] = 0
    is_listed = np.where(main_share[cell] > 0, ~is_main, main_share[cell] == 0)
    db.insert("silva.map_cell_parts", keys(is_listed & ~is_measured))
    return stand_id, main_share, cells


def _averaged(cells: CellValues, cell: Ints, share: Floats, parts: CellValues) -> CellValues:
    changed, index = np.unique_inverse(cell)
    weight = share / np.bincount(index, share)[index]
    columns = {}
    for name, values in vars(parts).items():
        if values is not None and name not in ("column", "row", "coverage"):
            mean = np.zeros((len(changed), *values.shape[1:]))
            np.add.at(mean, index, (values.T * weight).T)
            columns[name] = getattr(cells, name).copy()
            columns[name][changed] = mean
    return replace(cells, **columns)


def stored_values(cells: CellValues) -> dict[str, tuple[str, Any]]:
    """The columns that cells and their parts both have."""
    loadings = None if cells.loadings is None else packed_loadings(cells.loadings)
    return {
        **{
            name: ("float8", getattr(cells, name))
            for name in ("value", "sd", "novelty", "weight", "gap")
        },
        "extrapolated": ("bool", cells.extrapolated),
        "loadings": ("bytea", loadings),
    }
