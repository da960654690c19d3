"""Field data in every CRS reaches the survey's, and what misses the survey is reported."""

import math

import psycopg
import pytest
import shapely
from pyproj import Transformer

from support.field import outline_survey, plot_values, read, refusal, store, write_layer

X, Y = 898_200, 6_455_700
ONE_PLOT = "plot_id,{},radius_m\nA,{!r},{!r},15\n"


@pytest.fixture(scope="module")
def survey(db):
    return outline_survey(db, 2154, (X - 500, Y - 500, X + 500, Y + 500))


def moved(crs, x=X, y=Y, source=2154):
    return Transformer.from_crs(source, crs, always_xy=True).transform(x, y)


def placed(db, kind, campaign, survey):
    query = f"SELECT *, ST_Area(geom) AS drawn_m2, ST_SRID(geom) AS srid FROM silva.campaign_{kind}"
    return db.rows(query + "($1::text, $2::text)", campaign, survey)


@pytest.mark.parametrize(
    ("names", "crs", "option"),
    [
        ("x,y", 2154, None),
        ("Longitude,Latitude", 4326, None),
        ("lon,lat", 4326, "EPSG:2154"),
        ("x,y", 4326, "EPSG:4326"),
        ("x,y", 3857, "EPSG:3857"),
        ("x,y", 32631, "EPSG:32631"),
    ],
)
def test_a_circle_keeps_its_place_and_its_size(db, tmp_path, survey, names, crs, option):
    sheet = ONE_PLOT.format(names, *moved(crs))
    [plot] = placed(
        db, "plots", store(db, tmp_path, survey=survey, plots=sheet, crs=option), survey
    )
    assert (plot["x"], plot["y"]) == pytest.approx((X, Y), abs=0.001)
    assert [plot["area_m2"], plot["drawn_m2"]] == pytest.approx([math.pi * 225] * 2)
    assert plot["srid"] == 2154


def test_a_polygon_in_feet_is_measured_in_metres(db, tmp_path):
    x, y = moved(26910, 636_000, 850_000, source=2992)
    survey = outline_survey(db, 26910, (x - 99, y - 99, x + 99, y + 99))
    square = shapely.box(635_950, 849_950, 636_050, 850_050)
    path = write_layer(tmp_path / "a.gpkg", [square], "EPSG:2992", plot=["A"])
    [plot] = placed(db, "plots", store(db, tmp_path, survey=survey, plots=path), survey)
    assert (plot["x"], plot["y"]) == pytest.approx((x, y), abs=0.001)
    assert plot["area_m2"] == pytest.approx(30.48**2, rel=0.001)


def test_a_polygon_in_web_mercator_has_its_area_on_the_ground(tmp_path):
    square = shapely.Polygon(
        [moved(3857, x, y) for x, y in shapely.box(X, Y, X + 20, Y + 20).exterior.coords]
    )
    plots = read(tmp_path, plots=f'plot,wkt\nA,"{square}"', crs="EPSG:3857").plots
    assert plots.area_m2[0] == pytest.approx(400, rel=0.002)


def test_a_plot_on_an_equal_area_grid_holds_the_trees_within_its_radius(db, tmp_path):
    """EPSG:6933 stretches this place by 23% east to west, and shrinks it north to south."""
    east, north, centre = moved(6933, X + 9), moved(6933, X, Y + 11), moved(6933)
    campaign = store(
        db,
        tmp_path,
        plots="plot,x,y,radius_m\nA,{},{},10".format(*centre),
        trees="x,y,dbh_cm\n{},{},20\n{},{},40".format(*east, *north),
        crs="EPSG:6933",
    )
    assert plot_values(db, campaign, "basal_area_m2_ha") == {"A": pytest.approx(1)}


def test_a_circle_drawn_with_few_corners_keeps_its_stated_area(tmp_path):
    drawn = shapely.Point(0, 0).buffer(10, quad_segs=5)
    data = read(tmp_path, plots=f'plot,radius_m,wkt\nA,10,"{drawn}"\nB,20,"{drawn}"')
    assert data.plots.area_m2 == pytest.approx([math.pi * 100, drawn.area])
    assert "row 3, column radius_m" in data.remarks.warnings[0]


def test_a_circle_by_its_area_or_by_the_option(tmp_path):
    plots = read(tmp_path, plots="plot,x,y,area_ha\nA,0,0,0.04\nB,50,0,", plot_radius_m=5).plots
    assert plots.area_m2 == pytest.approx([400, math.pi * 25])
    assert "does not cover" in refusal(read, tmp_path, plots="plot,x,y,r,area_m2\nA,0,0,10,400")


def test_a_csv_takes_the_survey_s_crs_and_says_so_or_asks(db, tmp_path, survey, notes):
    sheet = ONE_PLOT.format("x,y", X, Y)
    assert "Give --crs" in refusal(store, db, tmp_path, plots=sheet, crs=None)
    store(db, tmp_path, campaign=survey, plots=sheet, crs=None)
    assert f"took that of survey {survey!r}: EPSG:2154" in notes.text


