"""Only vegetation counts: the rule, its overrides, and the search among unclassified points."""

import re

import laspy
import numpy as np
import pytest
from scipy.spatial import KDTree

from silvadb.analytics.classes import ASPRS
from silvadb.etl.points.class_rule import adopt_default_rule, set_classes
from silvadb.etl.points.drop import drop_file
from silvadb.etl.points.options import parse_roles
from silvadb.schema.errors import DataError
from support.clouds import EAST, load, load_cloud, part, stored_points, write_las
from support.same_survey import assert_same_survey
from support.scenes import gable, joined, metric, reclassed, scan, tree_heights, warnings_of, wire


def built(x, y):
    return gable(x, y) + 6 * ((abs(x - 36) < 4) & (y < 30))


def yard():
    """A roof, a bridge and two wires on bare ground."""
    cloud = scan(built, through=0)
    is_up = cloud["classification"] == 5
    cloud["classification"][is_up] = np.where(cloud["x"][is_up] < EAST + 28, 6, 17)
    return joined(cloud, wire((0, 38), (48, 40), 20), wire((0, 43), (48, 45), 20))


def is_stale(db, survey):
    return db.value(
        "SELECT bool_and(stale) FROM silva.current_runs WHERE survey = $1::text", survey
    )


def test_the_view_and_the_code_have_one_default_rule(db):
    rows = db.rows("SELECT * FROM silva._asprs_classes")
    assert {r["class"]: (r["name"], r["role"]) for r in rows} == {
        code: (name, role.name) for code, (name, role) in ASPRS.items()
    }


@pytest.mark.parametrize(
    "codes", [{}, {"c6": 1, "c14": 1, "c17": 1}, {"c2": 0, "c6": 0, "c14": 0, "c17": 0}]
)
def test_a_roof_a_bridge_and_wires_are_no_forest_classified_or_not(db, codes):
    name = f"yard {sorted(codes)}"
    load_cloud(db, name, **reclassed(yard(), **codes))
    assert len(tree_heights(db, name)) == 0
    assert db.value("SELECT silva.canopy_cover($1::text)", name) == 0
    assert metric(db, name, "cover_first") == 0
    assert warnings_of(db, name) == {}


def test_points_class_filters_and_the_surface_model_still_have_the_roof(db):
    cloud = yard()
    load_cloud(db, "all there", **cloud)
    row = db.row("SELECT count(*) AS n, max(height) AS top FROM silva.points('all there')")
    assert (row["n"], row["top"]) == (len(cloud["x"]), pytest.approx(20, abs=0.05))
    query = """SELECT value
               FROM silva.metrics('all there', filter => silva.point_filter(classes => '{6}'))
               WHERE metric = 'zmax'"""
    assert db.value(query) == pytest.approx(8, abs=0.1)
    top = db.value("SELECT (ST_SummaryStats(silva.dsm('all there'))).max")
    assert top == pytest.approx(cloud["z"].max(), abs=0.01)


def test_a_roof_is_open_ground_to_cover(db):
    trees, roof = (
        scan(box=(0, 0, 24, 48)),
        scan(lambda x, y: 6.0 * (y > 5), box=(24, 0, 48, 48), through=0),
    )
    load_cloud(db, "half", **joined(trees, reclassed(roof, c5=6)))
    assert metric(db, "half", "cover_first") == pytest.approx(100 * np.pi * 9 / 64 / 2, abs=1)


def test_an_unknown_class_is_named_and_can_be_given_a_role_afterwards(db):
    cloud = scan()
    cloud["classification"][(cloud["classification"] == 5) & (cloud["x"] < EAST + 16)] = 64
    load_cloud(db, "odd", **cloud)
    share = (cloud["classification"] == 64).mean()
    said = warnings_of(db, "odd")["unknown_class"]
    assert f"class 64, {share:.1%} of the points, " in said
    mean_m, top_m = map(float, re.findall(r"([\d.]+) m\b", said))
    assert (mean_m, top_m) == pytest.approx((40 / 3, 20), abs=0.4)
    assert len(tree_heights(db, "odd")) == 36
    db.rows("CALL silva.build_chm('odd')")
    for role, trees in (("built", 24), ("noise", 24), ("vegetation", 36)):
        set_classes(db, "odd", [f"64={role}"])
        assert (len(tree_heights(db, "odd")), warnings_of(db, "odd")) == (trees, {})
    assert is_stale(db, "odd")
    set_classes(db, "odd", ["64=default"])
    assert warnings_of(db, "odd") == {"unknown_class": said}


@pytest.mark.parametrize(
    ("codes", "roles"),
    [({"c2": 40}, "40=ground"), ({"c5": 7}, "7=vegetation"), ({"c5": 2}, "2=unclassified")],
)
def test_a_rule_set_afterwards_gives_what_one_set_at_load_does(db, tmp_path, codes, roles):
    path = write_las(tmp_path / "a.las", **reclassed(scan(), **codes))
    load(db, path, f"{roles} first", classes=parse_roles([roles]))
    load(db, path, f"{roles} later")
    assert (
        load(db, path, f"{roles} later", classes=parse_roles([roles])).files[0].status
        == "unchanged"
    )
    assert_same_survey(db, f"{roles} first", f"{roles} later")
    assert tree_heights(db, f"{roles} later") == pytest.approx([18.5] * 36, abs=1.6)


