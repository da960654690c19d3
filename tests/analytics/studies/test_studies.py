import numpy as np
import pytest

from silvadb.analytics.area import Area
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.errors import InputError
from silvadb.analytics.grid import Box
from silvadb.analytics.simulation import stands
from silvadb.analytics.simulation.forest import Forest
from silvadb.analytics.simulation.scanner import Flight, scan
from silvadb.analytics.studies.decimation import WholePulses, enough
from silvadb.analytics.studies.scores import agreement, count_scores, detection_scores
from silvadb.analytics.studies.settings import differences, varied

BOX = Box(stands.EAST, stands.NORTH, stands.EAST + 40, stands.NORTH + 40)


def test_detection_scores():
    scores = detection_scores(reference=10, detected=5, matched=4)
    names = ("recall", "precision", "f", "detection_rate")
    assert [scores[name] for name in names] == pytest.approx([0.4, 0.8, 8 / 15, 0.5])
    assert detection_scores(10, 0, 0)["precision"] is None


def test_omission_is_over_the_field_count():
    """Lee and Wang's Table 1: 61 of 197 detected, never too many, is an omission of 0.69."""
    scores = count_scores(np.array([100, 97.0]), np.array([30, 31.0]), np.ones(2), 2)
    assert (scores["commission"], round(scores["omission"], 2)) == (0, 0.69)
    scores = count_scores(np.array([100, 300.0]), np.array([400, 200.0]), np.array([0.1, 0.2]), 2)
    assert (scores["commission"], scores["omission"]) == pytest.approx((30 / 80, 20 / 70))
    assert scores["rmse_ha"] == pytest.approx(np.sqrt((300**2 + 100**2) / 2))


def test_a_bias_lowers_r2_and_missing_pairs_are_left_out():
    scores = agreement(np.array([10, 20, np.nan, 5]), np.array([11, 21, 3, np.nan]))
    assert scores == pytest.approx(
        {"n": 2, "r2": 0.96, "rmse": 1, "rrmse_pct": 100 / 15, "bias": 1}
    )
    assert agreement(np.empty(0), np.empty(0))["rmse"] is None


def test_settings_are_every_combination_and_are_named_by_what_differs():
    method = {"name": "watershed", "cell_m": 1, "chm": "highest", "seeds": {"name": "a", "k": 3}}
    values, counts = {"cell_m": [0.3, 0.5], "seeds.k": [3, 5], "chm": "pit_free"}, []
    settings = varied(method, values, counts.append)
    assert counts == [4]
    assert [(s["cell_m"], s["seeds"]["k"], s["chm"]) for s in settings] == [
        (cell_m, k, "pit_free") for cell_m in (0.3, 0.5) for k in (3, 5)
    ]
    assert differences([*settings, {"name": "other", "k": 1}])[-2:] == [
        "watershed(cell_m => 0.5, seeds.k => 5)",
        "other()",
    ]
    for values in ({"cel_m": [1]}, {"cell_m.x": [1]}, {"cell_m": []}, [1]):
        with pytest.raises(InputError):
            varied(method, values, counts.append)


def test_pulses_stay_whole_and_the_terrain_is_rebuilt():
    cloud = scan(Forest.of(stands.conifers(BOX)), Flight(12))
    cloud = Cloud({**cloud.columns, "source_id": cloud.columns["point_source_id"]})
    decimation = WholePulses()
    cloud, pulses_m2 = decimation.prepared(cloud, Area.from_box(BOX))
    times, returns = np.unique(cloud.gps_time, return_counts=True)
    assert pulses_m2 == len(times) / 1600
    sparse = decimation.decimated(cloud, 1 / pulses_m2, np.random.default_rng(0))
    kept, kept_returns = np.unique(sparse.gps_time, return_counts=True)
    assert len(kept) == pytest.approx(1600, abs=1)
    assert np.array_equal(kept_returns, returns[np.isin(times, kept)])
    assert not sparse.height[sparse.is_terrain].any()
    true_m = cloud.height[np.isin(cloud.gps_time, kept)]
    assert 0.001 < np.median(abs(sparse.height - true_m)) < 0.1

    timeless = Cloud({**cloud.columns, "gps_time": 0 * cloud.gps_time})
    with pytest.raises(InputError, match="GPS"):
        decimation.prepared(timeless, Area.from_box(BOX))


def test_enough_is_where_the_error_stops_falling():
    assert enough({1: 9, 2: 5, 5: 4.1, 10: 4.2, 20: 4}, 0.05) == 5
    assert enough({1: 9, 2: 9, 5: 4}, 0.05) == 5
