"""The maps: canopy height with its trees, then volume, biomass and density."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely

from silvadb.analytics.arrays import Floats
from silvadb.analytics.grid import Box, Raster
from silvadb.etl.export.grids import StoredGrid
from silvadb.report import overlays
from silvadb.report.frames import Frame, Ground, Plot, middle, sides
from silvadb.report.map_figure import Colours, MapFigure
from silvadb.report.pictures import pictures
from silvadb.report.subject import Subject
from silvadb.report.tables import Section
from silvadb.report.words import in_order, title_of

CLOSE_UP_SCALE = 6.0
DOT_RADIUS = 8.0
# A patch with fewer cells a side shows no pattern of its own.
LEAST_CELLS = 6
FIRST = ("volume_m3_ha", "stems_ha", "agb_mg_ha", "top_height_m")
# Each runs from light to dark, so that it reads in grey and to the colour-blind.
COLORMAPS = {"volume_m3_ha": "YlOrBr", "agb_mg_ha": "YlOrBr", "top_height_m": "YlGn"}


def maps_section(subject: Subject) -> Section:
    ground = Ground.of(subject)
    if ground is None:
        return None
    atlas = Atlas(subject, ground, overlays.field_plots(subject))
    targets = [name for name in FIRST if name in subject.maps]
    targets += [name for name in in_order(subject.maps) if name not in FIRST]
    targets = targets[:4]
    figures = atlas.canopy()
    if ground.patches:
        figures += [atlas.dots(target) for target in targets]
    figures += filter(None, map(atlas.cells, targets))
    return {
        "figures": figures,
        "sides": [subject.distance(side) for side in sides(ground.box)],
        "middle": middle(ground.box),
        "leaves_out_strays": ground.leaves_out_strays,
        "unmapped": [title_of(name) for name in ("stems_ha", "agb_mg_ha") if name not in targets],
    }


@dataclass(frozen=True)
class Atlas:
    subject: Subject
    ground: Ground
    plots: list[Plot]

    def canopy(self) -> list[MapFigure]:
        run = self.subject.run("chm")
        stored = run and StoredGrid.of_run(self.subject.db, run.run_id)
        if not stored:
            return []
        frames = self.ground.frames(self.plots)
        is_block = not self.ground.patches
        near = self._close_up(frames[0]) if is_block else []
        unit, factor = self.subject.unit("height_m")
        rasters = pictures(self.subject, stored, frames + near, factor)
        colours = Colours.over("YlGn", _values(rasters), from_zero=True)
        whole, about_trees = MapFigure(frames, colours), set()
        for frame, raster in zip(frames, rasters, strict=False):
            whole.image(frame, raster)
            about_trees.add(overlays.draw_trees(self.subject, whole, frame, is_block and not near))
        figures = []
        for frame in near:
            window = frame.box.grown(max(2 / frames[0].scale - min(sides(frame.box)) / 2, 0))
            whole.outlines(frames[0], [shapely.box(*window.bounds)], ec="#d6202a", lw=2)
            close = MapFigure(near, colours)
            close.image(frame, rasters[-1])
            caption = "The ground in the red box."
            caption += overlays.draw_trees(self.subject, close, frame, True)
            figures.append(close.finish(self.subject, "Trees and crowns, close up", unit, caption))
        if is_block:
            overlays.draw_stands(self.subject, whole)
        cell = self.subject.length(stored.grid.cell_m)
        caption = (
            f"Height above ground on a {cell} grid.{self.ground.about_panels}{max(about_trees)}"
        )
        return [whole.finish(self.subject, "Canopy height", unit, caption), *figures]

    def _close_up(self, whole: Frame) -> list[Frame]:
        """Where the trees are many and tall, unless the whole map is as close."""
        run = self.subject.run("trees")
        if not run or not self.subject.trees or whole.scale > 0.75 * CLOSE_UP_SCALE:
            return []
        x, y = self.subject.db.rows(
            """SELECT avg(x) AS x, avg(y) AS y
               FROM (SELECT ST_X(geom) AS x, ST_Y(geom) AS y, height_m FROM silva.detected_trees
                     WHERE run_id = $1::bigint ORDER BY tree_id LIMIT 200000) trees
               GROUP BY floor(x / 80), floor(y / 80) ORDER BY sum(height_m ^ 3) DESC, 1, 2 LIMIT 1""",
            run.run_id,
        )[0].values()
        east, north = whole.width / CLOSE_UP_SCALE / 2, whole.height / CLOSE_UP_SCALE / 2
        return [Frame(Box(x - east, y - north, x + east, y + north), CLOSE_UP_SCALE)]

    def _style(self, target: str) -> tuple[str, str]:
        """Its caption and its colormap."""
        summary = self.subject.maps[target].summary
        source = "Predicted" if summary["model"] else "Uncalibrated: summed from the detected trees"
        caption = f"{source} in cells of {self.subject.length(summary['cell_m'])}."
        return caption, COLORMAPS.get(target, "Blues")

    def cells(self, target: str) -> MapFigure | None:
        stored = StoredGrid.of_run(self.subject.db, self.subject.maps[target].run_id)
        patches = self.ground.patches
        widest_m = max((max(sides(box)) for box in patches), default=np.inf)
        if stored is None or widest_m < LEAST_CELLS * stored.grid.cell_m:
            return None
        caption, colormap = self._style(target)
        frames = self.ground.frames(self.plots)
        rasters = pictures(self.subject, stored, frames, self.subject.unit(target)[1])
        figure = MapFigure(frames, Colours.over(colormap, _values(rasters)))
        for frame, raster in zip(frames, rasters, strict=True):
            figure.image(frame, raster)
        if not patches:
            caption += overlays.draw_plots(figure, self.plots)
            overlays.draw_stands(self.subject, figure)
        return figure.finish(self.subject, *self.subject.quantity(target), caption)

    def dots(self, target: str) -> MapFigure:
        """Patches whose dots would overlap share one."""
        (title, unit), (caption, colormap) = self.subject.quantity(target), self._style(target)
        frame, run_id = self.ground.overview(), self.subject.maps[target].run_id
        sites = _sites(self.ground.patches, 2 * DOT_RADIUS / frame.scale)
        sums = np.zeros((2, len(sites)))
        query = """SELECT (cell_column + 0.5) * cell_m, -(cell_row + 0.5) * cell_m, coverage, value
                   FROM silva.map_cells JOIN silva._maps USING (run_id) WHERE run_id = $1::bigint"""
        for rows in self.subject.db.stream(query, run_id, size=1000):
            x, y, coverage, value = np.array(rows, float).T
            nearest = np.hypot(x[:, None] - sites[:, 0], y[:, None] - sites[:, 1]).argmin(axis=1)
            sums += [
                np.bincount(nearest, each, len(sites)) for each in (coverage, coverage * value)
            ]
        sites, means = sites[sums[0] > 0], sums[1, sums[0] > 0] / sums[0, sums[0] > 0]
        means *= self.subject.unit(target)[1]
        figure = MapFigure([frame], Colours.over(colormap, means))
        figure.grid(frame)
        overlays.draw_stands(self.subject, figure)
        figure.sites(frame, sites, means, DOT_RADIUS)
        caption += " Each dot is the mean of the patches at that place, drawn far larger than life."
        return figure.finish(self.subject, title, unit, caption)


def _sites(patches: list[Box], apart_m: float) -> Floats:
    """The middles of some patches, such that every other is within `apart_m` of one."""
    left, sites = np.array([middle(box) for box in patches]), []
    while len(left):
        sites.append(left[0])
        left = left[np.hypot(*(left - left[0]).T) >= apart_m]
    return np.array(sites)


def _values(rasters: list[Raster]) -> Floats:
    return np.concatenate([raster.values.ravel() for raster in rasters])
