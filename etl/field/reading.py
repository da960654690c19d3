"""Reads and checks a campaign's files, without a database."""

from dataclasses import dataclass
from pathlib import Path

from silvadb.etl.crs import parse_crs
from silvadb.etl.field import columns, units
from silvadb.etl.field.options import FieldOptions
from silvadb.etl.field.page import folded
from silvadb.etl.field.plots import Plots, read_plots
from silvadb.etl.field.remarks import Remarks, quoted
from silvadb.etl.field.sheet import Sheet
from silvadb.etl.field.stands import Stands, read_stands
from silvadb.etl.field.trees import Trees, read_trees
from silvadb.schema.errors import DataError

LAYOUTS = (columns.PLOTS, columns.TREES, columns.STANDS)


@dataclass(frozen=True)
class FieldData:
    plots: Plots | None
    trees: Trees | None
    stands: Stands | None
    options: FieldOptions
    remarks: Remarks

    @property
    def parts(self) -> list[Plots | Trees | Stands]:
        return [part for part in (self.plots, self.trees, self.stands) if part]


def read_field_data(
    plots: Path | None = None,
    trees: Path | None = None,
    stands: Path | None = None,
    options: FieldOptions | None = None,
) -> FieldData:
    """Raises one DataError that lists the faults of all the files."""
    options, remarks = options or FieldOptions(), Remarks()
    _check_options(options)
    sheets = [
        Sheet(Path(path), layout, options, remarks) if path else None
        for path, layout in zip((plots, trees, stands), LAYOUTS, strict=True)
    ]
    _check_mapped([sheet for sheet in sheets if sheet], options)
    data = FieldData(
        read_plots(sheets[0]) if sheets[0] else None,
        read_trees(sheets[1], _species_names(options, remarks)) if sheets[1] else None,
        read_stands(sheets[2]) if sheets[2] else None,
        options,
        remarks,
    )
    remarks.stop_on_faults()
    return data


def _species_names(options: FieldOptions, remarks: Remarks) -> dict[str, str]:
    names: dict[str, str | None] = {}
    if options.species_file:
        plain = FieldOptions(encoding=options.encoding)
        sheet = Sheet(options.species_file, columns.SPECIES, plain, remarks)
        if not (sheet.has("code") and sheet.has("species")):
            raise DataError(
                f"{sheet.label} is no species list.", "Give it columns code and species."
            )
        names.update(zip(sheet.ids("code"), sheet.texts("species"), strict=True))
    names.update(options.species)
    return {code.casefold(): name for code, name in names.items() if name}


def _check_mapped(sheets: list[Sheet], options: FieldOptions) -> None:
    for name, header in options.columns.items():
        fitting = [sheet for sheet in sheets if folded(name) in sheet.layout.spellings]
        if not fitting:
            known = dict.fromkeys(each.name for sheet in sheets for each in sheet.layout.columns)
            raise DataError(
                f"--column {name}={header}: there is no column {quoted(name)} to fill.",
                f"Write --column NAME=HEADER, where NAME is one of: {', '.join(known)}.",
            )
        if not any(name in sheet.mapped for sheet in fitting):
            raise fitting[-1].lacks(f"--column {name}={header}", name)


def _check_options(options: FieldOptions) -> None:
    if options.crs:
        parse_crs(options.crs)
    choices = (
        ("units", options.units, ("metric", "imperial")),
        ("decimal", options.decimal, (".", ",")),
        ("dbh-unit", options.dbh_unit, tuple(units.DIAMETER.factors)),
        ("height-unit", options.height_unit, tuple(units.LENGTH.factors)),
        *(("sheet", kind, ("plots", "trees", "stands")) for kind in options.sheets),
    )
    for option, value, allowed in choices:
        if value and value not in allowed:
            raise DataError(
                f"--{option} cannot be {value!r}.", f"Choose from: {', '.join(map(repr, allowed))}."
            )
    ranges = (
        ("plot-radius-m", options.plot_radius_m, columns.PLOT_RADIUS_M),
        ("carbon-fraction", options.carbon_fraction, (0.01, 0.99)),
        ("wood-density-g-cm3", options.wood_density_g_cm3, columns.WOOD_DENSITY_G_CM3),
    )
    for option, number, (least, most) in ranges:
        if number is not None and not least <= number <= most:
            raise DataError(
                f"--{option} cannot be {number:g}.", f"Give a number from {least:g} to {most:g}."
            )
