"""A connection: each routine of schema `silva` and each command, as a method."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

from silvadb import SilvaError
from silvadb.client import results
from silvadb.client.arguments import paths, query_parameter
from silvadb.client.errors import one_error
from silvadb.client.routines import Routine, read_routines
from silvadb.client.verbs import Verbs
from silvadb.etl.export.layers import named_layer
from silvadb.etl.export.units import UnitSystem
from silvadb.options import DEFAULT_OUT, NO_SURVEY
from silvadb.options.field import field_options
from silvadb.options.given import command_options
from silvadb.options.load import load_options
from silvadb.options.recipe import recipe_of
from silvadb.runner import default_jobs, run_procedure
from silvadb.runner.scheduler import open_scheduler
from silvadb.server.connection import open_database

if TYPE_CHECKING:
    from pandas import DataFrame
    from typing_extensions import Unpack

    from silvadb.etl.field.campaign import Imported
    from silvadb.etl.raster_import import ImportedRaster
    from silvadb.options.keywords import ImportKeywords, InventoryKeywords, LoadKeywords

File = str | Path
Files = File | Sequence[File]
Method = TypeVar("Method", bound=Callable[..., Any])


def _command(method: Method) -> Method:
    @wraps(method)
    def run(self: Connection, *values: Any, **named: Any) -> Any:
        with one_error(), self._db.in_use():
            return method(self, *values, **named)

    return cast(Method, run)


class Connection(Verbs):
    """Each call commits alone. Notes and warnings go to the logger `silvadb`."""

    def __init__(
        self, dsn: str | None = None, jobs: int | None = None, scheduler: str | None = None
    ) -> None:
        if jobs is not None and jobs < 1:
            raise SilvaError(f"jobs is {jobs}", "Give 1 or more.")
        with one_error(), ExitStack() as opened:
            self._scheduler = opened.enter_context(open_scheduler(scheduler))
            self._db = opened.enter_context(open_database(dsn))
            self._jobs = jobs or default_jobs(self._scheduler)
            self._routines = read_routines(self._db)
            self._opened = opened.pop_all()

    def __enter__(self) -> Connection:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._opened.close()

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self._routines})

    # Hidden from type checkers, which then refuse a name that verbs.pyi lacks.
    if not TYPE_CHECKING:

        def __getattr__(self, name):
            if name.startswith("_") or name not in self._routines:
                raise AttributeError(f"there is no command or routine silva.{name}")
            return self._method(self._routines[name])

    def _method(self, routine: Routine) -> Callable[..., Any]:
        def method(*values: Any, **named: Any) -> Any:
            with one_error(), self._db.in_use():
                return routine.call(self._db, self._jobs, self._scheduler, *values, **named)

        method.__name__ = method.__qualname__ = routine.name
        method.__doc__ = routine.comment
        method.__signature__ = routine.signature  # type: ignore[attr-defined]
        return method

    @_command
    def sql(self, query: str, *parameters: Any) -> DataFrame:
        """The rows of the last statement. Parameters are written $1, $2 and so on."""
        return results.frame(self._db, query, [query_parameter(each) for each in parameters])

    @_command
    def read(
        self, what: str, survey: str | None = None, label: str = "", units: str = "metric"
    ) -> DataFrame:
        """A table of `export`: trees, crowns, cells, stands or a view of silva_bi."""
        layer = named_layer(self._db, what, survey, label, units)
        table = results.frame(self._db, layer.query, layer.parameters)
        if "stale" in table and table["stale"].any():
            self._db.warn(f"a result in {what} is stale: its inputs have changed. Call refresh().")
        return table

    def surveys(self) -> DataFrame:
        return self.sql("SELECT * FROM silva_bi.surveys ORDER BY survey")

    @_command
    def load(
        self,
        points: Files,
        survey: str | None = None,
        *,
        dry_run: bool = False,
        **options: Unpack[LoadKeywords],
    ) -> DataFrame:
        """Gives what became of each file. If any fails it raises, once the others are loaded.

        A dry run writes nothing and needs no survey. It gives each file's audit, faults included.
        """
        from pandas import DataFrame

        from silvadb.client.load import run_load

        if survey is None and not dry_run:
            raise SilvaError("no survey is named", "Name the survey to load into.")
        left = dict(options)
        loading = command_options(load_options, left)
        _refuse_unknown(left)
        report = run_load(
            self._db,
            loading.sources(paths(points)),
            NO_SURVEY if survey is None else survey,
            loading.options,
            jobs=self._jobs,
            dry_run=dry_run,
            scheduler=self._scheduler,
        )
        if report.with_status("failed") and not dry_run:
            report.require_complete()
        report.require_clean()
        rows = [(each.file, each.status, each.points, each.message) for each in report.files]
        table = DataFrame(rows, columns=["file", "status", "points", "message"])
        audits = DataFrame([each.audit or {} for each in report.files])
        return table.astype({"points": "Int64"}).join(audits)

    @_command
    def classes(
        self, survey: str, roles: Mapping[int, str] | None = None, *, redo: bool = False
    ) -> DataFrame:
        """Gives the survey's classes with their roles, once any new roles are set."""
        from pandas import DataFrame

        from silvadb.etl.points.class_rule import CLASSES, set_classes

        words = [f"{code}={role}" for code, role in (roles or {}).items()]
        set_classes(self._db, survey, words, redo)
        return DataFrame(self._db.rows(CLASSES, survey))

    @_command
    def import_all(
        self,
        campaign: str,
        plots: Files | None = None,
        trees: Files | None = None,
        stands: Files | None = None,
        **options: Unpack[ImportKeywords],
    ) -> Imported:
        """The files replace the campaign's earlier rows of their kind: all of them, or none."""
        from silvadb.etl.field.campaign import store_field_data

        if not (plots or trees or stands):
            raise SilvaError("there is nothing to import", "Give plots, trees or stands.")
        left: dict[str, Any] = dict(options)
        crs, survey = left.pop("crs", None), left.pop("survey", None)
        dry_run = bool(left.pop("dry_run", False))
        sheets = _read_sheets((plots, trees, stands), crs and str(crs), left)
        return store_field_data(self._db, campaign, sheets, survey, dry_run)

    def import_plots(
        self, file: Files, campaign: str, **options: Unpack[ImportKeywords]
    ) -> Imported:
        return self.import_all(campaign, file, None, None, **options)

    def import_trees(
        self, file: Files, campaign: str, **options: Unpack[ImportKeywords]
    ) -> Imported:
        return self.import_all(campaign, None, file, None, **options)

    def import_stands(
        self, file: Files, campaign: str, **options: Unpack[ImportKeywords]
    ) -> Imported:
        return self.import_all(campaign, None, None, file, **options)

    @_command
    def import_raster(
        self,
        file: File,
        survey: str,
        name: str | None = None,
        bands: Sequence[int] = (),
        categorical: bool = False,
    ) -> ImportedRaster:
        """For models to take as a covariate. It replaces the survey's raster of that name."""
        from silvadb.etl.raster_import import import_raster

        return import_raster(self._db, file, survey, name, bands, categorical)

    @_command
    def inventory(
        self,
        points: Files | None,
        survey: str,
        plots: Files | None = None,
        trees: Files | None = None,
        stands: Files | None = None,
        *,
        cv_group: str | None = None,
        main_species: str | None = None,
        out: File = DEFAULT_OUT,
        campaign: str | None = None,
        targets: str | Sequence[str] | None = None,
        skip: str | Sequence[str] = (),
        exclude_plots: str | Sequence[str] = (),
        move_plots: bool = False,
        dry_run: bool = False,
        covariates: File | Sequence[File] = (),
        report_units: str = "metric",
        **options: Unpack[InventoryKeywords],
    ) -> DataFrame:
        """The main job. It writes the report and tables into `out`, and gives the stands.

        With None for `points`, it takes the survey as it is loaded. A dry run only says what the
        field sheets are read as.
        """
        from pandas import DataFrame

        from silvadb.client.inventory import Inventory
        from silvadb.etl.field.campaign import preview_field_data

        UnitSystem(self._db, report_units)
        left = dict(options)
        loading = command_options(load_options, left)
        sheets = _read_sheets((plots, trees, stands), loading.options.crs, left)
        recipe, wants_report = recipe_of(
            campaign=campaign,
            cv_group=cv_group,
            targets=targets,
            skip=skip,
            main_species=main_species,
            exclude_plots=exclude_plots,
            move_plots=move_plots,
            covariates=covariates,
        )
        if dry_run:
            preview_field_data(self._db, campaign or survey, sheets, survey)
            return DataFrame()
        job = Inventory(self._db, survey, recipe, jobs=self._jobs, scheduler=self._scheduler)
        sources = [] if points is None else loading.sources(paths(points))
        ending = job.run(sources, loading.options, sheets)
        if wants_report:
            job.report(Path(*paths(out)), report_units)
        ending.require_complete()
        if not self._db.value("SELECT true FROM silva._maps WHERE survey = $1::text", survey):
            return DataFrame()
        return self.read("stands", survey, units=report_units)

    @_command
    def refresh(self, survey: str | None = None) -> int:
        """Brings the stale results up to date, and gives how many there were."""
        call = "CALL silva.refresh($1::text)"
        ending = run_procedure(
            self._db, call, survey, jobs=self._jobs, scheduler=self._scheduler, survey=survey
        )
        ending.require_complete()
        return ending.results

    @_command
    def drop_file(self, survey: str, file: File) -> int:
        """Takes one file out of a survey, and gives how many points it had."""
        from silvadb.etl.points.drop import drop_file

        return drop_file(self._db, survey, str(file))

    @_command
    def export(
        self,
        what: str,
        file: File,
        survey: str | None = None,
        label: str = "",
        overwrite: bool = False,
        units: str = "metric",
        spreadsheet: bool = False,
        decimal_comma: bool = False,
        connection: str | None = None,
    ) -> int:
        """Gives how many points, rows or cells it wrote."""
        from silvadb.client.export import Export
        from silvadb.etl.export.delimited import Dialect

        csv = Dialect.chosen(spreadsheet, decimal_comma)
        job = Export(
            self._db, what, survey, label, self._jobs, units=units, csv=csv, connection=connection
        )
        return job.write(Path(*paths(file)), overwrite)[0]

    @_command
    def report(
        self, survey: str, out: File = DEFAULT_OUT, title: str | None = None, units: str = "metric"
    ) -> Path:
        """Gives the path of the HTML file."""
        from silvadb.report.page import write_report

        return write_report(self._db, survey, Path(*paths(out)), title, units)


def _read_sheets(files: Sequence[Files | None], crs: str | None, options: dict[str, Any]) -> Any:
    from silvadb.etl.field.reading import read_field_data

    field = replace(command_options(field_options, options), crs=crs)
    _refuse_unknown(options)
    plots, trees, stands = (paths(given) if given else None for given in files)
    return read_field_data(plots, trees, stands, field)


def _refuse_unknown(options: dict[str, Any]) -> None:
    if options:
        raise SilvaError(
            f"there is no option named {', '.join(options)}",
            "Options are those of the command, with _ in place of -.",
        )
