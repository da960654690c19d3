"""Noise and ground classes, from the points around and the classes as delivered."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from silvadb.analytics.arrays import Array, Mask
from silvadb.analytics.classes import UNCLASSIFIED, Role
from silvadb.analytics.cloud import GROUND, WATER, Cloud, is_noise
from silvadb.analytics.grid import Box, Grid
from silvadb.analytics.ground.delivered import Gaps, find_gaps
from silvadb.analytics.ground.densification import GROUND_MARGIN_M, find_ground
from silvadb.analytics.ground.lowest import may_be_ground
from silvadb.analytics.ground.noise import NOISE_MARGIN_M, find_noise
from silvadb.analytics.ground.steps import STEP_BUFFER_M, find_steps
from silvadb.analytics.windows import near
from silvadb.etl.points.store.blocks import Block, around_all, box_holding, overlap
from silvadb.etl.points.store.holdings import Holdings
from silvadb.etl.points.store.pieces import Piece

# A file with no ground may be a sliver of a classified survey, so `auto` adds none in the cells
# of this size that hold or touch delivered ground.
DELIVERED_GROUND_CELL_M = 4
# Under a terrain model the ground is what lies on it, and what came as ground and lies near it.
ON_MODEL_M, NEAR_MODEL_M = 0.25, 1.0
RETURNS = ("x", "y", "z", "return_number", "number_of_returns")
Finder = Callable[[Cloud], Mask]


def start_classes(piece: Piece) -> None:
    """As the rule and the options give them, before the points around have a say."""
    classes = piece["given_class"]
    if piece.origin.ground == "dtm":
        off_m, rule = abs(piece["height"]), piece.origin.rule
        is_false = rule.has(Role.ground, classes) & (classes != WATER) & (off_m > NEAR_MODEL_M)
        is_true = rule.has(Role.unclassified, classes) & (off_m <= ON_MODEL_M)
        classes = np.where(is_false, np.uint8(UNCLASSIFIED), classes)
        classes[is_true & may_be_ground(piece.cloud(slice(None), RETURNS))] = GROUND
    piece.update("classification", slice(None), classes)


def mark_noise(holdings: Holdings, block: Block, part: Box) -> None:
    pieces = [p for p in holdings.of(block) if p.origin.marks_noise and overlap(p.box, part)]
    if not pieces:
        return
    window = part.grown(NOISE_MARGIN_M)
    noise = find_noise(window, _clouds(holdings, window, "given_class", "xyz"))
    for piece in pieces:
        which, rule = piece.inside(part), piece.origin.rule
        given, classes = piece["given_class"][which], piece["classification"][which]
        found = noise.classes(piece.cloud(which))
        marked = (found != 0) & ~rule.has(Role.ground, given) & ~rule.has(Role.noise, given)
        if piece.origin.ground == "dtm":
            marked &= abs(piece["height"][which]) > ON_MODEL_M
        unmarked = np.where(is_noise(classes), given, classes)
        piece.update("classification", which, np.where(marked, found, unmarked))


def classify_ground(holdings: Holdings, block: Block, part: Box | None) -> list[Box]:
    """Gives where the ground changed. Rock steps in delivered ground are found within `part`.

    Where a file needs its ground found it is the whole block, since that method is not exactly local.
    """
    pieces = [piece for piece in holdings.of(block) if piece.origin.ground != "dtm"]
    if any(piece.origin.seeks_ground for piece in pieces):
        part = block.box
    pieces = [piece for piece in pieces if part and overlap(piece.box, part)]
    if part is None or not pieces:
        return []
    finders = _finders(holdings, block, {piece.origin.ground for piece in pieces})
    window = part.grown(STEP_BUFFER_M)
    steps = find_steps(window, [_delivered_ground(holdings, window)])
    changed = []
    for piece in pieces:
        given, classes = piece["given_class"], piece["classification"]
        finder = finders.get(piece.origin.ground)
        if finder or steps or not np.array_equal(classes == GROUND, given == GROUND):
            which = np.arange(len(piece))[piece.inside(part)]
            is_ground = _ground_among(piece, which, finder, steps.holds if steps else None)
            unmarked = np.where(classes[which] == GROUND, given[which], classes[which])
            piece.update("classification", which, np.where(is_ground, np.uint8(GROUND), unmarked))
            # Against the stored classes, since marking noise may have taken a ground point already.
            was, now = piece.original("classification"), piece["classification"]
            if len(moved := np.flatnonzero((was == GROUND) != (now == GROUND))):
                changed.append(box_holding(piece["x"][moved], piece["y"][moved]))
    return changed


def _ground_among(piece: Piece, which: Array, finder: Finder | None, rock: Finder | None) -> Mask:
    """Which of those points are found to be ground. What came as built or as ground never is."""
    is_open = piece.usable(which) & piece.has(Role.unclassified, which, "given_class")
    is_ground, cloud = np.zeros(len(which), bool), piece.cloud(which, RETURNS)
    if rock is not None:
        is_ground |= rock(cloud) & is_open
    if piece.origin.ground != "fill":
        is_open |= piece.usable(which) & piece.has(Role.vegetation, which, "given_class")
    if finder is not None:
        is_ground[is_open] |= finder(cloud.take(is_open))
    return is_ground


def _finders(holdings: Holdings, block: Block, modes: set[str]) -> dict[str, Finder]:
    window, finders = block.box.grown(GROUND_MARGIN_M), dict[str, Finder]()

    def candidates() -> Iterator[Cloud]:
        return (c.take(c.columns["role"] != Role.built) for c in _with_roles(holdings, window))

    if modes & {"auto", "classify"}:
        ground = find_ground(window, candidates())
        grid = Grid.covering(block.box.grown(DELIVERED_GROUND_CELL_M), DELIVERED_GROUND_CELL_M)
        delivered, held = _delivered_ground(holdings, grid.box), np.zeros(grid.size, bool)
        held[grid.cell_of(delivered.x, delivered.y)] = True
        is_free = ~near(held.reshape(grid.shape), 1).ravel()
        finders["classify"] = ground.holds
        finders["auto"] = lambda cloud: (
            ground.holds(cloud) & is_free[grid.cell_of(cloud.x, cloud.y)]
        )
    if "fill" in modes and (gaps := gaps_around(holdings, block)):
        filling = find_ground(window, candidates(), gaps.starts)
        finders["fill"] = lambda cloud: filling.holds(cloud) & gaps.covers(cloud)
    return finders


def gaps_around(holdings: Holdings, block: Block) -> Gaps | None:
    window = block.box.grown(GROUND_MARGIN_M)
    held = around_all(piece.box for piece in holdings.of(block))
    ground = _delivered_ground(holdings, window)
    return find_gaps(window, ground, held, lambda: _with_roles(holdings, window))


def _delivered_ground(holdings: Holdings, box: Box) -> Cloud:
    pieces = (piece for piece in holdings.touching(box) if piece.origin.ground in ("keep", "fill"))
    return Cloud.joined([piece.ground("given_class", box) for piece in pieces], "xyz")


def _clouds(holdings: Holdings, box: Box, classes: str, names: Iterable[str]) -> Iterator[Cloud]:
    for piece in holdings.touching(box):
        which = piece.inside(box)
        cloud, usable = piece.cloud(which, names), piece.usable(which, classes)
        yield cloud if usable.all() else cloud.take(usable)


def _with_roles(holdings: Holdings, box: Box) -> Iterator[Cloud]:
    """The usable points, with their given `classification` and its `role`."""
    for piece in holdings.touching(box):
        which = np.arange(len(piece))[piece.inside(box)]
        which = which[piece.usable(which)]
        classes = piece["given_class"][which]
        given = {"classification": classes, "role": piece.origin.rule.roles[classes]}
        yield Cloud({**piece.cloud(which, RETURNS).columns, **given})
