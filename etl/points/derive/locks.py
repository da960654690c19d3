"""Keeps two loads from writing the same blocks at once."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

from psycopg import Rollback

from silvadb.analytics.built.search import BUILT_BUFFER_M
from silvadb.analytics.grid import Box
from silvadb.analytics.ground.densification import GROUND_MARGIN_M
from silvadb.analytics.ground.noise import NOISE_MARGIN_M
from silvadb.analytics.surfaces.terrain import TERRAIN_BUFFER_M
from silvadb.etl.points.derive.footprints import FOOTPRINT_BUFFER_M
from silvadb.etl.points.derive.heights import may_be_decimated
from silvadb.etl.points.readers.dating import DAY_S, FLIGHTS_APART_DAYS
from silvadb.etl.points.store.blocks import Block, around_all, blocks_within
from silvadb.etl.points.store.holdings import stored_counts
from silvadb.schema.surveys import Survey
from silvadb.schema.wire import WireDatabase

GROUND_BUFFER_M = NOISE_MARGIN_M + GROUND_MARGIN_M
# Heights, and so what is built, and footprints change this far from a point whose class does.
CLASS_BUFFER_M = max(TERRAIN_BUFFER_M + BUILT_BUFFER_M, FOOTPRINT_BUFFER_M)


def lock_around(
    db: WireDatabase, survey: Survey, changed: Sequence[Box], added: Mapping[Block, int]
) -> None:
    """Holds, until the transaction ends, every block that those changes can alter.

    That is many more where a change reaches over its whole block: where ground is classified, where
    terrain points are decimated, and where one flight may take the place of another.
    """
    whole = [block.box for block in blocks_within(changed, GROUND_BUFFER_M)]

    def is_local() -> bool:
        return not (_works_by_block(db, survey, whole) or _may_decimate(db, survey, changed, added))

    if is_local():
        with db.transaction():
            _lock(db, survey, blocks_within(changed, NOISE_MARGIN_M + CLASS_BUFFER_M))
            if is_local():
                return
            # Such a file came during the wait. More locks on top of these would be out of order.
            raise Rollback
    _lock(db, survey, blocks_within(whole, CLASS_BUFFER_M))


def unlock(db: WireDatabase, survey: Survey) -> None:
    """Leaves no row behind. Other loads still wait until the transaction ends."""
    db.rows("DELETE FROM silva.block_locks WHERE survey_id = $1::int", survey.survey_id)


def _works_by_block(db: WireDatabase, survey: Survey, boxes: Sequence[Box]) -> bool:
    return bool(boxes) and db.value(
        """SELECT bool_or(ground NOT IN ('keep', 'dtm'))
                  OR max(last_gps_time) - min(first_gps_time) > $7::float8
           FROM silva.files WHERE survey_id = $1::int AND envelope
               && ST_MakeEnvelope($3::float8, $4::float8, $5::float8, $6::float8, $2::int)""",
        survey.survey_id,
        survey.srid,
        *map(float, around_all(boxes).bounds),
        float(FLIGHTS_APART_DAYS * DAY_S),
    )


def _may_decimate(
    db: WireDatabase, survey: Survey, changed: Sequence[Box], added: Mapping[Block, int]
) -> bool:
    blocks = blocks_within(changed, 0)
    stored = stored_counts(db, survey, around_all(b.box for b in blocks)) if blocks else {}
    return any(may_be_decimated(stored.get(block, 0) + added.get(block, 0)) for block in blocks)


def _lock(db: WireDatabase, survey: Survey, blocks: Collection[Block]) -> None:
    """All loads take blocks in order, so none deadlocks.

    Advisory locks would not do: a large file needs more than the server has room for.
    """
    db.rows(
        """INSERT INTO silva.block_locks (survey_id, block_x, block_y)
           SELECT $1::int, * FROM unnest($2::int[], $3::int[]) ORDER BY 2, 3""",
        survey.survey_id,
        [block.column for block in blocks],
        [block.row for block in blocks],
    )
