"""The map of a comparison: the change in canopy height, with its gaps and harvested areas."""

from __future__ import annotations

from typing import Any

from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm

from silvadb.etl.export.grids import StoredGrid
from silvadb.report import overlays
from silvadb.report.frames import Ground
from silvadb.report.map_figure import Colours, MapFigure
from silvadb.report.pictures import pictures
from silvadb.report.subject import Subject
from silvadb.sql.runs.runs import Run

# Growth is a metre or two and a felling twenty, so the steps widen. Every report has the same ones.
STEPS = {"m": [-20.0, -5, -2, -1, 1, 2, 5, 20], "ft": [-60.0, -15, -6, -3, 3, 6, 15, 60]}
LOSSES: dict[str, dict[str, Any]] = {
    "Harvested areas": {"gid": "harvest", "ec": "#e0007a", "lw": 2.2},
    "Gaps": {"gid": "gap", "ec": "#1238d6", "lw": 1.3},
}


def change_map(subject: Subject, run: Run) -> MapFigure | None:
    stored = StoredGrid.of_run(subject.db, run.run_id)
    ground = Ground.of(subject, run.summary["earlier_id"])
    if stored is None or ground is None:
        return None
    frames = ground.frames(overlays.field_plots(subject))
    unit, factor = subject.unit("height_m")
    scale = ScalarMappable(BoundaryNorm(STEPS[unit], 256, extend="both"), colormaps["BrBG"])
    figure = MapFigure(frames, Colours(scale, STEPS[unit], "both"), has_key=True)
    for frame, raster in zip(frames, pictures(subject, stored, frames, factor), strict=True):
        figure.image(frame, raster)
    caption, drawn = _caption(subject, run) + ground.about_panels, {}
    for meaning, style in LOSSES.items():
        found = [overlays.losses(subject, frame, run, style["gid"]) for frame in frames]
        if None in found:
            caption += f" {meaning} are too many to outline."
            continue
        drawn[meaning] = style
        for frame, polygons in zip(frames, found, strict=True):
            figure.outlines(frame, polygons or [], **style)
    if drawn:
        figure.key(drawn)
    if not ground.patches:
        overlays.draw_stands(subject, figure, run)
    return figure.finish(subject, "Change in canopy height", unit, caption)


def _caption(subject: Subject, run: Run) -> str:
    loss = run.parameters["loss"]
    cell, height = map(subject.length, (run.summary["cell_m"], loss["min_height_m"]))
    least = f"{subject.number(loss, 'min_harvest_m2', 0)} {subject.unit('min_harvest_m2')[0]}"
    return (
        f"Brown is lower and green higher, on a {cell} grid; single cells are "
        f"noisy. Canopy is lost where it stood {height} high and fell by "
        f"{loss['min_drop_share']:.0%} or more. From {least} a loss is "
        "called harvested, whatever its cause, and under that a gap."
    )
