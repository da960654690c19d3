"""From a file's coordinates to metres on its survey's grid."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
from pyproj import CRS
from pyproj.exceptions import ProjError

from silvadb.analytics.arrays import Floats
from silvadb.etl.crs import canonical, crs_name, crs_of_srid, parse_crs
from silvadb.etl.points.intake import projections
from silvadb.etl.points.intake.projections import Place, is_at_home, lon_lat, transformer, unit_of
from silvadb.etl.points.options import LoadOptions
from silvadb.etl.points.outcome import Remarks
from silvadb.etl.points.readers.source import Columns, Declared, Vertical
from silvadb.etl.points.readers.units import METRE, is_foot, same_unit, unit_name, unit_named
from silvadb.etl.points.readers.wkt import vertical_of
from silvadb.schema.database import Database
from silvadb.schema.errors import DataError
from silvadb.schema.surveys import Survey

MAX_COORDINATE_M = 1e8
MAX_ELEVATION_M = 1e6
# Two realisations of one datum lie a metre or two apart.
SAME_PLACE_M = 3.0
NOTED_AREA_ERROR = 0.01
CHECK_THE_CRS = "Check the CRS."
SWAPPED = ". x and y may be swapped: in a text file, name the columns in a first line"
OVERRIDE = "If the file states a wrong CRS, give the right one with --crs and --override-crs."


@dataclass(frozen=True)
class SurveyGrid:
    """The CRS that a survey is stored in; None for local coordinates."""

    crs: CRS | None


@dataclass(frozen=True)
class Georeference:
    source: CRS | None
    target: CRS | None
    xy_factor: float
    """From the file's x and y to the units of `source`, or to metres if that is local."""
    z_unit: float
    states_crs: bool
    vertical_datum: str | None
    """Its name, whatever the unit of Z; or `ellipsoidal`. None where it is not stated."""

    def metres(self, x: Floats, y: Floats, z: Floats) -> tuple[Floats, Floats, Floats]:
        """To whole millimetres, as they are stored: all that is derived must follow from those."""
        from silvadb.analytics.lattice import rounded

        with np.errstate(over="ignore", invalid="ignore"):
            if self.xy_factor != 1:
                x, y = x * self.xy_factor, y * self.xy_factor
            if self.source is not None and self.target is not self.source:
                x, y = transformer(self.source, self.target).transform(x, y)
        x, y, z = (
            rounded(np.ascontiguousarray(values, float), unit_m)
            for values, unit_m in ((x, 1.0), (y, 1.0), (z, self.z_unit))
        )
        for values, limit in ((x, MAX_COORDINATE_M), (y, MAX_COORDINATE_M), (z, MAX_ELEVATION_M)):
            if not -limit < values.min() <= values.max() < limit:
                raise DataError(
                    "a point has a coordinate that is not a number, or is no place on Earth",
                    "Check the CRS, and the file's scale and offset or the order of its columns.",
                )
        return x, y, z


def grid_of(db: Database, survey: Survey | None, options: LoadOptions) -> SurveyGrid | None:
    """None if the first file is to choose it."""
    asked = _requested_grid(options)
    if survey is None:
        return asked
    held = SurveyGrid(crs_of_srid(db, survey.srid))
    if asked is not None and asked != held:
        raise DataError(
            f"survey {survey.name!r} is stored in SRID {survey.srid}, not in {options.to_crs}",
            "Leave out --to-crs, or load into a new survey.",
        )
    return held


def _requested_grid(options: LoadOptions) -> SurveyGrid | None:
    """That of --to-crs. It checks --crs too, so that a slip stops the load before it starts."""
    if options.crs is not None and (given := parse_crs(options.crs)) is not None:
        _require_horizontal(given)
    if options.to_crs is None:
        return None
    crs = parse_crs(options.to_crs)
    if crs is not None and not projections.is_metric(crs := canonical(crs)):
        raise DataError(
            f"--to-crs {crs_name(crs)} is not a grid in metres",
            "Surveys are stored in metres. Choose a projected, metric CRS, or leave the option out.",
        )
    return SurveyGrid(crs)


