"""Stem density from counts, calibrated and not, and cover by regression."""

import psycopg
import pytest

from support.forests import EAST, NORTH, add_stands, cones, import_field, load_forest, surface
from support.server import silva

# A 20 m square plot on each of 16 cells of the global grid. Plot i shows 1 + i % 8 trees.
CORNERS = [(20 * (i % 4), 20 * (i // 4)) for i in range(16)]
SPOTS = [(x, y) for x in (4, 10, 16) for y in (4, 10, 16)]
SEEN = [1 + i % 8 for i in range(16)]
METHOD = "silva.local_maxima(4)"


def square(x, y, side=20):
    west, south, east, north = EAST + x, NORTH + y, EAST + x + side, NORTH + y + side
    return (
        f"POLYGON(({west} {south}, {east} {south}, {east} {north}, {west} {north}, {west} {south}))"
    )


@pytest.fixture(scope="module", autouse=True)
def _survey(db, tmp_path_factory):
    """The field has three stems for each that shows. The survey goes on as a meadow."""
    trees = [
        (x + dx, y + dy, 15, 2.5)
        for (x, y), seen in zip(CORNERS, SEEN, strict=True)
        for dx, dy in SPOTS[:seen]
    ]
    cloud = surface(lambda x, y: cones(trees)(x - 20, y - 20), 120, 5)
    load_forest(db, "s", cloud)
    plots = [("plot_id", "wkt", "stems_ha", "canopy_cover")] + [
        (i, f'"{square(x + 20, y + 20)}"', 3 * 25 * seen, 0.05 * seen)
        for i, ((x, y), seen) in enumerate(zip(CORNERS, SEEN, strict=True))
    ]
    import_field(db, "s", tmp_path_factory.mktemp("field"), plots=plots)


def density(db):
    return db.row("SELECT * FROM silva_bi.stand_density WHERE survey = 's'")


def test_the_calibration_is_a_model_that_feeds_the_stands(db):
    db.rows(f"CALL silva.calibrate_counts('s', {METHOD}, model => 'lee')")
    model = db.row("SELECT * FROM silva_bi.models WHERE model = 'lee'")
    assert (model["method"], model["n"]) == ("count_calibration", 16)
    assert model["rmse_cv"] < 0.5
    terms = db.rows("SELECT term, estimate FROM silva.model_coefficients WHERE model = 'lee'")
    assert {row["term"]: row["estimate"] for row in terms} == pytest.approx(
        {"intercept": 0, "stems_ha": 1 / 3, "stems_ha^2": 0}, abs=1e-6
    )
    db.rows("CALL silva.apply_model('s', 'lee')")
    stand = density(db)
    assert stand["stems_ha"] * stand["area_ha"] == pytest.approx(3 * sum(SEEN), rel=0.01)

    db.rows("CALL silva.build_cover('s')")
    db.rows("CALL silva.apply_model('s', 'lee', non_forest => silva.non_forest('s', 0.01))")
    stand = density(db)
    assert (stand["area_ha"], stand["stems_ha"]) == pytest.approx((0.64, 3 * 25 * 4.5), rel=0.01)
    assert db.value("SELECT count(*) FROM silva_bi.stand_density_cells WHERE survey = 's'") == 16


def test_a_count_that_is_right_is_kept(db, notes):
    db.rows("UPDATE silva.plots SET stems_ha = stems_ha / 3 + 30 * (plot_id = '3')::int")
    db.rows(f"CALL silva.calibrate_counts('s', {METHOD}, model => 'raw')")
    assert "the raw count is kept" in notes.text
    rows = db.rows("SELECT predicted FROM silva.model_predictions WHERE model = 'raw'")
    assert sorted(row["predicted"] for row in rows) == pytest.approx([25 * n for n in sorted(SEEN)])


def test_each_of_wus_three_models_is_offered_its_own_metrics(db):
    query = "SELECT parameters->'predictors' FROM silva.current_runs WHERE label = 'wu'"
    probes = {"wu_h95", "wu_d5", "weibull_alpha", "volume_open_gap", "volume_euphotic"}
    for metrics, offered in (
        ("height", {"wu_h95"}),
        ("density", {"wu_h95", "wu_d5"}),
        ("volume", probes - {"wu_d5"}),
        (None, probes),
    ):
        with db.connection.transaction(force_rollback=True):
            db.rows("CALL silva.fit_cover('s', model => 'wu', metrics => $1::text)", metrics)
            assert probes & set(db.value(query)) == offered
    with pytest.raises(psycopg.DataError, match="not known"):
        db.rows("CALL silva.fit_cover('s', metrics => 'volumes')")


def test_cover_by_regression(db):
    """A disc of 2.5 m covers 0.049 of a plot, and the reference says 0.05."""
    db.rows("CALL silva.fit_cover('s')")
    assert db.value("SELECT rmse_cv FROM silva_bi.models WHERE target = 'canopy_cover'") < 0.02
    query = "SELECT silva.canopy_cover('s', $1::geometry, silva.modelled_cover())"
    assert db.value(query, square(80, 80)) == pytest.approx(0.4, abs=0.03)
    assert db.value(query, square(0, 0)) == 0
    db.rows("CALL silva.build_cover('s', silva.modelled_cover(), tile_m => 40)")
    stored = db.value("SELECT cover FROM silva_bi.canopy_cover WHERE survey = 's'")
    assert stored == pytest.approx(db.value(query, None))
    assert stored == pytest.approx(0.05 * sum(SEEN) / 36, rel=0.03)
    with pytest.raises(psycopg.DataError, match="fitted to"):
        db.rows("SELECT * FROM silva.cover_accuracy('s', method => silva.modelled_cover())")
    with db.connection.transaction(force_rollback=True):
        assert not db.value("SELECT stale FROM silva_bi.canopy_cover WHERE survey = 's'")
        db.rows("CALL silva.drop_model('s', 'canopy_cover')")
        assert not db.rows("SELECT FROM silva_bi.canopy_cover WHERE survey = 's'")
        db.rows("CALL silva.refresh('s')")


def test_uncalibrated_counts_are_exact_sums_and_say_what_they_are(db):
    with pytest.raises(psycopg.DataError, match="no stored trees"):
        db.rows("CALL silva.map_tree_counts('s')")
    add_stands(db, "halves", 27)
    db.rows(f"CALL silva.build_trees('s', {METHOD}, crowns => false)")
    db.rows("CALL silva.map_tree_counts('s', campaign => 'halves')")
    rows = db.rows("SELECT * FROM silva_bi.stand_density WHERE survey = 's' ORDER BY stand_id")
    counted = db.rows(
        "SELECT trees FROM silva.count_trees('s', campaign => 'halves') ORDER BY place_id"
    )
    assert [row["stems_ha"] * row["area_ha"] for row in rows] == pytest.approx(
        [row["trees"] for row in counted]
    )
    assert counted[1]["trees"] == 1, "the west stand holds the tree at (24, 24)"
    assert {(row["estimator"], row["stems_ha_se"]) for row in rows} == {
        ("uncalibrated tree count", None)
    }
    cells = "SELECT sum(stems_ha * coverage * 0.04) FROM silva_bi.stand_density_cells"
    assert db.value(cells) == pytest.approx(sum(SEEN))


def test_an_inventory_without_field_data_gives_trees_density_and_cover(db, shared, tmp_path):
    points = shared / "data/samples/MixedConifer.laz"
    done = silva(db, "inventory", points, "--survey", "bare", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    assert "miss suppressed trees" in done.stderr
    assert "uncalibrated" in done.stdout
    stand = db.row("SELECT * FROM silva_bi.stand_density WHERE survey = 'bare'")
    trees = db.value("SELECT count(*) FROM silva_bi.trees WHERE survey = 'bare'")
    # lidR finds 177 to 229 trees on these 0.81 ha, with windows of 5 m and of 3 to 4 m.
    sure = "SELECT count(*) FROM silva_bi.trees WHERE survey = 'bare' AND probability >= 0.8"
    assert 177 <= db.value(sure) <= 260
    assert trees < 1.5 * 229
    assert stand["stems_ha"] == pytest.approx(trees / 0.81, rel=0.02)
    assert 0.6 < db.value("SELECT cover FROM silva_bi.canopy_cover WHERE survey = 'bare'") < 0.9
    biomass = db.row("SELECT * FROM silva_bi.biomass WHERE survey = 'bare'")
    summed = db.value("SELECT sum(agb_kg) / 1000 FROM silva_bi.trees WHERE survey = 'bare'")
    assert (biomass["estimator"], biomass["agb_mg"]) == (
        "uncalibrated tree sum",
        pytest.approx(summed),
    )
