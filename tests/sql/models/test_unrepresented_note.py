import numpy as np
import pytest

from silvadb.analytics.estimates.correlation import RANGES_M, Correlation
from silvadb.analytics.estimates.parts import Parts, Pieces
from silvadb.analytics.estimates.stands import Estimator
from silvadb.sql.estimates.notes import unrepresented_note


@pytest.mark.parametrize(
    ("cells", "percent", "strays", "is_told"),
    [
        (50, 20, 0, False),
        (50, 40, 0, True),
        (2000, 5, 0, False),
        (2000, 15, 0, True),
        (2000, 15, 0.14, False),
    ],
)
def test_the_share_is_told_where_it_is_more_than_chance_gives(cells, percent, strays, is_told):
    ones, novelty = np.ones(cells), 1.01 * (np.arange(cells) < cells * percent / 100)
    parts = Parts.of(Pieces(ones, ones, ones, 100 * ones, ones, ones[:, None], novelty=novelty))
    estimator = Estimator(Correlation(0 * RANGES_M), 30, np.zeros(1), strays=strays)
    note = unrepresented_note(estimator, parts, 3)
    assert bool(note) == is_told
    assert not note or f"on {percent}% of the area" in note.text


def test_a_doubt_that_hardly_moves_a_height_is_not_told_and_a_gap_is_no_novelty():
    ones, tenth = np.ones(100), np.arange(100) < 10
    estimator = Estimator(Correlation(0 * RANGES_M), 30, np.zeros(1))

    def told(is_height, **more):
        parts = Parts.of(Pieces(ones, ones, ones, 30 * ones, ones, ones[:, None], **more))
        return bool(unrepresented_note(estimator, parts, 0.2, is_height))

    # A tenth of the area at 1.2 adds 30 x 0.1 x 0.05 = 0.15 m, and at 2 it adds 0.75 m.
    assert told(False, novelty=1.2 * tenth)
    assert not told(True, novelty=1.2 * tenth)
    assert told(True, novelty=2.0 * tenth)
    assert not told(False, novelty=1.01 * tenth, gap=0.4 * ~tenth)


def test_a_stand_stored_before_gaps_were_kept_is_read_without_any():
    stored = np.int64(0).tobytes() + np.r_[1:12, 1, 7, 1, 2, 3, 4].astype("<f8").tobytes()
    parts = Parts.from_bytes(stored, 5)
    assert parts.figures.tolist() == [(5, *range(1, 12), 0, 0)]
    assert parts.loadings.tolist() == [[7]]
    assert Parts.from_bytes(parts.having(gap=0.5).to_bytes(), 5)["gap"] == [0.5]
