"""The search for roofs and wires in one box."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from silvadb.analytics.arrays import Bytes
from silvadb.analytics.built.columns import TALL_M, Chunks, Columns
from silvadb.analytics.built.roofs import Roofs, find_roofs
from silvadb.analytics.built.wires import Wires, find_wires
from silvadb.analytics.classes import BUILDING, WIRE, Role
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.grid import Box

# A point is judged by those this near to it.
BUILT_BUFFER_M = 28
# Wires hang one over another, and each round takes the topmost.
MOST_LEVELS = 4


@dataclass(frozen=True)
class Built:
    roofs: Roofs | None
    wires: tuple[Wires, ...] = ()

    def __bool__(self) -> bool:
        return self.roofs is not None or bool(self.wires)

    def classes(self, cloud: Cloud) -> Bytes:
        """6 for a building, 14 for a wire and 0 for any other point."""
        classes = np.zeros(len(cloud), np.uint8)
        tall = np.flatnonzero(
            (cloud.columns["role"] == Role.unclassified) & (cloud.height > TALL_M)
        )
        cloud = cloud.take(tall)
        for wires in self.wires:
            classes[tall[wires.holds(cloud)]] = WIRE
        if self.roofs is not None:
            classes[tall[self.roofs.holds(cloud)]] = BUILDING
        return classes


def find_built(box: Box, chunks: Chunks) -> Built:
    """Among the unclassified points. Their order does not matter."""
    columns = Columns.of(box, chunks())
    if not np.isfinite(columns.tops[:, 2]).any():
        return Built(None)
    built = Built(find_roofs(columns, chunks))
    while len(built.wires) < MOST_LEVELS and (wires := find_wires(columns)):
        built = replace(built, wires=(*built.wires, wires))
        columns = Columns.of(box, _without(built, chunks))
    return built


def _without(built: Built, chunks: Chunks) -> Iterator[Cloud]:
    return (chunk.take(built.classes(chunk) != WIRE) for chunk in chunks())
