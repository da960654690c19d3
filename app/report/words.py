"""Numbers, names and sentences as a reader sees them."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Sequence
from typing import Any

MISSING = "\N{EN DASH}"
# Each target in a forester's words, in the order of the tables. Any other is shown by its name.
TITLES = {
    "volume_m3_ha": "Volume",
    "merchantable_m3_ha": "Merchantable volume",
    "stems_ha": "Stem density",
    "basal_area_m2_ha": "Basal area",
    "qmd_cm": "QMD",
    "lorey_height_m": "Lorey's height",
    "top_height_m": "Top height",
    "agb_mg_ha": "Biomass",
    "carbon_mg_ha": "Carbon",
    "co2e_mg_ha": "CO\N{SUBSCRIPT TWO}e",
    "roots_mg_ha": "Roots",
    "dead_wood_mg_ha": "Dead wood",
    "dbh_cm": "Tree diameter",
    "agb_kg": "Tree biomass",
}


def title_of(target: str) -> str:
    return TITLES.get(target, target)


def in_order(targets: Collection[str]) -> list[str]:
    return [name for name in TITLES if name in targets] + sorted({*targets} - {*TITLES})


def typeset(unit: str) -> str:
    """A megagram is a tonne."""
    return unit.replace("Mg", "t").translate(str.maketrans("23", "²³"))


def number(value: float | None, decimals: int = 0, signed: bool = False) -> str:
    if value is None or not math.isfinite(value):
        return MISSING
    rounded = round(value, decimals) + 0
    return "+" * (signed and rounded > 0) + f"{rounded:,.{decimals}f}".replace(
        "-", "\N{MINUS SIGN}"
    )


def decimals_for(value: float | None) -> int:
    """Those that show three significant digits."""
    if not value or not math.isfinite(value):
        return 0
    return min(max(2 - math.floor(math.log10(abs(value))), 0), 6)


def significant(value: float | None) -> str:
    """To three digits, but never rounded left of the point."""
    return number(value, decimals_for(value))


def sentence(text: str) -> str:
    """Its first letter is left alone unless it starts a plain word, since it may start a name."""
    word = text.partition(" ")[0]
    text = text[:1].upper() + text[1:] if word.isalpha() else text
    return text if text.endswith(".") else text + "."


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def natural(name: str) -> list[Any]:
    """A sort key that puts stand 2 before stand 10."""
    parts = re.split(r"([0-9]{1,18})", name)
    return [int(part) if at % 2 else part.casefold() for at, part in enumerate(parts)]


def shortened(name: str, most: int) -> str:
    return name if len(name) <= most else name[: most - 1] + "\N{HORIZONTAL ELLIPSIS}"


def without_folders(text: str) -> str:
    """A report is passed on, and its files' folders are nobody else's affair."""
    return re.sub(r"(?<!\S)/\S+/", "", text)
