"""A simulated forest, grown and partly cut, against its known truth."""

import numpy as np
import pytest
from scipy.spatial import KDTree

from silvadb.analytics.grid import Box
from support.server import connected_as
from support.two_dates import (
    CLEAR_CUT,
    CLEARING,
    FLOWN_LATER,
    SMALL_CUT,
    box,
    forests,
    load_both,
    measure_plots,
    truth,
)

EARLIER, LATER = forests()
CUT = EARLIER.trees.take(~np.isin(EARLIER.trees.tree_id, LATER.trees.tree_id))
ENVELOPE = "ST_MakeEnvelope($1::float8, $2::float8, $3::float8, $4::float8, 25832)"


@pytest.fixture(scope="module", autouse=True)
def compared(db, tmp_path_factory):
    load_both(db, tmp_path_factory.mktemp("field"))
    with connected_as(db, "analyst") as analyst:
        analyst.rows("CALL silva.build_change('then', 'now')")


def trees(db, status):
    query = "SELECT x, y FROM silva_bi.tree_change WHERE status = ANY ($1::text[])"
    return np.array([(row["x"], row["y"]) for row in db.rows(query, status.split())])


def common_part(stand):
    east, north = min(stand.box.xmax, FLOWN_LATER.xmax), min(stand.box.ymax, FLOWN_LATER.ymax)
    part = Box(stand.box.xmin, stand.box.ymin, east, north)
    return part, (east - part.xmin) * (north - part.ymin)


def errors_in_standard_errors(db, target):
    scores = []
    for stand in EARLIER.stands:
        part, area_m2 = common_part(stand)
        before, after = (truth(forest, part.owns, area_m2)[target] for forest in (EARLIER, LATER))
        found = db.row(
            """SELECT change, se FROM silva.stand_changes
               WHERE stand_id = $1::text AND target = $2::text""",
            *(stand.stand_id, target),
        )
        scores.append((found["change"] - (after - before)) / found["se"])
    return np.array(scores)


def test_only_common_ground_is_compared_and_each_stand_says_how_much_that_is(db):
    rows = {row["stand_id"]: row for row in db.rows("SELECT * FROM silva_bi.change")}
    for stand in EARLIER.stands:
        share = common_part(stand)[1] / 1e4 / stand.area_ha
        assert rows[stand.stand_id]["coverage"] == pytest.approx(share, abs=0.012)
    far = rows["far"]
    assert (far["area_ha"], far["agb_mg_change"], far["trees_gone"], far["gap_ha"]) == (
        0,
        *[None] * 3,
    )
    assert "no ground in common" in far["note"]
    assert FLOWN_LATER.owns(*trees(db, "grown standing gone new unmatched").T).all()
    mapped_m2 = db.value("SELECT sum(ST_Count(rast)) * 1.5 * 1.5 FROM silva_maps.now_change_then")
    assert float(mapped_m2) == pytest.approx(190 * 130, rel=0.02)


def test_the_canopy_rose_by_the_growth_despite_the_datum_and_the_density(db):
    """Trees gain 1.75 m on average, and their crowns widen a little."""
    assert db.value("SELECT ground_offset_m FROM silva.comparisons") == pytest.approx(1.5, abs=0.02)
    assert db.value("SELECT avg(growth_m) FROM silva_bi.tree_change") == pytest.approx(
        1.75, abs=0.1
    )
    closed = db.row("SELECT * FROM silva_bi.change WHERE stand_id = 'spruce-30'")
    assert closed["canopy_height_change_m"] == pytest.approx(1.75, abs=0.3)
    assert closed["years"] == pytest.approx(5, abs=0.01)


def test_the_clear_cut_is_one_harvest_shared_between_its_stands(db):
    (harvest,) = db.rows(
        f"""SELECT area_m2, ST_Area(geom) AS drawn_m2, ST_Covers({ENVELOPE}, geom) AS inside, stand_id
            FROM silva.canopy_loss WHERE kind = 'harvest' AND label = ''""",
        *CLEAR_CUT.grown(8).bounds,
    )
    # The crowns around it reach a few metres in.
    assert 54 * 39 * 0.9 < harvest["area_m2"] == harvest["drawn_m2"] < 60 * 45
    assert harvest["inside"]
    assert harvest["stand_id"] == "spruce-65"
    shares = db.rows("SELECT harvested_ha FROM silva_bi.change WHERE harvested_ha > 0")
    assert len(shares) == 2
    assert sum(row["harvested_ha"] for row in shares) * 1e4 == pytest.approx(harvest["area_m2"])


