"""The most that one call may hold in the server's memory. Each limit is a setting."""

import math

from silvadb.schema.database import Database
from silvadb.schema.errors import DataError

DEFAULTS = {
    "points": 12_000_000,
    "cells": 16_000_000,
    "tiles": 500_000,
    "rows": 100_000,
    "settings": 1000,
    "memory_mb": 1300,
}
SMALLER_TILES = "a smaller tile_m"


def limit_of(db: Database, what: str) -> float:
    name = f"silva.max_{what}"
    setting = db.value("SELECT current_setting($1::text, true)", name)
    try:
        limit = float(setting or DEFAULTS[what])
    except ValueError:
        limit = math.nan
    if not 0 <= limit < math.inf:
        raise DataError(f"{name} is set to {setting!r}", "Set it to a number.")
    return limit


def require_within_limit(
    db: Database, what: str, count: float, instead: str, weight: float = 1
) -> None:
    """`instead` names the way round: the survey-wide procedure, or smaller tiles.

    `weight` is how many times the memory of the plainest method this one takes for each.
    """
    limit, name = limit_of(db, what) / weight, f"silva.max_{what}"
    if count > limit:
        share = "" if weight == 1 else f" for this method ({name} / {weight:g})"
        raise DataError(
            f"this needs {count:,.0f} {what} at once, and the limit is {limit:,.0f}{share}",
            f"Use {instead}. If the server has the memory, raise the limit with SET {name}, "
            "and silva.max_memory_mb with it.",
        )
