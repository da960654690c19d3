import re

import numpy as np
import pytest

from silvadb.report.file import report_name
from silvadb.report.page import write_report
from support.browser import measured, needs_browser
from support.clouds import EAST, NORTH, load_cloud, woodland
from support.reports import ODD, assert_sound, first_image, numbers_in
from support.server import silva

# A4 within its margins at the zoom of print, with the padding of a screen.
PRINTED_WIDTH = round(184 / 25.4 * 96 / 0.76) + 96


@needs_browser
def test_the_demos_report_shows_what_the_views_hold(demo, demo_db):
    path = demo.out / "demo-report.html"
    assert str(path) in demo.stdout
    page = measured(path, PRINTED_WIDTH)
    assert_sound(page)
    assert page["cut"] == 0
    assert page["sections"] == [
        *("The whole estate", "Maps", "Stands", "Stock table", "Accuracy", "Load audit"),
        *("Plot checks", "Data quality", "Methods"),
    ]
    volume = demo_db.row("SELECT * FROM silva_bi.totals WHERE target = 'volume_m3_ha'")
    assert page["cards"][0] == "Volume"
    mean, _, lower, upper = numbers_in(page["cards"][1])
    assert [mean, lower, upper] == [round(volume[key]) for key in ("mean", "lower", "upper")]
    assert "The audit has no warning" in page["text"]
    assert "simulated" in page["text"]
    assert "than a denser scan would give" not in page["text"]
    assert page["changes"] == []
    models = re.findall(r"Model (\w+), fitted", page["text"])
    assert models[:3] == ["volume_m3_ha_auto", "stems_ha_auto", "basal_area_m2_ha_auto"]
    canopy, close_up, *mapped = page["maps"]
    assert [each["title"] for each in mapped] == ["Volume", "Stem density", "Biomass", "Top height"]
    assert min(share for figure in page["maps"] for share in figure["painted"]) > 0.8
    assert canopy["tops"] == demo_db.value("SELECT count(*) FROM silva_bi.trees")
    assert 20 < close_up["tops"] < canopy["tops"]
    metres_a_pixel = numbers_in(canopy["scale"])[0] / canopy["scale_px"]
    assert canopy["stands_px"][0] * metres_a_pixel == pytest.approx(400, rel=0.01)
    assert page["scatters"][:3] == [48, 48, 48]
    timber, mass, _ = page["stands"]
    views = demo_db.rows("SELECT * FROM silva_bi.estimates ORDER BY stand_id")
    views += demo_db.rows("SELECT 'All stands' AS stand_id, * FROM silva_bi.totals")
    places = {"volume_m3_ha": 2, "stems_ha": 4, "basal_area_m2_ha": 5, "qmd_cm": 6, "agb_mg_ha": 11}
    assert len(timber) == len(mass) == 9
    for row in views:
        name, expected = row["stand_id"], [row["mean"], row["lower"], row["upper"]]
        (cells,) = [a + b for a, b in zip(timber, mass, strict=True) if a[0].startswith(name)]
        if at := places.get(row["target"]):
            assert numbers_in(cells[at]) == pytest.approx(expected, abs=0.5)
        if at := {"volume_m3_ha": 3, "carbon_mg_ha": 13, "co2e_mg_ha": 14}.get(row["target"]):
            assert numbers_in(cells[at])[0] == round(row["total"])
    roots = demo_db.value("SELECT sum(roots_mg_ha * area_ha) / sum(area_ha) FROM silva_bi.stands")
    assert numbers_in(mass[-1][6]) == [round(roots)]
    estate, by_stand, indices = page["stock"]
    *classes, whole = [[sum(numbers_in(cell)) for cell in line[2:]] for line in estate]
    assert np.sum(classes, axis=0) == pytest.approx(whole, abs=2)
    assert [sum(whole[:-4]), whole[-2]] == pytest.approx(
        [whole[-4], numbers_in(timber[-1][2])[0]], abs=1
    )
    for line, stand in zip(by_stand, timber, strict=False):
        stems = sum(numbers_in(" ".join(line[1:-1])))
        assert stems == pytest.approx(numbers_in(stand[4])[0], abs=1)
    accuracy = demo_db.row("SELECT * FROM silva_bi.stock_accuracy")
    for text in (page["text"], demo.stdout):
        assert accuracy["note"].split("; ")[0] in text
    assert indices[0][1] == f"{accuracy['diameter_error_index']:.2f}"
    assert "EBLUP" in page["text"]
    assert "own targets" not in page["text"] + demo.stdout


