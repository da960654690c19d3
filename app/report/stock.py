"""The stock table: of the estate by diameter and species, and of each stand in brief."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from silvadb.etl.field.remarks import counted
from silvadb.report.estimates import Estimates
from silvadb.report.subject import Subject, stand_name
from silvadb.report.tables import Cell, Section, Table
from silvadb.report.words import MISSING, natural, number, sentence
from silvadb.schema.database import Row

MOST_SPECIES, MOST_ROWS, MOST_COLUMNS = 5, 14, 9
SUMMED = {"stems_ha": 1, "basal_area_m2_ha": 1, "volume_m3_ha": 0, "agb_mg_ha": 0}
# The estate by class and species, and the stands that are listed by each of the two.
STOCK = f"""
    SELECT stand_id, class, species, max(not_told_from) AS not_told_from, max(note) AS note,
           {", ".join(f"sum({name} * area_ha) AS {name}" for name in SUMMED)}, max(area_ha) AS area_ha
    FROM silva_bi.stock, LATERAL (SELECT round(dbh_from_cm / $2::float8)::int) own (class)
    WHERE survey = $1::text
    GROUP BY GROUPING SETS ((class, species), (stand_id, class), (stand_id, species))
    HAVING stand_id IS NULL OR stand_id = ANY ($3::text[])"""
ACCURACY = "SELECT * FROM silva_bi.stock_accuracy WHERE survey = $1::text ORDER BY level DESC"


def stock_section(subject: Subject, estimates: Estimates | None) -> Section:
    run = subject.run("stock")
    if not run or not estimates:
        return None
    width_cm = run.parameters["class_cm"]
    rows = subject.rows(STOCK, width_cm, list(estimates.stands))
    if not (whole := [row for row in rows if row["stand_id"] is None]):
        return None
    stock = Stock(estimates, width_cm, whole)
    levels = subject.rows(ACCURACY)
    return {
        "doubts": levels[0]["note"].split("; ") if levels and levels[0]["note"] else [],
        "estate": stock.of_estate(),
        "stands": stock.of_stands([row for row in rows if row["stand_id"] is not None]),
        "quantity": subject.quantity(stock.summed[0]),
        "accuracy": _accuracy(levels),
    }


@dataclass(frozen=True)
class Stock:
    """The rows hold totals over their area."""

    estimates: Estimates
    width_cm: float
    whole: list[Row]

    @property
    def summed(self) -> list[str]:
        return [name for name in SUMMED if any(row[name] is not None for row in self.whole)]

    def of_estate(self) -> Table:
        subject, summed = self.estimates.subject, self.summed
        first, area_ha = summed[0], self.estimates.totals[summed[0]]["area_ha"]
        species = [name for name, _ in self._by_species(self.whole).most_common()]
        groups = {name: [name] for name in species[:MOST_SPECIES]}
        groups |= {"Others": species[MOST_SPECIES:]} if species[MOST_SPECIES:] else {}
        groups = groups if len(groups) > 1 else {}
        spans = self._spans(MOST_ROWS)
        parts = [[row for row in self.whole if row["class"] in span] for span in spans]
        most = max(_sum(rows, first) for rows in parts) or 1

        def cells(rows: list[Row]) -> list[str]:
            own = [[row for row in rows if row["species"] in names] for names in groups.values()]
            return [
                *(self._shown(each, first, area_ha) for each in own),
                *(self._shown(rows, name, area_ha) for name in summed),
            ]

        heads = [("DBH", subject.unit("dbh_cm")[0]), ("", "")]
        heads += [(name, subject.unit(first)[0]) for name in groups]
        heads += map(subject.quantity, summed)
        lines: list[list[str | Cell]] = [
            [self._label(span), Cell(bar=_sum(rows, first) / most), *cells(rows)]
            for span, rows in zip(spans, parts, strict=True)
        ]
        return Table(heads, lines, (0, 1), ["All", "", *cells(self.whole)])

    def of_stands(self, rows: list[Row]) -> Table | None:
        stands = defaultdict(list)
        for row in rows:
            stands[row["stand_id"]].append(row)
        if len(stands) < 2:
            return None
        first, spans = self.summed[0], self._spans(MOST_COLUMNS)
        lines: list[list[str | Cell]] = []
        for name in sorted(stands, key=natural):
            own, (some, *_) = stands[name], stands[name]
            parts = [[row for row in own if row["class"] in span] for span in spans]
            cells = [self._shown(part, first, some["area_ha"]) for part in parts]
            species = self._species([row for row in own if row["species"] is not None])
            note = sentence(some["note"]) if some["note"] else None
            lines.append([stand_name(self.estimates.run, name), *cells, Cell(species, note)])
        dbh_unit = self.estimates.subject.unit("dbh_cm")[0]
        heads = [("Stand", ""), *((self._label(span), dbh_unit) for span in spans)]
        heads.append(("Main species", "share of basal area" * ("basal_area_m2_ha" in self.summed)))
        return Table(heads, lines, (0, len(heads) - 1))

    def _by_species(self, rows: list[Row]) -> Counter[str]:
        name = "basal_area_m2_ha" if "basal_area_m2_ha" in self.summed else self.summed[0]
        sums: Counter[str] = Counter()
        for row in rows:
            sums[row["species"]] += row[name] or 0
        return sums

    def _species(self, rows: list[Row]) -> str:
        """Those that are not told apart are given only as their sum."""
        sums, merged = self._by_species(rows), Counter[str]()
        known = {row["species"] for row in self.whole}
        for row in rows:
            alike = [name for name in (row["not_told_from"] or "").split(", ") if name in known]
            merged[" or ".join(sorted([row["species"], *alike]))] += sums[row["species"]]
        whole = sum(sums.values())
        shown = [(name, size / whole) for name, size in merged.most_common(3) if size > whole / 10]
        return ", ".join(f"{name} {share:.0%}" for name, share in shown)

    def _spans(self, most: int) -> list[range]:
        """Classes that are joined, to be no more than that. The last takes the rare thick trees."""
        name = self.summed[min(1, len(self.summed) - 1)]
        classes = sorted({row["class"] for row in self.whole})
        little = 0.03 * _sum(self.whole, name)
        last = next(
            each
            for each in classes
            if _sum([row for row in self.whole if row["class"] > each], name) <= little
        )
        step = math.ceil((last - classes[0] + 1) / (most - 1))
        starts = range(classes[0] // step * step, last + 1, step)
        ends = [*starts[1:], max(starts[-1] + step, classes[-1] + 1)]
        return [range(start, end) for start, end in zip(starts, ends, strict=True)]

    def _label(self, span: range) -> str:
        width = self.width_cm * self.estimates.subject.unit("dbh_cm")[1]
        return "\N{EN DASH}".join(f"{round(end * width, 1):g}" for end in (span.start, span.stop))

    def _shown(self, rows: Sequence[Row], name: str, area_ha: float) -> str:
        value = _sum(rows, name) / area_ha * self.estimates.subject.unit(name)[1]
        return number(value, SUMMED[name]) if round(value, SUMMED[name]) else MISSING


def _sum(rows: Sequence[Row], name: str) -> float:
    return sum(row[name] or 0 for row in rows)


def _accuracy(levels: list[Row]) -> Table:
    keys = "diameter_error_index", "diameter_baseline", "species_error_index", "species_baseline"
    heads = [("Left out", "")]
    heads += [(of, how) for of in ("Diameters", "Species") for how in ("with LiDAR", "without")]
    lines = [
        [counted(level["n"], level["level"]), *(number(level[key], 2) for key in keys)]
        for level in levels
    ]
    return Table(heads, lines)
