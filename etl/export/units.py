"""Results in the units that a reader asks for. The conversions are those of silva.imperial_units."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from silvadb.schema.database import Database
from silvadb.schema.errors import DataError

SYSTEMS = ("metric", "imperial")


@dataclass(frozen=True)
class Measure:
    """A column or target as it is shown. `factor` turns a stored value into one of `unit`."""

    name: str
    unit: str
    factor: float = 1.0


@dataclass(frozen=True)
class UnitSystem:
    db: Database
    system: str = "metric"
    _known: dict[str, Measure] = field(default_factory=dict, compare=False, repr=False)

    def __post_init__(self) -> None:
        if self.system not in SYSTEMS:
            raise DataError(f"there are no units named {self.system!r}", "Use metric or imperial.")

    @property
    def is_imperial(self) -> bool:
        return self.system == "imperial"

    def of(self, name: str) -> Measure:
        """By the unit that its name ends in. One that ends in none stays as it is."""
        if name not in self._known:
            row = self.db.row("SELECT * FROM silva._conversion($1::text)", name)
            if row is None:
                self._known[name] = Measure(name, "%" * name.endswith("_pct"))
            elif self.is_imperial:
                self._known[name] = Measure(row["name"], row["unit"], row["factor"])
            else:
                self._known[name] = Measure(name, row["metric"])
        return self._known[name]

    def named_in(self, column: str) -> str:
        """The unit that a column's name ends in, of either system; empty if it has none."""
        stem = re.sub(r"_(equation_se|se|lower|upper)$", "", column)
        if stem in ("area_ac", "stand_area_ac", "harvested_ac"):
            return "ac"
        if (
            row := self.db.row("SELECT metric FROM silva._conversion($1::text)", column)
        ) is not None:
            return row["metric"]
        query = """SELECT imperial FROM silva.imperial_units
                   WHERE right($1::text, length(imperial_ending)) = imperial_ending AND imperial <> 'ac'
                   ORDER BY length(imperial_ending) DESC LIMIT 1"""
        return self.db.value(query, stem) or "%" * stem.endswith("_pct")

    def total_of(self, target: str) -> Measure:
        """Of a target that is per hectare, over an area."""
        each, area = self.of(target), self.of("area_ha")
        unit = each.unit.partition("/")[0].removeprefix("1")
        return Measure(each.name[:-3], unit, each.factor * area.factor)

    def view(self, name: str) -> str:
        """One of those that have a twin."""
        return f"silva_bi.{name}" + "_imperial" * self.is_imperial
