"""silva export and report."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from silvadb.cli.console import say, step
from silvadb.cli.options import Jobs, OutFolder, OutputUnits
from silvadb.etl.field.remarks import counted
from silvadb.options import DEFAULT_OUT
from silvadb.options.field import Units

commands = typer.Typer()


@commands.command()
def export(
    what: Annotated[
        str,
        typer.Argument(
            metavar="WHAT",
            help="points; trees, crowns, cells or stands; chm, dtm, dsm or a mapped target such as "
            "agb_mg_ha; workbook; plan; qgis, a project; pdal, a pipeline; or a view of silva_bi.",
        ),
    ],
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help="Its ending is the format: .laz, .gpkg, .parquet, .csv, .xlsx, .tif, .gpx, .qgz "
            "or .json.",
        ),
    ],
    survey: Annotated[
        str | None, typer.Option(metavar="NAME", help="The survey. A view needs none.")
    ] = None,
    label: Annotated[
        str,
        typer.Option(
            metavar="LABEL", help="The label of the stored raster or trees, or a plan's number."
        ),
    ] = "",
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file.")] = False,
    jobs: Jobs = None,
    units: OutputUnits = Units.metric,
    spreadsheet: Annotated[
        bool,
        typer.Option("--spreadsheet", help="A CSV for Excel: a byte-order mark, and no geometry."),
    ] = False,
    decimal_comma: Annotated[
        bool, typer.Option("--decimal-comma", help="The same, with decimal commas and semicolons.")
    ] = False,
    connection: Annotated[
        str | None,
        typer.Option(
            metavar="DSN",
            help="How a qgis or pdal file reaches the database. Default: as this command does.",
        ),
    ] = None,
) -> None:
    """Write points, a table or a raster to a file, with its CRS."""
    from silvadb.client.export import Export
    from silvadb.etl.export.delimited import Dialect
    from silvadb.server.connection import open_database

    with open_database() as db:
        csv = Dialect.chosen(spreadsheet, decimal_comma)
        job = Export(db, what, survey, label, jobs, step, units.value, csv, connection)
        count, unit = job.write(file, overwrite)
    say(f"{file} holds {counted(count, unit)}")


@commands.command()
def report(
    survey: Annotated[str, typer.Option(metavar="NAME", help="The survey.")],
    out: OutFolder = DEFAULT_OUT,
    title: Annotated[
        str | None, typer.Option(metavar="TEXT", help="The heading. Default: the survey's name.")
    ] = None,
    units: OutputUnits = Units.metric,
) -> None:
    """Write a survey's maps, stand tables, accuracy and methods as one HTML file."""
    from silvadb.server.connection import open_database

    with open_database() as db, step("report"):
        from silvadb.report.page import write_report

        path = write_report(db, survey, out, title, units.value)
    print(path)
