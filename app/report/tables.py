"""What the templates lay out. All of it is plain text, which they escape."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

Section = dict[str, Any] | None
"""The values of a section's template, or None to leave the section out."""


@dataclass(frozen=True)
class Cell:
    """`marks` are the numbers of footnotes. A `bar` has a length from 0 to 1."""

    text: str = ""
    below: str | None = None
    is_bold: bool = False
    marks: str = ""
    bar: float | None = None


@dataclass(frozen=True)
class Table:
    """A head is a title and a unit. The columns in `texts` hold words, and the others numbers."""

    heads: Sequence[tuple[str, str]]
    rows: Sequence[Sequence[str | Cell]]
    texts: Sequence[int] = (0,)
    total: Sequence[str | Cell] | None = None


class Card(NamedTuple):
    """One figure, set large."""

    title: str
    value: str
    unit: str
    below: str
