import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from silvadb.analytics.grid import Box, Grid, Raster
from silvadb.report.charts import round_ticks
from silvadb.report.frames import MOST_PANELS, Ground
from silvadb.report.pictures import Picture
from silvadb.report.words import natural, number, significant


@given(
    st.floats(-1e6, 1e6).map(lambda v: round(v, 6)), st.floats(0, 1e6).map(lambda v: round(v, 6))
)
def test_ticks_span_any_range_in_a_few_steps(low, span):
    marks = round_ticks(low, low + span)
    assert 2 <= len(marks) <= 9
    assert marks[0] - 1e-6 <= low <= low + span <= marks[-1] + 1e-6


def test_a_picture_averages_fine_pieces_across_their_seams():
    values = np.arange(64.0).reshape(8, 8)
    values[:4, :4] = np.nan
    whole, picture = Raster(Grid(1000, -4, -4, 8, 8), values), Picture(Grid(4000, -1, -1, 2, 2))
    for piece in (Grid(1000, -4, -4, 3, 8), Grid(1000, -1, -4, 5, 8)):
        picture.add(whole.cropped(piece))
    np.testing.assert_array_equal(picture.raster().values, values.reshape(2, 4, 2, 4).mean((1, 3)))


def test_a_picture_samples_coarse_cells():
    picture = Picture(Grid(1000, 0, 0, 5, 1))
    picture.add(Raster(Grid(2000, 0, 0, 2, 1), np.array([[3.0, 7.0]])))
    np.testing.assert_array_equal(picture.raster().values, [[3, 3, 7, 7, np.nan]])


def test_panels_are_limited_in_number_and_named_after_their_plots():
    patches = [Box(1000 * at, 0, 1000 * at + 30, 30) for at in range(500)]
    frames = Ground(Box(0, 0, 5e5, 30), patches).panels([("A1", 15, 15)])
    assert len({(frame.left, frame.top) for frame in frames}) == len(frames) == MOST_PANELS
    assert (frames[0].label, frames[0].box) == ("A1", patches[0])


@pytest.mark.parametrize(
    ("shown", "expected"),
    [
        (number(-0.04, 1), "0.0"),
        (significant(12345.6), "12,346"),
        (significant(0.012345), "0.0123"),
    ],
)
def test_numbers_are_rounded_for_reading(shown, expected):
    assert shown == expected


def test_stand_two_comes_before_stand_ten():
    assert sorted(["10", "b1", "2", "A10", "a9", "²"], key=natural) == [
        "2",
        "10",
        "a9",
        "A10",
        "b1",
        "²",
    ]
