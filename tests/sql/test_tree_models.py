import numpy as np
import pytest
from psycopg.errors import InvalidParameterValue

from silvadb.analytics.simulation.stands import EAST, NORTH
from silvadb.etl.field.campaign import read_field_data, store_field_data
from support.clouds import load
from support.streets import write_street

TREES = "SELECT * FROM silva_bi.trees WHERE survey = 'street' ORDER BY round(y / 12 - 0.5), x"
SCORES = "SELECT * FROM silva.volume_scores WHERE label = $1::text ORDER BY setting, level"
FOREST = "silva.random_forest(trees => 100, importance_repeats => 3)"


def column(rows, name):
    return np.array([row[name] for row in rows], float)


@pytest.fixture(scope="module", autouse=True)
def truth(db, tmp_path_factory):
    files = write_street(tmp_path_factory.mktemp("street"), 8, 3, 60)
    load(db, files.tiles, "street")
    store_field_data(db, "street", read_field_data(trees=files.trees), survey="street")
    db.rows("CALL silva.build_trees('street', silva.watershed(smooth_m => 0.5))")
    db.rows(
        "CALL silva.build_green_volumes('street', silva.voxel_slices(), silva.volume_methods())"
    )
    assert len(db.rows(TREES)) == 24
    return files.forest.trees.take(np.lexsort((files.forest.trees.x, files.forest.trees.y // 12)))


def against(*arguments):
    given = "".join(f"{argument}, " for argument in arguments)
    return f"silva.field_volumes({given}trees => silva.watershed(smooth_m => 0.5))"


def test_a_sweep_scores_each_setting_against_the_field_volumes(db, truth):
    methods = """silva.vary(silva.voxel_slices(), '{"voxel_m": [0.1, 0.4, 0.6, 3]}')"""
    db.rows(f"CALL silva.sweep('street', {methods}, {against(repr('cone'))}, label => 'cone')")
    scores, volumes = db.rows(SCORES, "cone"), column(db.rows(TREES), "green_volume_m3")
    cones = np.pi / 12 * truth.crown_diameter_m**2 * truth.crown_length_m
    assert scores[1]["rmse_m3"] == pytest.approx(np.sqrt(np.mean((volumes - cones) ** 2)), abs=1e-3)
    assert scores[1]["biomass_r"] == pytest.approx(np.corrcoef(volumes, truth.agb_kg)[0, 1], 1e-4)
    best = db.value("SELECT (silva.best_setting('street', 'cone')->>'voxel_m')::float8")
    assert best in (0.4, 0.6)


def test_the_reference_is_an_ellipsoid_unless_a_column_holds_it(db, truth):
    db.rows("CALL silva.sweep('street', silva.convex_hull(), label => 'usual')")
    ellipsoids = np.pi / 6 * truth.crown_diameter_m**2 * truth.crown_length_m
    assert db.row(SCORES, "usual")["reference_mean_m3"] == pytest.approx(ellipsoids.mean(), 1e-3)
    db.rows(f"CALL silva.sweep('street', silva.convex_hull(), {against(repr('crown_volume_m3'))})")
    assert db.row(SCORES, "")["reference_mean_m3"] == pytest.approx(truth.crown_volume_m3.mean())


def test_the_correlation_with_biomass_asks_for_field_biomass(db):
    scorer = against("criterion => 'biomass_r'")
    sweep = f"CALL silva.sweep('street', silva.convex_hull(), {scorer})"
    with db.connection.transaction(force_rollback=True):
        db.rows(sweep)
        db.rows("UPDATE silva.field_trees SET agb_kg = NULL")
        with pytest.raises(InvalidParameterValue, match="has agb_kg"):
            db.rows(sweep)


def test_voxels_fail_before_the_hull_as_the_points_thin(db, notes):
    methods = "jsonb_build_array(silva.convex_hull(), silva.voxel_volume())"
    db.rows(
        f"""CALL silva.study_thinning('street', {methods}, {against()},
                                      silva.height_layers('{{10, 50}}'), 2, label => 'thin')"""
    )
    scores = db.rows(SCORES, "thin")
    assert column(scores, "level").tolist() == [10, 50, 100] * 2
    hull, voxels = column(scores, "mean_m3").reshape(2, 3)
    assert voxels[0] / voxels[2] < 0.3 < 0.5 < hull[0] / hull[2] < 1
    (warning,) = (text for text in notes.messages if "too few points" in text)
    sparse = warning.split("for: ")[1].split("; ")
    assert any("voxel_volume" in name and name.endswith("level 10") for name in sparse)
    assert not any("convex_hull" in name and name.endswith("level 100") for name in sparse)


def test_without_a_model_trees_and_stands_get_juckers_allometry(db, notes):
    db.rows("CALL silva.build_tree_estimates('street')")
    trees = db.rows(TREES)
    size = column(trees, "height_m") * column(trees, "crown_diameter_m")
    broadleaf, conifer = 1.021 * 0.016 * size**2.013, 1.021 * 0.109 * size**1.79
    assert column(trees, "dbh_cm") == pytest.approx(1.0016 * 0.557 * size**0.809)
    assert column(trees, "agb_kg") == pytest.approx((broadleaf + conifer) / 2)
    assert "species is not known" in notes.text
    assert trees[0]["agb_kg_lower"] is None
    assert trees[0]["agb_estimator"].startswith("uncalibrated: jucker2017")

    db.rows("CALL silva.build_tree_estimates('street', main_species => 'Tilia cordata')")
    db.rows("CALL silva.map_tree_biomass('street')")
    stand = db.row("SELECT * FROM silva_bi.biomass")
    assert (stand["estimator"], stand["agb_mg_ha_se"]) == ("uncalibrated tree sum", None)
    assert stand["agb_mg"] == pytest.approx(broadleaf.sum() / 1000)
    assert stand["agb_mg_ha"] == pytest.approx(broadleaf.sum() / 1000 / 0.2304, rel=0.02)
    assert db.value("SELECT sum(agb_mg) FROM silva_bi.biomass_cells") == pytest.approx(
        stand["agb_mg"]
    )


def test_a_stands_species_chooses_its_equation_and_its_trees_make_its_total(db):
    for stand, west, species in (("a", 0, "Picea abies"), ("b", 32, "Fagus")):
        db.rows(
            """INSERT INTO silva.stands (campaign_id, stand_id, attributes, geom)
               SELECT campaign_id, $1::text, jsonb_build_object('species', $2::text),
                      ST_Multi(ST_MakeEnvelope($3::float8, $4::float8, $3 + 32, $4 + 36, 25832))
               FROM silva.campaigns""",
            *(stand, species, EAST + west, NORTH),
        )
    db.rows("CALL silva.build_tree_estimates('street')")
    db.rows("CALL silva.refresh('street')")
    trees = db.rows(TREES)
    size = column(trees, "height_m") * column(trees, "crown_diameter_m")
    is_a = column(trees, "x") < EAST + 32
    expected = 1.021 * np.where(is_a, 0.109 * size**1.79, 0.016 * size**2.013)
    assert column(trees, "agb_kg") == pytest.approx(expected)
    stands = db.rows("SELECT agb_mg FROM silva_bi.biomass ORDER BY stand_id")
    assert 1000 * column(stands, "agb_mg") == pytest.approx(
        [expected[is_a].sum(), expected[~is_a].sum()]
    )


def test_six_models_share_their_folds_and_differ_by_one_volume(db, truth):
    db.rows(f"CALL silva.compare_green_volumes('street', method => {FOREST})")
    models = db.rows("SELECT * FROM silva_bi.models ORDER BY fitted_at")
    assert [(m["level"], m["n"], m["validation"]) for m in models] == [("tree", 24, "10-fold")] * 6
    volumes = db.rows(
        "SELECT model, predictor FROM silva.model_importance WHERE predictor ~ '_m3$'"
    )
    assert len(volumes) == 5
    assert all(row["model"] == f"agb_kg_{row['predictor'][:-3]}" for row in volumes)
    assert db.value("SELECT count(DISTINCT (row_id, fold)) FROM silva.model_predictions") == 24
    observed = db.rows(
        f"""SELECT observed FROM ({TREES}) trees JOIN silva.model_predictions ON row_id = tree_id::text
            WHERE model = 'agb_kg_base' ORDER BY round(y / 12 - 0.5), x"""
    )
    assert column(observed, "observed") == pytest.approx(truth.agb_kg)
    assert not db.rows("SELECT FROM silva_bi.plot_estimates")


def test_the_models_in_use_fill_the_trees(db, truth):
    for target in ("dbh_cm", "agb_kg"):
        db.rows(
            """CALL silva.fit_model('street', $1::text, silva.linear('log', 'log'), level => 'tree',
                                    predictors => '{height_m, green_volume_m3}')""",
            target,
        )
    db.rows("CALL silva.build_tree_estimates('street', agb_model => 'agb_kg_linear', tile_m => 40)")
    trees = db.rows(TREES)
    design = np.log([[np.e, tree["height_m"], tree["green_volume_m3"]] for tree in trees])
    expected = np.exp(design @ np.linalg.lstsq(design, np.log(truth.dbh_cm))[0])
    assert column(trees, "dbh_cm") == pytest.approx(expected, rel=0.01)
    assert all(t["agb_kg_lower"] < t["agb_kg"] < t["agb_kg_upper"] for t in trees)
    assert (trees[0]["dbh_estimator"], trees[0]["stale"]) == ("model dbh_cm_linear", False)
    in_use = db.rows("SELECT model FROM silva_bi.models WHERE in_use ORDER BY model")
    assert [row["model"] for row in in_use] == ["agb_kg_linear", "dbh_cm_linear"]

    db.rows("UPDATE silva.field_trees SET dbh_cm = 2 * dbh_cm")
    assert db.rows(TREES)[0]["stale"]
    db.rows("CALL silva.drop_model('street', 'agb_kg_linear')")
    assert db.rows(TREES)[0]["agb_kg"] is None
    db.rows("CALL silva.build_tree_estimates('street', agb_model => 'none')")
    assert column(db.rows(TREES), "dbh_cm") == pytest.approx(2 * expected, rel=0.01)
    assert db.rows("SELECT model FROM silva_bi.models WHERE in_use") == [{"model": "dbh_cm_linear"}]


def test_the_species_outlives_a_dropped_model_and_a_changed_equation_is_noticed(db):
    with db.connection.transaction(force_rollback=True):
        db.rows("DELETE FROM silva.runs WHERE product IN ('model', 'sweep', 'thinning')")
        db.rows("CALL silva.fit_model('street', 'agb_kg', silva.ridge(), level => 'tree')")
        db.rows("CALL silva.build_tree_estimates('street', NULL, 'agb_kg_ridge', 'Picea abies')")
        db.rows("CALL silva.drop_model('street', 'agb_kg_ridge')")
        tree = db.row(TREES)
        assert (tree["agb_kg"], tree["agb_estimator"], tree["stale"]) == (None, None, True)
        assert tree["dbh_cm"] > 0
        db.rows("CALL silva.refresh('street')")
        conifer_kg = 0.109 * (tree["height_m"] * tree["crown_diameter_m"]) ** 1.79
        assert db.row(TREES)["agb_kg"] == pytest.approx(1.021 * conifer_kg)

        db.rows("UPDATE silva.allometries SET correction = 2 WHERE name = 'jucker2017'")
        db.rows("CALL silva.refresh('street')")
        assert db.row(TREES)["agb_kg"] == pytest.approx(2 * conifer_kg)
        db.rows("UPDATE silva.taxa SET clade = 'angiosperm' WHERE taxon = 'picea'")
        assert db.row(TREES)["stale"]


def test_new_trees_are_stale_until_they_have_values_of_their_own(db):
    query = """SELECT bool_or(stale) AS stale, count(green_volume_m3 + agb_kg) AS described
               FROM silva_bi.trees"""
    with db.connection.transaction(force_rollback=True):
        db.rows("DELETE FROM silva.runs WHERE product NOT IN ('trees', 'green_volumes')")
        db.rows("CALL silva.build_green_volumes('street')")
        db.rows("CALL silva.build_tree_estimates('street')")
        db.rows("CALL silva.build_trees('street', silva.watershed(smooth_m => 0.6))")
        assert db.row(query) == {"stale": True, "described": 0}
        db.rows("CALL silva.refresh('street')")
        assert db.row(query) == {"stale": False, "described": 24}


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("fit_model('street', 'stems_ha', level => 'tree')", "no matched tree .* 'stems_ha'"),
        ("fit_model('street', 'dbh_cm', NULL, '{zq95}', level => 'tree')", "no predictor named"),
        ("build_tree_estimates('street', 'agb_kg_base')", "not a tree model of dbh_cm"),
        ("build_tree_estimates('street', 'none', 'none', 'gum')", "cannot give agb_kg"),
        ("sweep('street', silva.convex_hull(), silva.field_volumes('ball'))", "has 'ball'"),
    ],
)
def test_mistakes_are_named(db, statement, message):
    with pytest.raises(InvalidParameterValue, match=message):
        db.rows(f"CALL silva.{statement}")
