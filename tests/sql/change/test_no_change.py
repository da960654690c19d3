"""Real surveys against thinned copies of themselves, whose ground is classified anew."""

import csv

import pytest

from support.forests import import_field
from support.two_dates import load_decimated

CRS = "EPSG:2154"


@pytest.fixture(scope="module")
def vercors(db, shared, tmp_path_factory):
    with (shared / "data/vercors/plots.csv").open() as file:
        plots = list(csv.reader(file))[:25]
    paths = [shared / f"data/vercors/elevation/{row[0]}.laz" for row in plots[1:]]
    load_decimated(db, "full", paths, 1, CRS)
    load_decimated(db, "thin", paths, 0.2, CRS, ground="classify")
    import_field(db, "full", tmp_path_factory.mktemp("field"), plots=plots)
    for target in ("stems_ha", "basal_area_m2_ha"):
        db.rows("CALL silva.fit_model('full', $1::text, silva.ridge(), model => $1)", target)
        for survey in ("full", "thin"):
            db.rows("CALL silva.apply_model($1::text, $2::text, 'full')", survey, target)


@pytest.mark.usefixtures("vercors")
@pytest.mark.parametrize("pair", [("full", "thin"), ("thin", "full")])
def test_a_thinned_copy_shows_no_change(db, pair):
    db.rows("CALL silva.build_change($1::text, $2::text)", *pair)
    row = db.row("SELECT * FROM silva_bi.change")
    estimates = db.rows("SELECT * FROM silva.stand_changes WHERE change IS NOT NULL")
    db.rows("CALL silva.drop_change($1::text, $2::text)", *pair)
    assert row["coverage"] > 0.9
    assert (row["gap_ha"], row["harvested_ha"], row["trees_gone"], row["trees_new"]) == (0, 0, 0, 0)
    assert row["trees_standing"] > 100 * max(row["trees_grown"], 2)
    assert abs(row["canopy_height_change_m"]) < 0.2
    assert abs(row["tree_growth_m"]) < 0.2
    assert len(estimates) == 2
    for estimate in estimates:
        assert abs(estimate["change"]) < min(estimate["se"], 0.05 * estimate["earlier_mean"])
