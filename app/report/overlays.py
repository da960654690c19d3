"""What is drawn over a map: stands, plots, trees and lost canopy. Each has a limit to its size."""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely

from silvadb.report.frames import Frame, Plot
from silvadb.report.map_figure import INK, MapFigure
from silvadb.report.subject import Subject, has_stands
from silvadb.sql.runs.runs import Run

MOST_VERTICES = 40_000
MOST_LABELS = 60
MOST_PLOTS = 1000
# With less room than this, in square pixels, tops would hide the canopy.
ROOM_PER_TOP = 20
ROOM_PER_CROWN = 120
IN_FRAME = """run_id = $1::bigint AND geom && ST_MakeBox2D(
    ST_Point($2::float8, $3::float8), ST_Point($4::float8, $5::float8))"""
OUTLINE = "ST_AsBinary(ST_Simplify({}, 0.4 / $6::float8, true))"


def field_plots(subject: Subject) -> list[Plot]:
    rows = subject.rows(
        """SELECT DISTINCT ON (row_id) row_id, ST_X(centre) AS x, ST_Y(centre) AS y
           FROM silva.model_rows JOIN silva._models USING (run_id)
           WHERE survey = $1::text AND in_use AND level = 'plot' AND centre IS NOT NULL"""
    )
    return [(row["row_id"], row["x"], row["y"]) for row in rows]


def draw_plots(figure: MapFigure, plots: list[Plot]) -> str:
    """It gives a sentence for the caption."""
    if not 0 < len(plots) <= MOST_PLOTS:
        return ""
    for colour, width in ((INK, 6.5), ("white", 4.7)):
        figure.dots(figure.frames[0], np.array([plot[1:] for plot in plots]), ec=colour, lw=width)
    return " White dots are the field plots."


def draw_stands(subject: Subject, figure: MapFigure, change: Run | None = None) -> None:
    """Those of the estimates, or of a comparison. None where they are too many to tell apart."""
    run, frame = change or next(iter(subject.maps.values()), None), figure.frames[0]
    if run is None or not has_stands(run):
        return
    query = f"""
        SELECT {OUTLINE.format("geom")}, stand_id, ST_X(centre), ST_Y(centre)
        FROM silva.{"change_stands" if change else "map_stands"}, ST_PointOnSurface(geom) centre
        WHERE {IN_FRAME}"""
    stands = _outlines(subject, query, run, frame) or []
    is_named = len(stands) <= MOST_LABELS
    width = 1.1 if is_named else 0.4
    figure.outlines(frame, [stand[0] for stand in stands], ec=INK, lw=width, gid="stands")
    for _, name, x, y in stands if is_named else ():
        if frame.box.owns(np.array(x), np.array(y)):
            figure.name(frame, x, y, name)


def losses(subject: Subject, frame: Frame, change: Run, kind: str) -> list[Any] | None:
    """The gaps, or the harvested areas. None if they are too many to draw."""
    query = f"""SELECT {OUTLINE.format("geom")} FROM silva.canopy_losses
                WHERE {IN_FRAME} AND kind = $7::text"""
    found = _outlines(subject, query, change, frame, kind)
    return found and [row[0] for row in found]


def _outlines(
    subject: Subject, query: str, run: Run, frame: Frame, *more: Any
) -> list[tuple[Any, ...]] | None:
    """The rows of a query that starts with OUTLINE, or None if they would swell the file."""
    found, vertices = [], 0
    for rows in subject.db.stream(
        query, run.run_id, *frame.box.bounds, frame.scale, *more, size=200
    ):
        found += [(shapely.from_wkb(wkb), *rest) for wkb, *rest in rows]
        vertices += sum(len(row[0]) for row in rows) // 16
        if vertices > MOST_VERTICES:
            return None
    return found


def draw_trees(subject: Subject, figure: MapFigure, frame: Frame, with_crowns: bool) -> str:
    """Every tree in the frame, or none if they are too many. It gives a sentence for the caption."""
    run = subject.run("trees")
    if run is None:
        return ""
    room = min(frame.width * frame.height, subject.facts["area_ha"] * 1e4 * frame.scale**2)
    most = int(room / ROOM_PER_TOP)
    trees = subject.db.rows(
        f"""SELECT ST_X(geom) AS x, ST_Y(geom) AS y,
                   CASE WHEN $7::bool THEN {OUTLINE.format("crown")} END AS crown
            FROM silva.detected_trees WHERE {IN_FRAME} LIMIT $8::int""",
        run.run_id,
        *frame.box.bounds,
        frame.scale,
        with_crowns,
        most + 1,
    )
    if not 0 < len(trees) <= most:
        return ""
    crowns = [
        tree["crown"] for tree in trees if tree["crown"] and room >= ROOM_PER_CROWN * len(trees)
    ]
    figure.outlines(frame, shapely.from_wkb(crowns), ec="white", lw=0.7, alpha=0.75)
    tops, width = np.array([(t["x"], t["y"]) for t in trees]), min(max(frame.scale * 0.9, 1.4), 4.0)
    figure.dots(frame, tops, ec="#ff8c2e", lw=width, gid="tops")
    lines = ", and white lines their crowns" * bool(crowns)
    return f" Orange dots are the tops of detected trees{lines}."
