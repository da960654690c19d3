"""Reads a whole file into blocks, in metres, and counts what it holds."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from silvadb.analytics.grid import Box
from silvadb.etl.points.access.location import Location, on_disk, opened, plain_name, prj_of
from silvadb.etl.points.intake.census import Census
from silvadb.etl.points.intake.clipping import chunks_within
from silvadb.etl.points.intake.georeference import (
    Georeference,
    SurveyGrid,
    georeference,
    naming_the_override,
)
from silvadb.etl.points.options import LoadOptions
from silvadb.etl.points.outcome import Remarks
from silvadb.etl.points.readers.dating import Dating
from silvadb.etl.points.readers.las import open_las
from silvadb.etl.points.readers.no_data import without_no_data
from silvadb.etl.points.readers.pdal import open_pipeline
from silvadb.etl.points.readers.source import FIELDS, TEXT, Columns, Declared, Source
from silvadb.etl.points.readers.units import METRE, unit_named
from silvadb.etl.points.readers.wkt import declared_by_wkt
from silvadb.etl.points.readers.xyz import open_xyz
from silvadb.etl.points.store.blocks import BLOCK_M, Block, around_all, by_block
from silvadb.etl.points.store.pieces import NewPiece
from silvadb.etl.points.store.scratch import Scratch
from silvadb.schema.errors import DataError
from silvadb.schema.point_format import Dimension

MAX_BLOCKS = 50_000
KEEP_GROUPS = ("all", "extra", "nir", "rgb")


@dataclass
class FileCloud:
    kind: str
    georeference: Georeference
    extras: tuple[Dimension, ...]
    dating: Dating
    inputs: Mapping[str, bool]
    census: Census = field(default_factory=Census)
    blocks: dict[Block, list[NewPiece]] = field(default_factory=dict)

    def pieces(self) -> Iterator[NewPiece]:
        return (piece for pieces in self.blocks.values() for piece in pieces)

    @property
    def box(self) -> Box:
        return around_all(piece.box for piece in self.pieces())

    @property
    def fullest_block(self) -> Block:
        """Where the file is, whatever stray points it has."""
        return max(self.blocks, key=lambda block: sum(map(len, self.blocks[block])))


def read_file(
    path: Location,
    options: LoadOptions,
    grid: SurveyGrid | None,
    scratch: Scratch,
    remarks: Remarks,
    progress: Callable[[float], None] = lambda share: None,
) -> FileCloud | None:
    """None if it holds no points, or none in the area asked for."""
    cloud = None
    with _opened(path, options) as source:
        declared = _declared(source, path)
        area = options.area
        chunks = chunks_within(area, source, declared, options) if area else source.chunks
        z_unit = unit_named(options.z_unit or "") or declared.vertical.unit or METRE
        for chunk in without_no_data(chunks, source.kind == TEXT, remarks.warnings, z_unit):
            if not len(chunk["x"]):
                continue
            with naming_the_override(declared, options):
                if cloud is None:
                    place = georeference(declared, chunk, options, grid, remarks)
                    extras = (Dimension(name, chunk[name].dtype.str[1:]) for name in source.kept)
                    cloud = FileCloud(
                        source.kind, place, tuple(extras), source.dating, source.inputs
                    )
                _add(cloud, chunk, scratch, options.chunk_points)
            progress(cloud.census.points / source.points if source.points else 0)
        if cloud is not None:
            _remark_on_dimensions(source, options, remarks)
    return cloud


@contextmanager
def _opened(location: Location, options: LoadOptions) -> Iterator[Source]:
    keep, size = options.keep, options.chunk_points
    with ExitStack() as stack:
        if options.pipeline is not None:
            path = stack.enter_context(on_disk(location))
            has_crs = options.crs is not None
            yield stack.enter_context(open_pipeline(options.pipeline, path, keep, size, has_crs))
            return
        stream = stack.enter_context(opened(location))
        if stream.read(4) == b"LASF" or plain_name(location).suffix.lower() in (".las", ".laz"):
            yield stack.enter_context(open_las(stream, keep, size, options.area is not None))
        else:
            yield stack.enter_context(open_xyz(stream, keep, size))


def _declared(source: Source, location: Location) -> Declared:
    """A file that states no CRS may have a .prj beside it."""
    own = source.declared
    if own.crs is not None or (prj := prj_of(location)) is None:
        return own
    beside = declared_by_wkt(prj)
    return replace(own, crs=beside.crs, vertical=own.vertical.otherwise(beside.vertical))


def _remark_on_dimensions(source: Source, options: LoadOptions, remarks: Remarks) -> None:
    remarks.warnings += source.warnings
    remarks.notes += source.notes
    if options.area is not None:
        remarks.notes.append("only its points inside --area were loaded")
    if source.dropped:
        remarks.notes.append(f"dropped: {', '.join(source.dropped)}. --keep stores them")
    known = {*KEEP_GROUPS, *(name.lower() for name in source.kept)}
    if unknown := [word for word in options.keep if word.lower() not in known]:
        remarks.warnings.append(f"it has no dimension to keep named {', '.join(unknown)}")


def _add(cloud: FileCloud, chunk: Columns, scratch: Scratch, most: int) -> None:
    x, y, z = cloud.georeference.metres(chunk["x"], chunk["y"], chunk["z"])
    columns = {
        name: np.ascontiguousarray(values, FIELDS.get(name))
        for name, values in (chunk | {"x": x, "y": y, "z": z}).items()
    }
    cloud.census.count(columns)
    for block, members in by_block(x, y):
        pieces = cloud.blocks.setdefault(block, [])
        if len(cloud.blocks) > MAX_BLOCKS:
            raise DataError(
                f"its points are spread over more than {MAX_BLOCKS * BLOCK_M**2 / 1e6:,.0f} km2",
                "Check its scale, unit and CRS, or cut it into tiles.",
            )
        if not pieces or len(pieces[-1]) + len(members) > most:
            pieces.append(NewPiece(scratch))
        pieces[-1].extend({key: held.take(members, mode="clip") for key, held in columns.items()})
