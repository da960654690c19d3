"""The dimensions of a stored point, as pgPointCloud describes them in `pointcloud_formats`."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from silvadb.schema.database import Database

Array = NDArray[Any]

NAMESPACE = "http://pointcloud.org/schemas/PC/1.1"
INTERPRETATIONS = {
    **{f"{kind}{size}": f"{name}{8 * size}_t" for size in (1, 2, 4, 8)
       for kind, name in (("i", "int"), ("u", "uint"))},
    "f4": "float",
    "f8": "double",
}  # fmt: skip
# PDAL's name for a dimension, and ours for its column. Any other dimension keeps its name.
COLUMNS = {
    "X": "x",
    "Y": "y",
    "Z": "z",
    "HeightAboveGround": "height",
    "Intensity": "intensity",
    "ReturnNumber": "return_number",
    "NumberOfReturns": "number_of_returns",
    "Classification": "classification",
    "Withheld": "withheld",
    "Overlap": "overlap",
    "ScanAngleRank": "scan_angle",
    "PointSourceId": "source_id",
    "GpsTime": "gps_time",
    "DeliveredClassification": "delivered_class",
}
# A patch cannot hold NULL, so the lowest integer stands for a height that is not known.
MISSING = np.iinfo(np.int32).min
# Offsets on this lattice let the surveys of a region share one format.
ORIGIN_STEP_M = 1_000_000


@dataclass(frozen=True)
class Dimension:
    """Lengths are integers of `step_mm` from `offset_mm`; with no step a value is stored as is."""

    name: str
    dtype: str
    step_mm: int = 0
    offset_mm: int = 0

    @cached_property
    def column(self) -> str:
        return COLUMNS.get(self.name, self.name)

    @cached_property
    def size(self) -> int:
        return np.dtype(self.dtype).itemsize


@dataclass(frozen=True)
class PointFormat:
    srid: int
    dimensions: tuple[Dimension, ...]

    @classmethod
    def standard(
        cls,
        srid: int,
        near: tuple[float, float],
        xy_step_mm: int = 1,
        z_step_mm: int = 1,
        extras: tuple[Dimension, ...] = (),
    ) -> PointFormat:
        """The format for points within 1,600 km of `near`."""
        east, north = (round(value / ORIGIN_STEP_M) * ORIGIN_STEP_M * 1000 for value in near)
        # Z and height are offset because a patch whose values change sign packs badly.
        dimensions = (
            Dimension("X", "i4", xy_step_mm, east),
            Dimension("Y", "i4", xy_step_mm, north),
            Dimension("Z", "i4", z_step_mm, -100_000),
            Dimension("HeightAboveGround", "i4", 1, -2000),
            Dimension("Intensity", "u2"),
            Dimension("ReturnNumber", "u1"),
            Dimension("NumberOfReturns", "u1"),
            Dimension("Classification", "u1"),
            Dimension("Withheld", "u1"),
            Dimension("Overlap", "u1"),
            Dimension("ScanAngleRank", "f4"),
            Dimension("PointSourceId", "u2"),
            Dimension("GpsTime", "f8"),
            Dimension("DeliveredClassification", "u1"),
        )
        return cls(srid, dimensions + extras)

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return tuple(dimension.column for dimension in self.dimensions)

    def to_xml(self) -> str:
        root = ElementTree.Element("pc:PointCloudSchema", {"xmlns:pc": NAMESPACE})
        for position, dimension in enumerate(self.dimensions, 1):
            fields: dict[str, object] = {
                "position": position,
                "size": dimension.size,
                "name": dimension.name,
                "interpretation": INTERPRETATIONS[dimension.dtype],
            }
            if dimension.step_mm:
                fields |= {"scale": dimension.step_mm / 1000, "offset": dimension.offset_mm / 1000}
            element = ElementTree.SubElement(root, "pc:dimension")
            for tag, text in (fields | {"active": "true"}).items():
                ElementTree.SubElement(element, f"pc:{tag}").text = str(text)
        metadata = ElementTree.SubElement(root, "pc:metadata")
        ElementTree.SubElement(metadata, "Metadata", name="compression").text = "dimensional"
        return ElementTree.tostring(root, encoding="unicode")

    def register(self, db: Database) -> int:
        """The format's pcid, added if it is new. Call it outside any long transaction."""
        return db.value("SELECT silva._point_format($1::int, $2::text)", self.srid, self.to_xml())


def stored_format(db: Database, pcid: int) -> PointFormat:
    row = db.rows("SELECT srid, schema FROM pointcloud_formats WHERE pcid = $1::int", pcid)[0]
    return _parsed(row["srid"], row["schema"])


@lru_cache(maxsize=64)
def _parsed(srid: int, xml: str) -> PointFormat:
    dtypes = {name: dtype for dtype, name in INTERPRETATIONS.items()}
    dimensions = []
    for element in ElementTree.fromstring(xml).iter(f"{{{NAMESPACE}}}dimension"):
        fields = {child.tag.rpartition("}")[2]: child.text or "" for child in element}
        step, offset = (round(float(fields.get(key, 0)) * 1000) for key in ("scale", "offset"))
        dimensions.append(Dimension(fields["name"], dtypes[fields["interpretation"]], step, offset))
    return PointFormat(srid, tuple(dimensions))
