"""The points of two surveys, on the ground that both cover and over one terrain."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from silvadb.analytics.area import Area
from silvadb.analytics.arrays import Floats, Mask
from silvadb.analytics.change.alignment import CROWN_M, SEARCH_M, canopy_shift
from silvadb.analytics.change.alike import OFFSET_BLOCK_M, BorrowedTerrain, pulses_of
from silvadb.analytics.classes import AS_STORED
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.grid import Box, Grid
from silvadb.analytics.metrics.coverage import covered_shares
from silvadb.analytics.surfaces.terrain import TERRAIN_BUFFER_M, Terrain
from silvadb.schema.database import Database
from silvadb.schema.errors import DataError
from silvadb.schema.surveys import Survey
from silvadb.sql.points.reading import read_cloud, read_terrain

Pair = tuple[Survey, Survey]
SAMPLES, SAMPLE_M = 16, 40
# A shift is measured on the squares around those too, until it has this much of the later canopy.
ENOUGH_CANOPY_POINTS = 50_000
# Against silva.max_points, for each of the two surveys.
POINT_WEIGHT = 4
UNMOVED = (0.0, 0.0)


@dataclass(frozen=True)
class Scan:
    """`own` is as loaded, and lies `shift_m` west and south of its place in the comparison.

    `common` is in that place and on common ground, with heights over the common terrain.
    """

    own: Cloud
    common: Cloud
    terrain: BorrowedTerrain | None
    shift_m: Sequence[float]

    def pulses(self, numbered: bool) -> Cloud:
        """The places and heights of the first returns of `common`."""
        common = self.common
        return _where(
            Cloud.of(x=common.x, y=common.y, height=common.height), pulses_of(common, numbered)
        )


def shift_of(facts: Mapping[str, Any]) -> list[float]:
    """How far east and north the earlier survey is moved, to lie on the later."""
    return [float(metres) for metres in facts.get("shift_m") or UNMOVED]


def moved(cloud: Cloud, shift_m: Sequence[float]) -> Cloud:
    if not any(shift_m):
        return cloud
    x, y = (cloud.x + shift_m[0]).round(3), (cloud.y + shift_m[1]).round(3)
    return Cloud({**cloud.columns, "x": x, "y": y})


def moved_back(box: Box, shift_m: Sequence[float]) -> Box:
    edges = zip(box.bounds, [*shift_m, *shift_m], strict=True)
    return Box(*(round(edge - metres, 3) for edge, metres in edges))


def common_ground(db: Database, pair: Pair, box: Box, shift_m: Sequence[float] = UNMOVED) -> Area:
    """It is complete inside the box, and may reach beyond it."""
    rows = db.rows(
        """SELECT ST_AsBinary(part) AS wkb FROM silva._common_ground($1::int, $2::int,
               ST_MakeEnvelope($3::float8, $4::float8, $5::float8, $6::float8, $7::int),
               $8::float8[]) part""",
        pair[0].survey_id,
        pair[1].survey_id,
        *box.bounds,
        pair[0].srid,
        list(shift_m),
    )
    return Area.joined(Area.from_wkb(row["wkb"]) for row in rows)


def read_scans(
    db: Database, pair: Pair, facts: dict[str, Any], box: Box, ground: Area, columns: Sequence[str]
) -> list[Scan]:
    """`facts` are those of `how_scanned`."""
    scans, wanted = [], sorted({"z", "height", "return_number", *columns} - {AS_STORED})
    shifts = {pair[0]: shift_of(facts), pair[1]: list(UNMOVED)}

    def ground_returns(survey: Survey, where: Box) -> Cloud:
        return moved(read_terrain(db, survey, moved_back(where, shifts[survey])), shifts[survey])

    for survey, other in (pair, pair[::-1]):
        own = read_cloud(db, survey, moved_back(box, shifts[survey]), wanted, weight=POINT_WEIGHT)
        placed = moved(own, shifts[survey])
        common, terrain = _where(placed, ground.contains(placed.x, placed.y)), None
        if facts["terrain"] == other.name:
            blocks = Grid.covering(box, OFFSET_BLOCK_M)
            lent = ground_returns(other, blocks.box.grown(TERRAIN_BUFFER_M))
            terrain = BorrowedTerrain.of(
                lent, ground_returns(survey, blocks.box), blocks, facts["offset_m"]
            )
            height = terrain.heights(common.x, common.y, common.z)
            common = _where(Cloud({**common.columns, "height": height}), ~np.isnan(height))
        scans.append(Scan(own, common, terrain, shifts[survey]))
        db.check_interrupts()
    return scans


def how_scanned(db: Database, pair: Pair) -> dict[str, Any]:
    """From a sample of the common ground: each survey's `pulses_m2`, whether returns are `numbered`,
    whose `terrain` both use (None for each its own), and the other's usual `offset_m` above it.
    `shift_m` is as `shift_of` gives it, `measured_shift_m` also one too small to take off, and
    `misaligned` the doubt that goes with a shift."""
    samples, area_m2, squares = [], 0.0, _sample_squares(db, pair)
    alignment = _alignment(db, pair, squares)
    shifts = shift_of(alignment), list(UNMOVED)
    for grid in squares:
        ground = common_ground(db, pair, grid.box, shifts[0])
        corner = np.array([grid.first_column]), np.array([grid.first_row])
        area_m2 += SAMPLE_M**2 * float(covered_shares(ground, grid.cell_mm, *corner)[0])
        columns = ("z", "return_number", "classification")
        clouds = [
            moved(read_cloud(db, survey, moved_back(grid.box, shift_m), columns), shift_m)
            for survey, shift_m in zip(pair, shifts, strict=True)
        ]
        samples.append([cloud.take(ground.contains(cloud.x, cloud.y)) for cloud in clouds])
    if not area_m2:
        raise DataError(
            f"surveys {pair[0].name} and {pair[1].name} have no ground in common",
            "Check their outlines in silva_bi.surveys, and the CRS that each was loaded with.",
        )
    dates = list(zip(*samples, strict=True))
    numbered = all(any(cloud.return_number.any() for cloud in date) for date in dates)
    pulses = [sum(int(pulses_of(cloud, numbered).sum()) for cloud in date) for date in dates]
    facts = {"numbered": numbered, "pulses_m2": [max(count, 1) / area_m2 for count in pulses]}
    facts |= alignment
    returns = [[cloud.take(cloud.is_terrain) for cloud in date] for date in dates]
    lender = int(sum(map(len, returns[1])) > sum(map(len, returns[0])))
    over_m = np.concatenate(list(map(_over, returns[lender], returns[1 - lender])))
    query = "SELECT bool_or(z_is_height) FROM silva.surveys WHERE survey_id IN ($1::int, $2::int)"
    if not len(over_m) or db.value(query, pair[0].survey_id, pair[1].survey_id):
        return facts | {"terrain": None, "offset_m": None}
    return facts | {"terrain": pair[lender].name, "offset_m": round(float(np.median(over_m)), 3)}


def _canopies(
    db: Database, pair: Pair, squares: Sequence[Grid]
) -> Iterator[tuple[Grid, Cloud, Cloud]]:
    places = dict.fromkeys(
        (square.first_column + east, square.first_row + south)
        for east, south in product((0, 1, -1), repeat=2)
        for square in squares
    )
    canopy_points = 0
    for count, place in enumerate(places):
        if count >= len(squares) and canopy_points >= ENOUGH_CANOPY_POINTS:
            return
        square = Grid(SAMPLE_M * 1000, *place, 1, 1)
        later = read_cloud(db, pair[1], square.box, ["height"])
        if crown_points := int((later.height >= CROWN_M).sum()):
            canopy_points += crown_points
            yield square, read_cloud(db, pair[0], square.box.grown(SEARCH_M), ["height"]), later


def _alignment(db: Database, pair: Pair, squares: Sequence[Grid]) -> dict[str, Any]:
    shift = canopy_shift(_canopies(db, pair, squares))
    if shift is None:
        return {}
    place = f"{shift.east_m:.1f} m east and {shift.north_m:.1f} m north"
    if not shift.is_sure:
        return {
            "misaligned": f"no one shift of up to {SEARCH_M - 1} m fits the two canopies (the best "
            f"is {place}), so none is taken off. If the surveys are not aligned, that shows as "
            "gaps and as trees gone or new: check the CRS of both"
        }
    facts: dict[str, Any] = {"measured_shift_m": [shift.east_m, shift.north_m]}
    if shift.matters:
        facts["shift_m"] = facts["measured_shift_m"]
        facts["misaligned"] = (
            f"the later canopy lies {place} of the earlier: the surveys are not aligned, so "
            f"{pair[0].name} was moved by that for the comparison. Check the CRS of both"
        )
    return facts


def _where(cloud: Cloud, keep: Mask) -> Cloud:
    """Most tiles keep every point, and then need no copy."""
    return cloud if keep.all() else cloud.take(keep)


def _sample_squares(db: Database, pair: Pair) -> list[Grid]:
    rows = db.rows(
        """SELECT floor(ST_X(place) / $3::float8)::int AS east, floor(-ST_Y(place) / $3)::int AS south
           FROM silva._common_ground($1::int, $2::int) part, ST_Dump(part) piece,
                ST_PointOnSurface(piece.geom) place
           GROUP BY east, south
           ORDER BY least(sum(ST_Area(piece.geom)), $3 * $3) DESC,
                    min(hashfloat8(ST_X(place) + pi() * ST_Y(place))), east, south
           LIMIT $4::int""",
        pair[0].survey_id,
        pair[1].survey_id,
        SAMPLE_M,
        SAMPLES,
    )
    return [Grid(SAMPLE_M * 1000, row["east"], row["south"], 1, 1) for row in rows]


def _over(lent: Cloud, own: Cloud) -> Floats:
    over_m = own.z - Terrain(lent.x, lent.y, lent.z).at(own.x, own.y)
    return over_m[~np.isnan(over_m)]
