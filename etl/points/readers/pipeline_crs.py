"""The CRS that a PDAL pipeline ends in, followed from its readers through its filters.

PDAL itself tells it only for points that arrive, and mixes points of different CRSs unasked.
"""

from __future__ import annotations

import math
import os
import re
from collections.abc import Mapping, Sequence

from silvadb.etl.crs import canonical, crs_name
from silvadb.etl.points.readers.pipeline import Stage, is_reader, source_of
from silvadb.etl.points.readers.source import Declared
from silvadb.etl.points.readers.wkt import declared_by_wkt
from silvadb.schema.errors import DataError

Flow = dict[str, Declared]
"""The CRS of each source's points at a stage."""

MEND = (
    "Put filters.reprojection straight after the readers. If a file's CRS is missing or wrong, "
    "give its reader `default_srs` or `override_srs`."
)


def title_of(reader: Stage) -> str:
    """Without the password or the token of an address."""
    source = os.fsencode(source_of(reader)).decode("utf-8", "backslashreplace")
    if "://" in source:
        return re.sub(r"(?<=//)[^/?]*@|\?.*", "", source)
    return source or str(reader.get("type"))


def final_crs(
    stages: Sequence[Stage], stated: Mapping[str, str], has_crs: bool
) -> tuple[Declared, list[str]]:
    """With any warnings. `stated` is WKT by tag, for the readers and the filters that set a CRS."""
    flows: dict[str, Flow] = {}
    warnings: list[str] = []
    for stage in stages:
        own = declared_by_wkt(stated.get(stage["tag"], ""))
        if is_reader(stage):
            flows[stage["tag"]] = {title_of(stage): own}
            continue
        flow = {name: each for tag in stage["inputs"] for name, each in flows[tag].items()}
        if stage["type"] == "filters.merge" and not _is_set_later(stage, stages):
            _one_of(flow, has_crs)
        if stage["tag"] in stated:
            feet = [name for name, each in flow.items() if not math.isclose(_z_unit(each), 1)]
            if feet and stage["type"] == "filters.reprojection" and own.vertical.unit is None:
                warnings.append(
                    f"{feet[0]} is not in metres, and PDAL leaves Z as it is unless both CRSs have "
                    "a vertical part. If no filter converts it, give --z-unit"
                )
            flow = dict.fromkeys(flow, own)
        flows[stage["tag"]] = flow
    return _one_of(flows[stages[-1]["tag"]], has_crs), warnings


def _is_set_later(merge: Stage, stages: Sequence[Stage]) -> bool:
    """Whether the next stage says what CRS its points come in, whatever their files state."""
    return any("in_srs" in stage for stage in stages if merge["tag"] in stage.get("inputs", ()))


def _one_of(flow: Flow, has_crs: bool) -> Declared:
    """A source that states no CRS is in the user's, if there is one."""
    stating = {name: each for name, each in flow.items() if each.crs is not None}
    compared = stating if has_crs and stating else flow
    if not compared:
        return Declared()
    (first_name, first), *others = compared.items()
    for name, other in others:
        if (first.crs and canonical(first.crs)) != (other.crs and canonical(other.crs)):
            named = [crs_name(each.crs) if each.crs else "no stated CRS" for each in (first, other)]
            raise DataError(
                f"the pipeline mixes CRSs: {first_name} is in {named[0]}, and {name} in {named[1]}",
                MEND,
            )
        datums = {first.vertical.datum, other.vertical.datum} - {None}
        if len(datums) > 1 or not math.isclose(_z_unit(first), _z_unit(other), rel_tol=1e-5):
            raise DataError(f"{first_name} and {name} differ in the unit or the datum of Z", MEND)
    return first


def _z_unit(declared: Declared) -> float:
    """Where none is stated, that of X and Y."""
    crs = declared.crs
    across = crs.axis_info[0].unit_conversion_factor if crs and crs.is_projected else None
    return declared.vertical.unit or across or declared.xy_unit or 1
