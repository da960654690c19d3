"""Each stand's estimates with their intervals, and those of all stands: of a stock or a change."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from silvadb.report.footnotes import Footnotes
from silvadb.report.subject import Subject, stand_name
from silvadb.report.tables import Card, Cell, Table
from silvadb.report.words import MISSING, decimals_for, natural, number, significant, title_of
from silvadb.schema.campaigns import TARGETS
from silvadb.schema.database import Row
from silvadb.sql.runs.runs import Run

MOST_STANDS = 1000
STOCKS = """
    WITH own AS MATERIALIZED (
        SELECT * FROM silva._estimates WHERE survey = $1::text AND group_by IS NULL)
    SELECT stand_id, target, area_ha, area_ha / nullif(stand_area_ha, 0) AS coverage, mean, lower, upper,
           estimator, plots, notes FROM own
    UNION ALL
    SELECT stand_id, 'roots_mg_ha', area_ha, area_ha / nullif(stand_area_ha, 0),
           silva.root_biomass(mean, biome), NULL, NULL, estimator, plots, NULL FROM own
    WHERE target = 'agb_mg_ha' AND biome IS NOT NULL
      AND NOT EXISTS (SELECT FROM own WHERE target = 'roots_mg_ha')"""
STOCK_TOTALS = "SELECT * FROM silva._estimates WHERE survey = $1::text AND group_by = 'all'"
# A comparison of an earlier release has no totals.
CHANGES = """
    SELECT {}, shown.target, area_ha, factor * {} AS mean, factor * lower AS lower,
           factor * upper AS upper
    FROM silva.{} own, silva._in_proportion(own.target, (
        SELECT carbon_fraction FROM silva._comparisons WHERE run_id = $1::bigint)) shown
    WHERE run_id = $1 AND estimator <> 'none'"""
# Without a join, which the planner would loop while the tables of a new run have no statistics.
LARGEST = f"""
    SELECT * FROM (
        SELECT *, max(place) OVER () AS stands FROM (
            SELECT *, dense_rank() OVER (ORDER BY largest DESC, stand_id) AS place
            FROM (SELECT *, max(area_ha) OVER (PARTITION BY stand_id) AS largest FROM ({{}}) own) sized
        ) ranked
    ) counted WHERE place <= {MOST_STANDS}"""
SUMS = """
    SELECT target, sum(area_ha) AS area_ha, sum(mean * area_ha) / sum(area_ha) AS mean, NULL AS lower
    FROM ({}) estimates WHERE area_ha > 0 AND mean IS NOT NULL AND target = ANY ($2::text[])
    GROUP BY target"""

Stand = dict[str, Row]
"""A row for each target."""


@dataclass(frozen=True)
class Figure:
    """A target's mean, or its total over the area."""

    target: str
    is_total: bool = False

    @property
    def title(self) -> str:
        title = title_of(self.target)
        return f"Total {title.lower() if title.istitle() else title}" if self.is_total else title


VOLUME, BIOMASS, CARBON = Figure("volume_m3_ha"), Figure("agb_mg_ha"), Figure("carbon_mg_ha", True)
DENSITY = Figure("stems_ha"), Figure("basal_area_m2_ha")
TOTAL_VOLUME, TOTAL_BIOMASS = Figure("volume_m3_ha", True), Figure("agb_mg_ha", True)
CARDS = VOLUME, TOTAL_VOLUME, *DENSITY, BIOMASS, CARBON
TENTHS = ("basal_area_m2_ha", "qmd_cm", "lorey_height_m", "top_height_m", "dead_wood_mg_ha")
WHOLE = ("stems_ha", "volume_m3_ha", "merchantable_m3_ha", "agb_mg_ha", "roots_mg_ha")


