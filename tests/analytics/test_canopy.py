import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from silvadb.analytics.cloud import Cloud
from silvadb.analytics.grid import Box, Grid, Raster
from silvadb.analytics.surfaces.canopy import METHODS, Canopy
from silvadb.analytics.surfaces.filters import filled, smoothed


def two_layers():
    """Pulses on a lattice: a first return on a tilted plane, and a last one at 1 m."""
    x, y = Grid.covering(Box(-2, -2, 6, 6), 0.5).cell_centres()
    return Cloud.of(
        x=np.r_[x, x],
        y=np.r_[y, y],
        height=np.r_[20 + x, np.ones(len(x))],
        return_number=np.repeat([1, 2], len(x)),
        number_of_returns=np.full(2 * len(x), 2),
        gps_time=np.tile(np.arange(len(x)), 2),
    )


@pytest.mark.parametrize(
    ("method", "row"),
    [
        ("highest", [20.75, 21.75]),
        ("first_echo", [20.5, 21.5]),
        ("highest_first_echo", [20.5, 21.5]),
        ("pit_free", [20.5, 21.5]),
        ("last_echo", [1, 1]),
    ],
)
def test_each_method_on_two_known_layers(method, row):
    raster = Canopy(method).raster(two_layers(), Grid.covering(Box(0, 0, 2, 2), 1))
    assert raster.values.tolist() == [row, row]


def test_pit_free_closes_a_pit():
    cloud = two_layers()
    cloud.height[(cloud.x == 1.25) & (cloud.y == 1.25)] = 1
    grid = Grid.covering(Box(1, 1, 1.5, 1.5), 0.5)
    assert Canopy("highest_first_echo", 0.5).raster(cloud, grid).values == 1
    assert Canopy("pit_free", 0.5).raster(cloud, grid).values == 21.25


def test_filters_ignore_empty_cells():
    raster = Raster(Grid(1000, 0, 0, 6, 1), np.array([[2, np.nan, 4, 4, np.nan, np.nan]]))
    np.testing.assert_array_equal(filled(raster, 1).values, [[2, 3, 4, 4, 4, np.nan]])
    weights = np.exp(-0.5 * np.array([0, 2, 3]) ** 2)
    smooth = smoothed(raster, 1).values[0]
    assert smooth[0] == pytest.approx(weights @ [2, 4, 4] / weights.sum())
    assert np.isnan(smooth[1])


@settings(max_examples=20)
@given(st.sampled_from(METHODS), st.sampled_from([0.3, 1.0]), st.booleans(), st.integers(0, 99))
def test_a_tile_with_its_margin_equals_the_whole(method, cell_m, filtered, seed):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, (120, 30), (6000, 2)).round(1).T
    cloud = Cloud.of(
        x=x,
        y=y,
        height=rng.integers(0, 6, len(x)) * 4.0,
        return_number=rng.integers(1, 3, len(x)),
        number_of_returns=np.full(len(x), 2),
        gps_time=np.zeros(len(x)),
    ).take(np.hypot(x - 60, y - 15) > 11)
    canopy = Canopy(method, cell_m, smooth_m=0.5 * filtered, fill_m=1.0 * filtered)
    whole = canopy.raster(cloud, Grid.covering(Box(0, 0, 120, 30), cell_m))
    tile = Grid.covering(Box(45, 0, 63, 21), cell_m)
    near = np.flatnonzero(tile.box.grown(canopy.tile_buffer_m).owns(cloud.x, cloud.y))
    part = canopy.raster(cloud.take(rng.permutation(near)), tile)
    np.testing.assert_array_equal(part.values, whole.cropped(tile).values)