@contextmanager
def naming_the_override(declared: Declared, options: LoadOptions) -> Iterator[None]:
    """--crs alone would not help a file that is refused for the CRS that it states."""
    try:
        yield
    except DataError as error:
        is_stated = declared.crs is not None and not options.override_crs
        if is_stated and "--override-crs" not in error.hint and "TMPDIR" not in error.hint:
            raise DataError(str(error), f"{error.hint} {OVERRIDE}") from error
        raise


def georeference(
    declared: Declared,
    sample: Columns,
    options: LoadOptions,
    grid: SurveyGrid | None,
    remarks: Remarks,
) -> Georeference:
    """`sample` is some of the file's points. `grid` is None where the file may choose it."""
    x, y = middle_of(sample)
    try:
        source, stated = _source(declared, (x, y), options, remarks)
        factor = _xy_factor(source, stated, (x, y), remarks)
        in_degrees = source is not None and source.is_geographic
        if not in_degrees:
            _refuse_degrees(sample)
        target = _target(source, (x * factor, y * factor), grid, remarks)
    except ProjError as error:
        raise DataError(f"its CRS cannot be transformed: {error}", CHECK_THE_CRS) from error
    xy_unit = None if in_degrees else factor * (unit_of(source) if source else METRE)
    z_unit = _z_unit(stated.vertical, xy_unit, options, remarks)
    return Georeference(
        source, target, factor, z_unit, stated.crs is not None, stated.vertical.datum
    )


def middle_of(sample: Columns) -> Place:
    step = len(sample["x"]) // 10_000 + 1
    x, y = (float(np.median(sample[axis][::step])) for axis in "xy")
    if not abs(x) + abs(y) < 1e12:
        raise DataError("its coordinates are no place on Earth", "Check its scale and offset.")
    return x, y


def coordinates_of(
    declared: Declared, place: Place, options: LoadOptions
) -> tuple[CRS | None, float]:
    """The `source` and the `xy_factor` of its Georeference, whatever survey it is for."""
    try:
        source, stated = _source(declared, place, options, Remarks())
        factor = _xy_factor(source, stated, place, Remarks())
        if source is not None:
            _require_on_earth(source, (place[0] * factor, place[1] * factor))
    except ProjError as error:
        raise DataError(f"its CRS cannot be transformed: {error}", CHECK_THE_CRS) from error
    return source, factor


def _require_on_earth(source: CRS, place: Place, addition: str = "") -> None:
    if lon_lat(source, place) is None:
        raise DataError(
            f"({place[0]:.2f}, {place[1]:.2f}) is no place in {crs_name(source)}{addition}",
            CHECK_THE_CRS,
        )


def _require_horizontal(crs: CRS) -> None:
    if not (crs.is_projected or crs.is_geographic):
        raise DataError(
            f"{crs.name} is neither a map grid nor longitude and latitude",
            "Give a horizontal CRS. Reproject Earth-centred coordinates first, as with --pipeline.",
        )


