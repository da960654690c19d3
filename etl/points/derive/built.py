"""Marks the roofs and wires among unclassified points, once they have heights."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from silvadb.analytics.arrays import Array, Mask
from silvadb.analytics.built.columns import COLUMNS
from silvadb.analytics.built.search import BUILT_BUFFER_M, find_built
from silvadb.analytics.classes import BUILDING, WIRE, Role
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.grid import Box
from silvadb.etl.points.store.blocks import Block, around_all, overlap
from silvadb.etl.points.store.holdings import Holdings
from silvadb.etl.points.store.pieces import Piece

# Neighbours are searched together, since their margins are half of the work.
GROUP_BLOCKS = 5


def mark_built(holdings: Holdings, parts: Mapping[Block, Box]) -> None:
    west = min((block.column for block in parts), default=0)
    south = min((block.row for block in parts), default=0)
    groups = defaultdict(list)
    for block, part in parts.items():
        key = (block.column - west) // GROUP_BLOCKS, (block.row - south) // GROUP_BLOCKS
        for piece in holdings.of(block):
            box = overlap(piece.box, part) if piece.origin.marks_noise else None
            if box and piece.has(Role.unclassified, classes="given_class").any():
                groups[key].append((piece, box))
    for due in groups.values():
        _mark(holdings, due)


def found_built(piece: Piece) -> Mask:
    """The points that have such a mark."""
    classes = piece["classification"]
    marks = (classes == BUILDING) | (classes == WIRE)
    return marks & (classes != piece["given_class"]) if marks.any() else marks


def _mark(holdings: Holdings, due: list[tuple[Piece, Box]]) -> None:
    window = around_all(box for _, box in due).grown(BUILT_BUFFER_M)
    built = find_built(window, lambda: _clouds(holdings, window))
    for piece, box in due:
        if built or found_built(piece).any():
            which = piece.inside(box)
            found = built.classes(_cloud(piece).take(which))
            classes = np.where(found != 0, found, _unmarked(piece)[which])
            piece.update("classification", which, classes)


def _clouds(holdings: Holdings, window: Box) -> Iterator[Cloud]:
    """Whole pieces: to cut them costs more than to pass over what lies outside."""
    return map(_cloud, holdings.touching(window))


def _cloud(piece: Piece) -> Cloud:
    # A built class other than buildings may turn out to be foliage, so nothing stands on it.
    table = piece.origin.rule.roles.copy()
    table[(table == Role.built) & (np.arange(256) != BUILDING)] = Role.vegetation
    roles = table.take(_unmarked(piece))
    roles[piece.left_out()] = Role.noise
    return Cloud({**piece.cloud(slice(None), COLUMNS).columns, "role": roles})


def _unmarked(piece: Piece) -> Array:
    marks, classes = found_built(piece), piece["classification"]
    return np.where(marks, piece["given_class"], classes) if marks.any() else classes
