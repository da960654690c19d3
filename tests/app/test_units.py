"""Imperial units, and the tables beside the report."""

import csv
import re

import geopandas
import numpy as np
import pytest
import rasterio

from silvadb.client.export import Export
from silvadb.report.file import current_tables
from silvadb.report.page import write_report
from silvadb.schema.errors import DataError
from support.reports import numbers_in
from support.server import connected_as

# Each imperial unit in the metric one, as forestry handbooks print them.
ACRE, FT3_AC, FT2_AC, TON_AC, TON, FT3 = 0.404686, 0.0699725, 0.229568, 2.24170, 0.907185, 0.0283168
COLUMNS = {
    "area_ac": ("area_ha", ACRE),
    "stand_area_ac": ("stand_area_ha", ACRE),
    "stems_ac": ("stems_ha", 1 / ACRE),
    "basal_area_ft2_ac_se": ("basal_area_m2_ha_se", FT2_AC),
    "volume_ft3_ac": ("volume_m3_ha", FT3_AC),
    "volume_ft3": ("volume_m3", FT3),
    "agb_short_tons_ac": ("agb_mg_ha", TON_AC),
    "co2e_short_tons": ("co2e_mg", TON),
    "roots_short_tons_ac": ("roots_mg_ha", TON_AC),
    "qmd_in": ("qmd_cm", 2.54),
    "top_height_ft_se": ("top_height_m_se", 0.3048),
    "coverage": ("coverage", 1),
}
TARGETS = {
    "volume_ft3_ac": ("volume_m3_ha", "ft3/ac", FT3_AC, FT3),
    "stems_ac": ("stems_ha", "trees/ac", 1 / ACRE, 1),
    "carbon_short_tons_ac": ("carbon_mg_ha", "short tons/ac", TON_AC, TON),
    "top_height_ft": ("top_height_m", "ft", 0.3048, 1),
}
METRIC = re.compile(r"_(ha|mg|cm|m[23]?)(_|$)")


def test_the_view_and_the_layer_of_stands(demo_db, tmp_path):
    Export(demo_db, "stands", "demo", units="imperial").write(tmp_path / "stands.gpkg")
    layer = geopandas.read_file(tmp_path / "stands.gpkg").set_index("stand_id").loc["poplar"]
    metric = demo_db.row("SELECT * FROM silva_bi.stands WHERE stand_id = 'poplar'")
    with connected_as(demo_db, "reader") as reader:
        stock = reader.row(
            """SELECT sum(volume_ft3_ac) AS volume, min(dbh_to_in - dbh_from_in) AS width
               FROM silva_bi.stock_imperial WHERE stand_id = 'poplar'"""
        )
        view = reader.row("SELECT * FROM silva_bi.stands_imperial WHERE stand_id = 'poplar'")
    assert stock == pytest.approx({"volume": view["volume_ft3_ac"], "width": 5 / 2.54}, rel=1e-4)
    for found in (view, layer.to_dict()):
        assert not list(filter(METRIC.search, found))
        for name, (source, size) in COLUMNS.items():
            assert found[name] * size == pytest.approx(metric[source], rel=1e-5), name


@pytest.mark.parametrize("view", ["estimates", "totals"])
def test_a_long_view_converts_each_row_by_its_target(demo_db, view):
    query = "SELECT * FROM silva_bi.{} WHERE target = $1::text ORDER BY mean"
    for name, (target, unit, size, total_size) in TARGETS.items():
        metric = demo_db.row(query.format(view), target)
        found = demo_db.row(query.format(f"{view}_imperial"), name)
        assert (found["unit"], found["plots"]) == (unit, metric["plots"])
        for key in ("mean", "se", "lower", "upper", "plots_mean", "plots_se"):
            assert found[key] * size == pytest.approx(metric[key], rel=1e-5)
        for key in ("total", "total_se"):
            assert (found[key] or 0) * total_size == pytest.approx(metric[key] or 0, rel=1e-5)


def test_a_raster_says_its_unit_and_what_has_no_imperial_form_is_refused(demo_db, tmp_path):
    def exported(what, units):
        Export(demo_db, what, "demo", units=units).write(tmp_path / "map.tif", overwrite=True)
        with rasterio.open(tmp_path / "map.tif") as image:
            return image.units[0], np.nanmean(image.read(1))

    for what, unit, size in (("volume_m3_ha", "ft3/ac", FT3_AC), ("chm", "ft", 0.3048)):
        expected = exported(what, "metric")[1] / size
        assert exported(what, "imperial") == (unit, pytest.approx(expected, rel=1e-4))
    for what, file in (("plot_estimates", "a.csv"), ("points", "a.laz")):
        with pytest.raises(DataError, match="no form in imperial units"):
            Export(demo_db, what, "demo", units="imperial").write(tmp_path / file)


def test_the_report(demo_db, tmp_path):
    text = write_report(demo_db, "demo", tmp_path, units="imperial").read_text()
    whole = demo_db.row("SELECT * FROM silva.estimate('demo') WHERE target = 'volume_m3_ha'")
    shown = re.search(r"<dt>Volume</dt><dd><b>(.+?)</b> ft³/ac<small>95% interval: (.+?)<", text)
    assert numbers_in(" ".join(shown.groups())) == pytest.approx(
        [whole[key] / FT3_AC for key in ("mean", "lower", "upper")], abs=0.6
    )
    figures = text[text.index("<dl") : text.index('id="accuracy"')]
    assert not re.search(r"/ha\b|[\d>] ?(ha|m|cm|t|m³)[< .]", figures)
    assert re.search(r">\d+ ft</text>", figures)


def test_the_folder_of_tables_follows_the_views(demo, demo_db, tmp_path):
    def rows(path):
        with path.open() as file:
            return list(csv.DictReader(file))

    for view in ("stands", "estimates", "totals", "stock"):
        count = demo_db.value(f"SELECT count(*) FROM silva_bi.{view}")
        assert len(rows(demo.out / "demo-tables" / f"{view}.csv")) == count > 0
    path = current_tables(demo_db, "demo", tmp_path, "imperial") / "stands.csv"
    written = path.stat().st_mtime_ns
    assert {"volume_ft3_ac", "lon"} < rows(path)[0].keys()
    current_tables(demo_db, "demo", tmp_path, "imperial")
    assert path.stat().st_mtime_ns == written
    demo_db.rows("SELECT silva._touch('survey:' || survey_id) FROM silva.surveys")
    current_tables(demo_db, "demo", tmp_path, "imperial")
    assert rows(path)[0]["stale"] == "true"
