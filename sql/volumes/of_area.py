"""The bodies of silva.green_volume and silva.tree_green_volume."""

from __future__ import annotations

import json

import numpy as np

from silvadb.analytics.area import Area
from silvadb.analytics.grid import Box
from silvadb.analytics.volumes.catalogue import volume_method
from silvadb.analytics.volumes.crown_points import CrownPoints
from silvadb.analytics.volumes.method import VolumeMethod
from silvadb.analytics.volumes.solid import CrownSolid
from silvadb.schema.database import Database
from silvadb.schema.surveys import Survey, find_survey
from silvadb.sql.points.areas import resolve_area
from silvadb.sql.points.reading import read_cloud
from silvadb.sql.runs.pieces import pieces

INSTEAD = "a smaller area, or CALL silva.build_green_volumes(...) for the whole survey"
# Points are not one crown when they span more than this, or shade too little of their hull.
WIDEST_CROWN_M2 = 700
LEAST_SHADE = 0.8


def of_area(db: Database, name: str, geometry: str | None, given: str | None) -> float | None:
    survey, method = find_survey(db, name), volume_method(json.loads(given or "null"))
    area = resolve_area(db, survey, geometry)
    if isinstance(method, CrownSolid):
        return _of_solids(db, survey, area, method)
    cloud = read_cloud(db, survey, area, ["height"], INSTEAD, weight=2)
    if not len(cloud):
        return None
    crown = _crown(db, CrownPoints.of(cloud), method)
    hull_m2, shaded_m2 = crown.hull_m2.item(), crown.shaded_m2.item()
    if method.bridges_gaps and hull_m2 > min(WIDEST_CROWN_M2, shaded_m2 / LEAST_SHADE):
        db.warn(
            f"this area seems to hold several crowns, and {method.name} counts air between them. "
            "Use silva.voxel_volume(), or sum the trees of CALL silva.build_green_volumes(...)."
        )
    return method.volumes_m3(crown, db.check_interrupts).item()


def of_tree(
    db: Database,
    name: str,
    tree_id: int | None,
    given: str | None,
    trees: str | None,
    label: str | None,
) -> float | None:
    from silvadb.sql.trees.one_tree import finding_method
    from silvadb.sql.trees.reading import one_tree

    survey, method = find_survey(db, name), volume_method(json.loads(given or "null"))
    found_by = finding_method(db, survey, trees, label)
    if tree_id is None:
        return None
    cloud, segments = one_tree(db, survey, tree_id, found_by)
    crown = _crown(db, CrownPoints.of(cloud, segments.labels), method)
    return method.volumes_m3(crown, db.check_interrupts).item()


def too_sparse(method: VolumeMethod, what: str) -> str:
    """The warning for a density that the method cannot work with."""
    remedy = "" if isinstance(method, CrownSolid) else " silva.crown_solid() needs fewer."
    return (
        f"{what}, and {method.name} needs about {method.needs_points_m2:.0f}: "
        f"its volumes are smaller than a denser scan would give.{remedy}"
    )


def warn_of_sparse_survey(db: Database, name: str, methods: str) -> None:
    query = "SELECT points_m2 FROM silva_bi.surveys WHERE survey = $1::text"
    density = db.value(query, find_survey(db, name).name) or 0
    for method in map(volume_method, json.loads(methods)):
        if density < method.needs_points_m2:
            db.warn(too_sparse(method, f"survey {name} has {density:.0f} points/m2"))


def _of_solids(db: Database, survey: Survey, area: Area, method: CrownSolid) -> float | None:
    """Of the parts of the default trees that lie in the area."""
    from silvadb.analytics.trees.catalogue import segmenter
    from silvadb.analytics.volumes.doubts import StandCrowns, overlap_note, sparse_warning
    from silvadb.sql.trees.reading import holds, segment

    if area.is_empty:
        return None
    radius_m, total_m3, has_points, densities = segmenter(None).max_radius_m, 0.0, False, []
    near = Area.joined(Area.from_box(Box.around(*ring.T).grown(radius_m)) for ring in area.shells)
    parts = [StandCrowns(area.area_m2, 0, 0, 0, 0)]
    for box in pieces(db, survey, near, INSTEAD):
        cloud, segments = segment(db, survey, box, None)
        inside = area.contains(cloud.x, cloud.y)
        if inside.any():
            has_points = True
            crowns = CrownPoints.of(
                cloud, np.where(inside, segments.labels, -1), len(segments.tops)
            )
            volumes_m3 = method.volumes_m3(crowns, db.check_interrupts)
            total_m3 += float(volumes_m3.sum())
            densities += crowns.points_m2[volumes_m3 > 0].tolist()
            parts.append(StandCrowns.of(segments, holds(area, segments.tops), 0))
    if densities and (density := float(np.median(densities))) < method.needs_points_m2:
        db.warn(too_sparse(method, f"the median crown has {density:.1f} points/m2"))
    whole = [StandCrowns.total(parts)]
    if warning := sparse_warning(whole):
        db.warn(warning)
    if note := overlap_note(whole):
        db.notice(note)
    return round(total_m3, 6) if has_points else None


def _crown(db: Database, points: CrownPoints, method: VolumeMethod) -> CrownPoints:
    crown = points.above(method.min_height_m)
    if (density := crown.points_m2.item()) < method.needs_points_m2:
        db.warn(too_sparse(method, f"the crown has {density:.0f} points/m2"))
    return crown
