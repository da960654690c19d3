"""A note on an estimate: a code that programs go by, its fields, and its text for a reader."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

# Worst first. A code without wording brings its own text, most of them from SQL.
WORDING: dict[str, str | None] = {
    "no_data": "{where} has no data in it",
    "not_compared": None,
    "stale": "it is stale: run `silva refresh`",
    "same_field_values": "both models were fitted to the same field values, which hides real change: "
    "apply one model to both surveys",
    "other_allometry": "the two campaigns have different allometries, which shows as change",
    "uncalibrated": None,
    "audit": None,
    "other_survey": "the model is from {name}, and the error leaves that out",
    "other_scan": None,
    "equation_region": None,
    "unrepresented": "extrapolated on {share:.0%} of the area, in forest that no plot represents: "
    "the error is widened for it, but the interval may still miss",
    "missing_covariate": "{name} is missing{or_new} on {share:.0%} of it: the plots' usual value "
    "stands in, and the error is widened",
    "extrapolated": "extrapolated on {share:.0%} of the area, beyond the range of the plots: "
    "the error may be too small",
    "sample_design": None,
    "equation_range": None,
    "held_at_zero": "its plots' correction would make it negative, so it is held at 0",
    "narrow": "{share:.0%} of it is too narrow to be measured apart, or hidden by its neighbours' "
    "crowns, and takes their values",
    "cut_cells": "{share:.0%} of it is in cells that its outline cuts, which hold the ground beside "
    "it too: as a stand it would be measured on its own points",
    "form_factor": None,
    "canopy_weights": "no model of basal area has the same cells, so they are weighted by canopy "
    "height",
    "earlier_release": "an earlier release made the map: apply its model again for an error",
    "uncoded": None,
    "stands_left_out": "{count} of its stands have no figure, and are left out",
    "partly_covered": "{where} covers {share:.1%} of it, and means and totals are of that part",
    "non_forest": "{share:.0%} of it is non_forest, which counts as 0",
    "design_based": "the plots have unequal weights, so it is the design-based estimate, and not the "
    "sum of its stands, whose mean is {summed:.5g} against {greg:.5g}",
    "no_canopy": "it has no canopy, so it reads 0",
    "too_few_trees": "it has too few trees to have a {name}",
}


@dataclass(frozen=True)
class Note:
    """Of the fields, `share` is a share of the area, and `name` says what the note is about."""

    code: str
    text: str
    fields: Mapping[str, Any] = field(default_factory=dict, compare=False)

    @classmethod
    def of(cls, code: str, **fields: Any) -> Note:
        return cls(code, str(WORDING[code]).format(**fields), fields)

    @property
    def rank(self) -> int:
        """0 is the worst."""
        return list(WORDING).index(self.code)


def as_columns(*notes: Note | None) -> dict[str, Any]:
    """`notes` for programs, and `note` for a reader."""
    kept = list(dict.fromkeys(filter(None, notes)))
    return {
        "note": "; ".join(note.text for note in kept) or None,
        "notes": [{"code": note.code, "text": note.text, **note.fields} for note in kept] or None,
    }


def notes_in(row: Mapping[str, Any]) -> list[Note]:
    """Those of a row or of a run's summary. An earlier release stored only their text."""
    stored = row.get("notes") or [
        {"code": "uncoded", "text": text} for text in (row.get("note") or "").split("; ") if text
    ]
    stored = json.loads(stored) if isinstance(stored, str) else stored  # as PL/Python gives it
    return [
        Note(one["code"], one["text"], {k: v for k, v in one.items() if k not in ("code", "text")})
        for one in stored
    ]
