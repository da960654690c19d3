"""Searches among near points, in whole millimetres and in time proportional to their number."""

import numpy as np
from numba import njit

from silvadb.analytics.arrays import Ints

POINTS_PER_BIN = 6
# A kernel cannot be cancelled, so it answers for this many points at a time.
BATCH_POINTS = 200_000


def nearest_higher(x: Ints, y: Ints, value: Ints, radius: Ints) -> Ints:
    """Each point's nearest point of greater value within its radius, or -1.

    Points with a negative radius are not asked about. Of equally near points the highest wins,
    then the westmost, then the southmost.
    """
    return _search(x, y, value, value, radius, square=False, nearest=True)


def any_higher(
    x: Ints, y: Ints, value: Ints, radius: Ints, square: bool = False, than: Ints | None = None
) -> Ints:
    """Whichever point within the radius is first found to exceed `than`, or else the own value."""
    return _search(x, y, value, value if than is None else than, radius, square, nearest=False)


def _search(
    x: Ints, y: Ints, value: Ints, than: Ints, radius: Ints, square: bool, nearest: bool
) -> Ints:
    if not len(x) == len(y) == len(value) == len(than) == len(radius):
        raise ValueError("the columns differ in length")
    if not len(x):
        return np.empty(0, np.int64)
    x, y = x - x.min(), y - y.min()
    width, height = int(x.max()) + 1, int(y.max()) + 1
    # Bins are sized by the ground that the points cover, which may be little of their box.
    coarse = max(2000, int((width * height / len(x)) ** 0.5), max(width, height) // len(x))
    sample = slice(None, None, len(x) // 50_000 + 1)
    covered = np.count_nonzero(
        np.bincount(y[sample] // coarse * (width // coarse + 1) + x[sample] // coarse)
    )
    size = max(int(coarse * (POINTS_PER_BIN * covered / len(x)) ** 0.5), 50)
    while (width // size + 1) * (height // size + 1) > 4 * len(x) + 1_000_000:
        size *= 2
    columns, rows = width // size + 1, height // size + 1
    value, than, radius = (np.require(column, "i8", ["C", "W"]) for column in (value, than, radius))
    head, after = _bins(x, y, value, size, columns, rows)
    found = np.full(len(x), -1, np.int64)
    for first in range(0, len(x), BATCH_POINTS):
        asked = first, min(first + BATCH_POINTS, len(x))
        _higher(
            x, y, value, than, radius, head, after, size, columns, square, nearest, asked, found
        )
    return found


@njit("UniTuple(i8[::1], 2)(i8[::1], i8[::1], i8[::1], i8, i8, i8)", cache=True, nogil=True)
def _bins(x: Ints, y: Ints, value: Ints, size: int, columns: int, rows: int) -> tuple[Ints, Ints]:
    """Each bin is a linked list that starts with its highest point."""
    head = np.full(columns * rows, -1, np.int64)
    after = np.full(len(x), -1, np.int64)
    for i in range(len(x)):
        b = y[i] // size * columns + x[i] // size
        if head[b] < 0 or value[i] > value[head[b]]:
            after[i], head[b] = head[b], i
        else:
            after[i], after[head[b]] = after[head[b]], i
    return head, after


@njit(
    f"void({'i8[::1], ' * 7}i8, i8, boolean, boolean, UniTuple(i8, 2), i8[::1])",
    cache=True,
    nogil=True,
)
def _higher(
    x: Ints,
    y: Ints,
    value: Ints,
    than: Ints,
    radius: Ints,
    head: Ints,
    after: Ints,
    size: int,
    columns: int,
    square: bool,
    nearest: bool,
    asked: tuple[int, int],
    found: Ints,
) -> None:
    rows = len(head) // columns
    for i in range(asked[0], asked[1]):
        if radius[i] < 0:
            continue
        column, row = x[i] // size, y[i] // size
        east, north = x[i] - column * size, y[i] - row * size
        margin = min(min(east, size - east), min(north, size - north))
        best, limit, ring = -1, radius[i] * radius[i], 0
        while ring == 0 or ((ring - 1) * size + margin) ** 2 <= limit:
            for r in range(max(row - ring, 0), min(row + ring + 1, rows)):
                step = 1 if abs(r - row) == ring else 2 * ring
                for c in range(column - ring, column + ring + 1, step):
                    j = head[r * columns + c] if 0 <= c < columns else -1
                    if j < 0 or value[j] <= than[i]:
                        continue
                    while j >= 0 and (nearest or best < 0):
                        dx, dy = (x[j] - x[i]) ** 2, (y[j] - y[i]) ** 2
                        distance = max(dx, dy) if square else dx + dy
                        if (
                            value[j] > than[i]
                            and distance <= limit
                            and (
                                best < 0
                                or distance < limit
                                or (-value[j], x[j], y[j]) < (-value[best], x[best], y[best])
                            )
                        ):
                            best, limit = j, distance
                        j = after[j]
            if best >= 0 and not nearest:
                break
            ring += 1
        found[i] = best


def linked_groups(x: Ints, y: Ints, kind: Ints, radius: Ints, square: bool = False) -> Ints:
    """Number the groups that chains of near points of one kind form, from 0.

    Points of one kind have one radius.
    """
    if not len(x):
        return np.empty(0, np.int64)
    band = (y - y.min()) // np.maximum(radius, 1)
    lane = np.unique(kind, return_inverse=True)[1] * (int(band.max()) + 2) + band
    order = np.lexsort((x, lane))
    roots = np.empty(len(x), np.int64)
    roots[order] = _roots(x[order], y[order], lane[order], radius[order], square)
    return np.unique(roots, return_inverse=True)[1]


@njit("i8[::1](i8[::1], i8[::1], i8[::1], i8[::1], boolean)", cache=True, nogil=True)
def _roots(x: Ints, y: Ints, lane: Ints, radius: Ints, square: bool) -> Ints:
    """Union-find. A point's links lie in its own lane or the next, and lanes are sorted by x."""
    count = len(x)
    root = np.empty(count, np.int64)
    for i in range(count):
        root[i] = i
    beside = 0
    for i in range(count):
        while beside < count and (lane[beside], x[beside]) < (lane[i] + 1, x[i] - radius[i]):
            beside += 1
        for side in range(2):
            j = beside if side else i + 1
            while j < count and lane[j] == lane[i] + side and x[j] <= x[i] + radius[i]:
                dx, dy = (x[j] - x[i]) ** 2, (y[j] - y[i]) ** 2
                if (max(dx, dy) if square else dx + dy) <= radius[i] ** 2:
                    a, b = i, j
                    while root[a] != a:
                        root[a] = root[root[a]]
                        a = root[a]
                    while root[b] != b:
                        root[b] = root[root[b]]
                        b = root[b]
                    root[max(a, b)] = min(a, b)
                j += 1
    for i in range(count):
        root[i] = root[root[i]]
    return root


def first_of_each(group: Ints, *keys: Ints) -> Ints:
    """The index of each group's least member by these keys, in the order of the groups."""
    order = np.lexsort((*reversed(keys), group))
    return order[np.diff(group[order], prepend=group.min(initial=0) - 1) != 0]


def peaks(x: Ints, y: Ints, value: Ints, radius: Ints, square: bool = False) -> Ints:
    """The points that nothing within their radius overtops; of a plateau, the middle one."""
    tops = np.flatnonzero((any_higher(x, y, value, radius, square) < 0) & (radius >= 0))
    return tops[np.unique(plateau_middles(x[tops], y[tops], value[tops], radius[tops], square))]


def plateau_middles(x: Ints, y: Ints, value: Ints, radius: Ints, square: bool = False) -> Ints:
    """For each point, the one nearest the middle of the chain of equal points that it is in."""
    group = linked_groups(x, y, value, radius, square)
    size = np.maximum(np.bincount(group), 1)
    middle_x, middle_y = (np.bincount(group, axis).astype(np.int64) // size for axis in (x, y))
    offset = (x - middle_x[group]) ** 2 + (y - middle_y[group]) ** 2
    return first_of_each(group, offset, x, y)[group]


def window_sums(counts: Ints, span: int) -> Ints:
    """Sums over the square of cells within `span`, along the first two axes."""
    width = 2 * span + 1
    margins = [(span + 1, span)] * 2 + [(0, 0)] * (counts.ndim - 2)
    total = np.pad(counts, margins).cumsum(axis=0).cumsum(axis=1)
    total = total[width:] - total[:-width]
    return total[:, width:] - total[:, :-width]
