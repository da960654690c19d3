"""From small sheets to the stand tables, the terminal and the report."""

import re

import numpy as np
import pytest
from shapely import box

from silvadb.cli.summary import print_summary
from silvadb.report.footnotes import Footnotes
from silvadb.report.page import write_report
from silvadb.sql.estimates.note_codes import Note, as_columns
from support.ramp import HEIGHT, SOUTH, WEST, load_ramp, plot_row, stand_sheet, store_ramp

STANDS = stand_sheet(wood=box(0, 0, 200, 100), felled=box(0, 100, 200, 120))
NOISE = np.random.default_rng(0).normal(1, 0.03, 40)
CALL = """CALL silva.inventory('ramp', campaign => $1::text, targets => $2::text[],
                               skip => '{trees,cover,chm,cell_metrics,plot_checks}')"""


@pytest.fixture(scope="module", autouse=True)
def ramp(db):
    load_ramp(db, "ramp")


def sheet(header, values):
    return f"plot,wkt,{header}\n" + "".join(
        plot_row(f"p{i}", WEST[i], SOUTH[i], values(HEIGHT[i] * NOISE[i])) for i in range(0, 40, 3)
    )


def test_plot_volume_and_basal_area_are_enough_for_a_volume_table(db, tmp_path, capsys):
    plots = sheet("Volume (m³/ha),G (m²/ha)", lambda h: f"{20 * h},{2 * h}")
    store_ramp(db, tmp_path, "totals", plots, stands=STANDS)
    db.rows(CALL, "totals", None)
    felled, wood = db.rows("SELECT * FROM silva_bi.stands ORDER BY stand_id")
    assert (wood["volume_m3_ha"], wood["volume_m3"]) == pytest.approx((300, 600), rel=0.03)
    assert 0 < wood["volume_m3_ha_se"] < 15
    assert (wood["stems_ha"], wood["qmd_cm"], wood["agb_mg_ha"]) == (None,) * 3
    assert felled["volume_m3_ha"] < 5
    print_summary(db, "ramp")
    assert re.search(rf"wood +2.00 +{wood['volume_m3_ha']:.1f} \+/-", capsys.readouterr().out)
    assert "values of volume were given" in write_report(db, "ramp", tmp_path).read_text()


def test_own_targets_and_the_error_of_the_equation(db, tmp_path, capsys):
    plots = sheet("carbon_mg_ha,value_eur_ha", lambda h: f"{h},{1000 * h}")
    trees = "plot,dbh,h\n" + "".join(f"p{i},60,{HEIGHT[i] * NOISE[i]}\n" for i in range(0, 40, 3))
    options = {"allometry": "chave2014", "wood_density_g_cm3": 0.6}
    store_ramp(db, tmp_path, "own", plots, trees=trees, stands=STANDS, **options)
    db.rows(CALL, "own", ["agb_mg_ha", "carbon_mg_ha", "value_eur_ha"])
    query = "SELECT * FROM silva_bi.{} WHERE stand_id = 'wood' AND target LIKE $1::text"
    (carbon,) = db.rows(query.format("estimates"), "carbon%")
    value = db.row(query.format("estimates_imperial"), "value_eur_ac")
    assert (carbon["mean"], value["mean"], value["total"]) == pytest.approx(
        (15, 15_000 * 0.4047, 30_000), rel=0.03
    )
    size = np.log(0.6 * 60**2 * 15) * 0.002747
    share = (0.02148**2 + size**2 - 2 * 0.9645 * 0.02148 * size) ** 0.5
    whole = db.row("SELECT * FROM silva_bi.totals WHERE target = 'agb_mg_ha'")
    assert whole["equation_se"] == pytest.approx(share * whole["mean"], rel=0.03)
    print_summary(db, "ramp")
    told, page = capsys.readouterr().out, write_report(db, "ramp", tmp_path).read_text()
    assert f"{whole['se']:.1f} {whole['equation_se']:.1f}" in re.sub(" +", " ", told)
    shown = re.search(r">Biomass<.*?±([\d.]+)</td><td>±([\d.]+)<", page).groups()
    assert [*map(float, shown)] == pytest.approx([whole["se"], whole["equation_se"]], rel=0.05)
    for text in (told, page):
        assert "value_eur_ha" in text.partition("Your own targets")[2]


def test_the_printed_stands_start_with_those_that_have_estimates(db, tmp_path, capsys):
    away = {f"away{i}": box(1000 + 20 * i, 0, 1010 + 20 * i, 10) for i in range(13)}
    plots = sheet("volume_m3_ha", lambda h: f"{20 * h}")
    store_ramp(db, tmp_path, "away", plots, stands=stand_sheet(wood=box(0, 0, 200, 100), **away))
    db.rows(CALL, "away", ["volume_m3_ha"])
    print_summary(db, "ramp")
    told = capsys.readouterr().out
    assert re.findall(r"^(wood|away\d+) ", told, re.MULTILINE)[:2] == ["wood", "away0"]
    assert re.search(r"and (\d) more, \1 of them with no estimate", told)
    stands = write_report(db, "ramp", tmp_path).read_text().partition("<h2>Stands")[2]
    assert stands.index(">wood") < stands.index(">away0")


def test_stands_share_their_notes():
    weak = Note("uncoded", "the model is weak")

    def stand(percent):
        stems, mass = (Note.of("extrapolated", share=percent / n) for n in (100, 200))
        return {"stems_ha": as_columns(weak, stems), "agb_mg_ha": as_columns(weak, mass)}

    few = Footnotes({"a": stand(52), "b": stand(60) | {"agb_mg_ha": {"note": weak.text}}})
    assert few.common == ["The model is weak."]
    assert [text.partition(",")[0] for text in few.numbers] == [
        "Extrapolated on up to 52% of the area",
        "Stem density: extrapolated on 60% of the area",
    ]
    many = Footnotes({f"s{i}": stand(i) for i in range(99)} | {"plain": {"stems_ha": {}}})
    assert (len(many.numbers), many.marks("s98"), many.marks("plain")) == (2, "1, 2", "")
