"""Each stand's estimates with their intervals, and those of all stands: of a stock or a change."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from markupsafe import Markup

from silvadb.etl.field.remarks import counted
from silvadb.report.markup import card, joined, remark, table, tag
from silvadb.report.subject import Subject, stand_name
from silvadb.report.words import (
    MISSING,
    decimals_for,
    natural,
    number,
    quantity,
    sentence,
    significant,
)
from silvadb.schema.database import Row
from silvadb.sql.runs.runs import Run

MOST_STANDS = 1000
DECIMALS = {"stems_ha": 0, "basal_area_m2_ha": 1, "agb_mg_ha": 0}
STOCKS = "SELECT * FROM silva.stand_estimates WHERE survey = $1::text"
CHANGES = "SELECT *, change AS mean FROM silva.stand_changes WHERE run_id = $1::bigint"
LARGEST = f"""
    WITH estimates AS ({{}}) SELECT * FROM estimates WHERE target = ANY ($2::text[]) AND stand_id IN (
        SELECT stand_id FROM estimates
        GROUP BY stand_id ORDER BY max(area_ha) DESC, stand_id LIMIT {MOST_STANDS})"""
# Stands share their model's error, so the ends of their intervals are added, as if all erred alike.
TOTALS = """
    SELECT target, count(*) AS stands, sum(area_ha) AS area_ha,
           sum(mean * area_ha) / sum(area_ha) AS mean,
           CASE WHEN count(se) = count(*) THEN sum(lower * area_ha) / sum(area_ha) END AS lower,
           CASE WHEN count(se) = count(*) THEN sum(upper * area_ha) / sum(area_ha) END AS upper
    FROM ({}) estimates WHERE area_ha > 0 AND mean IS NOT NULL GROUP BY target"""

Stand = dict[str, Row]
"""A row for each target."""


@dataclass(frozen=True)
class Estimates:
    """`stands` are the largest, and `totals` are of all. `run` says whether they have names."""

    run: Run
    targets: list[str]
    stands: dict[str, Stand]
    totals: Stand
    carbon_fraction: float | None

    @classmethod
    def of_stock(cls, subject: Subject) -> Estimates | None:
        if not subject.maps:
            return None
        run = subject.maps.get("agb_mg_ha") or next(iter(subject.maps.values()))
        return cls._read(subject, run, list(subject.maps), STOCKS, subject.survey.name)

    @classmethod
    def of_change(cls, subject: Subject, run: Run) -> Estimates | None:
        plans = run.summary["targets"]
        targets = [target for target in DECIMALS if plans[target]["estimator"] != "none"]
        return cls._read(subject, run, targets, CHANGES, run.run_id) if targets else None

    @classmethod
    def _read(
        cls, subject: Subject, run: Run, targets: list[str], source: str, key: object
    ) -> Estimates:
        stands: dict[str, Stand] = defaultdict(dict)
        for row in subject.db.rows(LARGEST.format(source), key, targets):
            stands[row["stand_id"]][row["target"]] = row
        totals = {row["target"]: row for row in subject.db.rows(TOTALS.format(source), key)}
        return cls(run, targets, stands, totals, run.summary.get("carbon_fraction"))

    @property
    def is_change(self) -> bool:
        return self.run.product == "change"

    def cards(self) -> list[Markup]:
        """The totals."""
        cards = []
        for target in filter(self.totals.__contains__, DECIMALS):
            title, unit = quantity(target)
            cards.append(self._card(title, unit, self.totals[target], 1, DECIMALS[target]))
        if (row := self.totals.get("agb_mg_ha")) and self.carbon_fraction:
            title = f"Carbon on {significant(row['area_ha'])} ha"
            cards.append(self._card(title, "t", row, row["area_ha"] * self.carbon_fraction, 0))
        return cards

    def table(
        self, more: Sequence[str] = (), cells: Callable[[Stand], list[str]] = lambda _: []
    ) -> Markup:
        """`cells` fills the columns in `more`, of which the last holds words."""
        notes: dict[str, int] = {}
        rows = [
            [[stand_name(self.run, name), _marks(stand, notes)], *self._cells(stand), *cells(stand)]
            for name, stand in sorted(self.stands.items(), key=lambda each: natural(each[0]))
        ]
        heads = [("Stand", ""), ("Area", "ha"), *map(quantity, self.targets)]
        heads += [("Total biomass", "t"), ("Carbon", "t")] * ("agb_mg_ha" in self.targets)
        heads += [(title, "") for title in more]
        has_total = len(rows) > 1 and bool(self.totals)
        total = ["All stands", *self._cells(self.totals), *[""] * len(more)] if has_total else None
        footnotes = tag("ol", (tag("li", n) for n in notes), class_="remark") if notes else None
        texts = (0, len(heads) - 1) if more else (0,)
        return joined([table(heads, rows, texts, total), self._remark(has_total), footnotes])

    def _remark(self, has_total: bool) -> Markup:
        rows = [row for stand in self.stands.values() for row in stand.values()]
        ground = "both surveys cover" if self.is_change else "was surveyed"
        words = [f"Areas and totals are of the ground that {ground}."]
        if any(row["se"] is not None for row in rows):
            words.append("Under each estimate is its 95% confidence interval.")
            if self.is_change:
                words.append("A change is in bold only where its interval leaves out zero.")
            if has_total:
                words.append(
                    "The interval of all stands together, here and above, is the widest that it "
                    "can be: as if every stand erred the same way."
                )
        if has_total and any(row["area_ha"] and row["mean"] is None for row in rows):
            words.append("A total leaves out the stands that have no figure.")
        count = max((row["stands"] for row in self.totals.values()), default=0)
        if count > MOST_STANDS:
            words.append(
                f"Only the largest {MOST_STANDS:,} of {counted(count, 'stand')} are listed."
            )
        return remark(" ".join(words))

    def _cells(self, stand: Stand) -> list[Any]:
        widest = max(stand.values(), key=lambda row: row["area_ha"])
        coverage = widest.get("coverage") or 1
        part = tag("small", f"{coverage:.0%} of it") if round(coverage, 2) < 1 else None
        cells: list[Any] = [[number(widest["area_ha"], 2), part]]
        cells += [self._cell(stand.get(name), 1, DECIMALS.get(name)) for name in self.targets]
        if "agb_mg_ha" in self.targets and self.carbon_fraction:
            row = stand.get("agb_mg_ha")
            area_ha = row["area_ha"] if row else 0
            cells += [self._cell(row, area_ha * share, 0) for share in (1, self.carbon_fraction)]
        return cells

    def _cell(self, row: Row | None, factor: float, decimals: int | None) -> Any:
        if row is None or row["mean"] is None:
            return MISSING
        mean, interval = self._shown(row, factor, decimals)
        is_unsure = self.is_change and row["lower"] <= 0 <= row["upper"]
        return [
            tag("span" if is_unsure else "b", mean),
            tag("small", interval) if interval else None,
        ]

    def _card(self, title: str, unit: str, row: Row, factor: float, decimals: int) -> Markup:
        mean, interval = self._shown(row, factor, decimals)
        return card(title, mean, unit, f"95%: {interval}" if interval else "uncalibrated")

    def _shown(self, row: Row, factor: float, decimals: int | None) -> tuple[str, str | None]:
        """The estimate, and its interval if it has one."""
        decimals = decimals_for(row["mean"] * factor) if decimals is None else decimals
        mean, *ends = (
            number(row[key] * factor, decimals, self.is_change)
            for key in ("mean", "lower", "upper")
            if row[key] is not None
        )
        return mean, " to ".join(ends) or None


def _marks(stand: Stand, notes: dict[str, int]) -> Markup | None:
    """The numbers of its notes, which are added to those of the other stands."""
    about = defaultdict(list)
    for target, row in sorted(stand.items(), reverse=True):
        for clause in _clauses(row["note"] or ""):
            about[clause].append(quantity(target)[0])
    texts = [
        sentence(note if len(names) == len(stand) else f"{', '.join(names)}: {note}")
        for note, names in about.items()
    ]
    numbers = sorted(notes.setdefault(text, len(notes) + 1) for text in texts)
    return tag("sup", ", ".join(map(str, numbers))) if numbers else None


def _clauses(note: str) -> list[str]:
    """Without a stand's own percentages, so that stands share their notes. Its area shows coverage."""
    note = re.sub(r"\d+% of it is unlike", "most of it is unlike", note)
    return [
        part for part in note.split("; ") if part and not re.search(r"covers [\d.]+% of it", part)
    ]
