"""A QGIS project of a survey's results. Its layers read what a reader may, in the survey's CRS."""

from __future__ import annotations

import math
import re
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

from matplotlib.ticker import MaxNLocator
from psycopg.sql import Identifier, quote

from silvadb.analytics.grid import Box
from silvadb.client import qgis_xml as xml
from silvadb.client.qgis_xml import Group, MapLayer
from silvadb.etl.export.destination import file_crs
from silvadb.report.words import in_order, title_of, typeset
from silvadb.schema.database import Database
from silvadb.schema.errors import DataError

# Both run from light to dark, so that they read in grey and to the colour-blind.
CANOPY = ("#fbfaf0", "#c3d68f", "#6fae68", "#26734f", "#0a3230")
AMOUNT = ("#fdf5dd", "#f9dc9c", "#eeb25e", "#d5802f", "#a8541f", "#73330f", "#47200d")
# A full join is never a nested loop, and the numbering keeps QGIS's own filter from making it one.
STANDS = """
    SELECT row_number() OVER (ORDER BY stand_id) AS id, *
    FROM (SELECT {columns} FROM silva_bi.{view} WHERE {rows}) figures
    FULL JOIN (SELECT stand_id, ST_Multi(ST_Union(outline)) AS shape FROM silva_bi.outlines
               WHERE {own} AND stand_id IS NOT NULL GROUP BY stand_id) outlines USING (stand_id)"""
CELLS = """
    SELECT id, stand_id, value, lower, upper, coverage, extrapolated, stale,
           ST_Expand(ST_Point(x, y, {srid}), cell_m / 2) AS shape
    FROM silva_bi.cell_estimates WHERE {own}"""
PLOTS = """SELECT id, {columns}, ST_Point(x, y, {srid}) AS shape FROM silva_bi.plot_estimates
           WHERE {own}"""
TREES = "SELECT id, {columns}, top AS shape FROM silva_bi.tree_tops WHERE {own}"
SURVEY = """
    SELECT srid, ST_XMin(box) AS xmin, ST_YMin(box) AS ymin, ST_XMax(box) AS xmax, ST_YMax(box) AS ymax
    FROM silva_bi.surveys, (SELECT ST_Extent(outline) AS box FROM silva_bi.outlines
                            WHERE survey = $1::text AND stand_id IS NULL) covered WHERE survey = $1"""


def write_project(
    db: Database, survey: str, label: str, connection: Mapping[str, str], path: Path
) -> int:
    """`label` is that of the canopy model. Gives the number of layers."""
    found = db.row(SURVEY, survey)
    if found is None:
        raise DataError(f"there is no survey named {survey!r}", "`silva surveys` lists them.")
    srid, *edges = found.values()
    maker = Layers(db, survey, srid, connection)
    layers = [*maker.of_results(), *maker.of_canopy(label)]
    if not layers or None in edges:
        raise DataError(
            f"survey {survey} has no results to draw",
            "Run `silva inventory`, or CALL silva.build_chm(...).",
        )
    extent = Box(*edges)
    content = xml.project(
        survey, file_crs(db, srid), extent.grown((extent.xmax - extent.xmin) / 25), layers
    )
    if path.suffix == ".qgs":
        path.write_bytes(content)
    else:
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("project.qgs", content)
    return len(layers)


