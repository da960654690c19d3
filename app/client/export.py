"""Finds what an export's name stands for, and has it written."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from psycopg.conninfo import make_conninfo

from silvadb.etl.export import layers, plans
from silvadb.etl.export.connection import public_settings
from silvadb.etl.export.delimited import Dialect
from silvadb.etl.export.destination import check_destination, whole_file
from silvadb.etl.export.units import Measure, UnitSystem
from silvadb.runner import Progress, Steps, run_procedure, silent
from silvadb.schema.errors import DataError
from silvadb.schema.surveys import Survey
from silvadb.schema.wire import WireDatabase
from silvadb.sql.runs.runs import Run, current_run

SURFACES = ("chm", "dsm", "dtm")
TABLE_SUFFIXES = (".gpkg", ".parquet", ".csv", ".xlsx")
RASTER_SUFFIXES = (".tif", ".tiff")
POINT_SUFFIXES = (".laz", ".las")
PROGRAMS = ("qgis", "pdal")

Writer = Callable[[Path, Progress], int]


@dataclass(frozen=True)
class Export:
    db: WireDatabase
    what: str
    survey: str | None = None
    label: str = ""
    jobs: int | None = None
    step: Steps = silent
    units: str = "metric"
    csv: Dialect = Dialect.plain
    connection: str | None = None

    def write(self, path: Path, overwrite: bool = False) -> tuple[int, str]:
        """Gives how many it wrote, and the word for one: such as row, cell or point."""
        write, suffixes, unit = self._kind(path.suffix.lower())
        check_destination(path, self.what, suffixes, overwrite)
        if self.csv is not Dialect.plain and path.suffix.lower() != ".csv":
            raise DataError(
                f"--spreadsheet and --decimal-comma are for .csv files, and {path.name!r} is none",
                "Leave them out.",
            )
        if self.connection and self.what not in PROGRAMS:
            raise DataError("--connection is for qgis and pdal", "Leave it out.")
        self._build_if_missing()
        try:
            with (
                self.step(f"writing {path}") as progress,
                whole_file(path) as draft,
                self.db.snapshot(),
            ):
                return write(draft, progress), unit
        except OSError as error:
            raise DataError(
                f"{path} could not be written: {error.strerror or error}",
                "Check the room on that disk, and that you may write there.",
            ) from None

    def _kind(self, suffix: str) -> tuple[Writer, tuple[str, ...], str]:
        """A name such as change is both a view and a raster. The file's ending then decides."""
        if UnitSystem(self.db, self.units).is_imperial and self.what in (
            "points",
            "plan",
            *PROGRAMS,
        ):
            raise DataError(f"{self.what} has no form in imperial units", "Leave --units out.")
        if self.what == "points":
            return self._points, POINT_SUFFIXES, "point"
        if self.what == "plan":
            return self._plan, (".gpx", *TABLE_SUFFIXES), "plot"
        if self.what == "workbook":
            return self._workbook, (".xlsx",), "row"
        if self.what == "qgis":
            return self._qgis, (".qgz", ".qgs"), "layer"
        if self.what == "pdal":
            return self._pdal, (".json",), "stage"
        is_table = layers.is_table(self.db, self.what)
        rasters = []
        if suffix in RASTER_SUFFIXES or not is_table:
            rasters = list(dict.fromkeys([*SURFACES, *self._stored_grids()]))
        if self.what in rasters:
            return self._raster, RASTER_SUFFIXES, "cell"
        if is_table:
            return self._table, TABLE_SUFFIXES, "row"
        raise DataError(
            f"there is nothing named {self.what!r} to export",
            f"Use points, workbook, plan, qgis, pdal, a layer ({', '.join(layers.LAYERS)}), "
            f"a raster ({', '.join(rasters)}) "
            f"or a view of silva_bi ({', '.join(layers.bi_views(self.db))}).",
        )

    def _survey(self) -> Survey:
        return layers.required_survey(self.db, self.what, self.survey)

    def _stored_grids(self) -> list[str]:
        """The survey's mapped targets, and its products that are rasters."""
        if self.survey is None:
            return []
        query = """SELECT DISTINCT product FROM silva.current_runs
                   WHERE survey = $1::text AND summary ? 'view' ORDER BY product"""
        products = [row["product"] for row in self.db.rows(query, self.survey)]
        return [*layers.mapped_targets(self.db, self._survey()), *products]

    def _build_if_missing(self) -> None:
        if self.what == "pdal":
            self.db.rows("SELECT silva.pdal_pipeline($1::text)", self._survey().name)
        product = "trees" if self.what == "crowns" else self.what
        if product not in (*SURFACES, "trees") or self.label:
            return
        if not current_run(self.db, self._survey(), product):
            call = f"CALL silva.build_{product}($1::text)"
            with self.step(f"no {product} stored yet; building with the defaults") as progress:
                run_procedure(self.db, call, self.survey, jobs=self.jobs, progress=progress)

    def _run(self, product: str, label: str) -> Run:
        run = current_run(self.db, self._survey(), product, label)
        if run is None:
            raise DataError(
                f"survey {self.survey} has no {product} labelled {label!r}",
                "silva.current_runs lists the labels.",
            )
        if run.stale:
            self._warn_of_stale(f"the {label if product == 'map' else product} result")
        return run

    def _warn_of_stale(self, subject: str) -> None:
        self.db.warn(f"{subject} is stale: its inputs have changed. Run `silva refresh` first.")

    def _table(self, path: Path, _: Progress) -> int:
        from silvadb.etl.export.tables import write_table

        layer = layers.named_layer(self.db, self.what, self.survey, self.label, self.units)
        rows, any_stale = write_table(self.db, layer, path, self.csv)
        if any_stale:
            self._warn_of_stale(f"a result in {self.what}")
        return rows

    def _workbook(self, path: Path, _: Progress) -> int:
        from silvadb.client.workbook import write_workbook

        if self.label:
            raise DataError("the workbook has no labels", "Leave the label out.")
        if not self.db.value("SELECT has_schema_privilege('silva', 'USAGE')"):
            raise DataError(
                "a reader cannot write the workbook, whose method comes from the stored runs",
                "Log in as a contributor, or export each view, such as silva_bi.stands, as .xlsx.",
            )
        rows, any_stale = write_workbook(self.db, self._survey().name, path, self.units)
        if any_stale:
            self._warn_of_stale("a result in the workbook")
        return rows

    def _qgis(self, path: Path, _: Progress) -> int:
        from silvadb.client.qgis import write_project

        if self.survey is None:
            raise DataError("no survey is named for qgis", "Give one with --survey.")
        connection = public_settings(self.db, self.connection)
        return write_project(self.db, self.survey, self.label, connection, path)

    def _pdal(self, path: Path, _: Progress) -> int:
        if self.label:
            raise DataError("pdal has no labels", "Leave the label out.")
        connection = make_conninfo("", **public_settings(self.db, self.connection))
        query = "SELECT silva.pdal_pipeline($1::text, connection => $2::text)::text"
        stages = json.loads(self.db.value(query, self.survey, connection))
        path.write_text(json.dumps(stages, indent=2) + "\n")
        return len(stages)

    def _plan(self, path: Path, _: Progress) -> int:
        from silvadb.etl.export.tables import write_table

        layer = plans.plan_layer(self.db, self._survey(), self.label)
        if path.suffix == ".gpx":
            return plans.write_gpx(self.db, layer, path)
        return write_table(self.db, layer, path, self.csv)[0]

    def _raster(self, path: Path, progress: Progress) -> int:
        from silvadb.etl.export.grids import StoredGrid
        from silvadb.etl.export.rasters import write_raster

        is_map = self.what in layers.mapped_targets(self.db, self._survey()) and not self.label
        run = self._run("map", self.what) if is_map else self._run(self.what, self.label)
        stored = StoredGrid.of_run(self.db, run.run_id)
        if stored is None:
            raise DataError(
                f"the {self.what} of survey {self.survey} has no cell with a value",
                "Check in silva_bi.loads that the survey has ground points.",
            )
        units = UnitSystem(self.db, self.units)
        measure = units.of(self.what) if is_map else Measure(self.what, "")
        if not is_map and self.what in (*SURFACES, "change"):
            measure = replace(units.of("height_m"), name=self.what)
        return write_raster(self.db, stored, run.survey.srid, measure, path, progress)

    def _points(self, path: Path, progress: Progress) -> int:
        from silvadb.analytics.trees.catalogue import segmenter
        from silvadb.etl.export.points import write_points
        from silvadb.sql.trees.reading import tree_tiles

        survey, trees = self._survey(), None
        if not (tiles := tree_tiles(self.db, survey, None)):
            raise DataError(f"survey {survey.name} holds no points", "Load some first.")
        if self.label or current_run(self.db, survey, "trees"):
            trees = segmenter(self._run("trees", self.label).parameters["method"])
        else:
            self.db.notice("the points get no tree_id, since silva.build_trees has not been run")
        return write_points(self.db, survey, tiles, trees, path, progress)
