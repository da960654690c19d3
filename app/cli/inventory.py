"""silva inventory and demo."""

from __future__ import annotations

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

import typer

from silvadb.cli.console import NOTES, step
from silvadb.cli.imports import (
    DryRun,
    PlotsFile,
    StandsFile,
    TreesFile,
    tell_outcome,
    with_field_options,
)
from silvadb.cli.options import (
    AccountFormat,
    Jobs,
    OutFolder,
    OutputUnits,
    SchedulerAddress,
    with_load_options,
)
from silvadb.cli.output import Account, print_records, summary_of
from silvadb.demo import DEMO_FOLDER, TILES_FOLDER
from silvadb.etl.field.options import FieldOptions
from silvadb.options import DEFAULT_OUT
from silvadb.options.field import Units
from silvadb.options.load import Loading
from silvadb.options.recipe import recipe_of
from silvadb.schema.errors import DataError

commands = typer.Typer()

FACTS = {
    "models": """SELECT target, method, n, r2_cv, rmse_cv, bias_cv FROM silva_bi.models
                 WHERE survey = $1::text AND in_use AND level = 'plot' AND NOT stale ORDER BY target""",
    "stands": """SELECT stand_id, target, area_ha, mean, se, estimator FROM silva.stand_estimates
                 WHERE survey = $1::text AND NOT stale ORDER BY stand_id, target""",
    "totals": """SELECT target, unit, area_ha, mean, se, lower, upper, total, total_se, estimator, note
                 FROM silva_bi.totals WHERE survey = $1::text AND group_by = 'all' AND NOT stale
                 ORDER BY target""",
    "notes": """SELECT target, code, name, share, note FROM silva_bi.estimate_notes
                WHERE survey = $1::text AND group_by = 'all' AND NOT stale ORDER BY target, code""",
}
NEXT_QUERIES = (
    "SELECT stand_id, volume_m3_ha, volume_m3_ha_se, carbon_mg FROM silva_bi.stands WHERE survey = {0}",
    "SELECT target, mean, se, total FROM silva.estimate({0}, silva.circle({1}, {2}, 40))",
    "SELECT * FROM silva.metrics({0}, silva.circle({1}, {2}, 11.28)) LIMIT 8",
    "SELECT x, y, height_m FROM silva.find_trees({0}, silva.circle({1}, {2}, 8))",
)


@commands.command()
@with_field_options
@with_load_options
def inventory(
    survey: Annotated[str, typer.Option(metavar="NAME", help="The survey.")],
    points: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="POINTS", help="Point files, folders or globs; none if all are loaded."
        ),
    ] = None,
    plots: PlotsFile = None,
    trees: TreesFile = None,
    stands: StandsFile = None,
    cv_group: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="Plots that share this column are left out together."),
    ] = None,
    main_species: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="For biomass without field trees: a Latin name, angiosperm or gymnosperm.",
        ),
    ] = None,
    campaign: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The field campaign. Default: named like the survey."),
    ] = None,
    targets: Annotated[
        list[str] | None,
        typer.Option(
            "--target",
            metavar="COLUMN",
            help="A numeric plot column to estimate. Default: stems, basal area, biomass, "
            "volume and heights.",
        ),
    ] = None,
    skip: Annotated[
        list[str] | None,
        typer.Option(
            metavar="STEP",
            help="Leave out chm, cover, cell_metrics, trees, detector, green_volumes, "
            "tree_estimates, tree_models, stands, stock, plot_checks or report.",
        ),
    ] = None,
    exclude_plots: Annotated[
        list[str] | None,
        typer.Option(metavar="ID,ID", help="Fit the models without these plots."),
    ] = None,
    move_plots: Annotated[
        bool,
        typer.Option("--move-plots", help="Move plots to where their mapped trees fit the canopy."),
    ] = False,
    covariates: Annotated[
        list[str] | None,
        typer.Option(
            "--covariate",
            metavar="NAME|FILE",
            help="A further predictor: a column of the stands, a raster file, or an imported one.",
        ),
    ] = None,
    out: OutFolder = DEFAULT_OUT,
    report_units: Annotated[
        Units,
        typer.Option(help="Of the summary, the report and the tables. --units is for sheets."),
    ] = Units.metric,
    jobs: Jobs = None,
    address: SchedulerAddress = None,
    dry_run: DryRun = False,
    form: AccountFormat = Account.table,
    *,
    loading: Loading,
    field: FieldOptions,
) -> None:
    """Load points and field data, fit models, and write the stand tables and a report."""
    from silvadb.cli.summary import print_summary
    from silvadb.client.inventory import Inventory
    from silvadb.etl.field.campaign import preview_field_data, read_field_data
    from silvadb.etl.retry import retried
    from silvadb.runner import default_jobs
    from silvadb.runner.scheduler import open_scheduler
    from silvadb.server.connection import open_database

    with summary_of("inventory", survey, form) as summary:
        sheets = read_field_data(plots, trees, stands, replace(field, crs=loading.options.crs))
        recipe, wants_report = recipe_of(
            campaign=campaign,
            cv_group=cv_group,
            targets=targets or None,
            skip=skip or (),
            main_species=main_species,
            exclude_plots=exclude_plots or (),
            move_plots=move_plots,
            covariates=covariates or (),
        )
        if dry_run:
            with open_database() as db:
                done = preview_field_data(db, campaign or survey, sheets, survey)
            summary.facts = {"dry_run": True, **asdict(done)}
            if form is Account.table:
                tell_outcome(campaign or survey, done, dry_run)
            return
        sources = loading.sources(points or []) if points or loading.pipeline_file else []
        if wants_report:
            out.mkdir(parents=True, exist_ok=True)
        with open_scheduler(address) as scheduler, open_database() as db:
            jobs = jobs or default_jobs(scheduler)
            job = Inventory(
                db,
                survey,
                recipe,
                jobs=jobs,
                step=step,
                scheduler=scheduler,
                has_report=wants_report,
            )
            ending = job.run(sources, loading.options, sheets)
            units = report_units.value
            report, tables = job.report(out, units) if wants_report else (None, None)
            summary.facts, summary.errors = (
                {"results": ending.results, "report": report, "tables": tables},
                ending.refusals,
            )
            if form is Account.json:
                summary.facts |= retried(
                    db, lambda: {k: db.rows(q, survey) for k, q in FACTS.items()}
                )
            else:
                retried(db, lambda: print_summary(db, survey, units))
                _tell_files(report, tables)


