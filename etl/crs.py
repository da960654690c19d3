"""Coordinate reference systems as users name them, and as PostGIS numbers them."""

import warnings
from functools import lru_cache
from pathlib import Path

from pyproj import CRS
from pyproj.exceptions import CRSError

from silvadb.schema.database import Database
from silvadb.schema.errors import DataError

LOCAL = "local"
LOCAL_SRID = 0
WGS84 = 4326
MAX_PRJ_BYTES = 100_000


def parse_crs(text: str) -> CRS | None:
    """An EPSG code, WKT, a PROJ string or the path of a .prj file. `local` gives None."""
    text = text.strip()
    if text.lower() == LOCAL:
        return None
    try:
        if text.lower().endswith((".prj", ".wkt")):
            return CRS.from_user_input(read_prj(Path(text)))
        # PROJ would take any other word for part of a name, and pick some CRS that has it.
        if text.isdecimal() or any(mark in text for mark in ":[="):
            return CRS.from_user_input(text)
    except (CRSError, OSError, ValueError):
        pass
    raise DataError(
        f"{text[:80]!r} is not a known CRS",
        "Give a code such as EPSG:2154, WKT, a .prj file, or 'local' for local coordinates.",
    )


def read_prj(path: Path) -> str:
    with path.open("rb") as stream:
        return stream.read(MAX_PRJ_BYTES).decode("utf-8-sig", "replace").strip()


def horizontal(crs: CRS) -> CRS:
    """Without its vertical part."""
    if crs.is_bound and crs.source_crs is not None and crs.source_crs.is_compound:
        crs = crs.source_crs
    if crs.is_compound:
        return horizontal(crs.sub_crs_list[0])
    return crs.to_2d() if len(crs.axis_info) == 3 and not crs.is_geocentric else crs


@lru_cache(maxsize=64)
def epsg_code(crs: CRS) -> int | None:
    """The code of the same horizontal CRS, whatever its name there."""
    flat = horizontal(crs)
    return (flat.source_crs or flat).to_epsg() if flat.is_bound else flat.to_epsg()


def canonical(crs: CRS) -> CRS:
    """The horizontal CRS, as EPSG defines it if it has a code."""
    code = epsg_code(crs)
    return CRS.from_epsg(code) if code else horizontal(crs)


def crs_name(crs: CRS | None) -> str:
    if crs is None:
        return "local coordinates"
    code = epsg_code(crs)
    return f"EPSG:{code} ({CRS.from_epsg(code).name})" if code else horizontal(crs).name


def register_srid(db: Database, crs: CRS | None) -> int:
    """The EPSG code where there is one. A CRS that PostGIS lacks is added to spatial_ref_sys."""
    if crs is None:
        return LOCAL_SRID
    code, flat = epsg_code(crs), canonical(crs)
    with warnings.catch_warnings():
        # pyproj warns that a PROJ string says less than WKT. PostGIS reads the WKT first.
        warnings.simplefilter("ignore")
        try:
            wkt, proj = flat.to_wkt("WKT1_GDAL"), flat.to_proj4()
        except CRSError:
            wkt, proj = flat.to_wkt(), None
    return db.value("SELECT silva._srid($1::int, $2::text, $3::text)", code, wkt, proj)


def crs_of_srid(db: Database, srid: int) -> CRS | None:
    if srid == LOCAL_SRID:
        return None
    query = "SELECT auth_name, auth_srid, srtext FROM spatial_ref_sys WHERE srid = $1::int"
    row = db.rows(query, srid)[0]
    if row["auth_name"] == "EPSG":
        return CRS.from_epsg(row["auth_srid"])
    return CRS.from_wkt(row["srtext"])
