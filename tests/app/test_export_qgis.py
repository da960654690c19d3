"""Real QGIS opens and draws exported projects. Pixels are compared with what SQL says is there."""

import re
import zipfile
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread

from silvadb.client.export import Export
from silvadb.schema.errors import DataError
from support.clouds import CRS, EAST, NORTH, load_cloud
from support.server import connected_as, silva

CUSTOM = "+proj=tmerc +lon_0=9.123 +k=1 +x_0=500000 +ellps=GRS80 +units=m"
ODD = {"local": "local", """it's "a\\ %1 (é)""": CUSTOM, "hidden": CRS}
VOLUME, CANOPY, TREES = "Volume (m³/ha)", "Canopy height", "Trees: height (m)"
CLOSE = [440_100, 5_310_100, 440_180, 5_310_160]
STEPS = [EAST, NORTH, EAST + 80, NORTH + 60]


def load_steps(db, name, crs):
    """40 x 60 m of bare ground, and east of it as much under a flat canopy at 20 m."""
    x, y = np.mgrid[EAST + 0.5 : EAST + 80, NORTH + 0.5 : NORTH + 60].reshape(2, -1)
    load_cloud(db, name, crs, x=x, y=y, z=np.where(x > EAST + 40, 20, 0), z_holds="heights")
    db.rows("CALL silva.build_chm($1::text)", name)
    db.rows("CALL silva.build_trees($1::text, silva.local_maxima())", name)


def xml_of(project):
    with zipfile.ZipFile(project) as archive:
        return archive.read("project.qgs").decode()


@pytest.fixture(scope="module")
def opened(demo_db, qgis, tmp_path_factory):
    """By survey: what QGIS made of its project. A reader has the demo's, and a client the others."""
    folder = tmp_path_factory.mktemp("projects")
    for name, crs in ODD.items():
        load_steps(demo_db, name, crs)
    views = {name: {"canopy": {"layers": [CANOPY], "box": STEPS}} for name in ODD}
    views["local"]["far"] = {"layers": [CANOPY], "box": STEPS, "size": [32, 24]}
    views["demo"] = {
        "whole": {},
        "cells": {"layers": [f"{VOLUME} by cell"]},
        "close": {"box": CLOSE},
    }
    requests = []
    with (
        connected_as(demo_db, "reader") as reader,
        connected_as(demo_db, "client", surveys=[*ODD][:2]) as client,
    ):
        for number, (name, own) in enumerate(views.items()):
            db, path = client if name in [*ODD][:2] else reader, folder / f"{number}.qgz"
            connection = client.dsn if name == "hidden" else None
            Export(db, "qgis", name, connection=connection).write(path)
            shots = [view | {"png": f"{path}.{key}.png"} for key, view in own.items()]
            requests.append({"project": str(path), "views": shots, "count": [TREES]})
    # Only an overview can show this.
    demo_db.rows(
        """UPDATE silva_maps.o_2_local_chm
           SET rast = ST_AddBand(ST_MakeEmptyRaster(rast), '32BF'::text, 99)"""
    )
    return {
        name: SimpleNamespace(
            **answer,
            xml=ElementTree.fromstring(xml_of(request["project"])),
            pictures={
                key: (imread(view["png"]), drawn["box"])
                for key, view, drawn in zip(
                    views[name], request["views"], answer["views"], strict=True
                )
            },
        )
        for name, request, answer in zip(views, requests, qgis(*requests), strict=True)
    }


def colour_at(picture, x, y):
    image, (west, south, east, north) = picture
    row, column = (north - y) / (north - south), (x - west) / (east - west)
    return image[int(row * image.shape[0]), int(column * image.shape[1]), :3]


def class_colour(project, title, value):
    """What the layer's legend gives for a value."""
    layer = project.xml.find(f".//maplayer[layername='{title}']")
    (found,) = (
        r for r in layer.iter("range") if float(r.get("lower")) < value <= float(r.get("upper"))
    )
    return to_rgb(
        layer.find(f".//symbol[@name='{found.get('symbol')}']//Option[@name='color']").get("value")
    )


def test_every_layer_opens_for_a_reader_without_a_complaint(demo_db, opened):
    demo = opened["demo"]
    assert {"Stands", TREES, CANOPY, f"Plots: {VOLUME}", f"{VOLUME} by cell"} < demo.layers.keys()
    assert all(layer["valid"] and "25832" in layer["crs"] for layer in demo.layers.values())
    assert (demo.log, [view["errors"] for view in demo.views]) == ([], [[]] * 3)
    assert demo.layers[CANOPY]["provider"] == "postgresraster"
    trees = demo_db.value("SELECT count(*) FROM silva_bi.trees WHERE survey = 'demo'")
    assert demo.counts[TREES] == trees


