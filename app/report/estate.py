"""The whole estate with its errors, beside what the plots alone would give, and its groups."""

from __future__ import annotations

from collections import defaultdict

from silvadb.report.estimates import CARDS, Estimates, Figure, Stand
from silvadb.report.footnotes import Footnotes
from silvadb.report.tables import Cell, Section, Table
from silvadb.report.words import MISSING, in_order, natural, number, title_of
from silvadb.schema.database import Row
from silvadb.sql.estimates.note_codes import as_columns, notes_in

MOST_GROUPINGS, MOST_GROUPS = 3, 12
# What the trees' equations enter.
BY_EQUATION = (
    "volume_m3_ha",
    "merchantable_m3_ha",
    "agb_mg_ha",
    "carbon_mg_ha",
    "co2e_mg_ha",
    "dead_wood_mg_ha",
    "roots_mg_ha",
)
GROUPS = f"""
    WITH groups AS MATERIALIZED (
        SELECT * FROM silva._estimates WHERE survey = $1::text AND group_by <> 'all')
    SELECT * FROM groups WHERE group_by IN (
        SELECT group_by FROM groups GROUP BY group_by
        HAVING count(DISTINCT group_value) BETWEEN 2 AND {MOST_GROUPS} AND max(stands) > 1
        ORDER BY count(DISTINCT group_value), group_by LIMIT {MOST_GROUPINGS})"""
HEADS = (
    *("Unit", "Estimate", "Total", "Sampling error", "Equation error", "Plots alone"),
    *("Worth in plots", "Not represented"),
)


def estate_section(estimates: Estimates | None) -> Section:
    if not estimates or not estimates.totals:
        return None
    if not any(run.summary["model"] for run in estimates.subject.maps.values()):
        return None
    totals = estimates.totals
    rows = [_line(estimates, totals[target]) for target in in_order(totals)]
    return {
        "totals": Table([("", ""), *((title, "") for title in HEADS)], rows, (0, 1)),
        "notes": Footnotes({"all": totals}),
        "groupings": _groups(estimates),
    }


def _line(estimates: Estimates, row: Row) -> list[str | Cell]:
    target = row["target"]
    mean, total = Figure(target), Figure(target, is_total=True)

    def error(key: str) -> str | None:
        if row.get(key) is None:
            return None
        return "\N{PLUS-MINUS SIGN}" + estimates.written(row, mean, key)

    summed = alone = Cell(MISSING)
    if target.endswith("_ha"):
        value, interval = estimates.shown(row, total)
        summed = Cell(f"{value} {estimates.unit(total)}", interval)
    if row.get("plots_mean") is not None:
        alone = Cell(estimates.written(row, mean, "plots_mean"), error("plots_se"))
    worth, share = row.get("worth_plots"), row.get("unrepresented_share")
    return [
        title_of(target),
        estimates.unit(mean),
        estimates.cell(row, mean),
        summed,
        error("se") or MISSING,
        error("equation_se") or (Cell(below="not known") if target in BY_EQUATION else MISSING),
        alone,
        MISSING if worth is None else Cell(number(worth), f"with {row['plots']:,}"),
        MISSING if share is None else f"{share:.0%}",
    ]


def _groups(estimates: Estimates) -> list[tuple[str, Table, Footnotes]]:
    """By those columns of the stands that sort them into a few groups."""
    groupings: dict[str, dict[str, Stand]] = defaultdict(lambda: defaultdict(dict))
    for row in estimates.subject.rows(GROUPS):
        groupings[row["group_by"]][row["group_value"] or "(none)"][row["target"]] = row
    figures = [figure for figure in CARDS if figure.target in estimates.totals]
    figures = figures or [Figure(target) for target in in_order(estimates.totals)[:6]]
    parts = []
    for column, groups in sorted(groupings.items()):
        notes = Footnotes(
            {name: _own_notes(group, figures, estimates.totals) for name, group in groups.items()}
        )
        rows = [
            [Cell(name, marks=notes.marks(name)), *estimates.cells(groups[name], figures)]
            for name in sorted(groups, key=natural)
        ]
        heads = [(column, ""), *estimates.heads(figures)]
        parts.append((column, Table(heads, rows), notes))
    return parts


def _own_notes(group: Stand, figures: list[Figure], whole: Stand) -> Stand:
    """Of the figures that are shown, without those that the whole estate has too."""
    own = {}
    for target in {figure.target for figure in figures} & group.keys():
        told = notes_in(whole[target])
        own[target] = as_columns(*(note for note in notes_in(group[target]) if note not in told))
    return own
