"""Accuracy, sweeps and thinning from SQL, on twelve plots of cones."""

import psycopg
import pytest

from support.forests import EAST, NORTH, cones, import_field, load_forest, surface

CENTRES = [(12 + 16 * (i % 4), 12 + 16 * (i // 4)) for i in range(12)]
SPOTS = [(-2.5, -2.5), (2.5, -2.5), (-2.5, 2.5), (2.5, 2.5)]
PLOT_HA = 0.01 * 3.14159265 * 0.49


def seen(plot):
    """One to four trees, 5 m apart and each lower than the last."""
    x, y = CENTRES[plot]
    return [(x + dx, y + dy, 20 - 2 * i, 2) for i, (dx, dy) in enumerate(SPOTS[: plot % 4 + 1])]


@pytest.fixture(scope="module", autouse=True)
def _survey(db, tmp_path_factory):
    """Each tree hides a small one, so a perfect detector finds half of the 60."""
    load_forest(db, "s", surface(cones([t for i in range(12) for t in seen(i)]), 72, 10))
    plots = [("plot_id", "x", "y", "radius_m")]
    plots += [(f"p{i:02}", EAST + x, NORTH + y, 7) for i, (x, y) in enumerate(CENTRES)]
    trees = [("plot_id", "x", "y", "dbh_cm", "height_m")]
    for i in range(12):
        for x, y, height, _ in seen(i):
            trees.append((f"p{i:02}", EAST + x, NORTH + y, 30, height + 1))
            trees.append((f"p{i:02}", EAST + x + 0.1, NORTH + y, 8, 6))
    import_field(db, "s", tmp_path_factory.mktemp("field"), plots=plots, trees=trees)


def test_matches_are_one_to_one_with_the_tall_trees(db):
    rows = db.rows("SELECT * FROM silva.match_trees('s')")
    matched = [row for row in rows if row["outcome"] == "matched"]
    assert len({row["tree_no"] for row in rows}) == len(rows) == 60
    assert {row["tree_id"] for row in matched} == {
        row["tree_id"] for row in db.rows("SELECT tree_id FROM silva.find_trees('s')")
    }
    assert {row["reference_height_m"] for row in rows if row["outcome"] == "missed"} == {6}
    assert max(row["distance_m"] for row in matched) < 0.5


def test_scores_overall_by_density_class_and_by_plot(db):
    rows = db.rows("SELECT * FROM silva.tree_accuracy('s', density_classes => '{200, 400}')")
    whole = rows[0]
    assert [
        whole[name] for name in ("recall", "precision", "f", "detection_rate")
    ] == pytest.approx([0.5, 1, 2 / 3, 0.5])
    # The field's heights are 1 m over the tips, and the highest point lies a little under those.
    assert -2 < whole["height_bias_m"] < -1
    assert [(row["subset"], row["plots"], row["reference"]) for row in rows[:5]] == [
        ("all", 12, 60),
        ("0 to 200 stems/ha", 3, 6),
        ("200 to 400 stems/ha", 6, 30),
        ("over 400 stems/ha", 3, 24),
        ("plot", 1, 2),
    ]


def test_too_strict_a_match_leaves_false_trees(db):
    query = """SELECT count(*) FROM silva.match_trees('s', match => silva.within_distance(0.5, 0, true))
               WHERE outcome = 'false'"""
    assert db.value(query) == 30


def test_counts_are_half_the_stems_until_they_are_calibrated(db):
    whole = db.row("SELECT * FROM silva.count_accuracy('s')")
    assert (whole["detected"], whole["commission"], whole["omission"]) == pytest.approx(
        (30, 0, 0.5)
    )
    assert whole["rmse_ha"] == pytest.approx(7.5**0.5 / PLOT_HA, rel=1e-4)
    assert whole["calibrated_rmse_ha"] < 0.1


def test_a_sweep_names_the_window_that_fits_between_the_trees(db, notes):
    db.rows(
        """CALL silva.sweep('s', silva.vary(silva.local_maxima(), '{"window_m": [0.5, 4, 16]}')
                                 || silva.point_segmentation(8))"""
    )
    rows = db.rows("SELECT * FROM silva.sweeps WHERE subset = 'all' ORDER BY setting")
    assert [row["is_best"] for row in rows] == [False, True, False, False]
    assert (rows[1]["varied"], rows[1]["score"]) == (
        "local_maxima(window_m => 4)",
        pytest.approx(2 / 3),
    )
    assert rows[2]["detected"] == rows[3]["detected"] == 12
    assert "is local_maxima(window_m => 4)" in notes.text
    assert (
        db.value("SELECT count(*) FROM silva.find_trees('s', NULL, silva.best_setting('s'))") == 30
    )


def test_methods_that_were_merged_before_the_call_get_a_warning_and_lists_none(db, notes):
    listed = (
        "jsonb_build_array(silva.local_maxima(2)) || silva.local_maxima(3) || silva.watershed()"
    )
    db.rows(f"CALL silva.sweep('s', {listed})")
    assert "the best of 3 settings" in notes.text
    assert "only one method" not in notes.text
    merged = db.value("SELECT (silva.local_maxima(2) || silva.local_maxima(4))::text")
    db.rows("CALL silva.sweep('s', $1::text::jsonb)", merged)
    assert "only one method" in notes.text


def test_thinning_finds_the_density_that_is_enough_and_repeats_itself(db, notes):
    """A crown of 12 m2 gets 0.6 pulses at 0.05 a square metre, and 60 at 5."""
    call = """CALL silva.study_thinning('s', silva.local_maxima(5), silva.plot_counts(),
                                        silva.whole_pulses('{0.05, 5, 40}'), 3, seed => $1::int)"""
    query = "SELECT level, repeats, mean, is_enough FROM silva.thinning ORDER BY level"
    db.rows(call, 1)
    thin, half, full = first = db.rows(query)
    assert [row["is_enough"] for row in first] == [False, True, True]
    assert (thin["repeats"], full["repeats"], full["level"]) == pytest.approx((3, 1, 10), rel=0.03)
    assert thin["mean"] > 1.2 * half["mean"]
    assert "needs no more than level 5" in notes.text
    db.rows(call, 1)
    assert db.rows(query) == first
    db.rows(call, 2)
    assert db.rows(query) != first


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("SELECT * FROM silva.tree_accuracy('s', 'nobody')", "no field campaign"),
        ("SELECT * FROM silva.tree_accuracy('s', match => silva.within_crown())", "needs a crown"),
        ("SELECT * FROM silva.cover_accuracy('s')", "no plot with a reference cover"),
        (
            """SET silva.max_settings = 2; SELECT silva.vary('{"k": 1}', '{"k": [1, 2, 3]}')""",
            "3 settings",
        ),
        ("CALL silva.sweep('s', NULL)", "at least one method"),
        ("CALL silva.sweep('s', silva.local_maxima(2) || silva.local_maxima(4))", "first is lost"),
        (
            """CALL silva.study_thinning('s', methods => silva.watershed(silva.local_maxima(2, ')'))
                   || silva.watershed() || silva.vary(silva.watershed(), '{"cell_m": [1, 2]}'))""",
            "first is lost",
        ),
        ("CALL silva.sweep('s', silva.chm_cover(), silva.plot_counts())", "not a method"),
        ("CALL silva.sweep('s', silva.watershed(), silva.watershed())", "scoring accuracy"),
        ("CALL silva.study_thinning('s', repeats => 0)", "repeats"),
        ("CALL silva.study_thinning('s', thinning => silva.whole_pulses('{1, NULL}'))", "numbers"),
        ("SELECT silva.best_setting('s', 'other')", "no sweep"),
    ],
)
def test_mistakes_are_refused(db, statement, message):
    with pytest.raises(psycopg.DataError, match=message):
        db.rows(statement)
