"""A survey's points as LAS 1.4, with each one's height and tree, a tile at a time."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import laspy
import lazrs
import numpy as np
from laspy.vlrs.known import WktCoordinateSystemVlr

from silvadb.analytics.classes import ClassRule, Role
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.grid import Box
from silvadb.analytics.trees.canopy_crowns import MAX_CROWN_RADIUS_M
from silvadb.analytics.trees.crowns import Segmenter
from silvadb.etl.export.destination import file_crs, wkt_of
from silvadb.etl.export.extra_ranges import ExtraRanges
from silvadb.etl.points.readers.las import COLOURS, MINOR, SCAN_ANGLE_STEP
from silvadb.schema.class_rules import class_roles
from silvadb.schema.patch_codec import StoredPatches
from silvadb.schema.patches import batches, count_points, fetch_patches
from silvadb.schema.point_format import COLUMNS, Array, PointFormat, stored_format
from silvadb.schema.surveys import Survey
from silvadb.schema.wire import WireDatabase

HEIGHT, TREE = "HeightAboveGround", "tree_id"
# No stored dimension has a space in its name, though one may be named tree_id.
OUR_TREE = "our tree"
SAME_NAME = ("intensity", "return_number", "number_of_returns", "classification", "withheld")
# Our columns, and the fields of a LAS point that they go to as they are.
FIELDS = {
    **{name: name for name in (*SAME_NAME, "overlap", "gps_time")},
    **{stored: field for field, stored in (COLOURS | MINOR).items()},
    "source_id": "point_source_id",
    "height": HEIGHT,
}
WEEK_S = 604_800
NAME_BYTES = 32


def write_points(
    db: WireDatabase,
    survey: Survey,
    tiles: Sequence[Box],
    trees: Segmenter | None,
    path: Path,
    progress: Callable[[int, int], None],
) -> int:
    """The tiles must own every point. `trees` is the method of the stored trees, if there are any."""
    query = "SELECT DISTINCT PC_PCId(pa) AS pcid FROM silva.patches WHERE survey_id = $1::int"
    layouts = [stored_format(db, row["pcid"]) for row in db.rows(query, survey.survey_id)]
    header, fields = _header(db, survey, layouts, tiles, trees is not None)
    # A point's tree may have its top a crown's radius outside the tile.
    margin_m = (
        trees.tile_buffer_m + getattr(trees, "max_radius_m", MAX_CROWN_RADIUS_M) if trees else 0
    )
    written, ranges = 0, ExtraRanges()
    try:
        with laspy.open(path, "w", header=header, laz_backend=laspy.LazBackend.Lazrs) as writer:
            for done, tile in enumerate(tiles, 1):
                if count_points(db, survey, [tile.bounds]):
                    for columns in _owned(db, survey, tile, tile.grown(margin_m), trees):
                        writer.write_points(records := _records(header, fields, columns))
                        ranges.grow(records)
                        written += len(columns["x"])
                progress(done, len(tiles))
    except lazrs.LazrsError as error:
        raise OSError(str(error)) from None
    ranges.declare(path)
    return written


def _owned(
    db: WireDatabase, survey: Survey, tile: Box, window: Box, trees: Segmenter | None
) -> Iterator[dict[str, Array]]:
    groups = list(batches(db, fetch_patches(db, survey, [window.bounds])))
    rule = ClassRule.of(class_roles(db, survey))
    ids = _tree_ids(groups, window, trees, rule) if trees else None
    for number, group in enumerate(groups):
        owned = np.flatnonzero(tile.owns(group.column("x"), group.column("y")))
        if len(owned):
            columns = {name: group.column(name, owned) for name in group.layout.columns}
            yield columns if ids is None else columns | {OUR_TREE: ids[number][owned]}


def _tree_ids(
    groups: Sequence[StoredPatches], window: Box, trees: Segmenter, rule: ClassRule
) -> list[Array]:
    """For each point of each group; 0 for no tree. A tree's points are not stored, but found again."""
    names = {"x", "y", "z", "height", "classification", "withheld", *trees.columns}
    names |= {"return_number", "number_of_returns"}
    cloud = Cloud({name: np.concatenate([g.column(name) for g in groups]) for name in names})
    usable = window.owns(cloud.x, cloud.y) & ~np.isnan(cloud.height)
    usable &= (cloud.columns["withheld"] == 0) & ~rule.has(Role.noise, cloud.classification)
    seen = rule.applied(Cloud({**cloud.columns, "place": np.arange(len(cloud))}).take(usable))
    segments = trees.segment(seen)
    ids = np.zeros(len(usable), np.int64)
    ids[seen.columns["place"]] = np.r_[segments.tops.ids, 0][segments.labels]
    return np.split(ids, np.cumsum([group.bounds[-1] for group in groups])[:-1])


def _header(
    db: WireDatabase,
    survey: Survey,
    layouts: Sequence[PointFormat],
    tiles: Sequence[Box],
    with_trees: bool,
) -> tuple[Any, dict[str, str]]:
    """With the field that each column goes to."""
    dimensions = [dimension for layout in layouts for dimension in layout.dimensions]
    names = {dimension.name for dimension in dimensions}
    point_format = 8 if "Infrared" in names else 7 if names & {*COLOURS.values()} else 6
    header = laspy.LasHeader(version="1.4", point_format=point_format)
    header.generating_software = "silvadb"
    steps = [math.gcd(*(d.step_mm for d in dimensions if d.name == axis)) for axis in "XYZ"]
    header.scales = np.array(steps) / 1000
    edges = np.array([tile.bounds for tile in tiles]).reshape(-1, 2)
    header.offsets = np.r_[np.round((edges.min(axis=0) + edges.max(axis=0)) / 2, -3), 0]
    header.vlrs.append(WktCoordinateSystemVlr(wkt_of(file_crs(db, survey.srid))))
    header.global_encoding.wkt = True
    if db.value(
        """SELECT bool_or(first_gps_time < 0 OR last_gps_time > $2::int) FROM silva.files
           WHERE survey_id = $1::int""",
        survey.survey_id,
        WEEK_S,
    ):
        header.global_encoding.gps_time_type = laspy.header.GpsTimeType.STANDARD
    extras = [laspy.ExtraBytesParams(HEIGHT, "f4", "Metres; NaN where unknown")]
    if with_trees:
        extras.append(laspy.ExtraBytesParams(TREE, "u8", "0 for no tree"))
    fields = FIELDS | {OUR_TREE: TREE}
    for name in sorted(names - {*COLUMNS, *FIELDS}):
        field = name[:NAME_BYTES]
        while field in {*header.point_format.dimension_names, *fields.values()}:
            field = f"file_{field}"[:NAME_BYTES]
        fields[name] = field
        kind = np.result_type(*(d.dtype for d in dimensions if d.name == name))
        extras.append(laspy.ExtraBytesParams(field, kind))
    header.add_extra_dims(extras)
    return header, fields


def _records(header: Any, fields: Mapping[str, str], columns: Mapping[str, Array]) -> Any:
    records = laspy.PackedPointRecord.zeros(len(columns["x"]), header.point_format)
    for axis, scale, offset in zip("xyz", header.scales, header.offsets, strict=True):
        records[axis.upper()] = np.rint((columns[axis] - offset) / scale).astype(np.int32)
    records["scan_angle"] = np.rint(columns["scan_angle"] / SCAN_ANGLE_STEP).astype(np.int16)
    for extra in header.point_format.extra_dimensions:
        if extra.dtype.kind == "f":
            records.array[extra.name] = np.nan
    for name in fields.keys() & columns.keys():
        records[fields[name]] = columns[name]
    return records
