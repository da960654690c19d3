"""The rows of silvadb's tables, without the numbers and times that tell only when each was written."""

import json
from collections import Counter
from typing import Any

from silvadb.schema.wire import WireDatabase

LOGS = ["history", "job_log", "revisions", "survey_changes"]
# A sequence skips numbers after a crash.
SERIALS = ["id", "rid", "patch_id", "survey_id", "campaign_id", "revision"]
SERIALS += ["started_at", "finished_at", "recorded_at", "fitted_at"]
# Made of revisions. `current_runs.stale` is what they decide.
OF_REVISIONS = {"runs": ["inputs", "basis"], "imports": ["digest", "survey"]}
TABLES = """SELECT relname AS name FROM pg_class WHERE relkind IN ('r', 'p')
            AND relnamespace = 'silva'::regnamespace AND NOT relispartition AND relname <> ALL ($1)"""
ROWS = "SELECT to_jsonb(each) - $1::text[] AS cells FROM silva.{} each"
RUNS = "SELECT run_id, product || ':' || label AS name FROM silva.runs"
STALE = "SELECT product, label, stale FROM silva.current_runs"


def table_rows(db: WireDatabase) -> dict[str, Counter[str]]:
    """By table. A run and a file go by their names."""
    paths = {row["file_id"]: row["path"] for row in db.rows("TABLE silva.files")}
    runs = {row["run_id"]: row["name"] for row in db.rows(RUNS)}
    tables = {"current_runs": Counter(map(json.dumps, db.rows(STALE)))}
    for name in (row["name"] for row in db.rows(TABLES, LOGS)):
        rows = db.rows(ROWS.format(name), SERIALS + OF_REVISIONS.get(name, []))
        tables[name] = Counter(_text(row["cells"], paths, runs) for row in rows)
    return tables


def _text(cells: dict[str, Any], paths: dict[int, str], runs: dict[int, str]) -> str:
    for part in (cells, cells["summary"] if "product" in cells else {}):
        part.pop("model_survey_id", None)
        named = [key for key in part if key == "run_id" or key.endswith("_run")]
        part.update({key: runs.get(part[key], part[key]) for key in named})
    if "file_id" in cells:
        cells["file_id"] = paths[cells["file_id"]]
    if cells.get("kind") == "step" and "other" in cells:
        # A step in the ground is stored from the file that was loaded first.
        one, other = cells["file_id"], paths[cells["other"]]
        cells["file_id"], cells["other"] = sorted([one, other])
        cells["amount"] = (cells["amount"] if one < other else -cells["amount"]) + 0.0
    return json.dumps(cells, sort_keys=True)


def difference(expected: Counter[str], found: Counter[str]) -> str:
    """How many rows differ, and the values that only one side has in each column."""
    lacking, extra = ([*map(json.loads, rows)] for rows in (expected - found, found - expected))
    lines = [f"lacks {len(lacking)} rows and has {len(extra)} others"]
    for column in [*lacking, *extra][0]:
        one, other = ({json.dumps(row[column]) for row in rows} for rows in (lacking, extra))
        if one != other:
            samples = (min(own, default="")[:200] for own in (one - other, other - one))
            lines.append(f"{column}: {' against '.join(samples)}")
    return "\n    ".join(lines)
