"""The body of silva.find_trees and silva.segment_trees."""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from silvadb.schema.database import Database
from silvadb.schema.surveys import find_survey
from silvadb.sql.points.areas import resolve_area
from silvadb.sql.runs.pieces import pieces
from silvadb.sql.trees.columns import tree_columns
from silvadb.sql.trees.reading import check_method, holds

INSTEAD = "a smaller area, or CALL silva.build_trees(...) for the whole survey"
Row = tuple[Any, ...]


def trees(
    db: Database, name: str, geometry: str | None, given: str | None, with_crowns: bool
) -> list[Row]:
    survey, method = find_survey(db, name), json.loads(given or "null")
    check_method(db, survey, method)
    area = resolve_area(db, survey, geometry)
    rows: list[Row] = []
    for box in pieces(db, survey, area, INSTEAD):
        tops, columns = tree_columns(db, survey, box, method, with_crowns)
        inside = holds(area, tops) if geometry else np.ones(len(tops), np.bool_)
        rows += [(*row, survey.srid) for keep, *row in zip(inside, *columns, strict=True) if keep]
    return sorted(rows)
