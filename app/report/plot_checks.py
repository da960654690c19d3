"""Doubts about the field plots."""

from __future__ import annotations

from silvadb.report.subject import Subject
from silvadb.report.tables import Section, Table

MOST_DOUBTS = 40
DOUBTS = """
    SELECT plot_id, tree_id, message, in_fit, count(*) OVER () AS doubts FROM silva_bi.plot_checks
    WHERE survey = $1::text ORDER BY warning IS NULL, tree_id IS NOT NULL, id LIMIT $2::int"""


def plot_cautions(subject: Subject) -> list[str]:
    """The warnings, without the options that a reader of the report cannot use."""
    run = subject.run("plot_checks")
    return [finding for _, finding in sorted(run.summary["findings"].items())] if run else []


def plot_checks_section(subject: Subject) -> Section:
    doubts = subject.rows(DOUBTS, MOST_DOUBTS)
    if not (doubts or subject.run("plot_checks")):
        return None
    heads = [(title, "") for title in ("Plot", "Tree", "Doubt", "In the models")]
    rows = [
        (row["plot_id"], row["tree_id"] or "", row["message"], "yes" if row["in_fit"] else "no")
        for row in doubts
    ]
    return {
        "doubts": Table(heads, rows, range(4)),
        "more": doubts and doubts[0]["doubts"] - len(rows),
    }
