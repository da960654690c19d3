"""What every reader gives: what a file says of its coordinates, and its points in chunks."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from pyproj import CRS

from silvadb.analytics.arrays import Array
from silvadb.analytics.grid import Box
from silvadb.etl.points.readers.dating import Dating
from silvadb.schema.point_format import COLUMNS

Columns = dict[str, Array]

# What is stored of every point beside x, y and z. A field that a file lacks is stored as 0.
FIELDS = {
    "intensity": "u2",
    "return_number": "u1",
    "number_of_returns": "u1",
    "classification": "u1",
    "withheld": "u1",
    "overlap": "u1",
    "scan_angle": "f4",
    "source_id": "u2",
    "gps_time": "f8",
}
TEXT = "text"
COLOUR = ("Red", "Green", "Blue")
INFRARED = "Infrared"
RESERVED_NAMES = {name.lower() for pair in COLUMNS.items() for name in pair} | {"m", "shadowed"}


@dataclass(frozen=True)
class Vertical:
    """What is stated of Z. The unit is in metres."""

    unit: float | None = None
    unit_from: Literal["unit", "heading", "wkt", "code"] = "unit"
    """Whether the unit is named outright or by a column, or comes with a vertical CRS."""
    datum: str | None = None

    def otherwise(self, other: Vertical) -> Vertical:
        ruling = self if self.unit else other
        return Vertical(ruling.unit, ruling.unit_from, self.datum or other.datum)


@dataclass(frozen=True)
class Declared:
    """What a file says of its coordinates. Units are in metres."""

    crs: CRS | None = None
    xy_unit: float | None = None
    vertical: Vertical = Vertical()
    rival: CRS | None = None
    """A second CRS in the same file, with as good a claim as the first."""
    overruled: CRS | None = None
    """A second CRS in a record outside the standard, which a later writer may have left stale."""


@dataclass(frozen=True)
class Source:
    """Chunks hold x, y and z in the file's units, the FIELDS that it has, and the `kept` extras."""

    kind: str
    declared: Declared
    chunks: Iterator[Columns]
    kept: Sequence[str] = ()
    dropped: Sequence[str] = ()
    warnings: Sequence[str] = ()
    points: int = 0
    """How many to expect, where that is known."""
    notes: Sequence[str] = ()
    dating: Dating = field(default_factory=Dating)
    bounds: Box | None = None
    """As its header has them. Given only when part of it is asked for, and they can be believed."""
    within: Callable[[Callable[[Box], bool]], Iterator[Columns]] | None = None
    """In place of `chunks`, for a file with an index: its points in the boxes that pass the test."""
    inputs: Mapping[str, bool] = field(default_factory=dict)
    """The sources that a pipeline names, and whether each holds any points."""


def extra_names(names: Iterable[str]) -> list[str]:
    """Names for a file's own dimensions that are safe in a point format, and differ in any case."""
    taken, safe = set(RESERVED_NAMES), []
    for given in names:
        name = re.sub(r"\W+", "_", given, flags=re.ASCII).strip("_") or "Unnamed"
        while name.lower() in taken:
            name = f"Extra{name}"
        taken.add(name.lower())
        safe.append(name)
    return safe


def is_wanted(name: str, keep: Sequence[str]) -> bool:
    """`keep` holds names of dimensions, or the groups rgb, nir, extra and all."""
    group = "rgb" if name in COLOUR else "nir" if name == INFRARED else "extra"
    return not {"all", group, name.lower()}.isdisjoint(word.lower() for word in keep)
