import numpy as np
import pytest

from silvadb.analytics.trees.calibration import Curve, cross_validated

COUNTED = np.arange(1.0, 11)


@pytest.mark.parametrize(
    "coefficients", [(4, 2), (-5.2, 18.48, -0.75), (3, 1, 0.5), (1, 6, -0.9, 0.05)]
)
def test_an_exact_curve_gives_the_field_counts_back(coefficients):
    detected = np.polynomial.polynomial.polyval(COUNTED, coefficients)
    curve = Curve.fitted(COUNTED, detected, len(coefficients) - 1)
    assert curve.coefficients == pytest.approx(coefficients)
    assert curve.corrected(detected) == pytest.approx(COUNTED, abs=1e-3)
    assert cross_validated(COUNTED, detected, len(coefficients) - 1) == pytest.approx(
        COUNTED, abs=1e-3
    )


def test_counts_beyond_the_branch_are_held_and_flagged():
    """20 + 24 n - n^2 is 20 at n = 0, and has its vertex at n = 12, where it is 164."""
    curve = Curve.fitted(COUNTED, 20 + 24 * COUNTED - COUNTED**2, 2)
    detected = np.array([0, 5, 163, 500.0])
    assert curve.corrected(detected) == pytest.approx([0, 0, 11, 12], abs=1e-3)
    assert curve.beyond(detected).tolist() == [False, True, False, True]


def test_the_rising_branch_is_taken_where_the_curve_first_falls():
    curve = Curve.fitted(COUNTED, 10 + (COUNTED - 3) ** 2, 2)
    assert curve.corrected(np.array([14.0, 0])) == pytest.approx([5, 0], abs=1e-3)


@pytest.mark.parametrize("detected", [100 - COUNTED, 0 * COUNTED + 7])
def test_detections_that_say_nothing_give_the_mean(detected):
    assert Curve.fitted(COUNTED, detected, 2).corrected(detected) == pytest.approx(5.5)


def test_a_plot_has_no_part_in_its_own_correction():
    counted = np.r_[COUNTED, 50]
    assert cross_validated(counted, np.r_[3 * COUNTED, 12], 1)[-1] == pytest.approx(4)
