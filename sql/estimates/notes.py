"""An estimate as the columns of a row, with what to know before using it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from silvadb.analytics.estimates.parts import Parts
from silvadb.analytics.estimates.sample import from_plots
from silvadb.analytics.estimates.stands import Estimate, Estimator
from silvadb.sql.estimates.heights import LEAST_WEIGHT, LOREY
from silvadb.sql.estimates.note_codes import Note, as_columns, notes_in
from silvadb.sql.runs.runs import Run

MOSTLY = 0.995
MUCH_EXTRAPOLATED = 0.5
MUCH_MIXED = 0.1
# Some cells of any forest are far from all plots by chance. So their share is told only where their
# doubt is a fair part of the error, or where it is over what chance gives that many cells.
MUCH_DOUBT = 0.5
CELLS_BY_CHANCE, SHARE_BY_CHANCE = (70, 1000), (0.3, 0.08)
# A varied forest also has plots that are far from all others, and then as much of its area is.
OVER_STRAYS = 0.04
# A height's error is so small that chance alone gives a fair part of it. So its doubt must also be
# this share of the mean.
LEAST_HEIGHT_DOUBT = 0.01


def covered_note(run: Run, area_ha: float, whole_ha: float) -> Note | None:
    where = "the survey" if run.parameters.get("non_forest") is None else "the surveyed forest"
    if not area_ha:
        return Note.of("no_data", where=where)
    if area_ha < MOSTLY * whole_ha:
        return Note.of("partly_covered", where=where, share=area_ha / whole_ha)
    return None


def unrepresented_note(
    estimator: Estimator, parts: Parts, se: float, is_height: bool = False
) -> Note | None:
    share = parts.share_of("unrepresented")
    least = max(MUCH_DOUBT * se, is_height * LEAST_HEIGHT_DOUBT * parts.shares @ parts["mean"])
    is_large = parts.shares @ (parts["doubt"] - parts["gap_doubt"]) > least and share >= 0.01
    usual = np.interp(np.log(parts["size"].sum()), np.log(CELLS_BY_CHANCE), SHARE_BY_CHANCE)
    if share > max(usual, estimator.strays + OVER_STRAYS) or is_large:
        return Note.of("unrepresented", share=share)
    return None


def described(
    run: Run, estimator: Estimator, parts: Parts, estimate: Estimate, *notes: Note | None
) -> dict[str, Any]:
    least = -math.inf if estimator.signed else 0.0
    mean, lower, upper = (max(value, least) for value in (estimate.mean, *estimate.interval))
    found = {"mean": mean, "se": estimate.se, "lower": lower, "upper": upper}
    doubt = unrepresented_note(estimator, parts, estimate.se, run.label in LEAST_WEIGHT)
    extrapolated = parts.share_of("extrapolated")
    if not mean and not parts["sd"].any():
        doubt = Note.of("no_canopy")
    elif not doubt and extrapolated - parts.share_of("gap") > MUCH_EXTRAPOLATED:
        doubt = Note.of("extrapolated", share=extrapolated)
    told = [*notes_in(run.summary), *notes, doubt]
    if (mixed := parts.share_of("mixed")) > MUCH_MIXED:
        told.append(Note.of("narrow", share=mixed))
    if parts["mass"].sum() < LEAST_WEIGHT.get(run.label, 0) * parts["size"].sum():
        found, told = {}, [Note.of("too_few_trees", name="height")]
    return {
        **found,
        "estimator": estimate.estimator,
        "extrapolated_share": extrapolated,
        "unrepresented_share": parts.share_of("unrepresented"),
        **as_columns(*told),
    }


def plots_alone(run: Run, estimator: Estimator, parts: Parts) -> dict[str, Any]:
    """Lorey's height is a ratio of totals, which the plots' mean does not estimate."""
    plots = None if run.label == LOREY else estimator.plots
    found = from_plots(plots, parts) if plots else None
    if found is None:
        return {}
    return {"plots_mean": found.mean, "plots_se": None if math.isnan(found.se) else found.se}