def test_the_search_can_be_turned_off_and_its_marks_undone(db):
    cloud = reclassed(yard(), c6=1, c14=1, c17=1)
    load_cloud(db, "kept", **cloud, noise="keep")
    load_cloud(db, "undone", **cloud)
    set_classes(db, "undone", ["0,1=vegetation"])
    for survey in ("kept", "undone"):
        assert set(stored_points(db, survey)["classification"]) == {1, 2}


def test_foliage_under_the_code_of_a_tower_stays_vegetation(db):
    cloud = scan()
    cloud["classification"][np.flatnonzero(cloud["classification"] == 5)[::3]] = 15
    load_cloud(db, "reused", **cloud)
    assert metric(db, "reused", "cover_first") == pytest.approx(100 * np.pi * 9 / 64, abs=1)
    query = "SELECT role, set_by FROM silva_bi.classes WHERE survey = 'reused' AND class = 15"
    assert db.row(query) == {"role": "vegetation", "set_by": "audit"}


def test_a_reused_class_takes_no_trees_with_it_whenever_its_tiles_come(db, tmp_path):
    cloud = reclassed(scan(), c5=15)
    cloud["classification"][np.flatnonzero(cloud["classification"] == 15)[::4]] = 1
    for half in (0, 1):
        path = write_las(tmp_path / f"{half}.las", **part(cloud, (cloud["x"] < EAST + 24) == half))
        load(db, path, "reused nightly")
    load(db, tmp_path, "reused at once")
    assert_same_survey(db, "reused nightly", "reused at once")
    assert set(stored_points(db, "reused nightly")["classification"]) == {1, 2, 15}


def test_what_is_found_does_not_depend_on_the_cuts(db, tmp_path):
    cloud = reclassed(yard(), c6=1, c14=1, c17=1)
    load(db, write_las(tmp_path / "whole.las", **cloud), "whole yard")
    strip = np.digitize(cloud["x"] - EAST, [8.5, 10, 33])
    paths = [write_las(tmp_path / f"{k}.las", **part(cloud, strip == k)) for k in (1, 3, 0, 2)]
    for path in paths:
        load(db, path, "cut yard")
    assert_same_survey(db, "whole yard", "cut yard")
    drop_file(db, "cut yard", "2.las")
    load(db, paths[:3], "less yard")
    assert_same_survey(db, "less yard", "cut yard")


def test_a_survey_from_before_the_rule_goes_stale_only_if_the_rule_changes_it(db):
    for name, cloud in (("old yard", yard()), ("old wood", scan())):
        load_cloud(db, name, **cloud)
        db.rows("CALL silva.build_chm($1::text)", name)
        for table in ("block_classes", "block_files", "block_doubts", "findings"):
            query = (
                f"DELETE FROM silva.{table} t USING silva.surveys s WHERE t.survey_id = s.survey_id"
            )
            db.rows(query + " AND name = $1::text", name)
    with db.transaction():
        adopt_default_rule(db)
    assert (is_stale(db, "old yard"), is_stale(db, "old wood")) == (True, False)
    assert db.value("SELECT count(*) FROM silva_bi.classes WHERE survey = 'old yard'") == 4


def test_roles_are_read_as_users_write_them():
    assert parse_roles(["3,4=Vegetation", "64-65=built, 8 = ground"]) == (
        (3, "vegetation"), (4, "vegetation"), (8, "ground"), (64, "built"), (65, "built"),
    )  # fmt: skip
    for word in (
        "6",
        "=built",
        "6=roof",
        "256=built",
        "9-3=built",
        "built=6",
        "6=built,6=noise",
        "",
    ):
        with pytest.raises(DataError):
            parse_roles([word])


def test_no_tree_stands_on_a_roof_of_the_town(db, shared, tmp_path):
    """The provider's classes are the reference. A top is known by the class of its point."""
    tiles = [laspy.read(path) for path in sorted((shared / "data/town").glob("*.laz"))]
    points = KDTree(np.concatenate([np.column_stack([t.x, t.y]) for t in tiles]))
    z = np.concatenate([tile.z for tile in tiles])
    classes = np.concatenate([tile.classification for tile in tiles])
    for number, tile in enumerate(tiles):
        tile.classification = np.zeros(len(tile), np.uint8)
        tile.write(tmp_path / f"{number}.las")

    load(db, shared / "data/town", "town")
    load(db, tmp_path, "town unsearched", classes=parse_roles(["0=vegetation"]))
    load(db, tmp_path, "town stripped")

    def tops(survey, method, least=0):
        query = f"""SELECT x, y FROM silva.find_trees($1::text, method => silva.{method}())
                    WHERE coalesce(probability, 1) >= {least}"""
        rows = db.rows(query, survey)
        places = np.array([list(row.values()) for row in rows])
        # A top is a point. Of those at its place, it is the highest.
        near = points.query_ball_point(places[:, :2], 0.05)
        return places[:, :2], classes[[each[z[each].argmax()] for each in near]]

    # A roof beside a crown gives the default detector weak tops in it, which go with the roof.
    for method, least in (("adaptive_maxima", 0), ("learned_maxima", 0), ("learned_maxima", 0.8)):
        assert 6 not in tops("town", method)[1]
        before, was = tops("town unsearched", method, least)
        after, now = tops("town stripped", method)
        stay = KDTree(after).query(before[was == 5])[0] < 1
        roofs = (was == 6).sum(), (now == 6).sum()
        print(f"{method} from {least}: roof tops {roofs}; trees {stay.sum()} of {len(stay)}")
        if not least:
            assert roofs[1] <= 0.1 * roofs[0]
        if least or method == "adaptive_maxima":
            assert stay.mean() >= 0.8
