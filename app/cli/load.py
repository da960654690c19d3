"""silva load, surveys and drop."""

from __future__ import annotations

import sys
from collections import Counter
from typing import TYPE_CHECKING, Annotated, Any

import typer

from silvadb.cli.console import printable, say, step
from silvadb.cli.options import (
    AccountFormat,
    Jobs,
    OutputFormat,
    SchedulerAddress,
    with_load_options,
)
from silvadb.cli.output import Account, Format, print_rows, summary_of
from silvadb.etl.field.remarks import counted
from silvadb.options import NO_SURVEY
from silvadb.options.load import Loading
from silvadb.schema.errors import DataError

if TYPE_CHECKING:
    from silvadb.etl.points.outcome import LoadReport, Outcome

commands = typer.Typer()


@commands.command()
@with_load_options
def load(
    points: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="POINTS",
            help="LAS, LAZ, COPC or text: files, folders, globs, archives or https addresses.",
        ),
    ] = None,
    survey: Annotated[
        str | None, typer.Option(metavar="NAME", help="The survey. Made if it is new.")
    ] = None,
    jobs: Jobs = None,
    address: SchedulerAddress = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Audit the files, and write nothing.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="The same as --format json.")] = False,
    form: AccountFormat = Account.table,
    *,
    loading: Loading,
) -> None:
    """Load what is new or changed among the point files. Exits with 1 if any file fails."""
    from silvadb.client.load import run_load
    from silvadb.runner import default_jobs
    from silvadb.runner.scheduler import open_scheduler
    from silvadb.server.connection import open_database

    if survey is None and not dry_run:
        raise typer.BadParameter("name the survey to load into", param_hint="--survey")
    form = Account.json if as_json else form
    with summary_of("load", survey, form) as summary:
        sources = loading.sources(points or [])
        with (
            open_scheduler(address) as scheduler,
            open_database() as db,
            step("auditing" if dry_run else "loading") as progress,
        ):
            report = run_load(
                db,
                sources,
                NO_SURVEY if survey is None else survey,
                loading.options,
                jobs=jobs or default_jobs(scheduler),
                scheduler=scheduler,
                dry_run=dry_run,
                progress=progress,
            )
        summary.facts, summary.errors = _facts(report, dry_run), report.faults()
        if form is Account.table:
            _print_report(report, dry_run)


def _facts(report: LoadReport, dry_run: bool) -> dict[str, Any]:
    return {
        "survey": report.survey,
        "dry_run": dry_run,
        "points": report.survey_points,
        "counts": Counter(outcome.status for outcome in report.files),
        "files": list(map(_record, report.files)),
        "audit": [
            {"kind": f.kind, "is_warning": f.is_warning, "message": f.message, "files": f.files}
            for f in report.verdict
        ],
    }


def _print_report(report: LoadReport, dry_run: bool) -> None:
    counts = Counter(outcome.status for outcome in report.files)
    for outcome in report.files if dry_run else ():
        print(_audit_text(outcome))
    tally = ", ".join(f"{count:,} {status}" for status, count in counts.items()) or "none"
    if dry_run:
        if len(audited := [outcome for outcome in report.files if outcome.audit]) > 1:
            print(_overview(audited))
        print(f"Nothing was written. After a load, the files would be: {tally}.")
    else:
        points = counted(report.survey_points, "point")
        print(f"Files: {tally}. Survey {report.survey} holds {points}.")


def _overview(files: list[Outcome]) -> str:
    """What the files have in common, and how they differ: a delivery's list is too long to read."""
    audits = [outcome.audit or {} for outcome in files]
    systems = Counter(audit["crs"] for audit in audits)
    rows = [
        ("points", f"{sum(outcome.points or 0 for outcome in files):,}"),
        ("crs", "; ".join(f"{crs}: {counted(count, 'file')}" for crs, count in systems.items())),
    ]
    if densities := [audit["points_m2"] for audit in audits if audit["points_m2"]]:
        rows.append(("points_m2", f"{min(densities):g} to {max(densities):g}"))
    if warned := [outcome.file for outcome in files if outcome.remarks.warnings]:
        rows.append(("warnings", f"in {counted(len(warned), 'file')}, the first {warned[0]}"))
    lines = [
        f"The {len(files):,} files that were read",
        *(f"  {name:<11} {text}" for name, text in rows),
    ]
    return printable("\n".join([*lines, ""]))


def _record(outcome: Outcome) -> dict[str, Any]:
    return {
        "file": outcome.file,
        "status": outcome.status,
        "points": outcome.points,
        "message": outcome.message,
        "notes": outcome.remarks.notes,
        "warnings": outcome.remarks.warnings,
    } | (outcome.audit or {})


def _audit_text(outcome: Outcome) -> str:
    def shown(value: Any) -> str:
        if isinstance(value, dict):
            return "; ".join(f"{key}: {count:,}" for key, count in value.items())
        return f"{value:,}" if isinstance(value, int) else str(value)

    facts = {"would_be": outcome.status, "points": outcome.points, **(outcome.audit or {})}
    rows = [(name, shown(value)) for name, value in facts.items() if value is not None]
    rows += [("note", text) for text in outcome.remarks.notes]
    rows += [("warning", text) for text in outcome.remarks.warnings]
    rows += [("fault", outcome.message or "")] if outcome.error else []
    lines = [outcome.file, *(f"  {name:<11} {text}" for name, text in rows), ""]
    return printable("\n".join(lines))


@commands.command()
def surveys(form: OutputFormat = Format.table) -> None:
    """List the surveys."""
    from silvadb.server.connection import open_database

    with open_database() as db:
        cursor = db.connection.execute(
            """SELECT survey, points, area_ha, points_m2, srid, acquired_on, files
               FROM silva_bi.surveys ORDER BY survey"""
        )
        print_rows([column.name for column in cursor.description or ()], cursor, form)


@commands.command()
def drop(
    survey: Annotated[str, typer.Option(metavar="NAME", help="The survey.")],
    file: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE", help="Only this file, by its path or its name."),
    ] = None,
    yes: Annotated[
        bool, typer.Option("--yes", help="Do not ask before dropping a survey.")
    ] = False,
) -> None:
    """Drop a survey with all its results, or some of its files."""
    from silvadb.server.connection import open_database

    with open_database() as db:
        if file:
            from silvadb.etl.points.drop import audit_after_drop, drop_path, paths_in_ledger

            paths = [path for name in file for path in paths_in_ledger(db, survey, name)]
            for path in dict.fromkeys(paths):
                say(f"dropped {path}, with {counted(drop_path(db, survey, path), 'point')}")
            audit_after_drop(db, survey)
            return
        if not yes and not sys.stdin.isatty():
            raise DataError(f"this would drop all of {survey!r}", "Add --yes to go ahead.")
        if yes or typer.confirm(f"Drop {survey!r} and its results?", abort=True, err=True):
            db.rows("CALL silva.drop_survey($1::text)", survey)
            say(f"dropped survey {survey}")