@needs_browser
def test_names_show_as_typed_with_studies_and_stale_results_on_a_phone(demo_db, tmp_path):
    demo_db.rows(
        """CALL silva.sweep('demo', silva.vary(silva.local_maxima(), '{"window_m": [3, 5]}'),
                            label => $1::text)""",
        ODD,
    )
    demo_db.rows(
        """CALL silva.study_thinning('demo', silva.local_maxima(), repeats => 2,
                                     thinning => silva.whole_pulses('{1}'))"""
    )
    demo_db.rows("UPDATE silva.map_stands SET stand_id = $1::text WHERE stand_id = 'poplar'", ODD)
    demo_db.rows("UPDATE silva.map_stands SET stand_id = '$a_b_c$ 森' WHERE stand_id = 'beech-35'")
    query = """UPDATE silva.map_stands SET (note, notes) = ('as 0.1.0 put it', NULL)
               WHERE stand_id = $1::text"""
    demo_db.rows(query, ODD)
    demo_db.rows("SELECT silva._touch('survey:' || survey_id) FROM silva.surveys")
    done = silva(demo_db, "report", "--survey", "demo", "--out", tmp_path, "--title", ODD)
    assert done.stdout == f"{tmp_path / 'demo-report.html'}\n", done.stderr
    page = measured(tmp_path / "demo-report.html", width=400)
    assert_sound(page)
    assert page["heading"] == ODD
    assert "$a_b_c$ 森" in page["maps"][0]["labels"]
    assert "Glyph" not in done.stderr
    assert "As 0.1.0 put it." in page["text"]
    assert "as 0.1.0 put it" in demo_db.value("SELECT string_agg(note, '') FROM silva_bi.stands")
    assert page["title"].startswith(ODD)
    assert any(line[0].startswith(ODD) for line in page["stands"][0])
    for words in (f"Sweep of settings: {ODD}", "(best)", "Decimation study", "out of date"):
        assert words in page["text"]


@needs_browser
def test_scattered_patches_in_local_coordinates_get_a_panel_each(db, tmp_path):
    patches = [woodland(25, 25, 4, seed, 4000 * seed, 3000 * (seed % 2)) for seed in range(5)]
    columns = {name: np.concatenate([patch[name] for patch in patches]) for name in patches[0]}
    load_cloud(db, ODD, "local", **columns)
    db.rows("CALL silva.build_chm($1::text)", ODD)
    db.rows("CALL silva.build_trees($1::text)", ODD)
    page = measured(write_report(db, ODD, tmp_path))
    assert_sound(page)
    (canopy,) = page["maps"]
    assert len(canopy["painted"]) == 5
    assert min(canopy["painted"]) > 0.7
    assert canopy["tops"] == db.value(
        "SELECT count(*) FROM silva.trees WHERE survey = $1::text", ODD
    )
    assert "The coordinates are local" in page["text"]
    assert "/tmp" not in page["text"]


def test_the_canopy_is_drawn_north_up_and_darker_where_taller(db, tmp_path):
    cloud = woodland(40, 20, 20)
    is_tall = (cloud["x"] > EAST + 20) & (cloud["y"] > NORTH + 10) & (cloud["classification"] == 1)
    load_cloud(db, "corner", **cloud | {"z": 100.0 + 30 * is_tall}, noise="keep")
    db.rows("CALL silva.build_chm('corner')")
    text = write_report(db, "corner", tmp_path).read_text()
    pixels = first_image(text)
    rows, columns = np.nonzero(pixels[..., 3])
    is_dark = pixels[rows, columns, :3].mean(axis=1) < 0.3
    assert is_dark.mean() == pytest.approx(0.25, abs=0.02)
    assert rows[is_dark].max() < rows.mean() < rows.max()
    assert columns[is_dark].min() > columns.mean()


def test_a_survey_of_one_point_and_no_results_still_has_a_report(db, tmp_path):
    load_cloud(db, "one", x=[EAST], y=[NORTH], z=[5], classification=2)
    assert "1 point from 1 file" in write_report(db, "one", tmp_path).read_text()


def test_each_survey_has_a_file_of_its_own_inside_the_folder():
    names = [report_name(name) for name in ("a b", "a/b", "a_b", "..", "../a", "é" * 300, "-x")]
    assert len(set(names)) == len(names)
    assert all(re.fullmatch(r"\w[\w-]{0,80}-report\.html", name) for name in names)


def test_an_import_s_warnings_are_shown_without_their_folder(demo_db, tmp_path):
    demo_db.rows(
        """INSERT INTO silva.import_warnings
           SELECT campaign_id, 'trees', 99, '/home/crew/trees.csv, column N is not read (m2/ha).'
           FROM silva.campaigns WHERE name = 'demo'"""
    )
    text = write_report(demo_db, "demo", tmp_path).read_text()
    assert ">trees.csv, column N is not read (m2/ha)." in text
