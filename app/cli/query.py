"""silva sql, run and refresh."""

from __future__ import annotations

import sys
from typing import Annotated

import typer

from silvadb.cli.console import NOTES, exit_if_refused, say, step
from silvadb.cli.options import AccountFormat, Jobs, OutputFormat, SchedulerAddress
from silvadb.cli.output import Account, Format, print_rows, summary_of
from silvadb.etl.field.remarks import counted

commands = typer.Typer()


@commands.command()
def sql(
    query: Annotated[
        str, typer.Argument(metavar="QUERY", help="One or more statements, or - to read stdin.")
    ],
    form: OutputFormat = Format.table,
) -> None:
    """Run SQL and print its rows."""
    from silvadb.server.connection import external_dsn, open_database, reach_server

    # Plain SQL works on a server of any release, and for a role that sees only the BI views.
    with reach_server() if external_dsn() else open_database() as db:
        cursor = db.connection.execute((sys.stdin.read() if query == "-" else query).encode())
        while True:
            if cursor.description:
                print_rows([column.name for column in cursor.description], cursor, form)
            elif cursor.statusmessage:
                say(cursor.statusmessage)
            if not cursor.nextset():
                break


@commands.command()
def run(
    calls: Annotated[
        list[str],
        typer.Argument(metavar="CALL", help="Such as \"CALL silva.build_chm('demo')\"."),
    ],
    jobs: Jobs = None,
    address: SchedulerAddress = None,
) -> None:
    """Run survey-wide procedures in order, on several cores. An interrupted one can be resumed."""
    from silvadb.runner import default_jobs, run_procedure
    from silvadb.runner.procedures import warm_companions
    from silvadb.runner.scheduler import open_scheduler
    from silvadb.server.connection import open_database

    with NOTES.gathered(), open_scheduler(address) as scheduler, open_database() as db:
        if not scheduler:
            warm_companions(db, jobs or default_jobs())
        for number, call in enumerate(calls, 1):
            title = f"running {number} of {len(calls)}" if calls[1:] else "running"
            with step(title) as progress:
                ending = run_procedure(db, call, jobs=jobs, progress=progress, scheduler=scheduler)
            if ending.refusals:
                break
    exit_if_refused(ending.refusals)


@commands.command()
def refresh(
    survey: Annotated[str | None, typer.Option(metavar="NAME", help="Only this survey.")] = None,
    jobs: Jobs = None,
    address: SchedulerAddress = None,
    form: AccountFormat = Account.table,
) -> None:
    """Bring inventories and other results up to date with their points and field data."""
    from silvadb.runner import run_procedure
    from silvadb.runner.scheduler import open_scheduler
    from silvadb.server.connection import open_database

    with (
        summary_of("refresh", survey, form) as summary,
        open_scheduler(address) as scheduler,
        open_database() as db,
    ):
        call = "CALL silva.refresh($1::text)"
        ending = run_procedure(
            db, call, survey, jobs=jobs, scheduler=scheduler, step=step, survey=survey
        )
        summary.facts, summary.errors = {"results": ending.results}, ending.refusals
        if ending.results:
            say(f"brought {counted(ending.results, 'result')} up to date")
        elif not ending.refusals:
            say("no result is stale")
