"""A dry run: all that a load would do with a file on its own, and nothing written."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from silvadb.analytics.arrays import Ints
from silvadb.etl.crs import crs_name
from silvadb.etl.points.delivery import ledger
from silvadb.etl.points.delivery.files import Delivered
from silvadb.etl.points.derive.counts.block import BlockCounts
from silvadb.etl.points.derive.counts.doubts import doubts_of
from silvadb.etl.points.derive.flights import superseded_points
from silvadb.etl.points.derive.footprints import Footprints
from silvadb.etl.points.derive.update import derive
from silvadb.etl.points.intake import treatment
from silvadb.etl.points.intake.census import remark_on_results, remark_on_strays
from silvadb.etl.points.intake.georeference import grid_of
from silvadb.etl.points.intake.reading import FileCloud, read_file
from silvadb.etl.points.load_file import outcome_of_fault, rule_for
from silvadb.etl.points.options import LoadOptions
from silvadb.etl.points.outcome import Outcome, Remarks
from silvadb.etl.points.readers.units import unit_name
from silvadb.etl.points.review.verdict import DOUBTS
from silvadb.etl.points.review.words import area
from silvadb.etl.points.store.holdings import Holdings
from silvadb.etl.points.store.scratch import Scratch
from silvadb.schema.errors import DataError
from silvadb.schema.wire import WireDatabase


def audit_file(
    db: WireDatabase,
    survey: str,
    file: Delivered,
    options: LoadOptions,
    progress: Callable[[float], None] = lambda share: None,
) -> Outcome:
    """The status is what a load would give."""
    held, remarks = ledger.held_survey(db, survey), Remarks()
    standing = ledger.standing_of(db, survey, file, options)
    known = standing.outcome(file.name)
    with Scratch(options.chunk_points) as scratch:
        try:
            grid = grid_of(db, held and held[0], options)
            cloud = read_file(file.path, options, grid, scratch, remarks, progress)
            if cloud is None:
                return Outcome.noted(file.name, "skipped", "it holds no points")
            z_is_height = treatment.z_is_height(db, held, cloud.census, options, remarks)
            origin = treatment.treat(
                db, scratch, cloud, rule_for(db, held, options), options, remarks
            )
        except (DataError, OSError) as error:
            return known or outcome_of_fault(file, error)
        census, place = cloud.census, cloud.georeference
        treatment.assign(cloud, origin)
        holdings = Holdings(db, None, scratch, cloud.blocks)
        derive(holdings, [piece.box for piece in cloud.pieces()], z_is_height, {})
        census.remark(remarks)
        remark_on_strays(cloud.blocks, remarks)
        old = (superseded_points(holdings.of(block)).values() for block in cloud.blocks)
        remark_on_results(
            cloud.pieces(), remarks, sum(int(m.sum()) for masks in old for m in masks)
        )
        _remark_on_ground(holdings, cloud, origin.ground, options, z_is_height, remarks)
        days = sorted({str(day) for time in census.times if (day := cloud.dating.flown_on(time))})
        outlines = map(Footprints(holdings).of, cloud.blocks)
        area_m2 = sum(outline.area for outline in outlines if outline is not None)
        audit = {
            "format": cloud.kind,
            "crs": crs_name(place.source),
            "stored_crs": crs_name(place.target),
            "z_unit": unit_name(place.z_unit),
            "z_holds": "heights" if z_is_height else "elevations",
            "z_datum": place.vertical_datum,
            "flown": " to ".join(days) or None,
            "bounds_m": [round(edge, 2) for edge in cloud.box.bounds],
            "z_m": list(census.z_range),
            "area_ha": round(area_m2 / 10_000, 4),
            "points_m2": float(f"{census.points / area_m2:.3g}") if area_m2 else None,
            "classes": _counts(census.classes),
            "returns": _counts(census.returns),
        }
    status = known.status if known else "replaced" if standing.outdated else "loaded"
    return Outcome(file.name, status, census.points, remarks, audit=audit)


def _remark_on_ground(
    holdings: Holdings,
    cloud: FileCloud,
    ground: str,
    options: LoadOptions,
    z_is_height: bool,
    remarks: Remarks,
) -> None:
    """What the audit of a survey of this one file would warn of."""
    if ground == "classify" and options.ground == "auto":
        remarks.warnings.append("its ground class holds crowns or roofs too, and would be redone")
    areas_m2: dict[str, float] = defaultdict(float)
    for block in cloud.blocks:
        if counts := BlockCounts.of(holdings, block):
            for doubt in doubts_of(holdings, counts, z_is_height):
                areas_m2[doubt.kind] += doubt.place.area
    for kind, (least_m2, _, note) in DOUBTS.items():
        if kind.startswith("ground_") and areas_m2[kind] >= least_m2:
            remarks.warnings.append(f"on {area(areas_m2[kind])}, {note}")
    if lost := sum(int((np.isnan(p["height"]) & p.usable()).sum()) for p in cloud.pieces()):
        remarks.warnings.append(f"points with no ground nearby, and so no height: {lost:,}")


def _counts(histogram: Ints) -> dict[int, int]:
    return {value: count for value, count in enumerate(histogram.tolist()) if count}