@dataclass(frozen=True)
class Estimates:
    """`stands` are the largest of `count`, and `totals` are of all. `run` says if they have names."""

    subject: Subject
    run: Run
    stands: dict[str, Stand]
    count: int
    totals: Stand

    @classmethod
    def of_stock(cls, subject: Subject) -> Estimates | None:
        if not subject.maps:
            return None
        run = subject.maps.get("agb_mg_ha") or next(iter(subject.maps.values()))
        return cls._read(subject, run, STOCKS, STOCK_TOTALS, subject.survey.name, ["roots_mg_ha"])

    @classmethod
    def of_change(cls, subject: Subject, run: Run) -> Estimates | None:
        if all(plan["estimator"] == "none" for plan in run.summary["targets"].values()):
            return None
        stands = CHANGES.format("stand_id, coverage, note, notes", "change", "stand_changes")
        totals = CHANGES.format("note, notes", "mean", "change_totals") + " AND group_by = 'all'"
        return cls._read(subject, run, stands, totals, run.run_id, [*TARGETS, CARBON.target])

    @classmethod
    def _read(
        cls, subject: Subject, run: Run, source: str, whole: str, key: object, summed: list[str]
    ) -> Estimates:
        """A target in `summed` that has no total of its own gets the sum of its stands."""
        db, count = subject.db, 0
        stands: dict[str, Stand] = defaultdict(dict)
        for row in db.rows(LARGEST.format(source), key):
            stands[row["stand_id"]][row["target"]], count = row, row["stands"]
        rows = [*db.rows(SUMS.format(source), key, summed), *db.rows(whole, key)]
        totals = {row["target"]: row for row in rows if row["mean"] is not None}
        return cls(subject, run, stands, count, totals)

    @property
    def is_change(self) -> bool:
        return self.run.product == "change"

    @property
    def targets(self) -> set[str]:
        return {target for stand in self.stands.values() for target in stand}

    @cached_property
    def notes(self) -> Footnotes:
        return Footnotes(self.stands)

    @property
    def has_intervals(self) -> bool:
        return any(row["lower"] is not None for own in self.stands.values() for row in own.values())

    @property
    def has_blanks(self) -> bool:
        """Whether the totals lack a stand that has surveyed ground."""
        return self.count > 1 and any(
            row["area_ha"] and row["mean"] is None and target.endswith("_ha")
            for stand in self.stands.values()
            for target, row in stand.items()
        )

    def cards(self) -> list[Card]:
        cards = []
        for figure in CARDS:
            if row := self.totals.get(figure.target):
                title = figure.title
                if figure.is_total:
                    title = f"{title_of(figure.target)} on {self.area(row['area_ha'])}"
                mean, interval = self.shown(row, figure)
                note = f"95% interval: {interval}" if interval else "no interval"
                note = "uncalibrated" if "uncalibrated" in row.get("estimator", "") else note
                cards.append(Card(title, mean, self.unit(figure), note))
        return cards

    def table(
        self,
        figures: Sequence[Figure],
        more: Sequence[str] = (),
        cells: Callable[[Stand], list[str]] = lambda _: [],
    ) -> Table | None:
        """`cells` fills the columns in `more`, of which the last holds words.

        The stands that have estimates come first.
        """
        targets = self.targets
        if not (figures := [each for each in figures if each.target in targets]):
            return None
        rows = [
            [
                Cell(stand_name(self.run, name), marks=self.notes.marks(name)),
                *self.cells(stand, figures),
                *cells(stand),
            ]
            for name, stand in sorted(self.stands.items(), key=_place)
        ]
        heads = [("Stand", ""), *self.heads(figures), *((title, "") for title in more)]
        total = None
        if len(rows) > 1 and self.totals:
            total = ["All stands", *self.cells(self.totals, figures), *[""] * len(more)]
        return Table(heads, rows, (0, len(heads) - 1) if more else (0,), total)

    def area(self, hectares: float) -> str:
        unit, factor = self.subject.unit("area_ha")
        return f"{significant(hectares * factor)} {unit}"

    def unit(self, figure: Figure) -> str:
        return self.subject.unit(figure.target, figure.is_total)[0]

    def heads(self, figures: Sequence[Figure]) -> list[tuple[str, str]]:
        area = "Area", self.subject.unit("area_ha")[0]
        return [area, *((figure.title, self.unit(figure)) for figure in figures)]

    def cells(self, stand: Stand, figures: Sequence[Figure]) -> list[str | Cell]:
        widest = max(stand.values(), key=lambda row: row["area_ha"])
        coverage = widest.get("coverage") or 1
        part = f"{coverage:.0%} of it" if round(coverage, 2) < 1 else None
        area = Cell(number(widest["area_ha"] * self.subject.unit("area_ha")[1], 2), part)
        return [area, *(self.cell(stand.get(figure.target), figure) for figure in figures)]

    def cell(self, row: Row | None, figure: Figure) -> str | Cell:
        if row is None or row["mean"] is None:
            return MISSING
        mean, interval = self.shown(row, figure)
        is_unsure = self.is_change and not (interval and row["lower"] * row["upper"] > 0)
        return Cell(mean, interval, is_bold=not is_unsure)

    def shown(self, row: Row, figure: Figure) -> tuple[str, str | None]:
        """The estimate, and its interval if it has one."""
        mean, *ends = (
            self.written(row, figure, key)
            for key in ("mean", "lower", "upper")
            if row.get(key) is not None
        )
        return mean, " to ".join(ends) or None

    def written(self, row: Row, figure: Figure, key: str) -> str:
        factor = self.subject.unit(figure.target, figure.is_total)[1]
        factor *= row["area_ha"] if figure.is_total else 1
        if figure.is_total or figure.target in WHOLE:
            decimals = 0
        elif figure.target in TENTHS:
            decimals = 1
        else:
            decimals = decimals_for(row["mean"] * factor)
        if key.endswith("se"):
            decimals = max(decimals, decimals_for(row[key] * factor) - 1)
        return number(row[key] * factor, decimals, self.is_change)


def _place(named: tuple[str, Stand]) -> tuple[bool, list[Any]]:
    name, stand = named
    return all(row["mean"] is None for row in stand.values()), natural(name)
