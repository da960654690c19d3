"""The figures at the top of the report."""

from __future__ import annotations

from markupsafe import Markup

from silvadb.report.estimates import Estimates
from silvadb.report.markup import card, tag
from silvadb.report.subject import Subject
from silvadb.report.words import number, significant


def headline(subject: Subject) -> Markup:
    density = f"{number(subject.facts['points_m2'], 1)} points per m²"
    cards = [card("Area surveyed", significant(subject.facts["area_ha"]), "ha", density)]
    if estimates := Estimates.of_stock(subject):
        cards += estimates.cards()
    if subject.trees is not None:
        cards.append(card("Trees detected", number(subject.trees), "", "seen from above"))
    return tag("dl", cards, class_="cards")
