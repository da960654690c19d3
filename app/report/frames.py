"""Which ground a map shows, and where on the page. Lengths on the page are CSS pixels."""

from __future__ import annotations

import math
from dataclasses import dataclass

from silvadb.analytics.grid import Box
from silvadb.report.subject import Subject
from silvadb.report.words import natural

HALF_WIDTH, FULL_WIDTH = 490.0, 1008.0
# A survey that fills less of its box would be specks on one map.
SCATTERED_FILL = 0.04
STRAY_SHARE = 0.005
MOST_PANELS = 96
LABEL_HEIGHT = 17.0

SURVEYED = "SELECT geom FROM silva.footprints WHERE survey_id = $1::int"
SURVEYED_TWICE = "SELECT geom FROM silva._common_ground($1::int, $2::int) geom"
EXTENT = """
    SELECT ST_XMin(box) AS xmin, ST_YMin(box) AS ymin, ST_XMax(box) AS xmax, ST_YMax(box) AS ymax, m2
    FROM (SELECT ST_Extent(geom) AS box, sum(ST_Area(geom)) AS m2 FROM ({}) ground) whole"""
PATCHES = """
    SELECT ST_XMin(box) AS xmin, ST_YMin(box) AS ymin, ST_XMax(box) AS xmax, ST_YMax(box) AS ymax, m2
    FROM (SELECT ST_Extent(part) AS box, sum(m2) AS m2
          FROM (SELECT ST_Envelope(part.geom) AS part, ST_Area(part.geom) AS m2,
                       ST_ClusterDBSCAN(ST_Envelope(part.geom), 1, 1) OVER () AS patch
                FROM ({}) ground, ST_Dump(geom) part) parts
          GROUP BY patch) patches
    ORDER BY m2 DESC, xmin, ymin"""

Plot = tuple[str, float, float]


@dataclass(frozen=True)
class Frame:
    """`scale` is pixels to the metre."""

    box: Box
    scale: float
    left: float = 0.0
    top: float = 0.0
    label: str | None = None

    @classmethod
    def around(cls, box: Box, width: float, height: float, margin: float = 8.0) -> Frame:
        across, down = sides(box)
        scale = min((width - 2 * margin) / across, (height - 2 * margin) / down)
        return cls(centred(box, width / scale, height / scale), scale)

    @property
    def width(self) -> float:
        return (self.box.xmax - self.box.xmin) * self.scale

    @property
    def height(self) -> float:
        return (self.box.ymax - self.box.ymin) * self.scale


@dataclass(frozen=True)
class Ground:
    """The box to map, and the separate patches in it if the survey is scattered."""

    box: Box
    patches: list[Box]
    leaves_out_strays: bool = False

    @classmethod
    def of(cls, subject: Subject, earlier_id: int | None = None) -> Ground | None:
        """What the survey covers, or shares with an earlier one. None if that is nothing."""
        db, surveys = subject.db, [subject.survey.survey_id]
        surveys += [] if earlier_id is None else [earlier_id]
        ground = SURVEYED if earlier_id is None else SURVEYED_TWICE
        edges = db.rows(EXTENT.format(ground), *surveys)[0]
        if not (covered_m2 := edges.pop("m2")):
            return None
        box = Box(**edges)
        if covered_m2 >= SCATTERED_FILL * math.prod(sides(box)):
            return cls(box, [])
        rows = db.rows(PATCHES.format(ground), *surveys)
        areas = [row.pop("m2") for row in rows]
        if areas[0] >= (1 - STRAY_SHARE) * covered_m2:
            return cls(Box(**rows[0]), [], len(rows) > 1)
        return cls(box, [Box(**row) for row in rows])

    def overview(self) -> Frame:
        across, down = sides(self.box)
        width = FULL_WIDTH if down < 0.35 * across and not self.patches else HALF_WIDTH
        height = min(max(width * down / across, 260.0), 600.0)
        return Frame.around(self.box, width, height, 22.0 if self.patches else 8.0)

    def frames(self, plots: list[Plot]) -> list[Frame]:
        """Those that show all of it, cell by cell."""
        return self.panels(plots) if self.patches else [self.overview()]

    @property
    def about_panels(self) -> str:
        """For a caption."""
        if not self.patches:
            return ""
        shown = f" The largest {MOST_PANELS} are shown." * (len(self.patches) > MOST_PANELS)
        return (
            f" The {len(self.patches):,} separate patches stand side by side at one scale.{shown}"
        )

    def panels(self, plots: list[Plot]) -> list[Frame]:
        """The largest patches side by side at one scale, each named after the one plot in it."""
        shown = sorted(self.patches[:MOST_PANELS], key=lambda box: (-box.ymax, box.xmin))
        named = []
        for count, box in enumerate(shown, 1):
            inside = [
                name for name, x, y in plots if box.xmin < x < box.xmax and box.ymin < y < box.ymax
            ]
            named.append((inside[0] if len(inside) == 1 else f"Patch {count}", box))
        columns = min(max(math.ceil(math.sqrt(2 * len(shown))), 3), 12)
        pitch = FULL_WIDTH / columns
        side_m = max(max(sides(box)) for box in shown)
        scale = (pitch - 8) / side_m
        return [
            Frame(
                centred(box, side_m, side_m),
                scale,
                at % columns * pitch + 4,
                at // columns * (pitch + LABEL_HEIGHT - 4),
                label,
            )
            for at, (label, box) in enumerate(sorted(named, key=lambda each: natural(each[0])))
        ]


def sides(box: Box) -> tuple[float, float]:
    return max(box.xmax - box.xmin, 1.0), max(box.ymax - box.ymin, 1.0)


def middle(box: Box) -> tuple[float, float]:
    return (box.xmin + box.xmax) / 2, (box.ymin + box.ymax) / 2


def centred(box: Box, across: float, down: float) -> Box:
    x, y = middle(box)
    return Box(x - across / 2, y - down / 2, x + across / 2, y + down / 2)
