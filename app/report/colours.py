"""The colours of the maps."""

from __future__ import annotations

import base64
import struct
import zlib
from dataclasses import dataclass

import numpy as np

from silvadb.analytics.arrays import Array, Floats
from silvadb.report.scales import ticks

# Each runs from light to dark, so that it reads in grey and to the colour-blind.
GREENS = ("#f4f0dc", "#c3d68f", "#6fae68", "#26734f", "#0a3230")
BLUES = ("#eef4f7", "#b2d4e3", "#62a2c9", "#2f63a3", "#1d2a5c")
BROWNS = ("#fdf5dd", "#f6d083", "#e0943c", "#a8541f", "#55240f")
SHADES = 64


@dataclass(frozen=True)
class Ramp:
    """The ticks lie evenly along the colours, whatever their values.

    Values past either end take that end's colour; `beyond` says at which there are any.
    """

    colours: tuple[str, ...]
    ticks: list[float]
    beyond: tuple[bool, bool]

    @classmethod
    def over(cls, colours: tuple[str, ...], values: Floats, from_zero: bool = False) -> Ramp:
        known = values[~np.isnan(values)]
        known = known if len(known) else np.zeros(1)
        low, high = np.percentile(known, [1, 99] if len(known) > 200 else [0, 100])
        marks = ticks(0 if from_zero else low, max(high, 0) if from_zero else high)
        below = not from_zero and known.min() < marks[0]
        return cls(colours, marks, (bool(below), bool(known.max() > marks[-1])))

    def shade(self, values: Floats) -> Array:
        """An index into the palette, whose first entry is for no data."""
        share = np.interp(values, self.ticks, np.linspace(0, 1, len(self.ticks)))
        return np.nan_to_num(1 + np.clip(share * SHADES, 0, SHADES - 1)).astype(np.uint8)

    @property
    def palette(self) -> Array:
        stops = np.array([list(bytes.fromhex(colour[1:])) for colour in self.colours])
        at = np.linspace(0, len(stops) - 1, SHADES)
        shades = np.transpose([np.interp(at, range(len(stops)), channel) for channel in stops.T])
        return np.vstack([[255, 255, 255], shades]).round().astype(np.uint8)

    def colour(self, value: float) -> str:
        return "#" + self.palette[self.shade(np.array([value]))[0]].tobytes().hex()

    def image(self, values: Floats) -> str:
        """A PNG as a data URI, transparent where there is no data."""
        return self._png(self.shade(values))

    def strip(self) -> str:
        """An image of all its colours, for a legend."""
        return self._png(np.arange(1, SHADES + 1, dtype=np.uint8)[None])

    def _png(self, shades: Array) -> str:
        rows, columns = shades.shape
        chunks = {
            b"IHDR": struct.pack(">IIBBBBB", columns, rows, 8, 3, 0, 0, 0),
            b"PLTE": self.palette.tobytes(),
            b"tRNS": b"\0",
            b"IDAT": zlib.compress(np.pad(shades, [(0, 0), (1, 0)]).tobytes()),
            b"IEND": b"",
        }
        png = b"\x89PNG\r\n\x1a\n" + b"".join(
            struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
            for kind, body in chunks.items()
        )
        return "data:image/png;base64," + base64.b64encode(png).decode()
