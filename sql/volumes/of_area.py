"""The bodies of silva.green_volume and silva.tree_green_volume."""

from __future__ import annotations

import json

from silvadb.analytics.cloud import Cloud
from silvadb.analytics.volumes.catalogue import volume_method
from silvadb.analytics.volumes.crown_points import CrownPoints
from silvadb.analytics.volumes.method import VolumeMethod
from silvadb.schema.database import Database
from silvadb.schema.surveys import find_survey
from silvadb.sql.points.areas import resolve_area
from silvadb.sql.points.reading import read_cloud

INSTEAD = "a smaller area, or CALL silva.build_green_volumes(...) for the whole survey"
# Points are not one crown when they span more than this, or shade too little of their hull.
WIDEST_CROWN_M2 = 700
LEAST_SHADE = 0.8


def of_area(db: Database, name: str, geometry: str | None, given: str | None) -> float | None:
    survey, method = find_survey(db, name), volume_method(json.loads(given or "null"))
    cloud = read_cloud(
        db, survey, resolve_area(db, survey, geometry), ["height"], INSTEAD, weight=2
    )
    if not len(cloud):
        return None
    crown = _crown(db, cloud, method)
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
    from silvadb.sql.trees.reading import tree_cloud

    survey, method = find_survey(db, name), volume_method(json.loads(given or "null"))
    found_by = finding_method(db, survey, trees, label)
    if tree_id is None:
        return None
    crown = _crown(db, tree_cloud(db, survey, tree_id, found_by), method)
    return method.volumes_m3(crown, db.check_interrupts).item()


def too_sparse(method: VolumeMethod, what: str) -> str:
    """The warning for a density that the method cannot work with."""
    remedy = " Hulls, and larger steps, need fewer." if method.name != "convex_hull" else ""
    return (
        f"{what}, and {method.name} needs about {method.needs_points_m2:.0f}: "
        f"its volumes are smaller than a denser scan would give.{remedy}"
    )


def _crown(db: Database, cloud: Cloud, method: VolumeMethod) -> CrownPoints:
    crown = CrownPoints.of(cloud).above(method.min_height_m)
    if (density := crown.points_m2.item()) < method.needs_points_m2:
        db.warn(too_sparse(method, f"the crown has {density:.0f} points/m2"))
    return crown
