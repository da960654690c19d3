"""The lowest and highest value of each extra dimension, as a LAS file declares them.

laspy 2.7 takes them from the first point of each batch, and lets a NaN stand for both.
"""

from __future__ import annotations

import struct
from pathlib import Path
from typing import Any

import numpy as np

from silvadb.etl.points.readers.las_layout import RECORD, checked_layout

# An entry of the Extra Bytes record of LAS 1.4, and the places in it.
ENTRY_BYTES, OPTIONS_AT, MIN_AT, MAX_AT = 192, 3, 64, 88
HAS_RANGE = 0b110
FORMATS = {"u": "<Q", "i": "<q", "f": "<d"}


class ExtraRanges:
    def __init__(self) -> None:
        self._ends: dict[int, Any] = {}

    def grow(self, records: Any) -> None:
        for number, name in enumerate(records.point_format.extra_dimension_names):
            values = records.array[name]
            values = np.concatenate(
                [values[np.isfinite(values)], self._ends.get(number, values[:0])]
            )
            self._ends[number] = (
                values[[values.argmin(), values.argmax()]] if len(values) else values
            )

    def declare(self, path: Path) -> None:
        """In the finished file. A dimension with no value declares none."""
        with path.open("rb+") as file:
            first = checked_layout(file).extra_bytes_at[0] + RECORD.size
            for number, ends in self._ends.items():
                file.seek(at := first + number * ENTRY_BYTES)
                entry = bytearray(file.read(ENTRY_BYTES))
                entry[OPTIONS_AT] = entry[OPTIONS_AT] & ~HAS_RANGE | HAS_RANGE * bool(len(ends))
                for place, value in zip((MIN_AT, MAX_AT), ends.tolist() or (0, 0), strict=True):
                    struct.pack_into(FORMATS[ends.dtype.kind], entry, place, value)
                file.seek(at)
                file.write(entry)
