"""Simulated scans of cones, roofs and wires, as columns for write_las. Places are from the corner."""

import datetime

import numpy as np

from support.clouds import EAST, NORTH

TREE_M = 20


def slope(x, y):
    return 300 + 0.05 * x


def orchard(x, y, spacing_m=8, radius_m=3):
    """Cones of TREE_M whose crowns are their upper half."""
    out = np.hypot(x % spacing_m - spacing_m / 2, y % spacing_m - spacing_m / 2) / radius_m
    return np.where(out <= 1, TREE_M * (1 - out / 2), 0)


def bare(x, y):
    return np.zeros(len(x))


def gps_time(year, month=7):
    """Adjusted standard time."""
    return (datetime.date(year, month, 1) - datetime.date(1980, 1, 6)).days * 86_400 - 1e9


def scan(
    canopy=orchard, terrain=slope, box=(0, 0, 48, 48), pulses_m2=4, through=0.3, time=1e5, seed=0
):
    """A share `through` of the pulses on crowns has a second return, from the ground."""
    rng = np.random.default_rng(seed)
    west, south, east, north = box
    count = round((east - west) * (north - south) * pulses_m2)
    x, y = rng.uniform((west, south), (east, north), (count, 2)).round(2).T
    height = canopy(x, y)
    goes_on = (height > 0) & (rng.random(count) < through)
    pulse = np.r_[np.arange(count), np.flatnonzero(goes_on)]
    height = np.r_[height, np.zeros(goes_on.sum())]
    return {
        "x": EAST + x[pulse],
        "y": NORTH + y[pulse],
        "z": (terrain(x, y)[pulse] + height + rng.normal(0, 0.01, len(pulse))).round(3),
        "classification": np.where(height > 0, 5, 2),
        "return_number": 1 + (np.arange(len(pulse)) >= count),
        "number_of_returns": 1 + goes_on[pulse],
        "gps_time": time + pulse / 10_000,
    }


def gable(x, y, middle=(14, 14), half_m=(7, 5), turn=0.5, pitch=0.6):
    """A roof with its eaves at 5 m, or 0 beside it."""
    along = (x - middle[0]) * np.cos(turn) + (y - middle[1]) * np.sin(turn)
    across = abs((y - middle[1]) * np.cos(turn) - (x - middle[0]) * np.sin(turn))
    return np.where(
        (abs(along) < half_m[0]) & (across < half_m[1]), 5 + pitch * (half_m[1] - across), 0
    )


def wire(start, end, height_m, step_m=0.5, code=14, time=2e5):
    """It sags by 1 m."""
    share = np.arange(0, 1, step_m / np.hypot(*np.subtract(end, start)))
    x, y = (a + share * (b - a) for a, b in zip(start, end, strict=True))
    ones = np.ones(len(x), int)
    return {
        "x": EAST + x.round(2),
        "y": NORTH + y.round(2),
        "z": (slope(x, y) + height_m - 4 * share * (1 - share)).round(2),
        "classification": code * ones,
        "return_number": ones,
        "number_of_returns": ones,
        "gps_time": time + share,
    }


def joined(*clouds):
    return {name: np.concatenate([cloud[name] for cloud in clouds]) for name in clouds[0]}


def reclassed(cloud, **codes):
    """As `reclassed(cloud, c5=1)`."""
    classes = cloud["classification"].copy()
    for old, new in codes.items():
        classes[cloud["classification"] == int(old[1:])] = new
    return cloud | {"classification": classes}


def tree_heights(db, survey):
    query = "SELECT height_m FROM silva.find_trees($1::text)"
    return np.array([row["height_m"] for row in db.rows(query, survey)])


def metric(db, survey, name):
    query = (
        "SELECT value FROM silva.metrics($1::text, NULL, 'standard,cover') WHERE metric = $2::text"
    )
    return db.value(query, survey, name)


def warnings_of(db, survey):
    """By their kind."""
    query = "SELECT kind, message FROM silva_bi.audit WHERE survey = $1::text AND is_warning"
    return {row["kind"]: row["message"] for row in db.rows(query, survey)}