def test_swapped_coordinates_are_suggested(db, tmp_path, survey):
    sheet = ONE_PLOT.format("x,y", X, Y) + f"B,{Y},{X + 50},15"
    message = refusal(store, db, tmp_path, survey=survey, plots=sheet)
    assert "row 3, columns x and y: plot 'B'" in message
    assert "inside with x and y swapped" in message
    degrees = ONE_PLOT.format("lat,lon", *moved(4326))
    assert "swapped" in refusal(store, db, tmp_path, survey=survey, plots=degrees)
    assert "swapped" in refusal(read, tmp_path, plots=ONE_PLOT.format("lon,lat", 45.0, -120.0))
    swapped = ONE_PLOT.format("x,y", Y, X)
    campaign = store(db, tmp_path, survey=survey, plots=swapped, columns={"x": "y", "y": "x"})
    assert placed(db, "plots", campaign, survey)[0]["x"] == X


def test_some_plots_may_miss_the_survey_but_not_all(db, tmp_path, survey, notes):
    store(db, tmp_path, survey=survey, plots=ONE_PLOT.format("x,y", X, Y) + f"B,{X + 520},{Y},15")
    assert "row 3, columns x and y: plot 'B', at 898720 6455700, is outside survey" in notes.text
    assert "plot 'A'" not in notes.text
    message = refusal(
        store, db, tmp_path, survey=survey, plots=ONE_PLOT.format("x,y", *moved(4326))
    )
    assert "The survey spans x 897700 to 898700" in message
    assert "EPSG:4326" in message


def test_a_local_survey_takes_only_local_data(db, tmp_path):
    survey = outline_survey(db, 0, (0, 0, 100, 100))
    sheet = ONE_PLOT.format("x,y", 20, 30)
    [plot] = placed(db, "plots", store(db, tmp_path, survey=survey, plots=sheet), survey)
    assert (plot["x"], plot["y"], plot["srid"]) == (20, 30, 0)
    assert "--crs local" in refusal(
        store, db, tmp_path, survey=survey, plots=sheet, crs="EPSG:2154"
    )
    with pytest.raises(psycopg.Error, match="local coordinates"):
        placed(db, "plots", store(db, tmp_path, plots=sheet, crs="EPSG:2154"), survey)


def test_a_tree_far_from_its_plot_is_reported(db, tmp_path, notes):
    trees = "plot,x,y,dbh\nA,14,0,20\nA,115,0,20"
    store(db, tmp_path, plots=ONE_PLOT.format("x,y", 0, 0), trees=trees)
    assert "row 3, columns x and y: the tree stands 100 m outside its plot 'A'" in notes.text


def test_reference_crowns_need_no_plots_and_no_diameters(db, tmp_path, survey):
    crowns = [shapely.box(X, Y, X + 4, Y + 2), shapely.box(X + 9, Y, X + 11, Y + 2)]
    path = write_layer(
        tmp_path / "a.gpkg", crowns, "EPSG:2154", x=[X + 1, math.nan], y=[Y + 1, math.nan]
    )
    trees = db.rows(
        "SELECT x, y, ST_Area(crown) AS area FROM silva.campaign_trees($1::text, $2::text)",
        store(db, tmp_path, survey=survey, trees=path),
        survey,
    )
    assert [list(tree.values()) for tree in trees] == [[X + 1, Y + 1, 8], [X + 10, Y + 1, 4]]


def stand_map(*shapes):
    return "stand,wkt\n" + "".join(
        f'{name},"{shape}"\n' for name, shape in zip("ABC", shapes, strict=False)
    )


def test_stands_keep_their_holes_and_parts(db, tmp_path, survey):
    hole = shapely.box(X + 40, Y + 40, X + 60, Y + 60)
    parts = (shapely.box(X, Y, X + 100, Y + 100) - hole) | shapely.box(X + 200, Y, X + 210, Y + 100)
    campaign = store(db, tmp_path, survey=survey, stands=stand_map(parts, hole))
    assert [stand["area_ha"] for stand in placed(db, "stands", campaign, survey)] == [1.06, 0.04]


def test_ground_is_never_in_two_stands(tmp_path):
    first = shapely.box(0, 0, 100, 100)
    overlapping = stand_map(first, shapely.box(90, 0, 200, 100))
    assert "stand 'B' shares 1,000 m2 with stand 'A'" in refusal(read, tmp_path, stands=overlapping)
    sliver = stand_map(first, shapely.box(99.9, 0, 200, 100))
    for data in (
        read(tmp_path, stands=overlapping, trim_overlaps=True),
        read(tmp_path, stands=sliver),
    ):
        assert shapely.area(data.stands.places.shapes) == pytest.approx([10_000, 10_000])
        assert "trimmed" in data.remarks.warnings[0]
    assert "wholly within" in refusal(
        read, tmp_path, stands=stand_map(first, first), trim_overlaps=True
    )


def test_an_outline_that_crosses_itself_is_mended_and_a_line_refused(tmp_path):
    data = read(tmp_path, stands=stand_map("POLYGON((0 0, 10 10, 10 0, 0 10, 0 0))"))
    assert data.stands.places.shapes[0].area == 50
    assert "crosses itself" in data.remarks.warnings[0]
    assert "has no area" in refusal(read, tmp_path, stands=stand_map("LINESTRING(0 0, 9 9)"))
    assert "cannot be read" in refusal(read, tmp_path, stands=stand_map("POLYGON((0 0, 9 9"))