def _tell_files(report: Path | None, tables: Path | None) -> None:
    if report:
        print(f"\nReport: {report}" + f"\nTables: {tables}" * bool(tables))


@commands.command()
@NOTES.gathered()
def demo(
    survey: Annotated[
        str, typer.Option(metavar="NAME", help="The name to load it under.")
    ] = "demo",
    out: OutFolder = DEFAULT_OUT,
    jobs: Jobs = None,
    units: OutputUnits = Units.metric,
) -> None:
    """Run an inventory on a simulated forest, and show its estimates beside the truth."""
    import shlex

    from psycopg.sql import quote

    from silvadb.server.connection import first_start, open_database

    with first_start():
        from silvadb.cli.summary import print_summary
        from silvadb.client.inventory import Inventory
        from silvadb.demo.survey_files import write_survey
        from silvadb.demo.truth import ALLOMETRY, beside_truth
        from silvadb.etl.field.reading import read_field_data
        from silvadb.etl.points.options import LoadOptions
        from silvadb.runner import default_jobs

        with step(f"simulating a forest and its survey in {out / DEMO_FOLDER}"):
            files = write_survey(out / DEMO_FOLDER)
    with open_database() as db:
        if db.value(
            """SELECT true FROM silva_bi.loads WHERE survey = $1::text AND strpos(file, $2::text) = 0""",
            survey,
            TILES_FOLDER,
        ):
            raise DataError(
                f"survey {survey!r} holds other data", "Give another name with --survey."
            )
        options = FieldOptions(crs=files.crs, allometry=ALLOMETRY)
        sheets = read_field_data(files.plots, files.trees, files.stands, options)
        job = Inventory(db, survey, jobs=jobs or default_jobs(), step=step, has_report=True)
        job.run([files.tiles], LoadOptions(), sheets).require_complete()
        report, tables = job.report(out, units.value)
        print_summary(db, survey, units.value)
        print("\nThe estimates beside the simulated forest's true values:")
        stock, sizes = beside_truth(db, survey, files.forest, units.value)
        print_records(stock)
        print()
        print_records(sizes)
    _tell_files(report, tables)
    print("\nTry next:")
    corner = round(files.forest.box.xmin + 50), round(files.forest.box.ymin + 50)
    for query in (text.format(quote(survey), *corner) for text in NEXT_QUERIES):
        plain = not set('"$`\\!') & set(query)
        print("  silva sql " + (f'"{query}"' if plain else shlex.quote(query)))
