"""The ramp, with a volume that is 10 times the canopy's height plus what the covariates add."""

import numpy as np
import psycopg
import pytest
import shapely

from silvadb.etl.raster_import import import_raster
from support.clouds import CRS, EAST, NORTH
from support.ramp import HEIGHT, SOUTH, WEST, load_ramp, placed, plot_row, store_ramp
from support.rasters import write_raster
from support.server import silva

# From south to north. The first border cuts the cells, and no plot is near it or in `gap`.
STRIPS = {"south": (0, 47), "gap": (47, 60), "north": (60, 100)}
KINDS = {"south": "fir", "gap": "Pine", "north": "pine"}
AGES = {"south": 40, "gap": 60, "north": 80}
BY_SITE = {"south": 30 * (2 * 20 + 7) / 47, "gap": 30, "north": 15}
# The mean height of each strip.
MEAN_M = 10 + 100 / 20
FIT = """CALL silva.fit_model('ramp', $1::text, silva.linear(), '{zmean}', model => 'm',
                              covariates => $2::text[])"""


def site_at(y):
    return np.array([0, 2, 1, 1, 0, 0])[y // 20]


def import_sheets(db, folder, kinds=KINDS, ages=AGES, campaign="ramp"):
    plots = "plot_id,wkt,by_kind,volume_m3_ha,by_site\n"
    for i, (west, south, height) in enumerate(zip(WEST, SOUTH, HEIGHT, strict=True)):
        is_north, base = south >= 60, 10 * height
        values = base + 100 * is_north, base + (80 if is_north else 40), base + 30 * site_at(south)
        plots += plot_row(f"p{i:02}", west, south, ",".join(map(str, values)))
    stands = "stand_id,wkt,kind,age,owner\n" + "".join(
        f'{name},"{placed(shapely.box(0, a, 200, b)).wkt}",{kinds[name]},{ages[name]},us\n'
        for name, (a, b) in STRIPS.items()
    )
    store_ramp(db, folder, campaign, plots, stands=stands)


def import_site(db, folder, change=lambda values: values, **options):
    """Pixels of 10 m, in rows from the north."""
    values = np.tile(site_at(np.arange(115, 0, -10))[:, None], 21).astype(np.float32)
    path = write_raster(folder / "site.tif", change(values), EAST, NORTH + 120, 10, CRS)
    import_raster(db, path, "ramp", **options)


@pytest.fixture(scope="module")
def loaded(db, tmp_path_factory):
    load_ramp(db, "ramp")
    import_sheets(db, tmp_path_factory.mktemp("ramp"))
    import_site(db, tmp_path_factory.mktemp("site"))
    mapped(db, "volume_m3_ha", "age")


@pytest.fixture
def ramp(db, loaded):
    with db.connection.transaction(force_rollback=True):
        yield db


def mapped(db, target, *covariates):
    db.rows(FIT.replace("'m'", "$1"), target, list(covariates))
    db.rows("CALL silva.apply_model('ramp', $1::text)", target)
    return estimates(db, target)


def estimates(db, target):
    rows = db.rows("SELECT * FROM silva_bi.estimates WHERE target = $1::text", target)
    return {row["stand_id"]: row for row in rows}


def added(found):
    return {name: row["mean"] - 10 * MEAN_M for name, row in found.items()}


def test_a_stands_number_holds_up_to_its_border(ramp):
    assert added(estimates(ramp, "volume_m3_ha")) == pytest.approx(AGES, abs=0.5)
    slope = "SELECT estimate FROM silva.model_coefficients WHERE term = 'stand.age'"
    assert ramp.value(slope) == pytest.approx(1, abs=1e-3)


def test_a_stands_text_is_taken_as_classes(ramp):
    found = mapped(ramp, "by_kind", "Kind")
    assert added(found) == pytest.approx({"south": 0, "gap": 100, "north": 100}, abs=0.5)


@pytest.mark.parametrize("name", ["site", "raster.site:classes"])
def test_a_raster_is_averaged_over_each_place(ramp, name):
    found = mapped(ramp, "by_site", name)
    assert added(found) == pytest.approx(BY_SITE, abs=0.5)


def test_each_band_is_a_predictor(ramp, tmp_path):
    noise = np.random.default_rng(0).random((12, 21), np.float32)
    import_site(ramp, tmp_path, lambda values: np.array([noise, values]))
    ramp.rows(FIT, "by_site", ["site"])
    slopes = ramp.rows("SELECT * FROM silva.model_coefficients WHERE model = 'm' ORDER BY ordinal")
    assert {row["term"]: row["estimate"] for row in slopes[2:]} == pytest.approx(
        {"raster.site.1": 0, "raster.site.2": 30}, abs=0.01
    )


def test_a_polygon_is_predicted_with_the_stand_that_it_is_in(ramp):
    query = "SELECT * FROM silva.predict('ramp', ST_GeomFromText($1::text), 'volume_m3_ha')"
    found = ramp.row(query, placed(shapely.box(90, 70, 110, 90)).wkt)
    assert found["value"] == pytest.approx(10 * MEAN_M + 80, abs=0.1)


def test_a_changed_column_reaches_the_estimates_though_no_plot_has_changed(ramp, tmp_path):
    import_sheets(ramp, tmp_path, ages=AGES | {"gap": 45})
    ramp.rows("CALL silva.refresh('ramp')")
    assert added(estimates(ramp, "volume_m3_ha")) == pytest.approx(AGES | {"gap": 45}, abs=0.5)


def test_a_hole_in_a_new_raster_is_told_of_and_widens_the_error(ramp, tmp_path, notes):
    before = mapped(ramp, "by_site", "site")
    import_site(
        ramp, tmp_path, lambda values: np.where(np.arange(12)[:, None] // 2 == 3, np.nan, values)
    )
    assert estimates(ramp, "by_site")["gap"]["stale"]
    ramp.rows("CALL silva.refresh('ramp')")
    found = estimates(ramp, "by_site")
    assert "raster.site is missing on 100% of it" in found["gap"]["note"]
    assert "raster.site is missing on 15% of it" in found["south"]["note"]
    assert found["north"]["note"] == before["north"]["note"]
    assert found["gap"]["se"] > 15 > before["gap"]["se"]
    assert "2 of the stands lack a covariate" in notes.text
    assert "plan_plots" not in notes.text
    told = ramp.rows("SELECT * FROM silva_bi.estimate_notes WHERE target = 'by_site'")
    assert not {"unrepresented", "extrapolated"} & {row["code"] for row in told}
    shares = {
        row["stand_id"]: row["share"]
        for row in told
        if (row["code"], row["name"]) == ("missing_covariate", "raster.site")
        and row["group_by"] in (None, "all")
    }
    areas = {name: row["area_ha"] for name, row in found.items()}
    whole = (areas["gap"] + shares["south"] * areas["south"]) / sum(areas.values())
    assert shares == pytest.approx({"gap": 1, "south": 0.15, None: whole}, abs=0.005)
    query = """SELECT of_area FROM silva.map_stands stand JOIN silva._maps map USING (run_id), LATERAL (
                   SELECT note AS of_area FROM silva.estimate('ramp', geom) WHERE target = 'by_site') own
               WHERE target = 'by_site' AND stand_id = 'south'"""
    assert "raster.site is missing on 15% of it" in ramp.value(query)


def test_a_class_that_no_plot_has_is_not_taken_for_another_in_silence(ramp, tmp_path):
    import_sheets(ramp, tmp_path, kinds=KINDS | {"gap": "oak"})
    found = mapped(ramp, "by_kind", "kind")["gap"]
    assert "stand.kind is missing, or of a class that no plot has, on 100% of it" in found["note"]
    assert found["se"] > 30


@pytest.mark.parametrize(
    ("name", "told"),
    [
        ("soil", "It has: raster.site, stand.age, stand.kind, stand.owner."),
        ("owner", "stand.owner is the same on all plots"),
        ("raster.age", "has no covariate 'raster.age'"),
    ],
)
def test_a_covariate_that_cannot_serve_is_refused(ramp, name, told):
    with pytest.raises(psycopg.errors.InvalidParameterValue, match=told):
        ramp.rows(FIT, "volume_m3_ha", [name])


def test_a_word_among_numbers_is_refused_unless_they_are_codes(ramp, tmp_path):
    import_sheets(ramp, tmp_path, ages=AGES | {"gap": "uneven"})
    ramp.rows(FIT, "volume_m3_ha", ["age:classes"])
    with pytest.raises(psycopg.errors.InvalidParameterValue, match="text such as 'uneven'"):
        ramp.rows(FIT, "volume_m3_ha", ["age"])


def test_each_date_of_a_comparison_has_its_own_covariates(ramp, tmp_path):
    load_ramp(ramp, "later", taller_m=1)
    import_sheets(
        ramp, tmp_path, ages={name: age + 5 for name, age in AGES.items()}, campaign="later"
    )
    ramp.rows(
        """CALL silva.apply_model('later', 'volume_m3_ha', model_survey => 'ramp');
           CALL silva.build_change('ramp', 'later')"""
    )
    query = "SELECT * FROM silva_bi.change_totals WHERE target ~ 'volume' AND group_by = 'all'"
    assert ramp.row(query)["mean"] == pytest.approx(10 + 5, abs=0.5)


def test_a_model_is_refused_on_a_survey_that_lacks_its_raster(ramp):
    ramp.rows(FIT, "by_site", ["site"])
    load_ramp(ramp, "later", spacing_m=4)
    with pytest.raises(psycopg.errors.InvalidParameterValue, match="later has no covariate"):
        ramp.rows("CALL silva.apply_model('later', 'm', model_survey => 'ramp')")


def test_an_inventory_takes_a_column_and_a_file(db, loaded, tmp_path):
    classes = np.tile(site_at(np.arange(115, 0, -10))[:, None], 21).astype(np.uint8)
    file = write_raster(tmp_path / "Site, 2024.tif", classes, EAST, NORTH + 120, 10, CRS)
    done = silva(
        *(db, "inventory", "--survey=ramp", "--target=by_site"),
        *("--covariate=kind", f"--covariate={file}:classes"),
        "--skip=chm,cover,cell_metrics,trees,plot_checks,report",
    )
    assert done.returncode == 0, done.stderr
    assert added(estimates(db, "by_site")) == pytest.approx(BY_SITE, abs=3)
    query = "SELECT array_agg(predictor) FROM silva.model_importance WHERE model = 'by_site_auto'"
    assert {"stand.kind", "raster.site_2024"} <= {name.split("=")[0] for name in db.value(query)}
