"""Rows on stdout, as a table, CSV or JSON."""

from __future__ import annotations

import csv
import json
import math
import shutil
import sys
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from enum import Enum
from typing import Any

from silvadb.cli.console import NOTES, exit_if_refused, explained_error
from silvadb.etl.csv_text import csv_field
from silvadb.schema.errors import DataError

WIDEST_CELL = 200
WIDEST_GEOMETRY = 24


class Format(str, Enum):
    table = "table"
    csv = "csv"
    json = "json"


class Account(str, Enum):
    """Of a job: for a person, or for a scheduler."""

    table = "table"
    json = "json"


@dataclass
class Summary:
    facts: dict[str, Any]
    errors: Sequence[DataError] = ()


@contextmanager
def summary_of(command: str, survey: str | None, form: Account) -> Iterator[Summary]:
    """Ends with 1 if there are errors. As JSON, it prints one object however the job ends."""
    summary, start = Summary({}), time.monotonic()

    def tell(errors: Sequence[tuple[str, str | None]]) -> None:
        whole = {
            "command": command,
            "survey": survey,
            "status": "failed" if errors else "done",
            "seconds": round(time.monotonic() - start, 1),
            "errors": [{"message": message, "hint": hint or None} for message, hint in errors],
            "warnings": NOTES.warnings,
        }
        if form is Account.json:
            print(json.dumps(whole | _plain(summary.facts), indent=2))

    try:
        with NOTES.gathered():
            yield summary
    except Exception as error:
        tell([explained_error(error)])
        raise
    tell([(str(error), error.hint) for error in summary.errors])
    exit_if_refused(summary.errors)


def print_rows(names: Sequence[str], rows: Iterable[Sequence[Any]], form: Format) -> None:
    {Format.table: _table, Format.csv: _csv, Format.json: _json}[form](names, rows)


def print_records(records: Sequence[Mapping[str, Any]], form: Format = Format.table) -> None:
    print_rows(list(records[0]) if records else [], [list(r.values()) for r in records], form)


def _csv(names: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(map(csv_field, names))
    writer.writerows(map(csv_field, map(_flat, row)) for row in rows)


def _json(names: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    # A JSON object cannot hold two columns of one name.
    keys = [f"{name}_{i + 1}" if name in names[:i] else name for i, name in enumerate(names)]
    print("[", end="")
    for number, row in enumerate(rows):
        record = dict(zip(keys, map(_plain, row), strict=True))
        print("," * bool(number) + "\n" + json.dumps(record, ensure_ascii=False), end="")
    print("\n]")


def _table(names: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Columns as in psql, or one value a line where they would not fit the terminal."""
    values = list(rows)
    cells = [[_shown(value) for value in row] for row in values]
    widths = [max(map(len, column)) for column in zip(names, *cells, strict=True)]
    if (
        cells
        and sys.stdout.isatty()
        and sum(widths) + 2 * len(widths) > shutil.get_terminal_size()[0]
    ):
        for number, row in enumerate(cells, 1):
            print(f"-- row {number}")
            for name, cell in zip(names, row, strict=True):
                print(f"{name:<{max(map(len, names))}}  {cell}")
        return
    right = [any(_is_number(row[i]) for row in values) for i in range(len(names))]
    for line in [names, ["-" * width for width in widths], *cells] if names else []:
        padded = (
            cell.rjust(width) if number else cell.ljust(width)
            for cell, width, number in zip(line, widths, right, strict=True)
        )
        print("  ".join(padded).rstrip())


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | Decimal) and not isinstance(value, bool)


def _plain(value: Any) -> Any:
    """The value in JSON's own types."""
    if isinstance(value, Decimal):
        value = int(value) if value.is_finite() and value == int(value) else float(value)
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, bytes):
        return "\\x" + value.hex()
    return value if value is None or isinstance(value, bool | int | str) else str(value)


def _flat(value: Any) -> Any:
    if isinstance(value, bool | list | tuple | dict):
        return json.dumps(_plain(value), ensure_ascii=False)
    return value if _is_number(value) else _plain(value)


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.3f}".rstrip("0").rstrip(".") if abs(value) > 1000 else f"{value:.7g}"
    text = "" if value is None else str(_flat(value))
    is_wkb = text.startswith("01") and not text.strip("0123456789ABCDEF")
    widest = WIDEST_GEOMETRY if is_wkb else WIDEST_CELL
    text = text if len(text) <= widest else text[: widest - 3] + "..."
    return "".join(c if c.isprintable() else " " for c in text)
