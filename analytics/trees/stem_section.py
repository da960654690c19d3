"""A stem's diameter at breast height, from a leaning cylinder fitted to its returns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvadb.analytics.arrays import Floats, Ints

BREAST_HEIGHT_M, HALF_BAND_M = 1.3, 0.5
LEAST_RADIUS_M, MOST_RADIUS_M, MOST_LEAN = 0.025, 0.75, 0.45
FEWEST_POINTS, MOST_POINTS, TRIALS = 20, 600, 300
# Bark lies this near a trial circle, and whatever else lies inside it or this near is clutter.
BARK_M, CLUTTER_M = 0.025, 0.1
SECTORS, SLICES = 24, 5
# A cylinder of less quality, or with less of the returns or of the band, is not taken for a stem.
LEAST_QUALITY, LEAST_BARK, LEAST_BAND = 0.25, 0.65, 0.6
MOST_ERROR_M = 0.015
TRIPLES = np.random.default_rng(0).random((3, TRIALS))


@dataclass(frozen=True)
class Section:
    """`quality` is the share of the girth that has returns, times the share of those at the stem
    that lie on the cylinder. `rmse_m` is their scatter about it."""

    x: float
    y: float
    radius_m: float
    rmse_m: float
    quality: float


def section(points: Floats, leans: Floats) -> Section | None:
    """Of the stem at the origin, or None if its returns do not settle a diameter.

    `points` are rows of x, y and the rise over breast height, in a fixed order. `leans` are guesses
    at how far the stem moves east and north with each metre.
    """
    points = points[abs(points[:, 2]) <= HALF_BAND_M]
    if len(points) < FEWEST_POINTS:
        return None
    found = (_scored(points, _refined(points, _consensus(points, lean))) for lean in leans)
    return max(filter(None, found), key=lambda one: one.quality, default=None)


def _consensus(points: Floats, lean: Floats) -> Floats:
    """Of the circles through three points that reach the origin, the one with most bark and least
    inside it (Fischler and Bolles 1981). A cylinder is x, y, the two leans and the radius."""
    place = (points[:, :2] - points[:, 2:] * lean) @ (1, 1j)
    place = place[np.argsort(abs(place), kind="stable")]
    place = place[:: len(place) // MOST_POINTS + 1]
    # Trials draw from ever wider circles, so that a thin stem is found beside a bush.
    a, b, c = place[(TRIPLES * np.geomspace(12, len(place), TRIALS)).astype(np.int64)]
    with np.errstate(all="ignore"):
        turn = (c - a) / (b - a)
        centre = a + (b - a) * (turn - abs(turn) ** 2) / (2j * turn.imag)
        radius = abs(a - centre)
        out = abs(place - centre[:, None]) - radius[:, None]
    score = np.maximum(1 - (out / (2 * BARK_M)) ** 2, 0).sum(axis=1) - (out < -2 * BARK_M).sum(
        axis=1
    )
    is_near = (radius <= MOST_RADIUS_M) & (abs(centre) <= radius + 0.2)
    best = np.where(is_near, score, -np.inf).argmax()
    return np.array([centre[best].real, centre[best].imag, *lean, radius[best]])


def _offsets(points: Floats, cylinder: Floats) -> tuple[Floats, Floats]:
    """How far each point lies outside the cylinder, and how fast each parameter lessens that."""
    level = points[:, :2] - cylinder[:2] - points[:, 2:] * cylinder[2:4]
    along = level @ cylinder[2:4] / (1 + cylinder[2:4] @ cylinder[2:4])
    square = level - along[:, None] * cylinder[2:4]
    distance = np.maximum(np.hypot(np.hypot(*square.T), along), 1e-9)
    outward = square / distance[:, None]
    slopes = np.c_[outward, outward * (points[:, 2] + along)[:, None], np.ones(len(points))]
    return distance - cylinder[4], slopes


def _bark_m(out: Floats) -> float:
    """Three standard deviations of the returns near the cylinder, by their median."""
    near = abs(out[abs(out) < CLUTTER_M])
    return float(np.clip(4.5 * np.median(near), 0.015, 3 * BARK_M)) if len(near) else BARK_M


def _refined(points: Floats, cylinder: Floats) -> Floats:
    """Gauss-Newton steps with Tukey's weights."""
    for _ in range(15):
        if not 0 < cylinder[4] <= MOST_RADIUS_M:
            break
        out, slopes = _offsets(points, cylinder)
        weights = np.maximum(1 - (out / (1.3 * _bark_m(out))) ** 2, 0) ** 2
        # Leaves on the side that was not seen are few, but would lever the circle open.
        sector = _sectors(slopes)
        held = np.bincount(sector, weights)[sector]
        usual = weights @ held / max(weights.sum(), 1e-9)
        weighted = slopes.T * weights * np.minimum(3 * held / max(usual, 1e-9), 1) ** 3
        step = np.linalg.solve(weighted @ slopes + 1e-3 * np.eye(5), weighted @ out)
        cylinder = cylinder + step
        if abs(step).max() < 2e-4:
            break
    return cylinder


def _scored(points: Floats, cylinder: Floats) -> Section | None:
    x, y, *lean, radius = cylinder.tolist()
    if not LEAST_RADIUS_M <= radius <= MOST_RADIUS_M or np.hypot(*lean) > MOST_LEAN:
        return None
    out, slopes = _offsets(points, cylinder)
    is_bark = abs(out) < _bark_m(out)
    if is_bark.sum() < FEWEST_POINTS:
        return None
    bark = int((abs(out) < 2 * BARK_M).sum()) / int((out < 1.5 * CLUTTER_M).sum())
    out, slopes = out[is_bark], slopes[is_bark]
    rmse = float(np.sqrt(np.mean(out**2)))
    arc = _filled(_sectors(slopes), SECTORS)
    slices = _parts(points[is_bark, 2], HALF_BAND_M, SLICES)
    is_stem = (
        arc * bark >= LEAST_QUALITY
        and bark >= LEAST_BARK
        and _filled(slices, SLICES) >= LEAST_BAND
        and rmse <= radius / 3
        and _error_m(out, slopes, slices) <= MOST_ERROR_M
    )
    # Noise along the bark moves returns away from the axis too.
    return Section(x, y, radius - rmse**2 / (2 * radius), rmse, arc * bark) if is_stem else None


def _error_m(out: Floats, slopes: Floats, slices: Ints) -> float:
    """The diameter's standard error. A branch bends a short arc with many returns in one slice, so
    it is taken where the slice that matters most is left out."""
    errors = []
    for rest in slices != np.arange(SLICES)[:, None]:
        inverse = np.linalg.inv(slopes[rest].T @ slopes[rest] + 1e-9 * np.eye(5))
        moved = inverse[4] @ slopes[rest].T @ out[rest]
        errors.append(2 * np.sqrt(moved**2 + abs(inverse[4, 4]) * np.mean(out**2)))
    return float(max(errors))


def _sectors(slopes: Floats) -> Ints:
    return _parts(np.arctan2(slopes[:, 1], slopes[:, 0]), np.pi, SECTORS)


def _parts(values: Floats, span: float, parts: int) -> Ints:
    """Of equal parts from -span to span."""
    return np.minimum((values / span + 1) / 2 * parts, parts - 1).astype(np.int64)


def _filled(part: Ints, parts: int) -> float:
    """The share of the parts that are filled, by Simpson's index: strays add little."""
    counts = np.bincount(part)
    return float(len(part) ** 2 / (counts @ counts) / parts)
