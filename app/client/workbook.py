"""An inventory as one workbook: its tables, how they were made, and what each column means."""

from __future__ import annotations

import datetime
from collections.abc import Iterator
from pathlib import Path

from silvadb import __version__
from silvadb.etl.export.folder import ordered_view
from silvadb.etl.export.layers import Layer
from silvadb.etl.export.rows import Rows, for_spreadsheet
from silvadb.etl.export.xlsx import workbook
from silvadb.report.methods import method_steps
from silvadb.report.subject import Subject
from silvadb.schema.errors import DataError
from silvadb.schema.wire import WireDatabase

SHEETS = ("stands", "stock", "totals", "estimates")
PLOTS = """
    SELECT plot_id, coalesce(imperial.name, target) AS target,
           coalesce(imperial.unit, metric.metric) AS unit,
           observed * scale AS observed, predicted * scale AS predicted,
           predicted_cv * scale AS predicted_cv, lower * scale AS lower, upper * scale AS upper,
           extrapolated, cv_group, model, campaign, note, stale, lon, lat
    FROM silva_bi.plot_estimates
    LEFT JOIN LATERAL silva._conversion(target) metric ON true
    LEFT JOIN LATERAL silva._conversion(target) imperial ON $2::boolean,
    coalesce(imperial.factor, 1) scale
    WHERE survey = $1::text ORDER BY plot_id, 2"""
COMMENTS = """SELECT attname, col_description(attrelid, attnum) AS meaning FROM pg_attribute
              WHERE attrelid = $1::text::regclass AND attnum > 0"""
READING = (
    "A column that ends in _se is a standard error, and lower and upper bound a 95% interval. An empty "
    "cell is not known, which is not 0. Read a row's note before you use it. On Totals, filter on "
    "group_by before you sum; a total's unit is that of its mean without the area."
)
LEFT_OUT = (
    "The errors leave out bias in the field measurements, the error of the equations, growth between "
    "the flight and the field work, and errors in stand borders."
)
STALE = "The points or the field data have changed since these figures were computed. Run silva refresh."


def write_workbook(db: WireDatabase, survey: str, path: Path, units: str) -> tuple[int, bool]:
    """Gives the number of rows, and whether any is stale. It needs a transaction."""
    subject = Subject.read(db, survey, units)
    if not subject.maps:
        raise DataError(
            f"survey {survey} has no estimates for a workbook",
            "Run `silva inventory`, or CALL silva.apply_model(...).",
        )
    tables = {
        view.title(): (subject.units.view(view), ordered_view(db, view, survey, units))
        for view in SHEETS
    }
    plots = Layer("plots", PLOTS, (survey, subject.units.is_imperial))
    tables["Plots"] = "silva_bi.plot_estimates", plots
    layers = {title: for_spreadsheet(db, layer, "survey") for title, (_, layer) in tables.items()}
    written, meanings = [], []
    with workbook(path) as sheets:
        for title, (view, _) in tables.items():
            written.append(rows := Rows(db, layers[title]))
            sheets.add_table(title, rows, subject.units)
            comments = {row["attname"]: row["meaning"] for row in db.rows(COMMENTS, view)}
            meanings += [
                (title, name, comments.get(name, "That of the values.")) for name in rows.columns
            ]
        is_stale = any(rows.any_stale for rows in written)
        sheets.add_text(
            "Method", {"Subject": 26, "How it was done": 120}, _method(subject, is_stale)
        )
        sheets.add_text("Columns", {"Sheet": 12, "Column": 32, "Meaning": 110}, meanings)
    return sum(rows.count for rows in written), is_stale


def _method(subject: Subject, is_stale: bool) -> Iterator[tuple[str, str]]:
    facts, area = subject.facts, subject.units.of("area_ha")
    if is_stale:
        yield "Out of date", STALE
    yield "Survey", facts["survey"]
    flown = f", flown on {facts['acquired_on']}" if facts["acquired_on"] else ""
    yield (
        "LiDAR",
        (
            f"{facts['points']:,} points on {facts['area_ha'] * area.factor:,.1f} {area.unit}{flown}. "
            f"CRS: {subject.crs}."
        ),
    )
    yield "Written", f"{datetime.date.today()}, by silvadb {__version__}"
    yield "Reading the tables", READING
    yield from method_steps(subject)
    yield "Not in the errors", LEFT_OUT
    for model in subject.models_in_use:
        if model["level"] != "plot":
            continue
        shown = subject.units.of(model["target"])
        relative = f" ({model['rrmse_cv_pct']:.1f}% of the mean)" if model["rrmse_cv_pct"] else ""
        yield (
            f"Accuracy: {shown.name}",
            (
                f"Method {model['method']}, on {model['n']:,} plots of {model['campaign']}. "
                f"Cross-validated ({model['validation']}) RMSE {model['rmse_cv'] * shown.factor:.4g} "
                f"{shown.unit}{relative}, and bias {model['bias_cv'] * shown.factor:+.2g}."
                + (f" Note: {model['notes']}." if model["notes"] else "")
            ),
        )
