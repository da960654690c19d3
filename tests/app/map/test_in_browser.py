"""`silva serve` in Chromium, with no internet."""

import io
import json
import os
import signal
import socket
import subprocess
import sys

import psutil
import pytest
from PIL import Image

from support.browser import needs_browser
from support.server import silva
from support.tab import new_tab

WEST, SOUTH = 440_000, 5_310_000
MARKUP = "<b onclick='x'>&amp;</b>"
DRAWN = """document.querySelector('h1') && !document.querySelector('#draw:disabled')
           && [...document.querySelectorAll('.leaflet-tile')].every(tile =>
                  tile.matches('.leaflet-tile-loaded') && +tile.style.opacity === 1)"""
MEANS = """Object.fromEntries([...document.querySelectorAll('tbody tr')].map(
               row => [row.dataset.target, +row.cells[1].innerText.replace(',', '')]))"""


@pytest.fixture(scope="module")
def served(demo_db, local):
    for table in ("map_stands", "stock_stands"):
        query = f"UPDATE silva.{table} SET stand_id = $1::text, note = $1 WHERE stand_id = 'poplar'"
        demo_db.rows(query, MARKUP)
    query = (
        "UPDATE silva.stock_stands SET species = array_replace(species, 'Populus nigra', $1::text)"
    )
    demo_db.rows(query, MARKUP)
    command = [sys.executable, "-m", "silvadb", "serve", "--port", "0"]
    environment = os.environ | {"SILVA_DSN": demo_db.dsn}
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as process:
        process.address = process.stdout.readline().strip()
        yield process
        process.send_signal(signal.SIGTERM)


@pytest.fixture(scope="module")
def browser():
    with new_tab() as tab:
        yield tab


@pytest.fixture
def tab(served, browser):
    browser.open(served.address + "#survey=demo")
    browser.until(DRAWN)
    yield browser
    assert browser.value("document.querySelectorAll('b, aside img').length") == 0
    assert browser.value("document.getElementById('problem').innerText") == ""
    assert browser.faults == []


def on_map(tab, script):
    return tab.value(f"import('./static/main.js').then(({{map}}) => {{ {script} }})")


def pixel(tab, x, y):
    script = f"""const {{x, y}} = map.latLngToContainerPoint([{y}, {x}]);
                 return [x + map.getContainer().getBoundingClientRect().left, y]"""
    return on_map(tab, script)


def choose(tab, control, value):
    tab.value(
        f"""Object.assign(document.getElementById('{control}'), {{value: {json.dumps(value)}}})
            .dispatchEvent(new Event('change'))"""
    )


def shows(tab, selector, text):
    tab.until(f"document.querySelector('{selector}')?.innerText.includes({json.dumps(text)})")


def draw(tab, corners):
    places = [pixel(tab, *corner) for corner in corners]
    tab.click(*tab.value("(({x, y}) => [x + 9, y + 9])(draw.getBoundingClientRect())"))
    for place in places:
        tab.click(*place, times=1 + (place is places[-1]))


def test_it_listens_on_loopback_alone_and_says_when_its_port_is_taken(served, demo_db):
    (own,) = [
        each for each in psutil.Process(served.pid).net_connections() if each.status == "LISTEN"
    ]
    assert served.address == f"http://127.0.0.1:{own.laddr.port}/"
    assert (own.family, own.laddr.ip) == (socket.AF_INET, "127.0.0.1")
    again = silva(demo_db, "serve", "--port", own.laddr.port)
    assert again.returncode == 1
    assert f"cannot listen on port {own.laddr.port}" in again.stderr


@needs_browser
def test_stands_are_coloured_by_the_chosen_target(tab):
    def lightness():
        image = Image.open(io.BytesIO(tab.screenshot())).convert("L")
        return [image.getpixel(pixel(tab, WEST + x, SOUTH + 30)) for x in (50, 150)]

    # Young spruce has little volume in many stems, and old beech the reverse.
    spruce, beech = lightness()
    assert spruce > beech + 40
    choose(tab, "colour", "stems_ha")
    shows(tab, "#legend", "stems/ha")
    spruce, beech = lightness()
    assert beech > spruce + 40


@needs_browser
def test_a_click_on_a_stand_shows_its_estimates_notes_and_diameters_as_text(tab, demo_db):
    tab.click(*pixel(tab, WEST + 150, SOUTH + 200))
    shows(tab, "h1", f"Stand {MARKUP}")
    stored = demo_db.rows(
        "SELECT target, mean FROM silva_bi.estimates WHERE stand_id = $1::text", MARKUP
    )
    means = {row["target"]: row["mean"] for row in stored}
    assert tab.value(MEANS) == pytest.approx(means, rel=0.005)
    shows(tab, "aside ul", MARKUP)
    shows(tab, ".species", MARKUP)
    bars = tab.value("[...document.querySelectorAll('rect title')].map(bar => bar.textContent)")
    stems = sum(float(bar.split()[-2]) for bar in bars)
    assert stems == pytest.approx(means["stems_ha"], rel=0.005)


@needs_browser
def test_a_drawn_polygon_shows_its_estimate_and_its_points(tab, demo_db):
    draw(tab, [(WEST + x, SOUTH + y) for x, y in [(60, 40), (140, 40), (140, 70), (60, 70)]])
    shows(tab, "h1", "Drawn area")
    shows(tab, ".facts", "0.240 ha")
    box = f"ST_MakeEnvelope({WEST + 60}, {SOUTH + 40}, {WEST + 140}, {SOUTH + 70})"
    means = {
        row["target"]: row["mean"]
        for row in demo_db.rows(f"SELECT * FROM silva.estimate('demo', {box})")
    }
    assert tab.value(MEANS) == pytest.approx(means, rel=0.005)
    count = demo_db.value(f"SELECT count(*) FROM silva.points('demo', {box})")
    shows(tab, "#side-caption", f": {count:,} points.")
    painted = """(canvas => canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height).data
                     .filter((value, at) => at % 4 === 3 && value).length
                 )(side.querySelector('canvas'))"""
    assert tab.value(painted) > count / 2


@needs_browser
def test_a_survey_in_local_coordinates_shows_its_trees_and_points(tab, local):
    choose(tab, "survey", local.name)
    shows(tab, "h1", local.name)
    shows(tab, ".facts", "local coordinates")
    tab.until(DRAWN)
    for x, y, height in local.cones[::3]:
        tab.point_at(*pixel(tab, x, y))
        tab.until(f"document.body.innerText.includes('Height {height}.0 m')")
    on_map(tab, "map.setZoom(1, {animate: false})")
    assert tab.value("document.querySelectorAll('.trees canvas').length") == 0
