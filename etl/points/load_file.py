"""Loads one file in one transaction. Running it twice, or twice at once, stores each point once."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import shapely
from pyproj import CRS

from silvadb.analytics.classes import ClassRule
from silvadb.etl.crs import crs_name, register_srid
from silvadb.etl.points.delivery import ledger
from silvadb.etl.points.delivery.files import Delivered
from silvadb.etl.points.delivery.removal import refuse_loss
from silvadb.etl.points.derive.update import update_survey
from silvadb.etl.points.intake import treatment
from silvadb.etl.points.intake.census import remark_on_results, remark_on_strays
from silvadb.etl.points.intake.georeference import SurveyGrid, grid_of
from silvadb.etl.points.intake.reading import FileCloud, read_file
from silvadb.etl.points.options import LoadOptions
from silvadb.etl.points.outcome import Outcome, Remarks
from silvadb.etl.points.store.pieces import Origin
from silvadb.etl.points.store.scratch import Scratch
from silvadb.schema.class_rules import DEFAULT, own_roles, store_roles
from silvadb.schema.database import Row
from silvadb.schema.errors import DataError, storable
from silvadb.schema.patch_codec import pcid_of
from silvadb.schema.point_format import ORIGIN_STEP_M, PointFormat, stored_format
from silvadb.schema.surveys import Survey
from silvadb.schema.wire import WireDatabase

READING_SHARE = 0.3
RIVALS = "SELECT * FROM silva._files_like($1::int, $2::int[]) ORDER BY path LIMIT 3"
SUPERSEDED = """SELECT coalesce(sum(amount), 0)::bigint FROM silva.block_doubts
                WHERE (survey_id, file_id, kind) = ($1::int, $2::int, 'superseded')"""
Held = tuple[Survey, bool] | None


@dataclass
class EarlyReading:
    scratch: Scratch
    remarks: Remarks
    cloud: FileCloud | None

    def take(self, grid: SurveyGrid | None) -> FileCloud | None:
        """None unless it is in the CRS that the survey has turned out to have."""
        cloud, self.cloud = self.cloud, None
        return cloud if cloud and grid in (None, SurveyGrid(cloud.georeference.target)) else None


def load_file(
    db: WireDatabase,
    survey: str,
    file: Delivered,
    options: LoadOptions,
    progress: Callable[[float], None] = lambda share: None,
    early: EarlyReading | None = None,
) -> Outcome:
    """A fault of the file is an outcome, and is in the ledger. A fault of the server is raised."""
    with (
        ledger.survey_in_use(db, survey) as held,
        ledger.locked(db, "path", survey, file.name),
        ledger.locked(db, "content", survey, file.sha256),
        early.scratch if early else Scratch(options.chunk_points) as scratch,
    ):
        try:
            return _load(db, survey, held, file, options, scratch, progress, early)
        except (DataError, OSError) as error:
            outcome = outcome_of_fault(file, error)
            ledger.record(db, survey, outcome, file)
            return outcome


def read_ahead(db: WireDatabase, file: Delivered, options: LoadOptions) -> Callable[..., Outcome]:
    """Reads a file while another makes the survey, and gives what loads it.

    A fault is left for that to meet again, and to report.
    """
    scratch, remarks, cloud = Scratch(options.chunk_points), Remarks(), None
    if isinstance(file.path, Path):
        with suppress(Exception):
            cloud = read_file(file.path, options, grid_of(db, None, options), scratch, remarks)
    return partial(load_file, early=EarlyReading(scratch, remarks, cloud))


def outcome_of_fault(file: Delivered, error: DataError | OSError) -> Outcome:
    return Outcome.of_error(file.name, error) if file.is_as_hashed() else Outcome.waiting(file.name)


def _load(
    db: WireDatabase,
    name: str,
    held: Held,
    file: Delivered,
    options: LoadOptions,
    scratch: Scratch,
    progress: Callable[[float], None],
    early: EarlyReading | None,
) -> Outcome:
    standing, remarks = ledger.standing_of(db, name, file, options), Remarks()
    outcome, cloud = standing.outcome(file.name), None
    if outcome is None:
        grid = grid_of(db, held and held[0], options)
        if early and (cloud := early.take(grid)):
            remarks = early.remarks
        else:
            cloud = read_file(
                file.path, options, grid, scratch, remarks, lambda s: progress(s * READING_SHARE)
            )
        if not file.is_as_hashed():
            raise DataError("it changed while it was read")
        refuse_loss(db, standing.outdated, file, options, cloud.inputs if cloud else None)
    if cloud is None:
        outcome = outcome or Outcome.noted(file.name, "skipped", "it holds no points")
        with db.transaction():
            if held and standing.outdated:
                update_survey(db, *held, scratch, {}, standing.outdated)
                outcome.remarks.warnings.append("the points of its earlier version were removed")
            ledger.record(db, name, outcome, file)
        return outcome

    z_is_height = treatment.z_is_height(db, held, cloud.census, options, remarks)
    origin = treatment.treat(db, scratch, cloud, rule_for(db, held, options), options, remarks)
    cloud.census.remark(remarks)
    remark_on_strays(cloud.blocks, remarks)
    survey = held[0] if held else _reserved_survey(db, name, cloud.georeference.target)
    _choose_formats(db, survey, cloud)
    with db.transaction():
        if not held:
            row = {"survey_id": ("int", survey.survey_id), "name": ("text", name)}
            row |= {"srid": ("int", survey.srid), "z_is_height": ("bool", z_is_height)}
            db.insert("silva.surveys", row)
            store_roles(db, survey, options.classes)
        file_id = _new_file(db, survey, file, cloud, origin, options)
        origin = replace(origin, file_id=file_id, sha256=file.sha256)
        treatment.assign(cloud, origin)
        rivals = db.rows(RIVALS, file_id, standing.outdated)
        update_survey(
            db,
            survey,
            z_is_height,
            scratch,
            cloud.blocks,
            standing.outdated,
            lambda share: progress(READING_SHARE + share * (1 - READING_SHARE)),
        )
        _remark_on_rivals(db, file_id, rivals, remarks)
        remark_on_results(cloud.pieces(), remarks, db.value(SUPERSEDED, survey.survey_id, file_id))
        db.rows(
            "UPDATE silva.files SET remarks = $2::text WHERE file_id = $1::int",
            origin.file_id,
            storable(remarks.text()),
        )
        status = "replaced" if standing.outdated else "loaded"
        outcome = Outcome(file.name, status, cloud.census.points, remarks)
        ledger.record(db, name, outcome, file)
    return outcome


def rule_for(db: WireDatabase, held: Held, options: LoadOptions) -> ClassRule:
    """The survey's, with what the options ask for."""
    roles = dict(own_roles(db, held[0]) if held else ()) | dict(options.classes)
    return ClassRule.of((code, role) for code, role in roles.items() if role != DEFAULT)