def test_every_gap_is_where_a_tree_was_cut(db):
    gaps = db.rows(
        """SELECT ST_X(ST_Centroid(geom)) AS x, ST_Y(ST_Centroid(geom)) AS y, ST_IsValid(geom) AS valid,
                  ST_Distance(geom, (SELECT ST_Collect(ST_Point(x, y, 25832))
                                     FROM unnest($1::float8[], $2::float8[]) cut (x, y))) AS apart_m
           FROM silva.canopy_loss WHERE kind = 'gap' AND label = ''""",
        *(CUT.x.tolist(), CUT.y.tolist()),
    )
    assert len(gaps) >= 6
    assert all(gap["valid"] and gap["apart_m"] < 4 for gap in gaps)
    assert sum(SMALL_CUT.owns(gap["x"], gap["y"]) for gap in gaps) == 1


def test_gone_trees_were_cut_and_new_ones_planted(db):
    gone, new = trees(db, "gone"), trees(db, "new")
    assert KDTree(np.c_[CUT.x, CUT.y]).query(gone)[0].max() < 3.5
    seen = trees(db, "grown standing gone unmatched")
    cut = np.c_[CUT.x, CUT.y][KDTree(seen).query(np.c_[CUT.x, CUT.y])[0] < 1]
    assert len(cut) > 80
    assert np.mean(KDTree(gone).query(cut)[0] < 1) >= 0.8
    planted = LATER.stands[-1].trees
    assert CLEARING.owns(*new.T).all()
    assert KDTree(new).query(np.c_[planted.x, planted.y])[0].max() < 2
    assert len(trees(db, "grown")) > 200


def test_trees_keep_the_ids_of_each_survey_and_none_is_listed_twice(db):
    db.rows("CALL silva.build_trees('now', crowns => false)")
    found = db.row(
        """SELECT count(later_tree_id) AS listed, count(DISTINCT tree_id) AS stored,
                  count(earlier_tree_id) - count(DISTINCT earlier_tree_id) AS repeats
           FROM silva_bi.tree_change LEFT JOIN silva_bi.trees ON tree_id = later_tree_id"""
    )
    assert found["listed"] == found["stored"] > 700
    assert found["repeats"] == 0


@pytest.mark.parametrize("target", ["stems_ha", "agb_mg_ha"])
def test_stand_change_by_one_model_is_within_its_error_of_the_truth(db, target):
    assert np.abs(errors_in_standard_errors(db, target)).max() < 2
    widest = db.value("SELECT max(se) FROM silva.stand_changes WHERE target = $1::text", target)
    assert widest < {"agb_mg_ha": 70, "stems_ha": 130}[target]


def test_the_whole_is_the_sum_of_its_stands_and_its_interval_holds_the_true_change(db):
    whole = db.row(
        "SELECT * FROM silva_bi.change_totals WHERE group_by = 'all' AND target = 'agb_mg_ha'"
    )
    stands = db.row(
        """SELECT sum(agb_mg_change) AS total, sum(agb_mg_change_se) AS shared,
                  sqrt(sum(agb_mg_change_se ^ 2)) AS apart FROM silva_bi.change"""
    )
    assert whole["total"] == pytest.approx(stands["total"])
    assert stands["apart"] < whole["total_se"] < stands["shared"]
    parts = [common_part(stand) for stand in EARLIER.stands]
    before, after = (
        sum(truth(forest, part.owns, 10_000)["agb_mg_ha"] for part, _ in parts)
        for forest in (EARLIER, LATER)
    )
    assert abs(whole["total"] - (after - before)) < 2 * whole["total_se"]
    assert "1 of its stands have no figure" in whole["note"]


def test_totals_and_carbon_follow_from_the_common_area(db):
    row = db.row("SELECT * FROM silva_bi.change WHERE stand_id = 'spruce-65'")
    assert (row["agb_estimator"], row["basal_area_m2_ha_change"]) == ("same_model", None)
    assert row["stems_ha_change"] < -2 * row["stems_ha_change_se"]
    for suffix in ("change", "change_se"):
        tonnes = row[f"agb_mg_ha_{suffix}"] * row["area_ha"]
        assert row[f"carbon_mg_{suffix}"] == pytest.approx(0.47 * tonnes)


