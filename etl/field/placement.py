"""Checks that field data lies in its survey, and trees in their plots."""

import numpy as np
from pyproj import Transformer

from silvadb.analytics.arrays import Floats, Mask
from silvadb.etl.crs import crs_name, crs_of_srid
from silvadb.etl.field.plots import Plots
from silvadb.etl.field.reading import FieldData
from silvadb.etl.field.remarks import Remarks, counted, quoted, some
from silvadb.etl.field.review import tree_place
from silvadb.etl.field.stands import Stands
from silvadb.etl.field.trees import Trees
from silvadb.schema.campaigns import Campaign
from silvadb.schema.database import Database
from silvadb.schema.errors import DataError
from silvadb.schema.surveys import Survey

# Slope distances, leaning stems and GNSS put a plot's own tree this far outside it.
STRAY_M = 5.0

_OUTSIDE = """
    SELECT {key} AS key FROM silva.{table} t, silva._field_geometry(t.geom, $3::int) placed
    WHERE campaign_id = $1::int AND placed IS NOT NULL AND NOT EXISTS (
        SELECT FROM silva.footprints f
        WHERE survey_id = $2::int AND f.geom && ST_Expand(placed, {buffer})
          AND CASE WHEN ST_SRID(f.geom) = $3 THEN ST_DWithin(f.geom, placed, {buffer}) END)
"""


def check_places(
    db: Database, campaign: Campaign, data: FieldData, survey: Survey | None, remarks: Remarks
) -> None:
    if survey:
        for part in data.parts:
            _check_in_survey(db, campaign, part, survey, remarks)
    remarks.stop_on_faults()
    if data.plots or data.trees:
        _check_in_plots(db, campaign, data, remarks)


def _check_in_survey(
    db: Database, campaign: Campaign, part: Plots | Trees | Stands, survey: Survey, remarks: Remarks
) -> None:
    """Some may lie outside, since a campaign can be wider than a survey. All of them may not."""
    sheet, places = part.sheet, part.places
    if survey.srid == 0 and places.crs is not None:
        raise DataError(
            f"{sheet.label} is in {crs_name(places.source_crs)}, and survey {quoted(survey.name)} "
            "in local coordinates.",
            "If the file's coordinates are the survey's own, import it with --crs local.",
        )
    if not db.rows(
        "SELECT 1 FROM silva.footprints WHERE survey_id = $1::int LIMIT 1", survey.survey_id
    ):
        return
    keys: list[str] | list[int]
    if isinstance(part, Plots):
        keys, thing = part.plot_id, "plot"
        query = _OUTSIDE.format(key="plot_id", table="plots", buffer="coalesce(radius_m, 0)")
    elif isinstance(part, Stands):
        keys, thing = part.stand_id, "stand"
        query = _OUTSIDE.format(key="stand_id", table="stands", buffer="0")
    else:
        keys, thing = list(range(1, len(sheet) + 1)), "tree"
        query = _OUTSIDE.format(key="tree_no", table="field_trees", buffer=STRAY_M)
    found = {
        row["key"] for row in db.rows(query, campaign.campaign_id, survey.survey_id, survey.srid)
    }
    outside = np.flatnonzero(np.array([key in found for key in keys], bool) & places.is_placed)
    if not len(outside):
        return
    columns = places.columns

    def told(row: int) -> str:
        name = "the tree" if thing == "tree" else f"{thing} {quoted(keys[row])}"
        x, y = places.source_xy[row]
        return (
            f"{sheet.where(row, *columns)}: {name}, at {x:.10g} {y:.10g}, is outside survey "
            f"{quoted(survey.name)}"
        )

    swapped = outside[_inside(db, part, survey, places.source_xy[outside, ::-1])]
    # In local coordinates x and y are alike, and one that fits when swapped may be chance.
    x, y = places.source_xy[swapped].T
    if len(swapped) < places.is_placed.sum() and not (
        places.source_crs and places.source_crs.is_geographic
    ):
        swapped = swapped[np.abs(x - y) > 10_000]
    for row in swapped:
        remarks.fault(
            f"{told(row)}, and would be inside with x and y swapped.",
            "Swap them in the sheet; for every row, --column x=HEADER --column y=HEADER does it.",
        )
    if len(swapped):
        return
    if len(outside) == places.is_placed.sum():
        extent = db.value(
            """SELECT format('x %s to %s and y %s to %s', floor(min(ST_XMin(geom))),
                   ceil(max(ST_XMax(geom))), floor(min(ST_YMin(geom))), ceil(max(ST_YMax(geom))))
               FROM silva.footprints WHERE survey_id = $1::int""",
            survey.survey_id,
        )
        degrees = places.source_crs is None and np.nanmax(np.abs(places.source_xy)) <= 180
        message = f"{told(outside[0])}, like every other {thing}. The survey spans {extent}."
        hint = "Give the sheet's own CRS with --crs" + (
            ": EPSG:4326, if these are degrees." if degrees else "."
        )
        if isinstance(part, Trees) and any(part.plot_id):  # their totals need no positions
            remarks.warnings.append(f"{message} The trees cannot be matched to it. {hint}")
        else:
            remarks.fault(message, hint)
    elif isinstance(part, Trees):
        remarks.warnings.append(f"{told(outside[0])} ({counted(len(outside), 'tree')} in all).")
    else:
        remarks.warnings += [f"{told(row)}, and gets no estimate." for row in outside[:5]]
        if len(outside) > 5:
            rest = some((quoted(keys[row]) for row in outside[5:]), 20)
            remarks.warnings.append(f"{sheet.label}: also outside the survey: {rest}.")