def test_stands_and_cells_have_the_colours_of_their_values(demo_db, opened):
    demo = opened["demo"]
    stands = demo_db.rows(
        """SELECT mean, ST_X(ST_Centroid(geom)), ST_Y(ST_Centroid(geom)) + 25 FROM silva.stand_estimates
           JOIN (SELECT stand_id, geom FROM silva.stands) shapes USING (stand_id)
           WHERE target = 'volume_m3_ha'"""
    )
    colours = set()
    for value, x, y in map(dict.values, stands):
        colours.add(wanted := class_colour(demo, f"{VOLUME} by stand", value))
        # The canopy shows through by 15%.
        assert colour_at(demo.pictures["whole"], x, y) == pytest.approx(wanted, abs=0.15)
    assert len(colours) >= 4
    query = "SELECT value, x, y FROM silva.cell_estimates WHERE target = 'volume_m3_ha' AND coverage = 1"
    cells = demo_db.rows(query)
    assert len(cells) > 100
    for value, x, y in map(dict.values, cells):
        wanted = class_colour(demo, f"{VOLUME} by cell", value)
        assert colour_at(demo.pictures["cells"], x, y) == pytest.approx(wanted, abs=0.005)


def test_trees_and_plots_are_drawn_where_they_stand(demo_db, opened):
    demo = opened["demo"]
    trees = demo_db.rows(
        """SELECT x, y FROM silva_bi.trees WHERE survey = 'demo'
           AND x BETWEEN 440102 AND 440178 AND y BETWEEN 5310102 AND 5310148"""
    )
    white = [colour_at(demo.pictures["close"], **tree).min() > 0.98 for tree in trees]
    # A label may cover some.
    assert len(trees) > 20
    assert np.mean(white) > 0.9
    plots = demo_db.rows(
        """SELECT ST_X(ST_Centroid(geom)) AS x, ST_Y(ST_Centroid(geom)) AS y
           FROM silva.campaign_plots('demo')"""
    )
    blue = [colour_at(demo.pictures["whole"], **plot) @ (-1, 0, 1) > 0.6 for plot in plots]
    assert np.mean(blue) > 0.9


@pytest.mark.parametrize("survey", [*ODD][:2], ids=["local", "custom"])
def test_a_client_sees_its_canopy_in_any_crs(opened, survey):
    project = opened[survey]
    assert project.counts[TREES] > 0
    for layer in project.layers.values():
        assert re.search("LOCAL_CS|ENGCRS" if survey == "local" else r"9\.123", layer["crs"])
    shades = [to_rgb(item.get("color")) for item in project.xml.iter("item")]
    for x, wanted in ((39.7, (1, 1, 1)), (40.3, shades[-1])):
        seen = colour_at(project.pictures["canopy"], EAST + x, NORTH + 30)
        assert seen == pytest.approx(wanted, abs=0.005)


def test_from_afar_an_overview_is_drawn(opened):
    assert colour_at(opened["local"].pictures["far"], EAST + 10, NORTH + 30).max() < 0.3


def test_a_client_sees_nothing_of_another_survey(opened):
    assert opened["hidden"].counts[TREES] == 0
    assert (opened["hidden"].pictures["canopy"][0] == 1).all()


def test_the_project_holds_no_password(demo_db, tmp_path):
    command = "export", "qgis", tmp_path / "a.qgz", "--survey", "demo"
    done = silva(demo_db, *command, SILVA_DSN=f"{demo_db.dsn}&password=hunter2")
    assert done.returncode == 0, done.stderr
    remote = "postgresql://maps:hunter2@db.invalid/forest?sslmode=require"
    Export(demo_db, "qgis", "demo", connection=remote).write(tmp_path / "b.qgs")
    text = (tmp_path / "b.qgs").read_text()
    assert "host='db.invalid' dbname='forest' user='maps' sslmode='require'" in text
    assert not re.search("hunter2|password", text + xml_of(tmp_path / "a.qgz"))


def test_a_survey_without_results_is_refused(demo_db, tmp_path):
    load_cloud(demo_db, "bare", x=[EAST], y=[NORTH], z=[0], z_holds="heights")
    for survey, cause in {"bare": "no results", "nowhere": "no survey named"}.items():
        with pytest.raises(DataError, match=cause):
            Export(demo_db, "qgis", survey).write(tmp_path / "a.qgz")
    assert not list(tmp_path.iterdir())