@dataclass(frozen=True)
class Layers:
    db: Database
    survey: str
    srid: int
    connection: Mapping[str, str]

    def of_results(self) -> Iterator[MapLayer]:
        """From the top down. Close up, the stands' colours give way to the canopy and the trees."""
        rows = self.db.rows(
            f"SELECT DISTINCT target, unit FROM silva_bi.estimates WHERE {self._own()}"
        )
        units = {row["target"]: row["unit"] for row in rows}
        query = f"SELECT DISTINCT target FROM silva_bi.cell_estimates WHERE {self._own()}"
        targets = in_order([row["target"] for row in self.db.rows(query)])
        titles = {
            name: title_of(name) + (f" ({typeset(unit)})" if (unit := units.get(name)) else "")
            for name in targets
        }
        yield from self._plots(titles)
        if self.db.rows(f"SELECT FROM silva_bi.trees WHERE {self._own()} LIMIT 1"):
            yield self._trees()
        if not targets:
            return
        stands = self._stands("stands")
        border = xml.symbol("fill", style="no", outline_color="40,40,40,255", outline_width=0.5)
        style = [xml.single(border), xml.labels("stand_id", 10, placement=4, from_scale=25_000)]
        yield MapLayer("stands", "Stands", self._vector(stands, "MultiPolygon"), style)
        has_several = self.db.value(f"SELECT count(*) > 1 FROM silva_bi.stands WHERE {self._own()}")
        for number, target in enumerate(targets):
            by_stand = self._stands("estimates", target)
            yield MapLayer(
                key=f"stand_target_{number}",
                title=f"{titles[target]} by stand",
                source=self._vector(by_stand, "MultiPolygon"),
                style=[self._classes(by_stand, "mean"), xml.node("layerOpacity", "0.85")],
                group=Group("Estimates by stand", is_shown=has_several),
                to_scale=1000,
            )
        for number, target in enumerate(targets):
            by_cell = CELLS.format(srid=self.srid, own=self._own(target))
            yield MapLayer(
                key=f"cell_target_{number}",
                title=f"{titles[target]} by cell",
                source=self._vector(by_cell, "Polygon"),
                style=[self._classes(by_cell, "value")],
                group=Group("Estimates by cell", is_shown=False),
            )

    def of_canopy(self, label: str) -> Iterator[MapLayer]:
        query = """SELECT map_view FROM silva_bi.rasters
                   WHERE (survey, product, label) = ($1::text, 'chm', $2::text)"""
        if (table := self.db.value(query, self.survey, label)) is None:
            if label:
                raise DataError(
                    f"survey {self.survey} has no chm labelled {label!r}",
                    "silva_bi.rasters lists the labels.",
                )
            self.db.notice("the project has no canopy, since silva.build_chm has not been run")
            return
        # Some tiles of a large raster are enough to choose its colours.
        top_m = self.db.value(
            f"""SELECT percentile_cont(0.75) WITHIN GROUP (ORDER BY (ST_SummaryStats(rast)).max)
                FROM (SELECT rast FROM {Identifier("silva_maps", table).as_string()}
                      ORDER BY hashint8(rid) LIMIT 40) tiles"""
        )
        step_m = max(math.ceil((top_m or 0) / (len(CANOPY) - 1)), 1)
        stops = {float(step_m * number): colour for number, colour in enumerate(CANOPY)}
        source = f'{self._login()} table="silva_maps"."{_escaped(table)}" (rast)'
        style = [xml.ramp(stops, "m")]
        yield MapLayer("canopy", "Canopy height", source, style, is_raster=True)

    def _plots(self, titles: Mapping[str, str]) -> Iterator[MapLayer]:
        query = f"SELECT DISTINCT target FROM silva_bi.plot_estimates WHERE {self._own()}"
        for target in in_order([row["target"] for row in self.db.rows(query)])[:1]:
            columns = self._columns("plot_estimates")
            plots = PLOTS.format(columns=columns, srid=self.srid, own=self._own(target))
            mark = xml.symbol(
                "marker", name="diamond", size=3, color="29,78,216,255", outline_color="#ffffff"
            )
            yield MapLayer(
                key="plots",
                title=f"Plots: {titles.get(target, title_of(target))}",
                source=self._vector(plots, "Point"),
                style=[xml.single(mark), xml.labels("plot_id", 8, placement=0, from_scale=1500)],
            )

    def _trees(self) -> MapLayer:
        query = TREES.format(columns=self._columns("tree_tops"), own=self._own())
        breaks = self._breaks(query, "height_m")
        marks = [
            xml.symbol(
                "marker", number, size=1 + 0.4 * number, color="#ffffff", outline_color="#222222"
            )
            for number in range(len(breaks) + 1)
        ]
        source, style = self._vector(query, "Point"), xml.graduated("height_m", breaks, marks)
        return MapLayer("trees", "Trees: height (m)", source, [style], from_scale=1000)

    def _classes(self, query: str, column: str) -> Element:
        breaks = self._breaks(query, column)
        shades = [
            AMOUNT[round(k * (len(AMOUNT) - 1) / max(len(breaks), 1))]
            for k in range(len(breaks) + 1)
        ]
        fills = [
            xml.symbol("fill", k, color=shade, outline_style="no") for k, shade in enumerate(shades)
        ]
        return xml.graduated(column, breaks, fills)

    def _breaks(self, query: str, column: str) -> list[float]:
        """Round numbers between classes, which a few extreme values do not stretch."""
        ends = self.db.value(
            f"""SELECT percentile_disc('{{0.02, 0.98}}'::float8[]) WITHIN GROUP (ORDER BY {column})
                FROM ({query}) layer"""
        )
        if not ends or math.isclose(*ends, rel_tol=1e-4):
            return []
        ticks = MaxNLocator(len(AMOUNT) - 1, steps=[1, 2, 5, 10]).tick_values(*ends)
        return [round(float(tick), 9) for tick in ticks[1:-1]]

    def _own(self, target: str | None = None) -> str:
        return f"survey = {quote(self.survey)}" + (
            f" AND target = {quote(target)}" if target else ""
        )

    def _columns(self, view: str) -> str:
        return self.db.value(
            """SELECT string_agg(quote_ident(attname), ', ' ORDER BY attnum) FROM pg_attribute
               WHERE attrelid = $1::text::regclass AND attnum > 0
                 AND attname NOT IN ('id', 'geom', 'lon', 'lat', 'top')""",
            f"silva_bi.{view}",
        )

    def _stands(self, view: str, target: str | None = None) -> str:
        rows = self._own(target)
        return STANDS.format(columns=self._columns(view), view=view, rows=rows, own=self._own())

    def _vector(self, query: str, kind: str) -> str:
        one_line = re.sub(r"\n\s*", " ", query.strip())
        return (
            f"{self._login()} key='id' estimatedmetadata=true srid={self.srid} type={kind} "
            f"checkPrimaryKeyUnicity='0' table=\"({_escaped(one_line)})\" (shape)"
        )

    def _login(self) -> str:
        keys = ("service", "host", "port", "dbname", "user", "sslmode")
        given = {key: _escaped(self.connection[key], "'") for key in keys if key in self.connection}
        return " ".join(f"{key}='{value}'" for key, value in given.items())


def _escaped(text: str, mark: str = '"') -> str:
    return text.replace("\\", "\\\\").replace(mark, f"\\{mark}")
