"""The main job, from files: load the points, import the sheets, and CALL silva.inventory."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import astuple, dataclass, field, replace
from functools import partial
from importlib import import_module
from pathlib import Path

from silvadb.etl.field.campaign import check_field_data, store_field_data
from silvadb.etl.field.reading import FieldData
from silvadb.etl.points.load import load_points
from silvadb.etl.points.options import LoadOptions
from silvadb.etl.raster_files import SUFFIXES, raster_files, raster_name
from silvadb.etl.retry import retried
from silvadb.report.file import current_report, current_tables
from silvadb.runner import Ending, Progress, Steps, default_jobs, run_procedure, silent
from silvadb.runner.journal import Journal, journal_of
from silvadb.runner.scheduler import Scheduler
from silvadb.schema.errors import DataError
from silvadb.schema.wire import WireDatabase
from silvadb.sql.inventory.recipe import Recipe
from silvadb.sql.models.covariates import AS_CLASSES

IMPORTING = "importing field data"
WARM = "CALL silva._warm()"
CALL = """CALL silva.inventory($1::text, campaign => $2::text, cv_group => $3::text,
                               targets => $4::text[], skip => $5::text[], main_species => $6::text,
                               exclude_plots => $7::text[], move_plots => $8::boolean,
                               covariates => $9::text[])"""


@dataclass(frozen=True)
class Inventory:
    """The sheets go into the recipe's campaign. One that was imported earlier serves too."""

    db: WireDatabase
    survey: str
    recipe: Recipe = field(default_factory=Recipe)
    jobs: int = field(default_factory=default_jobs)
    step: Steps = silent
    scheduler: Scheduler | None = None
    has_report: bool = False

    def run(self, points: Sequence[str | Path], options: LoadOptions, sheets: FieldData) -> Ending:
        """Without points, it takes the survey as it is loaded."""
        db, campaign = self.db, self.recipe.campaign or self.survey

        def check() -> None:
            self._check(sheets)
            if points and sheets.parts:
                check_field_data(db, campaign, sheets)

        def store() -> None:
            journal.step(db, IMPORTING)
            store_field_data(db, campaign, sheets, self.survey)

        with journal_of(db, "inventory", self.survey) as journal:
            # A faulty sheet is found before the points take their time.
            retried(db, check)
            if points:
                retried(db, lambda: self._load(points, options, journal))
            if sheets.parts or sheets.options.sample:
                with self.step(IMPORTING):
                    retried(db, store)
            recipe = replace(self.recipe, covariates=[*map(self._stored, self.recipe.covariates)])
            arguments = (list(a) if isinstance(a, tuple) else a for a in astuple(recipe))
            with ThreadPoolExecutor(1) as meanwhile:
                return run_procedure(
                    db,
                    CALL,
                    self.survey,
                    *arguments,
                    jobs=self.jobs,
                    scheduler=self.scheduler,
                    step=partial(self._round, meanwhile),
                    journal=journal,
                )

    @contextmanager
    def _round(self, meanwhile: Executor, title: str) -> Iterator[Progress]:
        """After a round the server plans on one core, so the report's libraries load on another."""
        with self.step(title) as progress:
            yield progress
        if self.has_report:
            meanwhile.submit(import_module, "silvadb.report.page")

    def report(self, out: Path, units: str = "metric") -> tuple[Path, Path | None]:
        """The report, and the folder of tables if there are estimates."""
        asked = self.db, self.survey, out, units
        with self.step("report"):
            return retried(self.db, lambda: (current_report(*asked), current_tables(*asked)))

    def _stored(self, covariate: str) -> str:
        """A file is imported on each run, as the survey may have gained ground."""
        if not _is_file(covariate):
            return covariate
        from silvadb.etl.raster_import import import_raster

        path = covariate.removesuffix(AS_CLASSES)
        is_classes = path != covariate
        with self.step(f"importing {path}"):
            done = retried(
                self.db, lambda: import_raster(self.db, path, self.survey, categorical=is_classes)
            )
        return f"raster.{done.name}"

    def _check(self, sheets: FieldData) -> None:
        self.recipe.check(self.db)
        files = [name.removesuffix(AS_CLASSES) for name in self.recipe.covariates if _is_file(name)]
        for file in files:
            raster_files(file, "raster")
        if len({*map(raster_name, files)}) < len(files):
            raise DataError(
                f"two of the rasters would get the same name: {', '.join(files)}",
                "Rename one, or use `silva import raster --name`.",
            )
        if sheets.plots is not None:
            cells = [cell for row in sheets.plots.attributes for cell in row.items()]
            numeric = {name for name, value in cells if type(value) in (int, float)}
            self.recipe.check_columns(dict(cells), numeric, sheets.plots.sheet.label)

    def _load(self, points: Sequence[str | Path], options: LoadOptions, journal: Journal) -> None:
        """Sessions take a second to start, which they spend while the files load."""
        with (
            self.step("loading points") as progress,
            WireDatabase(self.db.dsn) as db,
            ExitStack() as warming,
        ):
            warming.enter_context(self.db.meanwhile(WARM))
            is_cold = self.scheduler is None

            def advance(done: int, total: int) -> None:
                nonlocal is_cold
                for companion in self.db.companions(self.jobs - 1) if is_cold else ():
                    warming.enter_context(companion.meanwhile(WARM))
                is_cold = False
                journal.loading(db, done, total)
                progress(done, total)

            load_points(
                db,
                points,
                self.survey,
                options,
                jobs=self.jobs,
                progress=advance,
                open_pool=self.scheduler.loaders if self.scheduler else None,
            ).require_complete()
            # The job goes back to its own session before the load's is closed.
            warming.close()
            retried(self.db, lambda: journal.step(self.db, IMPORTING))


def _is_file(covariate: str) -> bool:
    return covariate.removesuffix(AS_CLASSES).lower().endswith(SUFFIXES)