def test_small_tiles_give_the_same_result_and_a_label_keeps_it_out_of_the_sums(db):
    db.rows("CALL silva.build_change('then', 'now', label => 'small', tile_m => 66)")
    for query in (
        """SELECT kind, stand_id, area_m2, canopy_lost_m2, earlier_height_m, later_height_m,
                  ST_AsText(geom) FROM silva.canopy_loss""",
        """SELECT status, stand_id, earlier_tree_id, later_tree_id, earlier_height_m, later_height_m,
                  growth_m FROM silva.tree_change""",
        "SELECT stand_id, target, change::float4, se::float4 FROM silva.stand_changes",
        """SELECT stand_id, canopy_height_change_m, gap_ha::float4, trees_gone, tree_growth_m
           FROM silva.change_stands JOIN silva.comparisons USING (run_id)""",
        """SELECT ST_X(geom), ST_Y(geom), val
           FROM silva.raster_tiles JOIN silva.comparisons USING (run_id), ST_PixelAsPoints(rast)""",
    ):
        whole, tiled = (
            sorted(map(repr, db.rows(f"{query} WHERE label = $1::text", label)))
            for label in ("", "small")
        )
        assert whole
        assert whole == tiled, query
    assert db.value("SELECT count(*) FROM silva_bi.change") == 9
    db.rows("CALL silva.drop_change('then', 'now', 'small')")


def test_a_reader_sees_the_results(db):
    with connected_as(db, "reader") as reader:
        for view in ("change", "canopy_loss", "tree_change"):
            assert reader.value(f"SELECT count(lon) FROM silva_bi.{view} v WHERE v::text <> ''") > 5
        assert reader.value("SELECT count(*) FROM silva_maps.now_change_then") > 0


def test_land_that_is_not_forest_adds_nothing_and_must_be_the_same_at_both_dates(db):
    """The mask is the southern 58 m of spruce-65, which hold all of its cut."""
    query = "SELECT * FROM silva_bi.change WHERE stand_id = 'spruce-65'"
    whole, rows = db.row(query), []
    for survey in ("now", "then"):
        db.rows(
            f"CALL silva.apply_model($5::text, 'agb_mg_ha', 'then', non_forest => {ENVELOPE})",
            *(*map(float, box(95, -5, 155, 58).bounds), survey),
        )
        db.rows("CALL silva.refresh()")
        rows.append(db.row(query))
    assert rows[0]["agb_mg_change"] is None
    assert "differ in non_forest" in rows[0]["note"]
    assert "77% of it is non_forest" in rows[1]["note"]
    assert whole["agb_mg_change"] < -15
    assert abs(rows[1]["agb_mg_change"]) < 8


def test_separate_models_add_their_errors_and_a_new_map_makes_the_change_stale(db, tmp_path):
    measure_plots(db, "now", LATER, tmp_path)
    db.rows(
        """CALL silva.apply_model('then', 'agb_mg_ha');
           CALL silva.fit_model('now', 'agb_mg_ha', silva.ridge(), model => 'own');
           CALL silva.apply_model('now', 'own', campaign => 'then')"""
    )
    assert db.value("SELECT bool_and(stale) FROM silva_bi.change")
    db.rows("CALL silva.refresh()")
    assert not db.value("SELECT bool_or(stale) FROM silva_bi.change")
    assert np.abs(errors_in_standard_errors(db, "agb_mg_ha")).max() < 2
    # Both surveys cover all of this stand, so each date's own estimate is of the same ground.
    change = db.row("SELECT * FROM silva_bi.change WHERE stand_id = 'spruce-65'")
    now, then = db.rows(
        "SELECT * FROM silva_bi.biomass WHERE stand_id = 'spruce-65' ORDER BY survey"
    )
    assert change["agb_estimator"] == "separate_models"
    assert change["agb_mg_ha_change"] == pytest.approx(now["agb_mg_ha"] - then["agb_mg_ha"], abs=1)
    expected = np.hypot(now["agb_mg_ha_se"], then["agb_mg_ha_se"])
    assert change["agb_mg_ha_change_se"] == pytest.approx(expected, rel=0.01)


def test_models_of_the_same_field_values_are_flagged_and_a_dropped_one_leaves_null(db):
    db.rows(
        """CALL silva.fit_model('now', 'agb_mg_ha', silva.ridge(), model => 'old', campaign => 'then');
           CALL silva.apply_model('now', 'old'); CALL silva.refresh()"""
    )
    query = "SELECT * FROM silva_bi.change WHERE stand_id = 'spruce-65'"
    assert "same field values" in db.row(query)["note"]
    db.rows("CALL silva.drop_model('now', 'old'); CALL silva.refresh()")
    row = db.row(query)
    assert (row["carbon_mg_change"], row["agb_estimator"]) == (None, "none")
    assert "survey now has no estimate of agb_mg_ha" in row["note"]
    assert row["stems_change"] < 0
