"""A map as a figure: its frames at one scale, with a legend, a scale bar and a north arrow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import shapely
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.patches import PathPatch, Rectangle
from matplotlib.path import Path
from matplotlib.transforms import Affine2D, Bbox

from silvadb.analytics.arrays import Floats
from silvadb.analytics.grid import Raster
from silvadb.report.charts import as_svg, new_figure, round_ticks, tick_label
from silvadb.report.frames import FULL_WIDTH, HALF_WIDTH, LABEL_HEIGHT, Frame
from silvadb.report.subject import Subject
from silvadb.report.words import shortened

KEY_HEIGHT, OUTLINE_KEY_HEIGHT = 46.0, 24.0
# Few shades keep the images small.
SHADES = 48
INK = "#1e2a26"


@dataclass(frozen=True)
class Colours:
    """`beyond` says at which ends of the ticks there are further values."""

    scale: ScalarMappable
    ticks: list[float]
    beyond: Literal["neither", "min", "max", "both"]

    @classmethod
    def over(cls, colormap: str, values: Floats, from_zero: bool = False) -> Colours:
        known = values[~np.isnan(values)]
        known = known if len(known) else np.zeros(1)
        low, high = np.percentile(known, [1, 99] if len(known) > 200 else [0, 100])
        ticks = round_ticks(0, max(high, 0)) if from_zero else round_ticks(low, high)
        scale = ScalarMappable(
            Normalize(ticks[0], ticks[-1]), colormaps[colormap].resampled(SHADES)
        )
        if not from_zero and known.min() < ticks[0]:
            return cls(scale, ticks, "both" if known.max() > ticks[-1] else "min")
        return cls(scale, ticks, "max" if known.max() > ticks[-1] else "neither")


class MapFigure:
    """What is drawn in a frame is given in the survey's coordinates, and is cut to that frame."""

    def __init__(self, frames: Sequence[Frame], colours: Colours, has_key: bool = False) -> None:
        has_labels, self.frames, self.colours = frames[0].label is not None, frames, colours
        self.is_wide = has_labels or frames[0].width > HALF_WIDTH + 1
        self.width = FULL_WIDTH if self.is_wide else HALF_WIDTH
        self.below = KEY_HEIGHT + OUTLINE_KEY_HEIGHT * has_key
        self.height = self.below + max(f.top + f.height for f in frames) + LABEL_HEIGHT * has_labels
        self.title = self.caption = self.svg = ""
        # One pair of axes for all frames, since each takes as long to make as a whole map to draw.
        self.figure = new_figure(self.width, self.height)
        self.axes = self.figure.add_axes((0, 0, 1, 1), xlim=(0, self.width), ylim=(0, self.height))
        self.axes.set_axis_off()
        for frame in frames:
            box = self._box(frame)
            if frame.label is None:
                self.axes.add_artist(
                    Rectangle((box.x0, box.y0), *box.size, fc="#eceeee", zorder=-1)
                )
            else:
                label = shortened(frame.label, int(frame.width / 5.8))
                self.axes.text(box.x0 + box.width / 2, box.y0 - 12, label, ha="center", size=11)

    def _box(self, frame: Frame) -> Bbox:
        bottom = self.height - frame.top - frame.height
        return Bbox.from_bounds(frame.left, bottom, frame.width, frame.height)

    def _onto(self, frame: Frame) -> Affine2D:
        shifted = Affine2D().translate(-frame.box.xmin, -frame.box.ymin)
        return shifted.scale(frame.scale).translate(*self._box(frame).p0)

    def image(self, frame: Frame, raster: Raster) -> None:
        west, south, east, north = raster.grid.box.bounds
        (left, bottom), (right, top) = self._onto(frame).transform([(west, south), (east, north)])
        pixels = self.colours.scale.to_rgba(np.ma.masked_invalid(raster.values), bytes=True)
        extent = left, right, bottom, top
        image = self.axes.imshow(pixels, extent=extent, aspect="auto", interpolation="none")
        image.set_clip_box(self._box(frame))

    def _lines(self, frame: Frame, places: Floats, line: Any, **style: Any) -> None:
        """As one path, which is far smaller and quicker than a mark for each."""
        codes = np.where(np.diff(line, prepend=-1), Path.MOVETO, Path.LINETO)
        path = Path(self._onto(frame).transform(places).round(1), codes)
        patch = PathPatch(path, fill=False, capstyle="round", joinstyle="round", **style)
        self.axes.add_artist(patch).set_clip_box(self._box(frame))

    def outlines(self, frame: Frame, polygons: Sequence[Any], **style: Any) -> None:
        if len(rings := shapely.get_rings(shapely.get_parts(polygons))):
            self._lines(frame, *shapely.get_coordinates(rings, return_index=True), **style)

    def dots(self, frame: Frame, places: Floats, **style: Any) -> None:
        """Their width is the style's linewidth."""
        self._lines(frame, places.repeat(2, axis=0), np.arange(len(places)).repeat(2), **style)

    def sites(self, frame: Frame, places: Floats, values: Floats, radius: float) -> None:
        x, y = self._onto(frame).transform(places).T
        colours = self.colours.scale.to_rgba(values)
        self.axes.scatter(x, y, 4 * radius**2, colours, edgecolors=INK, linewidths=0.8, zorder=3)

    def name(self, frame: Frame, x: float, y: float, name: str) -> None:
        x, y = self._onto(frame).transform((x, y))
        self.axes.text(x, y - 4, shortened(name, 14), ha="center", size=12, color=INK, gid="stand")

    def grid(self, frame: Frame) -> None:
        """Lines with their coordinates, for a map that has little else to go by."""
        box, (west, south, east, north) = self._box(frame), frame.box.bounds
        for at in round_ticks(west, east, 4):
            if 0 < (x := (at - west) * frame.scale) < box.width - 80:
                self.axes.plot([x, x], box.intervaly, "w", linewidth=1, zorder=0)
                self.axes.text(x + 3, box.y0 + 4, f"E {tick_label(at)}", size=11)
        for at in round_ticks(south, north, 4):
            if box.y0 + 16 < (y := box.y0 + (at - south) * frame.scale) < box.y1 - 16:
                self.axes.plot(box.intervalx, [y, y], "w", linewidth=1, zorder=0)
                self.axes.text(3, y + 3, f"N {tick_label(at)}", size=11)

    def key(self, styles: dict[str, dict[str, Any]]) -> None:
        """Of outlines, by their meaning."""
        marks = [
            Rectangle((0, 0), 1, 1, fill=False, ec=s["ec"], lw=s["lw"]) for s in styles.values()
        ]
        self.axes.legend(marks, list(styles), loc=(0.01, 0), ncols=len(marks), frameon=False)

    def finish(self, subject: Subject, title: str, unit: str, caption: str) -> MapFigure:
        axes, y, colours = self.axes, self.below - 22, self.colours
        place = 14 / self.width, y / self.height, 250 / self.width, 11 / self.height
        legend = self.figure.add_axes(place, gid="legend")
        self.figure.colorbar(colours.scale, legend, orientation="horizontal", extend=colours.beyond)
        for shades in legend.collections:
            shades.set_edgecolor("face")  # or seams show between them
        labels = list(map(tick_label, colours.ticks))
        every = 1 if len(labels) * max(map(len, labels)) <= 30 else 2
        legend.set_xticks(colours.ticks[::every], labels[::every])
        legend.minorticks_off()
        axes.text(272, y + 1, unit)
        scale, right = self.frames[0].scale, self.width - 38
        metres, label = subject.round_length(105 / scale)
        ends = np.repeat([right - metres * scale, right], 2)
        axes.plot(ends, [y + 7, y, y, y + 7], color=INK, linewidth=1.5, gid="bar")
        axes.text(ends.mean(), y - 17, label, ha="center", gid="scale")
        axes.fill(self.width + np.array([-9, -4, -9, -14]), y + np.array([13, -2, 2, -2]), INK)
        axes.text(self.width - 9, y - 17, "N", ha="center")
        self.title, self.caption, self.svg = title, caption, as_svg(self.figure)
        return self
