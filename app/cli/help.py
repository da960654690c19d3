"""--help, with the options of a long command in groups."""

from __future__ import annotations

from typing import Any

import typer
from typer.core import TyperCommand

# A command with fewer options shows them in one list.
MANY = 16
# An option that is in no group is shown under Options.
GROUPS = {
    "Survey and field data": "survey campaign plots trees stands crs",
    "Estimates": "cv-group target covariate exclude-plots move-plots main-species skip",
    "Biomass, volume and carbon": "allometry volume-equation top-diameter-cm wood-density-g-cm3 "
    "carbon-fraction biome",
    "Output": "out report-units format json",
    "Running": "jobs scheduler dry-run strict min-age settings save-settings",
    "Coordinates of the points": "override-crs to-crs z-unit z-holds",
    "Which points to load": "area flights date keep pipeline",
    "Ground and classes": "ground dtm noise classes",
    "Reading the sheets": "sheet column ignore units dbh-unit height-unit azimuth-unit encoding "
    "decimal date-order missing visit trim-overlaps",
    "Species and trees": "species species-file species-codes status several-diameters",
    "Plot design": "plot-radius-m radius-measured concentric baf baf-unit declination-deg empty-plots",
    "Sample design": "stratum stratum-area cluster weight inclusion-probability purposive "
    "purposive-column simple-random",
}
GROUP_OF = {f"--{name}": title for title, names in GROUPS.items() for name in names.split()}


class GroupedCommand(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        parameters = self.get_params(ctx)
        groups: dict[str, list[tuple[str, str]]] = {
            title: [] for title in ("Arguments", *GROUPS, "Options")
        }
        for each in parameters:
            if not (record := each.get_help_record(ctx)):
                continue
            if each.param_type_name == "argument":
                # Without its Python type.
                groups["Arguments"].append((each.metavar or str(each.name).upper(), record[1]))
            else:
                title = GROUP_OF.get(each.opts[0]) if len(parameters) >= MANY else None
                groups[title or "Options"].append(record)
        for title, records in groups.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)


def group_options(commands: typer.Typer) -> None:
    """Of all its commands."""
    for command in commands.registered_commands:
        command.cls = GroupedCommand
    for group in commands.registered_groups:
        if group.typer_instance:
            group_options(group.typer_instance)
