"""The map's addresses, without a browser. The demo's stands are 100 m by 150 m, in two rows."""

import io
import re
from contextlib import closing, contextmanager

import numpy as np
import psycopg
import pytest
from PIL import Image

from silvadb.analytics.trees.tops import ID_PERIOD, ID_STEP_MM
from silvadb.map import canopy, side_view, tiles
from silvadb.map.sessions import CONTRIBUTOR, Sessions, own_login
from silvadb.map.tiles import Tile
from silvadb.map.web import create_app
from silvadb.server.owners import append_memberships
from support.server import connected_as

WEST, SOUTH = 440_000, 5_310_000
SQUARE = [[WEST + x, SOUTH + y] for x, y in [(20, 20), (80, 20), (80, 50), (20, 50)]]
DEMO = {"survey": "demo"}


@contextmanager
def site(dsn):
    with closing(Sessions(dsn)) as sessions:
        yield create_app(sessions).test_client()


@pytest.fixture(scope="module")
def web(demo_db, local):
    with site(own_login(demo_db)) as client:
        yield client


def tile_at(x, y, zoom):
    side_m = 256 / 2**zoom
    return Tile(zoom, int(x // side_m), int(-y // side_m))


def get_tile(web, layer, tile, **query):
    return web.get(f"/tiles/{layer}/{tile.zoom}/{tile.column}/{tile.row}", query_string=query)


@pytest.mark.parametrize("host", ["example.org", "localhost.example.org:8150", "127.0.0.1.nip.io"])
@pytest.mark.parametrize("path", ["/", "/surveys", "/static/main.js", "/tiles/stands/0/0/0"])
def test_another_host_name_is_refused(web, host, path):
    assert web.get(path, query_string=DEMO, headers={"Host": host}).status_code == 400
    assert web.get(path, query_string=DEMO, headers={"Host": "localhost:9"}).status_code == 200


def test_it_has_a_readers_rights_and_never_writes(demo_db):
    for dsn in (own_login(demo_db), demo_db.dsn):
        with closing(Sessions(dsn)) as sessions:
            with pytest.raises(psycopg.errors.InsufficientPrivilege), sessions.reading() as db:
                db.rows("SELECT FROM silva.patches")
            refused = pytest.raises(psycopg.errors.ReadOnlySqlTransaction)
            with refused, sessions.reading(CONTRIBUTOR) as db:
                db.rows("DELETE FROM silva.campaigns")
    query = "SELECT NOT rolsuper AND rolpassword IS NULL FROM pg_authid WHERE rolname = 'silva_map'"
    assert demo_db.value(query)


def test_a_backup_leaves_out_its_login(web, demo_db, tmp_path):
    append_memberships(demo_db, tmp_path / "backup")
    named = (tmp_path / "backup").read_text()
    assert "silva_contributor" in named
    assert "silva_map" not in named


def test_stands_lie_on_their_pixels(web):
    tile = tile_at(WEST + 50, SOUTH + 200, -1)
    paths = {row["stand_id"]: row["path"] for row in get_tile(web, "stands", tile, **DEMO).json}
    x, y = np.array(re.findall(r"-?[\d.]+", paths["beech-75"]), float).reshape(-1, 2).T
    assert {*(tile.west + 2 * x)} == {WEST, WEST + 100}
    assert {*(tile.north - 2 * y)} == {SOUTH + 150, SOUTH + 300}


def test_a_stand_says_which_species_are_not_told_apart(web):
    notes = web.get("/stand", query_string={**DEMO, "stand_id": "spruce-65"}).json["stock_notes"]
    assert sum("Abies alba and Picea abies apart" in note for note in notes) == 1


def test_trees_and_canopy_lie_on_their_cones_on_each_side_of_the_origin(web, demo_db, local):
    assert (tiles.ID_STEP_M * 1000, tiles.ID_PERIOD) == (ID_STEP_MM, ID_PERIOD)
    for x, y, height in local.cones:
        tile = tile_at(x, y, 3)
        west, south, east, north = tile.bounds(tiles.CROWN_M)
        near = [cone for cone in local.cones if west < cone[0] < east and south < cone[1] < north]
        found = sorted(tree[:3] for tree in get_tile(web, "trees", tile, survey=local.name).json)
        assert np.array(found) == pytest.approx(np.array(near), abs=0.3)
        pixel = int((tile.north - y) * 8), int((x - tile.west) * 8)
        assert canopy.heights_m(demo_db, local.name, tile)[pixel] == pytest.approx(height, abs=0.01)
    png = get_tile(web, "canopy", tile, survey=local.name, top_m=24).data
    image = np.array(Image.open(io.BytesIO(png)).convert("RGBA"))
    assert "#" + image[pixel].tobytes().hex() == canopy.COLOURS[-1] + "ff"
    assert (image[..., 3] > 0).sum() == (20 * 8) ** 2


def test_the_canopy_from_afar_is_the_mean_of_its_cells(demo_db, local):
    far, near = (canopy.heights_m(demo_db, local.name, Tile(zoom, 0, -1)) for zoom in (-1, 0))
    assert far[-10:, :10] == pytest.approx(near[-20:, :20].reshape(10, 2, 10, 2).mean((1, 3)))


def test_a_side_view_has_each_point_of_a_small_area_along_its_long_axis(web, local):
    corners = [[10, -20], [14, -20], [14, 20], [10, 20]]
    view = web.post("/polygon/points", query_string={"survey": local.name}, json=corners).json
    along, z, height = np.array(view["points"]).T
    assert len(along) == pytest.approx(4 * 40 * 4, abs=8)
    assert (z.max(), height.max()) == pytest.approx((124, 24))
    assert view["ends"][0][1] + along[z.argmax()] == pytest.approx(7.25, abs=0.01)
    assert view["strip"] is None


def test_a_side_view_of_a_large_area_is_of_a_strip(web, demo_db):
    corners = [[WEST + x, SOUTH + y] for x, y in [(10, 10), (390, 10), (390, 200), (10, 200)]]
    view = web.post("/polygon/points", query_string=DEMO, json=corners).json
    assert (view["strip_m"], view["length_m"]) == pytest.approx((10, 380))
    middle = view["ends"][0][1]
    query = "SELECT count(*) FROM silva.points('demo', ST_MakeEnvelope($1::float8, $2, $3, $4))"
    inside = demo_db.value(query, WEST + 10.0, middle - 5, WEST + 390.0, middle + 5)
    assert len(view["points"]) == inside < side_view.MOST_POINTS


def test_odd_polygons_get_an_answer(web):
    crossed = [SQUARE[0], SQUARE[2], SQUARE[1], SQUARE[3]]
    answer = web.post("/polygon/estimate", query_string=DEMO, json=crossed).json
    assert answer["area_ha"] == pytest.approx(0.09, rel=0.01)
    assert web.post("/polygon/points", query_string=DEMO, json=crossed).json["points"]
    for empty in ([[0, 0], [9, 0], [9, 9]], [SQUARE[0]] * 3):
        assert web.post("/polygon/points", query_string=DEMO, json=empty).json == {"warnings": []}


@pytest.mark.parametrize(
    "body",
    [[], {"a": 1}, SQUARE[:2], [[0, 0], [1, "1))"], [1, 0]], [[0, 0], [1, 1e300], [1, None]]],
)
def test_what_is_no_polygon_is_refused(web, body):
    answer = web.post("/polygon/estimate", query_string=DEMO, json=body)
    assert answer.status_code == 400
    assert re.search("a polygon is|not a number", answer.json["error"])


@pytest.mark.parametrize(
    "address",
    [
        "/survey?survey=nowhere",
        "/survey?survey=%00",
        "/stand?survey=demo&stand_id=nowhere",
        "/stand?survey=demo&x=nan&y=0&within_m=1",
        "/tiles/trees/-3/0/0?survey=demo",
        "/tiles/stands/99/0/0?survey=demo",
        "/leaflet/../__init__.py",
    ],
)
def test_a_bad_address_gets_a_reason(web, address):
    answer = web.get(address)
    assert answer.status_code in (400, 404)
    assert answer.json["error"]


def test_it_outlives_its_connections(web, demo_db):
    assert web.get("/surveys").json["may_draw"]
    query = """SELECT count(pg_terminate_backend(pid, 5000)) FROM pg_stat_activity
               WHERE usename = 'silva_map' AND datname = current_database()"""
    assert demo_db.value(query)
    assert "demo" in web.get("/surveys").json["surveys"]


def test_a_client_sees_only_its_surveys_and_no_points(web, demo_db, local):
    def seen(client, survey, x, y):
        tile, query = tile_at(x, y, 2), {"survey": survey, "top_m": 30}
        image = Image.open(io.BytesIO(get_tile(client, "canopy", tile, **query).data))
        place = {"x": x, "y": y, "within_m": 1, "target": "stems_ha", **query}
        return [
            client.get("/survey", query_string=query).status_code == 200,
            bool(image.getbbox()),
            *(
                bool(get_tile(client, each, tile, **query).json)
                for each in ("trees", "ground", "stands")
            ),
            *(bool(client.get(path, query_string=place).json) for path in ("/stand", "/means")),
        ]

    with connected_as(demo_db, "client", surveys=[local.name]) as login, site(login.dsn) as theirs:
        listed = theirs.get("/surveys").json
        assert (listed["surveys"], listed["may_draw"]) == ([local.name], False)
        assert all(seen(web, "demo", *SQUARE[0]))
        assert not any(seen(theirs, "demo", *SQUARE[0]))
        assert all(seen(theirs, local.name, 5, 5)[:4])
        for wanted in ("estimate", "points"):
            assert (
                theirs.post(f"/polygon/{wanted}", query_string=DEMO, json=SQUARE).status_code == 403
            )


def test_stale_figures_say_so(web, demo_db):
    def notes():
        stand = web.get("/stand", query_string={**DEMO, "stand_id": "poplar"})
        area = web.post("/polygon/estimate", query_string=DEMO, json=SQUARE)
        whole = web.get("/survey", query_string=DEMO)
        return ["silva refresh" in answer.text for answer in (stand, area, whole)]

    assert not any(notes())
    demo_db.rows("UPDATE silva.revisions SET revision = DEFAULT WHERE subject LIKE 'survey%'")
    assert all(notes())