def _source(
    declared: Declared, place: Place, options: LoadOptions, remarks: Remarks
) -> tuple[CRS | None, Declared]:
    """The CRS that the points are in, and as much of what the file states as still holds."""
    own, rival = declared.crs, declared.rival
    if own is not None and rival is not None and _differ(own, rival, place, declared.xy_unit):
        if options.crs is None:
            raise DataError(
                f"it states two CRSs: {crs_name(own)} in its GeoTIFF keys, "
                f"and {crs_name(rival)} in its WKT",
                "Say which is right with --crs; --override-crs also sets its units aside.",
            )
        own, declared = None, Declared(vertical=declared.vertical)
    stale = None if options.override_crs else declared.overruled
    if own is not None and stale is not None and _differ(own, stale, place, declared.xy_unit):
        remarks.warnings.append(
            f"it states {crs_name(own)}, which was used, and {crs_name(stale)} in a record outside "
            "the standard. If that one is right, give it with --crs and --override-crs"
        )
    if own is not None and not options.override_crs:
        _require_horizontal(own)
    if options.crs is None:
        if own is None:
            raise DataError(
                "it states no usable CRS",
                "Give it with --crs, such as --crs EPSG:2154, or --crs local for local coordinates.",
            )
        return canonical(own), declared
    given = parse_crs(options.crs)
    given_z = replace(vertical_of(given), unit_from="unit")
    vertical = given_z.otherwise(declared.vertical)
    if options.override_crs:
        # A column named "Z (ft)" is no part of the CRS that is set aside.
        is_named = declared.vertical.unit_from == "heading"
        return given and canonical(given), Declared(vertical=vertical if is_named else given_z)
    if own is None:
        return given and canonical(given), Declared(None, declared.xy_unit, vertical)
    if given is None:
        if own.is_geographic:
            raise DataError("it is in degrees, which cannot be local", "Leave out --crs local.")
        remarks.notes.append(f"it states {crs_name(own)}, and was loaded as local coordinates")
        return None, Declared(None, declared.xy_unit or unit_of(own), declared.vertical)
    if not _differ(own, given, place, declared.xy_unit):
        return canonical(given), Declared(own, declared.xy_unit, vertical)
    remarks.warnings.append(
        f"it states {crs_name(own)}, which was used in place of --crs. "
        "If the file is wrong, add --override-crs"
    )
    return canonical(own), declared


def _differ(own: CRS, other: CRS, place: Place, xy_unit: float | None) -> bool:
    """Whether the same coordinates mean different places."""
    own, other = canonical(own), canonical(other)
    if own == other:
        return False
    if own.is_projected != other.is_projected or own.is_geocentric or other.is_geocentric:
        return True
    factor = xy_unit / unit_of(own) if xy_unit and own.is_projected else 1
    metres = unit_of(other) if other.is_projected else 111_000
    return not any(
        math.dist(transformer(own, other).transform(place[0] * k, place[1] * k), place) * metres
        < SAME_PLACE_M
        for k in (1, factor)
    )


def _xy_factor(source: CRS | None, stated: Declared, place: Place, remarks: Remarks) -> float:
    """A unit key may contradict the CRS. Then the reading that lands in the CRS's area is right."""
    if stated.xy_unit is None or (source is not None and source.is_geographic):
        return 1.0
    if source is None:
        if stated.xy_unit != METRE:
            remarks.notes.append(f"x and y were converted from {unit_name(stated.xy_unit)}")
        return stated.xy_unit
    if same_unit(stated.xy_unit, unit_of(source)):
        return 1.0
    is_heading = stated.crs is None and stated.vertical.unit_from == "heading"
    # A heading's "ft" does not say which foot.
    if is_heading and is_foot(stated.xy_unit) and is_foot(unit_of(source)):
        return 1.0
    by_key = stated.xy_unit / unit_of(source)
    readings = (by_key, 1.0) if stated.crs is not None else (1.0, by_key)
    at_home = (k for k in readings if is_at_home(source, (place[0] * k, place[1] * k)))
    factor = next(at_home, readings[0])
    remarks.warnings.append(
        f"its {'heading' if is_heading else 'unit key'} says {unit_name(stated.xy_unit)}, "
        f"and {crs_name(source)} is in "
        f"{unit_name(unit_of(source))}: x and y were read as {unit_name(factor * unit_of(source))}"
    )
    return factor


def _refuse_degrees(sample: Columns) -> None:
    x, y, z = (sample[axis] for axis in "xyz")
    if len(x) < 50 or not (abs(x[0]) <= 360 and abs(y[0]) <= 90):
        return
    if 0 < max(np.ptp(x), np.ptp(y)) < min(0.1, np.ptp(z) / 100):
        raise DataError(
            f"its coordinates, such as ({x[0]:.5f}, {y[0]:.5f}), look like degrees",
            "Give a geographic CRS, such as --crs EPSG:4326, with --override-crs if it states one.",
        )


