"""Columns of points to pgPointCloud patches, and back.

Patches go in as WKB, the only input that pgPointCloud has. They come out as the server stores them,
through the cast `pa::bytea`, which costs the server nothing.
"""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from silvadb.schema.errors import DataError
from silvadb.schema.patch_kernels import (
    DEFLATED,
    extremes,
    metres,
    pack,
    partition,
    sections,
    steps,
    unpack,
)
from silvadb.schema.point_format import MISSING, Array, Dimension, PointFormat

MAX_PATCH_POINTS = 4096
DIMENSIONAL = 1
# The pcid, the compression, the number of points and four bounds. Three points of statistics follow.
STORED_HEADER_BYTES = 44
# Deflating is slow to write and to read, so it is tried only where it saves much.
WORTH_DEFLATING = ("gps_time", "scan_angle")
DEFLATE_ABOVE_BYTES = 1024


@dataclass(frozen=True)
class Patch:
    wkb: bytes
    points: int
    bounds: tuple[float, float, float, float]
    members: Array
    """Which of the points given it holds, in their stored order."""


def encode(columns: Mapping[str, Array], layout: PointFormat, pcid: int) -> Iterator[Patch]:
    """Cuts points into patches that are compact in space. A column left out is stored as zeros."""
    count = len(columns["x"])
    if any(len(values) != count for values in columns.values()):
        raise ValueError("the columns differ in length")
    if not count:
        return
    stored = [
        _stored(dimension, columns[dimension.column])
        if dimension.column in columns
        else np.zeros(count, dimension.dtype)
        for dimension in layout.dimensions
    ]
    order = np.arange(count)
    bounds = np.r_[0, partition(stored[0], stored[1], MAX_PATCH_POINTS, order)]
    pairs = list(zip(layout.dimensions, stored, strict=True))
    packed = [_packed(*pair, order, bounds) for pair in pairs]
    (west, east), (south, north) = (_ranges(*pair, order, bounds) for pair in pairs[:2])
    boxes = zip(west, south, east, north, strict=True)
    for members, box, *parts in zip(np.split(order, bounds[1:-1]), boxes, *packed, strict=True):
        header = struct.pack("<BIII", 1, pcid, DIMENSIONAL, len(members))
        yield Patch(b"".join([header, *parts]), len(members), box, members)


def _stored(dimension: Dimension, values: Array) -> Array:
    """pgPointCloud would clamp a value that overflows, so that is refused here."""
    values = np.asarray(values)
    if dimension.step_mm:
        scale = dimension.step_mm, dimension.offset_mm, dimension.column == "height"
        values, fits = steps(np.ascontiguousarray(values, float), *scale)
    elif not (fits := dimension.dtype[0] == "f" or values.dtype == dimension.dtype):
        limits = np.iinfo(dimension.dtype)
        fits = limits.min <= values.min() <= values.max() <= limits.max
    if not fits:
        raise DataError(
            f"a value of {dimension.name} is not finite, or outside the range that can be stored",
            "Check the file's scale, offset and CRS.",
        )
    return np.ascontiguousarray(values, dimension.dtype)


def _ranges(dimension: Dimension, stored: Array, order: Array, bounds: Array) -> list[list[float]]:
    return [_restored(dimension, ends).tolist() for ends in extremes(stored, order, bounds)]


def _packed(dimension: Dimension, values: Array, order: Array, bounds: Array) -> list[bytes]:
    """This dimension's part of each patch."""
    # Three times as quick as zlib. Only clients encode, so the server need not have it.
    from deflate import zlib_compress

    out = np.empty(values.nbytes + 5 * len(bounds), np.uint8)
    edges = pack(values.view(np.uint8), order, bounds, dimension.size, out)
    whole = out[: edges[-1]].tobytes()
    parts = [whole[start:end] for start, end in pairwise(edges.tolist())]
    for patch, part in enumerate(parts if dimension.column in WORTH_DEFLATING else ()):
        if len(part) > DEFLATE_ABOVE_BYTES:
            plain = values.take(order[bounds[patch] : bounds[patch + 1]], mode="clip")
            deflated = zlib_compress(plain.tobytes(), 1)
            if len(deflated) < 0.9 * len(part):
                parts[patch] = struct.pack("<BI", DEFLATED, len(deflated)) + deflated
    return parts


def _inflated(stream: Array, size: int) -> bytes:
    try:
        # pgPointCloud can cut the end off a short stream, which a one-shot inflate refuses.
        plain = zlib.decompressobj().decompress(stream.data, size)
    except zlib.error as error:
        raise ValueError("a patch is damaged") from error
    if len(plain) != size:
        raise ValueError("a patch is cut short")
    return plain


def _restored(dimension: Dimension, bits: Array) -> Array:
    if not dimension.step_mm:
        return bits.astype(f"u{dimension.size}").view(dimension.dtype)
    missing = MISSING if dimension.column == "height" else MISSING - 1
    return metres(bits, dimension.step_mm, dimension.offset_mm, missing)


def pcid_of(stored: bytes) -> int:
    return int.from_bytes(stored[:4], "little")


def points_in(stored: bytes) -> int:
    return int.from_bytes(stored[8:12], "little")


class StoredPatches:
    """Patches of one format, as read by `pa::bytea`. Only the columns asked for are decoded."""

    def __init__(self, patches: Sequence[bytes | memoryview], layout: PointFormat) -> None:
        headers = [struct.unpack_from("<II", patch, 4) for patch in patches]
        if any(compression != DIMENSIONAL for compression, _ in headers):
            raise ValueError("a patch is not dimensionally compressed")
        self.layout = layout
        self.bounds = np.cumsum([0, *(count for _, count in headers)])
        """Patch i holds the points from bounds[i] up to bounds[i + 1]."""
        self._data = np.frombuffer(b"".join(patches), np.uint8)
        edges = np.cumsum([0, *map(len, patches)])
        skipped = STORED_HEADER_BYTES + 3 * sum(dimension.size for dimension in layout.dimensions)
        self._sections = sections(
            self._data, edges[:-1] + skipped, edges[1:], len(layout.dimensions)
        )

    def column(self, name: str, keep: Array | None = None) -> Array:
        """The values of every point, or of those whose indices are in `keep`."""
        index = self.layout.columns.index(name)
        dimension, parts = self.layout.dimensions[index], self._sections[index]
        bits = np.empty(self.bounds[-1], np.int64)
        unpack(self._data, parts, self.bounds, dimension.size, bits)
        words = f"u{dimension.size}"
        for patch in np.flatnonzero(parts[:, 0] == DEFLATED):
            _, start, size = parts[patch]
            first, last = self.bounds[patch : patch + 2]
            plain = _inflated(self._data[start : start + size], (last - first) * dimension.size)
            bits[first:last] = np.frombuffer(plain, words)
        return _restored(dimension, bits if keep is None else bits.take(keep))

    def columns(self) -> dict[str, Array]:
        return {name: self.column(name) for name in self.layout.columns}
