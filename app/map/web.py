"""The map's addresses."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import psycopg
from flask import Blueprint, Flask, Response, abort, current_app, request, send_from_directory
from werkzeug.exceptions import HTTPException
from xstatic.pkg import leaflet

from silvadb.map import canopy, figures, tiles
from silvadb.map.sessions import CONTRIBUTOR, READER, Sessions
from silvadb.map.side_view import side_view
from silvadb.schema.errors import DataError
from silvadb.schema.wire import WireDatabase, explained, is_lost

# Any other name is that of a site which has pointed its DNS at this machine.
HOSTS = ["localhost", "127.0.0.1"]
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
MOST_CORNERS = 1000
FARTHEST_M = 1e9
TILE = "<int(signed=True):zoom>/<int(signed=True):column>/<int(signed=True):row>"

routes = Blueprint("map", __name__)


def create_app(sessions: Sessions) -> Flask:
    app = Flask(__name__)
    app.config.update(TRUSTED_HOSTS=HOSTS, MAX_CONTENT_LENGTH=100_000)
    app.after_request(_with_headers)
    for kind in (HTTPException, DataError, psycopg.Error):
        app.register_error_handler(kind, _refusal)
    app.register_blueprint(routes)
    app.extensions["sessions"] = sessions
    return app


@routes.get("/")
def page() -> Response:
    return current_app.send_static_file("index.html")


@routes.get("/leaflet/<path:name>")
def library(name: str) -> Response:
    return send_from_directory(leaflet.BASE_DIR, name)


@routes.get("/surveys")
def surveys() -> dict[str, Any]:
    with _reading() as db:
        names = figures.survey_names(db)
    with _reading(CONTRIBUTOR) as db:
        may_draw = db.value("SELECT has_schema_privilege('silva', 'usage')")
    return {"surveys": names, "may_draw": may_draw, "trees_from_zoom": tiles.TREES_FROM_ZOOM}


@routes.get("/survey")
def survey() -> dict[str, Any]:
    with _reading() as db:
        return {**figures.of_survey(db, _survey()), "canopy": canopy.legend(db, _survey())}


@routes.get("/means")
def means() -> list[Any]:
    with _reading() as db:
        return figures.stand_means(db, _survey(), request.args["target"])


@routes.get("/stand")
def stand() -> dict[str, Any]:
    """By its id, or by a place."""
    with _reading() as db:
        if "stand_id" in request.args:
            return figures.of_stand(db, _survey(), request.args["stand_id"])
        x, y, within_m = (_number(request.args[key]) for key in ("x", "y", "within_m"))
        return figures.stand_at(db, _survey(), x, y, within_m)


# By POST, as JSON, which a browser does not let another site send.
@routes.post("/polygon/<any(estimate, points):wanted>")
def polygon(wanted: str) -> dict[str, Any]:
    answer = figures.of_polygon if wanted == "estimate" else side_view
    wkt = _polygon(request.get_json())
    with _reading(CONTRIBUTOR) as db, _warnings(db) as warnings:
        return {**(answer(db, _survey(), wkt) or {}), "warnings": warnings}


@routes.get(f"/tiles/<any(canopy, ground, stands, trees):layer>/{TILE}")
def tile(layer: str, zoom: int, column: int, row: int) -> Any:
    if zoom not in tiles.ZOOMS or max(abs(column), abs(row)) > FARTHEST_M:
        abort(404)
    if layer == "trees" and zoom < tiles.TREES_FROM_ZOOM:
        abort(404, f"Trees are drawn from zoom {tiles.TREES_FROM_ZOOM}.")
    square = tiles.Tile(zoom, column, row)
    with _reading() as db:
        if layer == "canopy":
            image = canopy.png(db, _survey(), square, _number(request.args["top_m"]))
            return Response(image, mimetype="image/png")
        if layer == "trees":
            return tiles.trees(db, _survey(), square)
        return tiles.outlines(db, _survey(), square, of_stands=layer == "stands")


def _reading(role: str = READER) -> AbstractContextManager[WireDatabase]:
    return current_app.extensions["sessions"].reading(role)


def _survey() -> str:
    return request.args["survey"]


def _number(given: Any) -> float:
    try:
        value = float(given)
    except (TypeError, ValueError, OverflowError):
        value = math.nan
    if not abs(value) < FARTHEST_M:
        raise DataError(f"{str(given)[:40]!r} is not a number of metres")
    return value


def _polygon(corners: Any) -> str:
    is_list = isinstance(corners, list) and 3 <= len(corners) <= MOST_CORNERS
    if not is_list or not all(isinstance(each, list) and len(each) == 2 for each in corners):
        raise DataError(f"a polygon is a list of 3 to {MOST_CORNERS} corners, each [x, y]")
    ring = ", ".join(f"{_number(x)} {_number(y)}" for x, y in [*corners, corners[0]])
    return f"POLYGON(({ring}))"


@contextmanager
def _warnings(db: WireDatabase) -> Iterator[list[str]]:
    found: list[str] = []

    def keep(notice: psycopg.errors.Diagnostic) -> None:
        if notice.severity_nonlocalized == "WARNING" and notice.message_primary not in found:
            found.append(notice.message_primary or "")

    db.connection.add_notice_handler(keep)
    try:
        yield found
    finally:
        db.connection.remove_notice_handler(keep)


def _with_headers(response: Response) -> Response:
    response.headers.update(HEADERS)
    return response


def _refusal(error: Exception) -> tuple[dict[str, str], int]:
    if isinstance(error, HTTPException):
        return {"error": error.description or error.name}, error.code or 400
    if isinstance(error, DataError):
        return {"error": str(error), "hint": error.hint}, 400
    assert isinstance(error, psycopg.Error)
    if is_lost(error):
        return {"error": "the database does not answer", "hint": "Start it, and reload."}, 503
    message, hint = explained(error)
    is_denied = isinstance(error, psycopg.errors.InsufficientPrivilege)
    return {"error": message, "hint": hint}, 403 if is_denied else 400
