"""Points from the user's own PDAL pipeline."""

from __future__ import annotations

import glob
import os
import struct
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from silvadb.analytics.arrays import Array
from silvadb.etl.points.readers.las_layout import checked_layout, cut_short
from silvadb.etl.points.readers.pdal_process import run_pdal
from silvadb.etl.points.readers.pipeline import (
    Stage,
    is_reader,
    named_sources,
    source_of,
    stages_for,
    with_source,
)
from silvadb.etl.points.readers.pipeline_crs import final_crs, title_of
from silvadb.etl.points.readers.source import FIELDS, Columns, Source, extra_names, is_wanted
from silvadb.schema.errors import DataError
from silvadb.schema.point_format import COLUMNS

STANDARD = {name: column for name, column in COLUMNS.items() if column in ("x", "y", "z", *FIELDS)}


@contextmanager
def open_pipeline(
    pipeline: str, path: Path, keep: Sequence[str], chunk_points: int, has_crs: bool = False
) -> Iterator[Source]:
    """PDAL runs to its end first, into a temporary file. `has_crs` is whether the user gave one."""
    stages = stages_for(pipeline, path)
    readers = [stage for stage in stages if is_reader(stage)]
    held = {reader["tag"]: _checked_points(reader, path) for reader in readers}
    with tempfile.TemporaryFile() as points:
        report = run_pdal([_literal(stage) for stage in stages], chunk_points, points)
        _require_all_read(readers, held, report)
        stated = {tag: each["crs"] for tag, each in report["stated"].items()}
        declared, warnings = final_crs(stages, stated, has_crs)
        if complaints := report["log"].strip().splitlines():
            warnings.append(f"PDAL logged errors: {len(complaints):,}, such as {complaints[0]}")
        points.seek(0)
        arrays = (np.load(points) for _ in report["chunks"])
        first = next(arrays, None)
        fields = [] if first is None else [n for n in first.dtype.names if n not in STANDARD]
        names = dict(zip(extra_names(fields), fields, strict=True))
        kept = {name: field for name, field in names.items() if is_wanted(name, keep)}
        chunks = (
            _columns(array, kept) for array in chain([] if first is None else [first], arrays)
        )
        yield Source(
            kind="PDAL",
            declared=declared,
            chunks=chunks,
            kept=list(kept),
            dropped=[name for name in names if name not in kept],
            warnings=warnings,
            points=sum(report["chunks"]),
            inputs={
                title_of(reader): report["stated"][reader["tag"]]["holds_points"]
                for reader in (readers if named_sources(pipeline) else ())
            },
        )


def _checked_points(reader: Stage, delivered: Path) -> int | None:
    """PDAL reads a damaged LAS or BPF file as far as it goes, and says nothing."""
    path = Path(source_of(reader))
    if not os.path.isfile(path):  # noqa: PTH113
        return None
    with path.open("rb") as stream:
        start = stream.read(8)
        try:
            if start == b"BPF!0003":
                return _points_in_bpf(stream)
            if path.suffix.lower() in (".las", ".laz") or start.startswith(b"LASF"):
                return checked_layout(stream).points
        except DataError as error:
            if path == delivered:
                raise
            raise DataError(f"{path}: {error}", error.hint) from None
    return None


def _points_in_bpf(stream: BinaryIO) -> int:
    """Each dimension is a float. Compressed, they come in blocks that start with both their sizes."""
    end, dimensions, is_compressed, points = struct.unpack("<IBxBxI", stream.read(12).ljust(12))
    size, left = stream.seek(0, os.SEEK_END), 4 * dimensions * points
    while is_compressed and left > 0 and stream.seek(end) + 8 <= size:
        plain, packed = struct.unpack("<2I", stream.read(8))
        end, left = end + 8 + packed, left - max(plain, 1)
    if end > size or left > (0 if is_compressed else size - end):
        raise cut_short(f"the header claims {points:,} points in {size:,} bytes")
    return int(points)


def _literal(stage: Stage) -> Stage:
    """PDAL would take a name such as plot[1].las for a pattern."""
    source = source_of(stage)
    return with_source(stage, glob.escape(source)) if os.path.lexists(source) else stage


def _require_all_read(
    readers: list[Stage], held: dict[str, int | None], report: dict[str, Any]
) -> None:
    """PDAL's counts come in no order, so each reader takes one that fits it."""
    read = Counter(report["read"])
    for reader in readers:
        expected = report["stated"][reader["tag"]]["expected"]
        if expected is not None and (expected := held[reader["tag"]] or expected):
            if not read[expected]:
                raise cut_short(f"PDAL did not read all {expected:,} points of {title_of(reader)}")
            read[expected] -= 1


def _columns(array: Array, kept: dict[str, str]) -> Columns:
    given = array.dtype.names or ()
    if not {"X", "Y", "Z"} <= set(given):
        raise DataError("the pipeline gives no X, Y and Z", "Name them in its reader.")
    columns = {column: array[name] for name, column in STANDARD.items() if name in given}
    return columns | {name: array[field] for name, field in kept.items()}
