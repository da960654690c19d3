"""Groups of stands and any polygon, on a survey whose estimates can be worked out by hand."""

import numpy as np
import psycopg
import pytest
import statsmodels.api as sm
from shapely import box

from support.ramp import HEIGHT, LINEAR, STEMS, WEST, load_ramp, placed, plot_sheet, store_ramp

TARGETS = ("stems_ha", "basal_area_m2_ha", "agb_mg_ha", "lorey_height_m", "top_height_m", "lean")
# A road of 8 m runs between the last two.
STANDS = {
    "west": (box(0, 0, 67, 120), "state", "beech"),
    "middle": (box(67, 0, 133, 100), "state", "oak"),
    "east": (box(141, 0, 200, 100), "town", ""),
    "meadow": (box(67, 100, 200, 120), "town", "oak"),
}
STOCKED = [name for name in STANDS if name != "meadow"]


@pytest.fixture(scope="module", autouse=True)
def ramp(db, tmp_path_factory):
    load_ramp(db, "ramp")
    stands = "stand_id,wkt,owner,kind\n" + "".join(
        f'{name},"{placed(shape).wkt}",{owner},{kind}\n'
        for name, (shape, owner, kind) in STANDS.items()
    )
    header, *rows = plot_sheet().splitlines()
    plots = f"{header},lorey_height_m,top_height_m,hectares\n" + "".join(
        f"{row},{h},{h + 2},{1 if x < 100 else 3}\n"
        for row, h, x in zip(rows, HEIGHT, WEST, strict=True)
    )
    store_ramp(db, tmp_path_factory.mktemp("ramp"), "ramp", plots, stands=stands)
    for target in TARGETS:
        db.rows(
            f"CALL silva.fit_model('ramp', '{target}', {LINEAR}, validation => silva.leave_one_out())"
        )
        db.rows(f"CALL silva.apply_model('ramp', '{target}_linear')")


@pytest.fixture
def undone(db):
    with db.connection.transaction(force_rollback=True):
        yield


def of_stands(db, target):
    rows = db.rows("SELECT * FROM silva_bi.estimates WHERE target = $1::text", target)
    return {row["stand_id"]: row for row in rows}


def totals(db, target):
    rows = db.rows("SELECT * FROM silva_bi.totals WHERE target = $1::text", target)
    return {(row["group_by"], row["group_value"]): row for row in rows}


def estimate(db, shape):
    rows = db.rows(
        "SELECT * FROM silva.estimate('ramp', ST_GeomFromText($1::text))", placed(shape).wkt
    )
    return {row["target"]: row for row in rows}


@pytest.mark.parametrize("target", ["stems_ha", "agb_mg_ha", "carbon_mg_ha"])
def test_cells_add_up_to_stands_and_stands_to_groups(db, target):
    stands, groups = of_stands(db, target), totals(db, target)
    members = {
        ("all", "all"): STANDS,
        ("owner", "state"): ["west", "middle"],
        ("owner", "town"): ["east", "meadow"],
        ("kind", "beech"): ["west"],
        ("kind", "oak"): ["middle", "meadow"],
        ("kind", None): ["east"],
    }
    assert {key: row["total"] for key, row in groups.items()} == pytest.approx(
        {key: sum(stands[name]["total"] for name in names) for key, names in members.items()}
    )
    query = (
        "SELECT stand_id, sum(total) FROM silva_bi.stand_cells WHERE target = $1::text GROUP BY 1"
    )
    for row in db.rows(query, target):
        assert row["sum"] == pytest.approx(stands[row["stand_id"]]["total"], rel=1e-5)
    assert groups["kind", "beech"]["se"] == stands["west"]["se"]


def test_the_whole_has_the_error_of_its_sample(db):
    whole = totals(db, "stems_ha")["all", "all"]
    inside = (WEST + 10 < 133) | (WEST + 10 > 141)
    assert (whole["plots"], whole["plots_mean"]) == (
        inside.sum(),
        pytest.approx(STEMS[inside].mean()),
    )
    assert whole["plots_se"] == pytest.approx(STEMS[inside].std(ddof=1) / inside.sum() ** 0.5)
    assert whole["se"] == pytest.approx(30 / 40**0.5, rel=0.5)
    assert whole["worth_plots"] == round(whole["plots"] * (whole["plots_se"] / whole["se"]) ** 2)