def _inside(db: Database, part: Plots | Trees | Stands, survey: Survey, xy: Floats) -> Mask:
    x, y = xy.T
    if part.places.source_crs is not None:
        target = crs_of_srid(db, survey.srid)
        x, y = Transformer.from_crs(part.places.source_crs, target, always_xy=True).transform(x, y)
    rows = db.rows(
        """SELECT EXISTS (
               SELECT FROM silva.footprints WHERE survey_id = $1::int AND geom && point
                 AND CASE WHEN ST_SRID(geom) = $2::int THEN ST_Intersects(geom, point) END) AS inside
           FROM unnest($3::float8[], $4::float8[]) WITH ORDINALITY given (x, y, n),
                ST_SetSRID(ST_Point(x, y), $2) point ORDER BY n""",
        survey.survey_id,
        survey.srid,
        *(np.nan_to_num(axis, nan=1e12, posinf=1e12, neginf=1e12).tolist() for axis in (x, y)),
    )
    return np.array([row["inside"] for row in rows], bool)


def _check_in_plots(db: Database, campaign: Campaign, data: FieldData, remarks: Remarks) -> None:
    strays = db.rows(
        """SELECT tree_no, tree_id, plot_id, distance_m
           FROM silva.field_trees t JOIN silva.plots p USING (campaign_id, plot_id),
                LATERAL (SELECT ST_Distance(p.geom, CASE WHEN ST_SRID(p.geom) = 0
                             THEN ST_SetSRID(t.geom, 0)
                             ELSE silva._field_geometry(t.geom, ST_SRID(p.geom)) END)
                         - coalesce(silva._limiting_distance(
                               dbh_cm, coalesce(t.baf_m2_ha, p.baf_m2_ha), ring_dbh_cm, ring_area_m2),
                               radius_m, 0) AS distance_m) measured
           WHERE campaign_id = $1::int AND distance_m > $2::float8 ORDER BY tree_no""",
        campaign.campaign_id,
        STRAY_M,
    )
    if strays:
        tree = strays[0]
        columns = data.trees.places.columns if data.trees else ()
        remarks.warnings.append(
            f"{tree_place(data, tree, *columns)}: the tree stands {tree['distance_m']:,.0f} m "
            f"outside its plot {quoted(tree['plot_id'])}, and is counted in it all the same "
            f"({counted(len(strays), 'tree')} in all). Check the positions and the plots' size."
        )
