"""Adds a file's points to a survey, or takes some away, and brings all around them up to date.

Everything derived is a function of the stored points within a fixed buffer, and is computed again
wherever that buffer holds a change. So it cannot depend on how a survey is cut into files, or on
their order.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np
import shapely

from silvadb.analytics.built.search import BUILT_BUFFER_M
from silvadb.analytics.grid import Box
from silvadb.analytics.ground.noise import NOISE_MARGIN_M
from silvadb.analytics.surfaces.terrain import TERRAIN_BUFFER_M
from silvadb.etl.points.derive.built import mark_built
from silvadb.etl.points.derive.classes import classify_ground, mark_noise, start_classes
from silvadb.etl.points.derive.counts.doubts import DOUBT_BUFFER_M
from silvadb.etl.points.derive.counts.stored import store_counts
from silvadb.etl.points.derive.footprints import FOOTPRINT_BUFFER_M, Footprints
from silvadb.etl.points.derive.heights import Heights, is_or_was_decimated
from silvadb.etl.points.derive.locks import GROUND_BUFFER_M, lock_around, unlock
from silvadb.etl.points.derive.shared_points import shadow_copies
from silvadb.etl.points.store.blocks import BLOCK_M, Block, blocks_within
from silvadb.etl.points.store.holdings import TABLES, Holdings, patches_of_files
from silvadb.etl.points.store.pieces import NewPiece
from silvadb.etl.points.store.scratch import Scratch
from silvadb.schema.surveys import Survey
from silvadb.schema.wire import WireDatabase


def update_survey(
    db: WireDatabase,
    survey: Survey,
    z_is_height: bool,
    scratch: Scratch,
    new: Mapping[Block, Sequence[NewPiece]],
    removed: Collection[int],
    progress: Callable[[float], None] = lambda share: None,
    redone: Collection[Block] = (),
) -> None:
    """In the caller's transaction. `removed` are the ids of files whose points are to go, and
    `redone` are blocks whose points start again from their classes as delivered."""
    # Statistics lag behind a table that is being filled, and every query here wants an index.
    db.rows("SET LOCAL enable_seqscan = off; SET LOCAL jit = off")
    boxes = [piece.box for pieces in new.values() for piece in pieces]
    boxes += [block.box for block in redone]
    lost: Counter[Block] = Counter()
    for box, points in patches_of_files(db, survey, removed):
        boxes.append(box)
        lost[Block.at(box.xmin, box.ymax)] += points
    changed = list(blocks_within(boxes, 0).values())
    added = {block: sum(map(len, pieces)) for block, pieces in new.items()}
    lock_around(db, survey, changed, added)
    gain = -_remove(db, survey, removed)

    holdings = Holdings(db, survey, scratch, new)
    holdings.look_ahead(survey, blocks_within(changed, 2 * BLOCK_M))
    for piece in (piece for block in redone for piece in holdings.of(block)):
        start_classes(piece)
    remeasured = derive(holdings, changed, z_is_height, lost, lambda share: progress(share / 2))
    touched = _changed_boxes(holdings, "shadowed", "height", "classification")
    store_counts(
        db, survey, holdings, z_is_height, blocks_within([*changed, *touched], DOUBT_BUFFER_M)
    )
    outlined = blocks_within(changed, NOISE_MARGIN_M + FOOTPRINT_BUFFER_M)
    redrawn = _store_footprints(db, survey, holdings, sorted({*outlined, *remeasured}))
    done, total = 0, sum(added.values())
    for written, gained in holdings.write(survey):
        done, gain = done + written, gain + gained
        progress(0.5 + done / max(total, 1) / 2)

    unlock(db, survey)
    db.rows(
        "UPDATE silva.surveys SET points = points + $2::bigint WHERE survey_id = $1::int",
        survey.survey_id,
        gain,
    )
    parts = blocks_within([*changed, *holdings.rewritten, *redrawn], 0).values()
    db.rows(
        "CALL silva._survey_changed($1::int, $2::float8[], $3::float8[], $4::float8[], $5::float8[])",
        survey.survey_id,
        *([float(part.bounds[side]) for part in parts] for side in range(4)),
    )


def derive(
    holdings: Holdings,
    changed: Sequence[Box],
    z_is_height: bool,
    lost: Mapping[Block, int],
    progress: Callable[[float], None] = lambda share: None,
) -> Collection[Block]:
    """Shadows, noise, ground, heights and what is built, around the changes. Gives the blocks that
    it measured.

    `lost` counts the points that were just removed.
    """
    for block in blocks_within(changed, 0):
        shadow_copies(holdings.of(block), holdings.scratch)
    changed = [*changed, *_changed_boxes(holdings, "shadowed")]
    nearby = blocks_within(changed, NOISE_MARGIN_M)
    for block, part in nearby.items():
        mark_noise(holdings, block, part)
    terrain_changed = list(changed)
    blocks = blocks_within(changed, GROUND_BUFFER_M)
    for done, block in enumerate(blocks, 1):
        terrain_changed += classify_ground(holdings, block, nearby.get(block))
        progress(done / len(blocks) / 2)
    for block in () if z_is_height else blocks_within(terrain_changed, 0):
        if is_or_was_decimated(holdings.of(block), lost.get(block, 0)):
            terrain_changed.append(block.box)
    parts = blocks_within(terrain_changed, TERRAIN_BUFFER_M)
    if z_is_height:
        for piece in (piece for block in parts for piece in holdings.of(block)):
            piece.update("height", slice(None), piece["z"])
    else:
        for done, _ in enumerate(Heights(holdings).measure(parts), 1):
            progress(0.5 + done / len(parts) / 2)
    altered = [*changed, *_changed_boxes(holdings, "height", "classification")]
    mark_built(holdings, blocks_within(altered, BUILT_BUFFER_M))
    return parts


def _changed_boxes(holdings: Holdings, *columns: str) -> list[Box]:
    """In the stored points. The new ones are a change as a whole."""
    return [box for piece in holdings.fetched() if (box := piece.changed_box(*columns))]


def _remove(db: WireDatabase, survey: Survey, file_ids: Collection[int]) -> int:
    """Gives the number of points that silva.patches lost."""
    if not file_ids:
        return 0
    lost = {
        shadowed: db.value(
            f"""WITH gone AS (
                    DELETE FROM {table} WHERE survey_id = $1::int AND file_id = ANY ($2::int[])
                    RETURNING points)
                SELECT coalesce(sum(points), 0) FROM gone""",
            survey.survey_id,
            list(file_ids),
        )
        for shadowed, table in TABLES.items()
    }
    db.rows("DELETE FROM silva.files WHERE file_id = ANY ($1::int[])", list(file_ids))
    return lost[False]


def _store_footprints(
    db: WireDatabase, survey: Survey, holdings: Holdings, blocks: Sequence[Block]
) -> list[Box]:
    """Gives boxes around the ground that joined or left the survey."""
    gone = db.rows(
        """DELETE FROM silva.footprints USING unnest($2::int[], $3::int[]) block(x, y)
           WHERE (survey_id, block_x, block_y) = ($1::int, x, y)
           RETURNING x, y, ST_AsBinary(geom) AS wkb""",
        survey.survey_id,
        [block.column for block in blocks],
        [block.row for block in blocks],
    )
    footprints = Footprints(holdings)
    outlines = {block: shape.wkb for block in blocks if (shape := footprints.of(block)) is not None}
    unmeasured = [
        sum(int((np.isnan(piece["height"]) & piece.usable()).sum()) for piece in holdings.of(block))
        for block in outlines
    ]
    db.insert(
        "silva.footprints",
        {
            "survey_id": ("int", survey.survey_id),
            "block_x": ("int", [block.column for block in outlines]),
            "block_y": ("int", [block.row for block in outlines]),
            "geom": (f"geometry({survey.srid})", list(outlines.values())),
            "points_without_height": ("bigint", unmeasured),
        },
    )
    earlier = {Block(row["x"], row["y"]): row["wkb"] for row in gone}
    differences = (
        _difference(earlier.get(block), outlines.get(block))
        for block in blocks
        if earlier.get(block) != outlines.get(block)
    )
    return [Box(*shape.bounds) for shape in differences if not shape.is_empty]


def _difference(one: bytes | None, other: bytes | None) -> shapely.Geometry:
    if one and other:
        return shapely.symmetric_difference(shapely.from_wkb(one), shapely.from_wkb(other))
    return shapely.from_wkb(one or other)
