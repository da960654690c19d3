"""The demo's south-west corner, flown again after 2 m of growth, a clear cut and a small one."""

import re

import numpy as np
import pytest

from silvadb.analytics.simulation.stands import EAST, NORTH
from silvadb.report import overlays
from silvadb.report.page import write_report
from support.browser import measured, needs_browser
from support.clouds import load_cloud, woodland
from support.reports import ODD, assert_sound, first_image, numbers_in
from support.server import connected_as
from support.two_dates import FIELDS, box

FLOWN, CLEAR_CUT, SMALL_CUT = box(0, 0, 140, 60), box(10, 20, 55, 55), box(70, 5, 82, 17)


@pytest.fixture(scope="module")
def compared(demo_db):
    points = demo_db.row(
        f"""SELECT {", ".join(f"array_agg({name}) AS {name}" for name in (*FIELDS, "height"))}
            FROM silva.points(
                'demo', ST_MakeEnvelope($1::float8, $2::float8, $3::float8, $4::float8))""",
        *map(float, FLOWN.bounds),
    )
    columns = {name: np.array(values) for name, values in points.items()}
    x, y, height = columns["x"], columns["y"], columns.pop("height")
    is_cut = CLEAR_CUT.owns(x, y) | SMALL_CUT.owns(x, y)
    columns["z"] += np.where(is_cut, -height, 2 * (height > 2))
    load_cloud(demo_db, ODD, "EPSG:25832", noise="keep", ground="keep", **columns)
    for target in ("stems_ha", "agb_mg_ha"):
        demo_db.rows("CALL silva.apply_model($1::text, $2::text, 'demo')", ODD, f"{target}_auto")
    demo_db.rows("CALL silva.build_change('demo', $1::text)", ODD)
    for table in ("change_stands", "change_estimates"):
        demo_db.rows(
            f"UPDATE silva.{table} SET stand_id = $1::text WHERE stand_id = 'spruce-30'", ODD
        )
    return demo_db


def line_of(table, stand_id):
    (line,) = [cells for cells in table if re.fullmatch(re.escape(stand_id) + r"[\d, ]*", cells[0])]
    return line


@needs_browser
def test_an_analysts_report_shows_the_change_that_the_views_hold(compared, tmp_path):
    with connected_as(compared, "analyst") as analyst:
        page = measured(write_report(analyst, ODD, tmp_path), width=400)
    assert_sound(page)
    figure = page["maps"][-1]
    assert figure["title"] == "Change in canopy height"
    assert {"Harvested areas", "Gaps"} < set(figure["labels"])
    assert figure["gaps"] == 1
    metres_a_pixel = numbers_in(figure["scale"])[0] / figure["scale_px"]
    assert figure["harvests_px"][0] * metres_a_pixel == pytest.approx(45, abs=5)
    stock, canopy = page["changes"]
    rows = compared.rows("SELECT * FROM silva_bi.change WHERE area_ha > 0")
    assert ODD in [row["stand_id"] for row in rows]
    for row in rows:
        _, _, stems, biomass, tonnes, carbon = map(numbers_in, line_of(stock, row["stand_id"]))
        interval = np.array([row[f"agb_mg_ha_change{end}"] for end in ("", "_lower", "_upper")])
        assert biomass == pytest.approx(interval, abs=0.5)
        assert carbon == pytest.approx(interval * row["area_ha"] * 0.47, abs=0.5)
        assert (stems[0], tonnes[0]) == (round(row["stems_ha_change"]), round(row["agb_mg_change"]))
        counts = [
            row[f"trees_{name}"] for name in ("grown", "standing", "gone", "new", "unmatched")
        ]
        assert numbers_in(" ".join(line_of(canopy, row["stand_id"])[4:9])) == counts
    assert numbers_in(stock[-1][5])[0] == round(sum(row["carbon_mg_change"] for row in rows))
    _, _, harvested_ha, _, _, _, gone, _, _, growth_m = canopy[-1]
    assert float(harvested_ha) == pytest.approx(45 * 35 / 1e4, abs=0.02)
    assert int(gone) == sum(row["trees_gone"] for row in rows) > 50
    assert float(growth_m) == pytest.approx(2, abs=0.15)
    assert page["text"].count("The model is from survey demo") == 2  # the estate, and the stands
    for words in ("No change is given in basal area:", "applied anew", "plots of survey demo"):
        assert words in page["text"]


def test_the_cut_is_drawn_brown_in_its_place_and_growth_green(compared, tmp_path):
    text = write_report(compared, ODD, tmp_path).read_text()
    pixels = first_image(text[text.index('id="change"') :])
    rows, columns = np.nonzero(pixels[..., 3])
    x, y = EAST + 140 * np.interp(columns, [columns.min(), columns.max()], [0, 1]), NORTH
    y += 60 * np.interp(rows, [rows.min(), rows.max()], [1, 0])
    redness = pixels[rows, columns, 0] - pixels[rows, columns, 2]
    assert np.mean(redness[CLEAR_CUT.grown(-2).owns(x, y)] > 0.2) > 0.8
    assert np.mean(redness[box(90, 0, 140, 60).owns(x, y)] < 0) > 0.7


def test_losses_too_many_to_draw_are_said_to_be_left_off(compared, tmp_path, monkeypatch):
    monkeypatch.setattr(overlays, "MOST_VERTICES", 1)
    text = write_report(compared, ODD, tmp_path).read_text()
    assert "Gaps are too many to outline" in text
    assert 'class="gap"' not in text


def test_without_field_data_a_labelled_stale_comparison_still_shows_its_canopy(db, tmp_path):
    for survey in (ODD, "later"):
        load_cloud(db, survey, **woodland(30, 30, 4))
    db.rows("CALL silva.build_change($1::text, 'later', label => 'été')", ODD)
    db.rows("SELECT silva._touch('survey:' || min(survey_id)) FROM silva.surveys")
    text = write_report(db, "later", tmp_path).read_text()
    for words in (
        "Since survey &lt;script&gt;&#34;Forêt&#34; &amp; d&#39;Été&lt;/b&gt; {0} (été).",
        "This comparison is out of date",
        "No change is given in stem density, basal area and biomass",
        '<td class="text">Whole survey</td><td>0.0</td><td>0.00</td>',
    ):
        assert words in text
    assert 'id="change"' not in write_report(db, ODD, tmp_path).read_text()
