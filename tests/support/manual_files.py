"""The files that the manual's examples name: a simulated hectare in eight stands, with 12 plots."""

import json
import shutil

import numpy as np
import pandas as pd

from silvadb.analytics.grid import Box
from silvadb.analytics.simulation.forest import Forest
from silvadb.analytics.simulation.scanner import Flight, scan
from silvadb.analytics.simulation.stands import CRS, EAST, NORTH, mixed_forest, plantation
from silvadb.demo.survey_files import write_laz, write_survey
from support.rasters import write_raster


def write_examples(folder):
    forest = mixed_forest((25, 50))
    files = write_survey(folder, forest, Flight(5), plots_per_stand=2)
    _add_columns(files)
    shutil.make_archive(folder / "delivery", "zip", files.tiles)
    shutil.copy(files.stands, folder / "estate.geojson")
    (folder / "later").mkdir()
    later = forest.grown(5).cut(forest.stands[2].box)
    write_laz(folder / "later/tile.laz", scan(later, Flight(5, seed=1)))
    rows = plantation(Box(EAST, NORTH, EAST + 12, NORTH + 12))
    write_laz(folder / "drone.laz", cloud := scan(Forest.of(rows), Flight(150)))
    _write_rasters(folder, float(np.median(cloud.z - cloud.columns["height"])))


def _add_columns(files):
    plots = pd.read_csv(files.plots)
    plots = plots[plots.index % 4 < 3].reset_index(drop=True)
    plots["cluster"] = plots.index // 2
    plots["canopy_cover"] = np.linspace(0.95, 0.5, len(plots)).round(2)
    plots.to_csv(files.plots, index=False)
    trees, known = pd.read_csv(files.trees), files.forest.trees
    trees = trees[trees.plot_id.isin(plots.plot_id)].copy()
    for name in ("crown_diameter_m", "crown_length_m"):
        trees[name] = trees.tree_id.map(
            dict(zip(known.tree_id, getattr(known, name).round(1), strict=True))
        )
    trees.to_csv(files.trees, index=False)
    stands = json.loads(files.stands.read_text())
    for feature, age in zip(stands["features"], (30, 130, 65, 35, 75, 15, 110, 50), strict=True):
        stand = feature["properties"]
        stand |= {
            "age": age,
            "forest_type": "conifer" if "spruce" in stand["stand_id"] else "broadleaf",
        }
    files.stands.write_text(json.dumps(stands))


def _write_rasters(folder, ground_m):
    rng = np.random.default_rng(0)
    rasters = {
        "site_index.tif": rng.normal(30, 3, (14, 14)),
        "species.tif": rng.integers(1, 3, (14, 14), dtype=np.uint8),
        "sentinel/sheet.tif": rng.random((8, 14, 14)),
        "national_dtm/sheet.tif": np.full((14, 14), ground_m),
    }
    for name, values in rasters.items():
        (folder / name).parent.mkdir(exist_ok=True)
        write_raster(folder / name, values, EAST - 20, NORTH + 120, 10, CRS)