def _target(
    source: CRS | None, place: Place, grid: SurveyGrid | None, remarks: Remarks
) -> CRS | None:
    if grid is not None and (grid.crs is None) != (source is None):
        raise DataError(
            f"it is in {crs_name(source)}, and the survey is in {crs_name(grid.crs)}",
            "Local coordinates cannot be transformed. Give --crs, or use another survey.",
        )
    if source is None:
        return None
    at_home = is_at_home(source, place)
    swapped = SWAPPED if not at_home and is_at_home(source, (place[1], place[0])) else ""
    _require_on_earth(source, place, swapped)
    if not at_home:
        remarks.warnings.append(
            f"it lies outside the area that {crs_name(source)} is meant for{swapped}"
        )
    target = grid.crs if grid and grid.crs else projections.metric_grid(source, place)
    if target == source:
        target, there = source, place
    else:
        conversion = transformer(source, target)
        there = conversion.transform(*place)
        remarks.notes.append(
            f"x and y were converted from {crs_name(source)} to {crs_name(target)}"
        )
        if "ballpark" in conversion.description.lower() and source.ellipsoid != target.ellipsoid:
            remarks.warnings.append("no shift between the two datums is known, so none was made")
    area, _ = projections.scale_errors(target, there)
    if not projections.is_true_to_scale(target, there):
        raise DataError(
            f"{crs_name(target)} is not true to scale where this file lies"
            + (f": areas would be off by {area:+.0%}" if math.isfinite(area) else "")
            + swapped,
            "Check the file's CRS, or load it into a new survey, with a --to-crs for its region.",
        )
    if abs(area) > NOTED_AREA_ERROR:
        remarks.warnings.append(f"areas in {crs_name(target)} are off by {area:+.1%} at this site")
    return target


def _z_unit(
    vertical: Vertical, xy_unit: float | None, options: LoadOptions, remarks: Remarks
) -> float:
    asked, stated = unit_named(options.z_unit or ""), vertical.unit
    if stated == METRE and vertical.unit_from in ("wkt", "code") and xy_unit and is_foot(xy_unit):
        if asked is None:
            return _unit_beside_feet(vertical, xy_unit, remarks)
        stated = None
    unit = asked or stated or xy_unit or METRE
    if asked and stated and not math.isclose(asked, stated, rel_tol=1e-3):
        remarks.warnings.append(f"it states Z in {unit_name(stated)}, which --z-unit overrode")
    if not asked and not stated and xy_unit != METRE:
        remarks.notes.append(
            f"it states no vertical unit: Z was taken to be in {unit_name(unit)}"
            f"{', like x and y' if xy_unit else ''}. If that is wrong, give --z-unit"
        )
    elif unit != METRE:
        remarks.notes.append(f"Z was converted from {unit_name(unit)}")
    elif not asked and xy_unit and is_foot(xy_unit):
        remarks.notes.append(
            f"Z is in metres, as it states, beside x and y in {unit_name(xy_unit)}"
        )
    return unit


def _unit_beside_feet(vertical: Vertical, foot: float, remarks: Remarks) -> float:
    """Writers name a datum by its best-known code, such as 5703 for NAVD88, which is metric.

    WKT spells out the metre, and is believed. A bare code says nothing of what the writer meant.
    """
    if vertical.unit_from == "wkt":
        remarks.warnings.append(
            f"x and y are in {unit_name(foot)}, while Z was taken to be in metres, as its vertical "
            "CRS says. Such files often hold Z in feet: say which with --z-unit"
        )
        return METRE
    remarks.warnings.append(
        f"its vertical CRS is metric by its code, and it has no unit key: Z was taken to be in "
        f"{unit_name(foot)}, like x and y. Say which is right with --z-unit"
    )
    return foot
