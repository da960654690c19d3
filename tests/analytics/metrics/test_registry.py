"""What holds for every metric of every set."""

import re

import numpy as np
import pytest

from silvadb.analytics.area import Area
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.errors import InputError
from silvadb.analytics.grid import Box, Grid
from silvadb.analytics.metrics.edge import rim_m2
from silvadb.analytics.metrics.points import Points
from silvadb.analytics.metrics.regions import Cells, Polygons
from silvadb.analytics.metrics.registry import SETS, Request
from silvadb.analytics.metrics.settings import PointFilter, Settings
from support.metric_clouds import bumpy_forest, circle, cloud_of, measured, square

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

EVERYTHING = Request(["all"])
FOREST = bumpy_forest(1)
PLOT = Polygons([circle(30, 30, 15)])


def changed(**columns):
    return EVERYTHING.measure(Cloud({**FOREST.columns, **columns}), PLOT)


def differing(one, other):
    same = np.isclose(one.values, other.values, equal_nan=True).all(axis=0)
    return {name for name, is_same in zip(one.names, same, strict=True) if not is_same}


def test_names_are_unique_and_need_no_quotes():
    names = [metric.name for metric in EVERYTHING.metrics]
    assert len(set(names)) == len(names)
    assert all(re.fullmatch(r"[a-z][a-z0-9_]*", name) for name in names)
    assert all(metric.unit and metric.definition for metric in EVERYTHING.metrics)


@pytest.mark.parametrize("name", SETS)
def test_a_set_reads_only_the_columns_that_it_declares(name):
    request = Request([name])
    narrow = Cloud({column: FOREST.columns[column] for column in request.columns})
    assert np.isfinite(request.measure(narrow, PLOT).values).any()


@pytest.mark.parametrize("cloud", [FOREST, cloud_of([])])
def test_an_area_without_points_has_counts_of_0_and_nothing_else(cloud):
    values = measured("all", cloud, square(500, 500, 10))
    assert {name: v for name, v in values.items() if v is not None} == {"n": 0, "kim_p_t": 0}


def test_a_cell_is_the_same_in_any_grid_and_any_order_of_points():
    surveyed = square(0, 0, 60)
    grid = Grid.covering(Box(0, 0, 60, 60), 26.587)
    whole = EVERYTHING.measure(FOREST, Cells(grid), surveyed).values
    shuffled = FOREST.take(np.random.default_rng(0).permutation(len(FOREST)))
    for cell in (2, 4, 6):
        row, column = divmod(cell, grid.columns)
        one = Grid(grid.cell_mm, grid.first_column + column, grid.first_row + row, 1, 1)
        near = shuffled.take(one.box.grown(EVERYTHING.margin_m).owns(shuffled.x, shuffled.y))
        alone = EVERYTHING.measure(near, Cells(one), surveyed).values[0]
        np.testing.assert_array_equal(alone, whole[cell])


def test_a_polygon_reads_as_the_cell_of_its_shape_though_polygons_overlap():
    cell = EVERYTHING.measure(FOREST, Cells(Grid.covering(Box(20, 20, 40, 40), 20)))
    many = EVERYTHING.measure(FOREST, Polygons([circle(30, 30, 9), Area(()), square(20, 20, 20)]))
    np.testing.assert_allclose(many.values[2], cell.values[0], rtol=1e-12)
    assert many["n"][:2].tolist() == [np.sum(np.hypot(FOREST.x - 30, FOREST.y - 30) < 9), 0]


def test_a_half_covered_cell_reads_as_its_covered_half():
    half = Area.from_box(Box(0, 0, 30, 60))
    cut = FOREST.take(FOREST.x < 30)
    cell = Cells(Grid.covering(Box(20, 20, 40, 40), 20))
    edge = EVERYTHING.measure(cut, cell, half, np.array([200.0]))
    part = EVERYTHING.measure(cut, Polygons([Area.from_box(Box(20, 20, 30, 40))]), half)
    assert not differing(edge, part)


def test_the_rim_of_a_circle_is_a_ring():
    plot = circle(1000.3, -20.7, 15)
    assert rim_m2(plot, Polygons([plot]))[0] == pytest.approx(np.pi * (15**2 - 14**2), rel=0.04)


def test_there_is_no_rim_where_two_parts_of_a_survey_meet():
    halves = [Area.from_box(Box(west, -13, west + 20, 7)) for west in (-27, -7)]
    rims = rim_m2(Area.joined(halves), Polygons(halves))
    assert rims.tolist() == [20 * 20 - 19 * 18] * 2