def _choose_formats(db: WireDatabase, survey: Survey, cloud: FileCloud) -> None:
    """A survey's files share their offsets where they can, so that they share a format."""
    origins = [cloud.fullest_block.box.bounds[:2]]
    query = "SELECT pa::bytea AS stored FROM silva.patches WHERE survey_id = $1::int LIMIT 1"
    if stored := db.value(query, survey.survey_id):
        x, y, *_ = stored_format(db, pcid_of(stored)).dimensions
        origins.insert(0, (x.offset_mm / 1000, y.offset_mm / 1000))
    pcids: dict[PointFormat, int] = {}
    steps = cloud.census.xy_step_mm, cloud.census.z_step_mm
    for piece in cloud.pieces():
        here = piece.box.xmin, piece.box.ymin
        near = next((at for at in origins if math.dist(at, here) < 1.5 * ORIGIN_STEP_M), here)
        piece.layout = PointFormat.standard(survey.srid, near, *steps, cloud.extras)
        piece.pcid = pcids[piece.layout] = pcids.get(piece.layout) or piece.layout.register(db)


def _reserved_survey(db: WireDatabase, name: str, crs: CRS | None) -> Survey:
    """It has a partition. Its row comes in one transaction with its first points."""
    srid = register_srid(db, crs)
    return Survey(db.value("SELECT silva._reserve_survey_id($1::text)", name), name, srid)


def _new_file(
    db: WireDatabase,
    survey: Survey,
    file: Delivered,
    cloud: FileCloud,
    origin: Origin,
    options: LoadOptions,
) -> int:
    census, place = cloud.census, cloud.georeference
    held = [name for name, holds_points in cloud.inputs.items() if holds_points]
    inputs = {"inputs": held} if held else {}
    row = {
        "survey_id": ("int", survey.survey_id),
        "path": ("text", file.name),
        "sha256": ("text", file.sha256),
        "kind": ("text", cloud.kind),
        "points": ("bigint", census.points),
        "source_crs": ("text", storable(crs_name(place.source))),
        "states_crs": ("bool", place.states_crs),
        "options": ("jsonb", json.dumps(options.recorded() | inputs)),
        "ground": ("text", origin.ground),
        "marks_noise": ("bool", origin.marks_noise),
        "envelope": (f"geometry({survey.srid})", shapely.box(*cloud.box.bounds).wkb),
        "z_min_m": ("float8", census.z_range[0]),
        "first_gps_time": ("float8", census.times[0]),
        "last_gps_time": ("float8", census.times[1]),
        "vertical_datum": ("text", storable(place.vertical_datum)),
    }
    db.insert("silva.files", row)
    query = "SELECT max(file_id) FROM silva.files WHERE survey_id = $1::int AND path = $2::text"
    return db.value(query, survey.survey_id, file.name)


def _remark_on_rivals(db: WireDatabase, file_id: int, rivals: list[Row], remarks: Remarks) -> None:
    """A path is a poor name for a tile: a new version may have another, and a new tile the same."""
    for row in rivals:
        if row["is_outdated"]:
            remarks.warnings.append("it replaces a file of the same path that covered other ground")
        elif not db.value("SELECT silva._are_halves($1::int, $2::int)", file_id, row["file_id"]):
            times = " at the same GPS times" if row["is_timed"] else ""
            remarks.warnings.append(
                f"it covers the same ground{times} as {row['path']}. If it is a new version of that "
                "file, remove the old with `silva drop --file`, or points that differ count twice"
            )
