"""Points at hand during a load, from a file or from the database, a bounded number at a time."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from silvadb.analytics.arrays import Array, Mask
from silvadb.analytics.classes import UNCLASSIFIED, ClassRule, Role
from silvadb.analytics.cloud import WATER, Cloud
from silvadb.analytics.grid import Box
from silvadb.etl.points.readers.source import FIELDS
from silvadb.etl.points.store.blocks import around_all, box_holding, overlap
from silvadb.etl.points.store.scratch import Kept, Scratch
from silvadb.schema.patch_codec import StoredPatches
from silvadb.schema.point_format import PointFormat


@dataclass(frozen=True)
class Origin:
    """The file that points came from, and what is to be done to their classes."""

    file_id: int
    ground: str
    """As in `silva.files.ground`."""
    marks_noise: bool
    rule: ClassRule = field(default_factory=ClassRule)
    times: tuple[float, float] = (0, 0)
    """Its first and last GPS time."""
    keeps_old_flights: bool = False
    sha256: str = ""
    """Decides between copies, where the order of loading must not."""

    @property
    def seeks_ground(self) -> bool:
        return self.ground in ("auto", "classify", "fill")


class Piece(ABC):
    """Points of one file in one block. Beside the stored columns it has `shadowed`."""

    origin = Origin(0, "keep", marks_noise=False)
    box: Box
    layout: PointFormat
    pcid: int

    def __init__(self, scratch: Scratch) -> None:
        self._scratch = scratch
        self._updated: dict[str, Kept] = {}
        self._ground: dict[str, Kept] = {}

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def original(self, name: str) -> Array: ...

    def __getitem__(self, name: str) -> Array:
        """`given_class` is the delivered class, less what the rule or the options overrule."""
        if name == "given_class":
            classes = self.origin.rule.stored(self["delivered_class"])
            if self.origin.ground == "classify":
                is_ground = self.origin.rule.has(Role.ground, classes) & (classes != WATER)
                return np.where(is_ground, np.uint8(UNCLASSIFIED), classes)
            return classes
        return self._updated[name]() if name in self._updated else self.original(name)

    def update(self, name: str, which: Array | slice, values: Array) -> None:
        column = self[name]
        if not _differ(column[which], values).any():
            return
        column = column.copy()
        column[which] = values
        self._updated[name] = self._scratch.keep(column)
        if name != "height":
            self._ground.pop("classification", None)
        if name == "shadowed":
            self._ground.clear()

    def treat_as(self, origin: Origin) -> None:
        if (origin.rule, origin.ground) != (self.origin.rule, self.origin.ground):
            self._ground.clear()
        self.origin = origin

    def inside(self, box: Box) -> Array | slice:
        """Picks the points that the box owns."""
        cuts = []
        if box.xmin > self.box.xmin or box.xmax < self.box.xmax:
            x = self["x"]
            cuts.append((x >= box.xmin) & (x < box.xmax))
        if box.ymin > self.box.ymin or box.ymax < self.box.ymax:
            y = self["y"]
            cuts.append((y > box.ymin) & (y <= box.ymax))
        return np.flatnonzero(cuts[0] & cuts[-1]) if cuts else slice(None)

    def cloud(self, which: Array | slice, names: Iterable[str] = "xyz") -> Cloud:
        return Cloud({name: self[name][which] for name in names})

    def usable(self, which: Array | slice = slice(None), classes: str = "classification") -> Mask:
        """Which of those points methods will see: not noise, withheld or held by another file."""
        return ~(self.left_out(which) | self.has(Role.noise, which, classes))

    def left_out(self, which: Array | slice = slice(None)) -> Mask:
        return self["shadowed"][which] | (self["withheld"][which] != 0)

    def has(
        self, role: Role, which: Array | slice = slice(None), classes: str = "classification"
    ) -> Mask:
        return self.origin.rule.has(role, self[classes][which])

    def ground(self, classes: str = "classification", box: Box | None = None) -> Cloud:
        """Its usable ground points, or those that the box owns."""
        if classes not in self._ground:
            which = np.flatnonzero(self.has(Role.ground, classes=classes) & ~self.left_out())
            points = np.array([self[axis].take(which) for axis in "xyz"])
            self._ground[classes] = self._scratch.keep(points)
        x, y, z = self._ground[classes]()
        cloud = Cloud.of(x=x, y=y, z=z)
        return (
            cloud
            if box is None or overlap(box, self.box) == self.box
            else cloud.take(box.owns(x, y))
        )

    def changed_box(self, *names: str) -> Box | None:
        """Around the points whose values of those columns are no longer the original ones."""
        if not (names := tuple(name for name in names if name in self._updated)):
            return None
        changed = np.flatnonzero(self._changed(names))
        return box_holding(self["x"][changed], self["y"][changed]) if len(changed) else None

    def _changed(self, names: Iterable[str]) -> Mask:
        changed = np.zeros(len(self), bool)
        for name in names:
            changed |= _differ(self.original(name), self[name])
        return changed


def _differ(old: Array, new: Array) -> Mask:
    return (old != new) & ((old == old) | (new == new)) if old.dtype.kind == "f" else old != new


class NewPiece(Piece):
    """From the file being loaded. It is given its origin and format once the file has been read."""

    def __init__(self, scratch: Scratch) -> None:
        super().__init__(scratch)
        self._parts: dict[str, list[Kept]] = {}
        self._count = 0

    def extend(self, columns: Mapping[str, Array]) -> None:
        box = box_holding(columns["x"], columns["y"])
        self.box = around_all([self.box, box]) if self._count else box
        self._count += len(columns["x"])
        for name, values in columns.items():
            self._parts.setdefault(name, []).append(self._scratch.keep(values))

    def __len__(self) -> int:
        return self._count

    def original(self, name: str) -> Array:
        if parts := self._parts.get("classification" if name == "delivered_class" else name):
            if len(parts) > 1:
                parts[:] = [self._scratch.join(parts)]
            return parts[0]()
        if name == "height":
            return np.full(self._count, np.nan)
        return np.zeros(self._count, FIELDS.get(name, "u1" if name != "shadowed" else bool))


@dataclass(frozen=True)
class StoredPatch:
    patch_id: int
    shadowed: bool
    points: int
    box: Box
    stored: bytes


class StoredPiece(Piece):
    """Patches of one format. A column is decoded when it is first asked for."""

    def __init__(
        self,
        scratch: Scratch,
        patches: Sequence[StoredPatch],
        origin: Origin,
        layout: PointFormat,
        pcid: int,
    ) -> None:
        super().__init__(scratch)
        self.origin, self.layout, self.pcid = origin, layout, pcid
        self.patch_boxes = [patch.box for patch in patches]
        self.box = around_all(self.patch_boxes)
        self.patch_ids = np.array([patch.patch_id for patch in patches])
        self.in_shadow = np.array([patch.shadowed for patch in patches])
        self.sizes = np.array([patch.points for patch in patches])
        self._stored = [scratch.keep(np.frombuffer(patch.stored, np.uint8)) for patch in patches]
        self._decoded: dict[str, Kept] = {}

    def __len__(self) -> int:
        return int(self.sizes.sum())

    def original(self, name: str) -> Array:
        if name == "shadowed":
            return np.repeat(self.in_shadow, self.sizes)
        if name not in self._decoded:
            patches = self._patches(range(len(self.sizes)))
            self._decoded[name] = self._scratch.keep(patches.column(name))
        return self._decoded[name]()

    def changed_patches(self) -> Mask:
        changed = self._changed(self._updated)
        return np.logical_or.reduceat(changed, np.cumsum(self.sizes) - self.sizes)

    def columns_of(self, patches: Mask) -> dict[str, Array]:
        """Every column of those patches, as it now is."""
        members = np.repeat(patches, self.sizes)
        columns = self._patches(np.flatnonzero(patches)).columns()
        return columns | {name: self[name][members] for name in {"shadowed", *self._updated}}

    def _patches(self, numbers: Iterable[int]) -> StoredPatches:
        return StoredPatches([self._stored[k]().data for k in numbers], self.layout)
