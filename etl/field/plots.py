"""The plot sheet: circles or polygons, with any totals that the crew gives."""

from dataclasses import dataclass

import numpy as np
import shapely

from silvadb.analytics.arrays import Floats
from silvadb.etl.field.attributes import Attributes, read_attributes
from silvadb.etl.field.columns import PLOT_AREA_M2
from silvadb.etl.field.page import rows_where
from silvadb.etl.field.places import Places, read_places
from silvadb.etl.field.remarks import counted, some
from silvadb.etl.field.sheet import YES_NO, Sheet

# An outline drawn with few corners, or in a map's scale, misses the plot's true area by this much.
AREA_TOLERANCE = 0.05


@dataclass(frozen=True)
class Plots:
    sheet: Sheet
    plot_id: list[str]
    places: Places  # a circle's centre, or a polygon
    radius_m: Floats
    area_m2: Floats
    measured: list[bool | None]
    stems_ha: Floats
    basal_area_m2_ha: Floats
    agb_mg_ha: Floats
    attributes: list[Attributes]


def read_plots(sheet: Sheet) -> Plots:
    if not sheet.has("plot_id"):
        raise sheet.lacks("the plot's id", "plot_id")
    plot_id = sheet.ids("plot_id")
    places = read_places(sheet, points=True, required=True)
    radius_m, area_m2 = _sizes(sheet, places)
    _warn_of_twins(sheet, plot_id, places, area_m2)
    return Plots(
        sheet,
        plot_id,
        places,
        radius_m,
        area_m2,
        sheet.flags("measured", YES_NO, "Write yes or no."),
        sheet.values("stems_ha"),
        sheet.values("basal_area_m2_ha"),
        sheet.values("agb_mg_ha"),
        read_attributes(sheet),
    )


def _sizes(sheet: Sheet, places: Places) -> tuple[Floats, Floats]:
    circle, polygon = places.is_point, places.is_polygon
    usual_m = sheet.options.plot_radius_m
    if circle.any() and not (sheet.has("radius_m") or sheet.has("area_m2") or usual_m):
        raise sheet.lacks("the plot's radius or area", "radius_m", ", or give --plot-radius-m")
    faults = len(sheet.remarks.faults)
    radius = sheet.values("radius_m")
    # A GIS fills a polygon's area column in any unit; only a circle depends on it.
    area = sheet.values("area_m2") if circle.any() else np.full(len(sheet), np.nan)
    readable = len(sheet.remarks.faults) == faults
    stated = np.where(np.isnan(radius), area, np.pi * radius**2)
    for row in rows_where(np.abs(area / stated - 1) > AREA_TOLERANCE):
        problem = f"a circle of radius {radius[row]:g} m does not cover {area[row]:g} m2"
        sheet.fault(row, "area_m2", problem, "Correct the radius or the area, or remove one.")
    by_area = circle & np.isnan(radius) & ~np.isnan(area)
    if by_area.any():
        sheet.remarks.notes.append(
            f"{sheet.label}: took {counted(by_area.sum(), 'plot')} with a centre and an area to be "
            "round. Give plots of another shape as polygons."
        )
    radius = np.where(by_area, np.sqrt(area / np.pi), radius)
    radius = np.where(np.isnan(radius), usual_m or np.nan, radius)
    for row in rows_where(circle & np.isnan(radius) & readable):
        sheet.fault(
            row, "radius_m", "the radius is missing", "Fill it in, or give --plot-radius-m."
        )

    least, most = PLOT_AREA_M2
    drawn = places.area_m2
    for row in rows_where(polygon & ((drawn < least) | (drawn > most))):
        problem = f"the polygon covers {drawn[row]:.3g} m2, which is impossible for a plot"
        sheet.fault(row, "wkt", problem, "Check the CRS, and give it with --crs.")
    agrees = np.abs(drawn / stated - 1) <= AREA_TOLERANCE
    differing = rows_where(polygon & ~np.isnan(stated) & ~agrees)
    if len(differing):
        sheet.remarks.warnings.append(
            f"{sheet.where(differing[0], 'radius_m')}: the stated size is not the polygon's "
            f"{drawn[differing[0]]:.0f} m2. The polygon is used ({counted(len(differing), 'plot')})."
        )
    area = np.where(circle, np.pi * radius**2, np.where(agrees, stated, drawn))
    return np.where(circle, radius, np.nan), area


def _warn_of_twins(sheet: Sheet, plot_id: list[str], places: Places, area_m2: Floats) -> None:
    """A row that was copied and not moved would be fitted to another plot's points."""
    first: dict[tuple[bytes, float], str] = {}
    keys = zip(shapely.to_wkb(places.shapes), area_m2, strict=True)
    twins = [
        f"{first[key]} and {name}"
        for name, key in zip(plot_id, keys, strict=True)
        if key[0] and first.setdefault(key, name) != name
    ]
    if twins:
        sheet.remarks.warnings.append(f"{sheet.label}: plots lie at the same place: {some(twins)}.")
