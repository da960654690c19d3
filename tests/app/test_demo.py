import re
import shlex

import numpy as np

from support.server import silva


def beside_truth(demo, which):
    return demo.stdout.split("true values:\n")[1].split("\n\n")[which].splitlines()[2:]


def test_the_demo_gives_the_size_of_each_stands_trees(demo, demo_db):
    values = np.array([line.split()[1:] for line in beside_truth(demo, 1)], float)
    assert values.shape == (8, 6)
    assert (abs(values[:, 0::2] / values[:, 1::2] - 1) < [0.08, 0.05, 0.05]).all()
    for row in demo_db.rows("SELECT * FROM silva_bi.stands"):
        assert np.isclose(
            row["stems_ha"] * np.pi * (row["qmd_cm"] / 200) ** 2, row["basal_area_m2_ha"]
        )


def test_the_demo_comes_near_the_truth_and_its_queries_run(demo, demo_db):
    table = beside_truth(demo, 0)
    values = np.array([line.split()[1:] for line in table], float)
    estimates, truth = values[:, 0::2], values[:, 1::2]
    assert len(table) == 8
    assert (abs(estimates.mean(axis=0) / truth.mean(axis=0) - 1) < 0.1).all()
    assert (np.median(abs(estimates / truth - 1), axis=0) < 0.15).all()
    # Young stands among old ones, and old among young, once read a third too much.
    assert (abs(estimates / truth - 1) < 0.15).all()
    query = "SELECT * FROM silva.estimate('demo') WHERE target = 'agb_mg_ha'"
    whole = demo_db.row(query)
    assert 0.93 * whole["mean"] < whole["lower"] < truth[:, 3].mean() < whole["upper"]
    suggested = re.findall(r"^  silva (.*)", demo.stdout, re.MULTILINE)
    assert suggested
    for command in suggested:
        assert len(silva(demo_db, *shlex.split(command)).stdout.splitlines()) > 2, command


def test_the_demos_clean_data_raise_no_doubt(demo, demo_db):
    assert "warning:" not in demo.stderr
    query = "SELECT DISTINCT code FROM silva_bi.estimate_notes WHERE group_by = 'all'"
    assert demo_db.rows(query) == [{"code": "form_factor"}]
