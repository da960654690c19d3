"""The points of one tree, by its id."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

from silvadb.schema.database import Database
from silvadb.schema.errors import DataError
from silvadb.schema.surveys import Survey, find_survey
from silvadb.sql.points.rows import COLUMNS, point_rows
from silvadb.sql.runs.runs import current_run
from silvadb.sql.trees.reading import tree_cloud


def tree_points(
    db: Database, name: str, tree_id: int | None, given: str | None, label: str | None
) -> Iterator[tuple[Any, ...]]:
    survey = find_survey(db, name)
    method = finding_method(db, survey, given, label)
    if tree_id is None:
        return iter(())
    return point_rows(tree_cloud(db, survey, tree_id, method, COLUMNS))


def finding_method(db: Database, survey: Survey, given: str | None, label: str | None) -> object:
    """The method given, or that of the stored trees with this label; None is the default."""
    method = json.loads(given or "null")
    if method is None and (run := current_run(db, survey, "trees", label or "")):
        method = run.parameters["method"]
        if run.stale:
            db.warn(f"the stored trees of survey {survey.name} are stale: run `silva refresh`")
    elif method is None and label:
        raise DataError(
            f"survey {survey.name} has no trees labelled {label!r}",
            "See silva.current_runs for labels.",
        )
    return method
