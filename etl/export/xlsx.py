"""Sheets of an Excel workbook. Text is always stored as text, so none of it runs as a formula."""

from __future__ import annotations

import datetime
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter

from silvadb.etl.export.rows import CELL_CHARACTERS, EXACT_INTEGERS, Rows
from silvadb.etl.export.units import UnitSystem
from silvadb.schema.errors import DataError

# What XML cannot hold or would change, and text that looks like the format's own escape for it.
UNWRITABLE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
# Cells keep every digit. These say how many are shown.
FORMATS = {"float8": "#,##0.00", "int4": "0", "int8": "0", "timestamptz": "yyyy-mm-dd hh:mm"}
DEGREES, DEGREES_FORMAT = ("lon", "lat"), "0.000000"
NARROWEST, WIDEST = 10, 60
BOLD, WRAPPED = Font(bold=True), Alignment(wrap_text=True, vertical="top")
SHADED = PatternFill("solid", fgColor="E3EDE0")


class Sheets:
    def __init__(self) -> None:
        self.book = Workbook(write_only=True)

    def add_table(self, title: str, rows: Rows, units: UnitSystem | None = None) -> None:
        """Its header stays in view, and has filters. Give `units` only where a name's ending is its
        unit: that of points_m2 is not."""
        sheet = self.book.create_sheet(re.sub(r"[^\w ]", "_", title)[:31])
        batches = rows.batches()
        first = next(batches, [])
        for index, (name, kind) in enumerate(rows.columns.items()):
            texts = [str(row[index]) for row in first[:500] if kind != "float8" and row[index]]
            width = max(NARROWEST, len(name) + 2, *map(len, texts)) + 2
            sheet.column_dimensions[get_column_letter(index + 1)].width = min(width, WIDEST)
        sheet.freeze_panes, sheet.row_dimensions[1].height = "B2", 32
        sheet.append([_heading(sheet, _header(*column, units)) for column in rows.columns.items()])
        for batch in itertools.chain([first], batches):
            for row in batch:
                cells = zip(rows.columns.items(), row, strict=True)
                sheet.append([_cell(sheet, name, kind, value) for (name, kind), value in cells])
        sheet.auto_filter.ref = f"A1:{get_column_letter(len(rows.columns))}{rows.count + 1}"

    def add_text(
        self, title: str, widths: Mapping[str, int], rows: Iterable[Sequence[str]]
    ) -> None:
        """Paragraphs, in columns of these headings and widths."""
        sheet = self.book.create_sheet(title)
        for index, width in enumerate(widths.values(), 1):
            sheet.column_dimensions[get_column_letter(index)].width = width
        sheet.freeze_panes = "A2"
        sheet.append([_heading(sheet, heading) for heading in widths])
        for row in rows:
            cells = [_text(sheet, text, heading) for heading, text in zip(widths, row, strict=True)]
            for cell in cells:
                cell.alignment = WRAPPED
            sheet.append(cells)


@contextmanager
def workbook(path: Path) -> Iterator[Sheets]:
    sheets = Sheets()
    try:
        yield sheets
    except BaseException:
        for sheet in sheets.book:
            sheet.close()
        raise
    sheets.book.save(path)


def _header(name: str, kind: str, units: UnitSystem | None) -> str:
    unit = "UTC" if kind == "timestamptz" else ""
    if units and kind == "float8":
        unit = "degrees" if name in DEGREES else units.named_in(name)
    return f"{name} ({unit})" if unit else name


def _cell(sheet: Any, name: str, kind: str, value: Any) -> Any:
    if value is None or kind in ("bool", "date"):
        return value
    # An id is no amount, and a tree's can have more digits than a spreadsheet keeps.
    is_inexact = kind == "int8" and (name.endswith("_id") or abs(value) >= EXACT_INTEGERS)
    if kind == "text" or is_inexact or (kind == "float8" and not math.isfinite(value)):
        return _text(sheet, str(value), name)
    if kind == "timestamptz":
        value = value.astimezone(datetime.timezone.utc).replace(tzinfo=None)
    cell = WriteOnlyCell(sheet, value)
    cell.number_format = DEGREES_FORMAT if name in DEGREES else FORMATS[kind]
    return cell


def _text(sheet: Any, text: str, column: str) -> Any:
    escaped = UNWRITABLE.sub(lambda found: f"_x{ord(found[0]):04X}_", text)
    if (length := len(escaped.encode("utf-16-le")) // 2) > CELL_CHARACTERS:
        raise DataError(
            f"the column {column} has a text of {length:,} characters, and a spreadsheet's cell "
            f"holds {CELL_CHARACTERS:,}",
            "Export it as .gpkg or .parquet.",
        )
    cell = WriteOnlyCell(sheet, escaped)
    # openpyxl would take =A1 for a formula and #N/A for an error. The prefix keeps it text if edited.
    cell.data_type, cell.quotePrefix = "s", True
    return cell


def _heading(sheet: Any, text: str) -> Any:
    cell = _text(sheet, text, text)
    cell.font, cell.alignment, cell.fill = BOLD, WRAPPED, SHADED
    return cell
