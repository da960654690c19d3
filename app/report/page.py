"""Puts the report together. It has no script, and refers to nothing outside itself.

Importing this module imports matplotlib.
"""

from __future__ import annotations

import datetime
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from silvadb import __version__
from silvadb.demo import TILES_FOLDER
from silvadb.etl.export.destination import whole_file
from silvadb.etl.field.remarks import counted
from silvadb.report import charts, words
from silvadb.report.accuracy import accuracy_section
from silvadb.report.audit import audit_section
from silvadb.report.change import change_section
from silvadb.report.estate import estate_section
from silvadb.report.estimates import Estimates
from silvadb.report.file import report_name, stamp_of
from silvadb.report.maps import maps_section
from silvadb.report.methods import methods_section
from silvadb.report.plot_checks import plot_cautions, plot_checks_section
from silvadb.report.quality import cautions, quality_section
from silvadb.report.stands import stands_section
from silvadb.report.stock import stock_section
from silvadb.report.studies import studies_section
from silvadb.report.subject import Subject
from silvadb.report.tables import Card
from silvadb.schema.wire import WireDatabase

IS_SIMULATED = """SELECT bool_and(strpos(file, $2::text) > 0) AS simulated FROM silva_bi.loads
                  WHERE survey = $1::text"""
TEMPLATES = Environment(
    loader=PackageLoader("silvadb.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
TEMPLATES.filters.update(
    number=words.number, sentence=words.sentence, listed=words.listed, counted=counted
)


def write_report(
    db: WireDatabase, survey: str, out: Path, title: str | None = None, units: str = "metric"
) -> Path:
    """It shows the stored results as they stand at one moment, and computes none."""
    path = out / report_name(survey)
    with whole_file(path) as draft, db.snapshot(), charts.style():
        subject = Subject.read(db, survey, units)
        page = _page(subject, title or survey, stamp_of(db, survey, title, units))
        draft.write_text(page, "utf-8")
    return path


def _page(subject: Subject, title: str, stamp: str) -> str:
    estimates, warnings = Estimates.of_stock(subject), cautions(subject)
    # By the name of each one's template.
    sections = {
        "estate": estate_section(estimates),
        "maps": maps_section(subject),
        "stands": stands_section(subject, estimates),
        "stock": stock_section(subject, estimates),
        "change": change_section(subject),
        "accuracy": accuracy_section(subject),
        "audit": audit_section(subject),
        "plot-checks": plot_checks_section(subject),
        "studies": studies_section(subject),
        "quality": quality_section(subject, warnings),
        "methods": methods_section(subject),
    }
    return TEMPLATES.get_template("page.html").render(
        subject=subject,
        title=title,
        stamp=stamp,
        today=datetime.date.today(),
        version=__version__,
        is_simulated=subject.rows(IS_SIMULATED, TILES_FOLDER)[0]["simulated"],
        cards=_cards(subject, estimates),
        leading=2 if estimates and "volume_m3_ha" in estimates.totals else 0,
        cautions=[*warnings, *plot_cautions(subject)],
        sections={name: values for name, values in sections.items() if values is not None},
    )


def _cards(subject: Subject, estimates: Estimates | None) -> list[Card]:
    cards = estimates.cards() if estimates else []
    unit, factor = subject.unit("area_ha")
    area = words.significant((subject.facts["area_ha"] or 0) * factor)
    density = f"{words.number(subject.facts['points_m2'], 1)} points per m²"
    cards.append(Card("Area surveyed", area, unit, density))
    if subject.trees is not None:
        cards.append(Card("Trees detected", words.number(subject.trees), "", "seen from above"))
    return cards