def test_ratios_are_those_of_totals(db):
    stands = {row["stand_id"]: row for row in db.rows("SELECT * FROM silva_bi.stands")}
    for row in map(stands.get, STOCKED):
        assert row["stems_ha"] * np.pi * (row["qmd_cm"] / 200) ** 2 == pytest.approx(
            row["basal_area_m2_ha"]
        )
    # In this stand basal area is known exactly, so the diameter has half the stems' relative error.
    row = min(map(stands.get, STOCKED), key=lambda row: row["basal_area_m2_ha_se"])
    assert row["qmd_cm_se"] / row["qmd_cm"] == pytest.approx(
        row["stems_ha_se"] / row["stems_ha"] / 2, rel=1e-3
    )
    # Basal area goes with height, and the meadow in the west has none.
    height = 10 + np.linspace(0, 67, 1000) / 20
    assert stands["west"]["lorey_height_m"] == pytest.approx(
        np.average(height, weights=height), rel=0.015
    )
    assert stands["west"]["top_height_m"] == pytest.approx(height.mean() + 2, rel=0.015)
    assert totals(db, "lorey_height_m")["all", "all"]["plots_mean"] is None
    meadow = stands["meadow"]
    assert (meadow["qmd_cm"], meadow["lorey_height_m"], meadow["top_height_m"]) == (None,) * 3
    assert "too few trees" in meadow["note"]
    basal = [stands[name]["basal_area_m2_ha"] * stands[name]["area_ha"] for name in STOCKED]
    assert totals(db, "lorey_height_m")["all", "all"]["mean"] == pytest.approx(
        np.average([stands[name]["lorey_height_m"] for name in STOCKED], weights=basal)
    )
    west = stands["west"]
    assert west["co2e_mg_ha"] == pytest.approx(west["agb_mg_ha"] * 0.47 * 44 / 12)
    assert west["roots_mg_ha"] == pytest.approx(
        np.exp(-1.0587 + 0.8836 * np.log(west["agb_mg_ha"]) + 0.284)
    )


def test_a_polygon_agrees_with_the_stands_that_it_holds(db):
    for target, row in estimate(db, STANDS["middle"][0]).items():
        stored = of_stands(db, target)["middle"]
        assert [row[key] for key in ("mean", "se", "total", "estimator")] == pytest.approx(
            [stored[key] for key in ("mean", "se", "total", "estimator")]
        )
    both = estimate(db, STANDS["west"][0] | STANDS["middle"][0])["stems_ha"]
    state = totals(db, "stems_ha")["owner", "state"]
    assert (both["total"], both["se"]) == pytest.approx((state["total"], state["se"]), rel=1e-3)
    halves = [
        estimate(db, box(*edges))["stems_ha"]["total"]
        for edges in ((0, 0, 90, 120), (90, 0, 210, 120))
    ]
    assert sum(halves) == pytest.approx(estimate(db, box(-50, -50, 300, 300))["stems_ha"]["total"])


def test_a_polygon_outside_the_stands_or_the_survey_says_what_it_has(db):
    road = estimate(db, box(133, 0, 141, 100))
    assert road["basal_area_m2_ha"]["mean"] == pytest.approx(2 * (10 + 137 / 20), rel=0.003)
    assert (road["stems_ha"]["estimator"], road["stems_ha"]["unit"]) == ("model_based", "stems/ha")
    assert (road["lean"]["total"], road["lean"]["mean"]) == (None, pytest.approx(74, abs=20))
    assert "covers 50.0% of it" in estimate(db, box(160, 0, 260, 100))["stems_ha"]["note"]
    assert "its outline cuts" in estimate(db, box(85, 0, 95, 100))["stems_ha"]["note"]
    assert {(r["mean"], r["estimator"]) for r in estimate(db, box(400, 0, 500, 9)).values()} == {
        (None, "none")
    }
    with pytest.raises(psycopg.errors.InvalidParameterValue, match="polygon"):
        db.rows("SELECT * FROM silva.estimate('ramp', ST_Point(0, 0))")


@pytest.mark.usefixtures("undone")
def test_purposive_plots_give_no_design_based_error(db):
    assert of_stands(db, "stems_ha")["west"]["estimator"] == "model_assisted"
    db.rows("CALL silva.set_sample_design('ramp', purposive => true); CALL silva.refresh('ramp')")
    rows = [*of_stands(db, "stems_ha").values(), *totals(db, "stems_ha").values()]
    assert {row["estimator"] for row in rows} == {"eblup", "model_based", "sum_of_stands"}
    assert {(row["plots_se"], row.get("greg_se")) for row in rows} == {(None, None)}


@pytest.mark.usefixtures("undone")
def test_unequal_weights_make_the_whole_a_regression_estimate(db):
    db.rows(
        "CALL silva.set_sample_design('ramp', weight => 'hectares'); CALL silva.refresh('ramp')"
    )
    held_out = STEMS - sm.OLS(STEMS, sm.add_constant(HEIGHT)).fit().get_influence().resid_press
    fit = sm.WLS(STEMS, sm.add_constant(held_out), np.where(WEST < 100, 1, 3)).fit(cov_type="HC1")
    query = """SELECT sum(map_mean * area_ha) / sum(area_ha) FROM silva.stand_estimates
               WHERE target = 'stems_ha'"""
    expected, whole = fit.get_prediction([1, db.value(query)]), totals(db, "stems_ha")["all", "all"]
    assert (whole["estimator"], "not the sum of its stands" in whole["note"]) == ("greg", True)
    assert (whole["mean"], whole["greg_se"]) == pytest.approx(
        (expected.predicted[0], expected.se[0])
    )


@pytest.mark.usefixtures("undone")
def test_a_new_column_of_the_stands_gets_its_groups_on_refresh(db):
    db.rows(
        """UPDATE silva.stands SET attributes = attributes || '{"age": 40}' WHERE stand_id = 'east'"""
    )
    db.rows("CALL silva.refresh('ramp')")
    db.rows("SET LOCAL ROLE silva_reader")
    found = totals(db, "qmd_cm")["age", "40"]
    assert (found["mean"], found["stale"]) == (of_stands(db, "qmd_cm")["east"]["mean"], False)