def test_without_return_numbers_just_the_metrics_that_need_them_are_missing():
    result = changed(return_number=0 * FOREST.return_number)
    marked = {metric.name for metric in result.metrics if metric.needs_returns}
    assert differing(result, changed()) <= marked
    assert all(np.isnan(result[name][0]) for name in marked)
    assert "no return numbers" in result.notes[0]
    assert not changed().notes


def test_a_filter_by_return_without_return_numbers_gives_no_count_of_0():
    values = measured("standard", cloud_of([1, 2], return_number=0), keep=PointFilter("first"))
    assert set(values.values()) == {None}


def test_without_intensities_their_metrics_are_missing():
    result = changed(intensity=0 * FOREST.intensity)
    assert all(np.isnan(result[name][0]) for name in differing(result, changed()))
    assert np.isnan(result["imean"][0])
    assert "no intensities" in result.notes[0]


def test_metrics_that_move_with_the_intensity_scale_say_so():
    usual = changed()
    marked = [metric.name for metric in usual.metrics if metric.depends_on_intensity_scale]
    moved = differing(changed(intensity=3 * FOREST.intensity), usual)
    assert moved == {name for name in marked if np.isfinite(usual[name][0])}


def test_counts_and_sums_say_so_and_are_no_predictors():
    twice = EVERYTHING.measure(FOREST.take(np.tile(np.arange(len(FOREST)), 2)), PLOT)
    for metric, once, again in zip(
        twice.metrics, changed().values[0], twice.values[0], strict=True
    ):
        if abs(once) > 0:
            assert metric.is_additive == (again == 2 * once), metric.name
            assert not (metric.is_additive and metric.is_predictor)


@pytest.mark.parametrize(
    ("keep", "heights"),
    [
        (PointFilter("first"), [8, 16]),
        (PointFilter("first_and_second"), [2, 4, 8, 16]),
        (PointFilter("last"), [1, 2, 16]),
        (PointFilter("single"), [16]),
        (PointFilter(classes=[2, 5]), [1, 8, 16]),
        (PointFilter(min_height_m=2, max_height_m=8), [2, 4, 8]),
        (PointFilter("last", [3, 5], max_height_m=15), [2]),
    ],
)
def test_filters(keep, heights):
    cloud = cloud_of(
        [1, 2, 4, 8, 16],
        return_number=[3, 2, 2, 1, 1],
        number_of_returns=[3, 2, 3, 3, 1],
        classification=[2, 3, 4, 5, 5],
    )
    values = measured("standard", cloud, keep=keep)
    assert (values["n"], values["zmean"]) == (len(heights), sum(heights) / len(heights))


def test_points_sort_when_their_keys_are_too_wide_to_pack():
    cloud = cloud_of(np.r_[2e6, -2e6, 5, np.zeros(2**16)])
    points = Points.of(cloud, np.arange(3), np.array([7, 7, 2]), 2**16)
    assert points["height"].tolist() == [5, -2e6, 2e6]
    assert points.heights.mean[[2, 7]].tolist() == [5, 0]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Request(["standart"]), "standart"),
        (lambda: Request([]), "no set"),
        (lambda: PointFilter("second"), "returns"),
        (lambda: PointFilter(classes=[]), "empty"),
        (lambda: PointFilter(classes=[None]), "NULL"),
        (lambda: PointFilter(min_height_m=float("nan")), "min_height_m"),
        (lambda: PointFilter(min_height_m=3, max_height_m=2), "above"),
        (lambda: Settings(voxel_m=0), "voxel_m"),
    ],
)
def test_mistakes_are_named(make, words):
    with pytest.raises(InputError, match=words):
        make()


@pytest.mark.parametrize("keep", [PointFilter(min_height_m=0.5), PointFilter(classes=[1, 5])])
def test_leaf_area_is_missing_where_the_filter_drops_the_returns_that_passed(keep):
    cloud = cloud_of([0, 0, 1, 1, 5, 9, 12, 20], classification=[2, 2, 1, 1, 5, 5, 5, 5])
    for name in ("leaf_area", "weibull"):
        assert set(measured(name, cloud, keep=keep).values()) == {None}
    harmless = PointFilter(classes=[1, 2, 5], min_height_m=0)
    assert measured("leaf_area", cloud, keep=harmless)["lai"] == pytest.approx(np.log(8 / 4) / 0.5)


def test_a_set_that_ignores_the_filter_says_so():
    request = Request(["structure"], PointFilter("first"))
    notes = request.measure(FOREST, PLOT).notes
    assert "the set structure uses every point, whatever the filter" in notes
