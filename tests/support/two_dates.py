"""A simulated forest at two dates, five years apart: grown, cut in three places and partly planted."""

from datetime import date

import laspy
import numpy as np

from silvadb.analytics.grid import Box
from silvadb.analytics.simulation.scanner import Flight, scan
from silvadb.analytics.simulation.stands import EAST, NORTH, mixed_forest, street_trees
from support.clouds import load_cloud, part
from support.forests import import_field

FIELDS = (
    "x",
    "y",
    "z",
    "return_number",
    "number_of_returns",
    "classification",
    "gps_time",
    "intensity",
)
PLOT_RADIUS_M = 11.28


def box(west, south, east, north):
    return Box(EAST + west, NORTH + south, EAST + east, NORTH + north)


CLEAR_CUT = box(75, 10, 135, 55)
SMALL_CUT = box(20, 90, 32, 102)
THINNED = box(100, 75, 150, 150)
CLEARING = box(155, 5, 195, 45)
# The later flight misses the forest's eastern 10 m and northern 20 m.
FLOWN_LATER = box(0, 0, 190, 130)


def forests():
    earlier = mixed_forest((50, 75)).cut(CLEARING)
    later = earlier.grown(5).cut(CLEAR_CUT).cut(SMALL_CUT).cut(THINNED, 0.3)
    return earlier, later.planted(street_trees(CLEARING.grown(-6), stand_id="planted"))


def load_scan(db, survey, cloud, raised_m=0.0, crs="EPSG:25832", **options):
    columns = {name: cloud.columns[name] for name in FIELDS}
    columns["z"] = columns["z"] + raised_m
    load_cloud(db, survey, crs, noise="keep", ground="keep", **columns, **options)


def truth(forest, inside, area_m2):
    trees = forest.trees.take(inside(forest.trees.x, forest.trees.y))
    return {"stems_ha": len(trees) * 1e4 / area_m2, "agb_mg_ha": trees.agb_kg.sum() * 10 / area_m2}


def measure_plots(db, survey, forest, folder):
    rows = [("plot_id", "x", "y", "radius_m", "stems_ha", "agb_mg_ha")]
    for x in EAST + np.arange(12.5, 180, 25):
        for y in NORTH + np.arange(12.5, 120, 25):
            found = truth(
                forest,
                lambda east, north, x=x, y=y: np.hypot(east - x, north - y) <= PLOT_RADIUS_M,
                np.pi * PLOT_RADIUS_M**2,
            )
            rows.append((len(rows), x, y, PLOT_RADIUS_M, *np.round([*found.values()], 1)))
    import_field(db, survey, folder, plots=rows)


def add_stand(db, campaign, stand_id, outline):
    db.rows(
        """INSERT INTO silva.stands (campaign_id, stand_id, geom)
           SELECT campaign_id, $2::text,
                  ST_MakeEnvelope($3::float8, $4::float8, $5::float8, $6::float8, 25832)
           FROM silva.campaigns WHERE name = $1::text""",
        *(campaign, stand_id, *map(float, outline.bounds)),
    )


def load_both(db, folder):
    """`then` has stands, plots and models, which `now` uses too. `now` is half as dense, and its
    datum is 1.5 m higher."""
    earlier, later = forests()
    load_scan(db, "then", scan(earlier, Flight(10)), date=date(2018, 7, 1))
    load_scan(db, "now", scan(later, Flight(5, seed=1), FLOWN_LATER), 1.5, date=date(2023, 7, 1))
    measure_plots(db, "then", earlier, folder)
    for stand in earlier.stands:
        add_stand(db, "then", stand.stand_id, stand.box)
    add_stand(db, "then", "far", box(500, 0, 550, 50))
    for target in ("stems_ha", "agb_mg_ha"):
        db.rows("CALL silva.fit_model('then', $1::text, silva.ridge(), model => $1)", target)
        for survey in ("then", "now"):
            db.rows("CALL silva.apply_model($1::text, $2::text, 'then')", survey, target)


def load_decimated(db, survey, paths, share, crs, seed=0, **options):
    """A random share of the pulses of real files, each with all its returns."""
    files = [laspy.read(path) for path in paths]
    columns = {name: np.concatenate([np.array(las[name]) for las in files]) for name in FIELDS}
    times, pulse = np.unique(columns["gps_time"], return_inverse=True)
    kept = (np.random.default_rng(seed).random(len(times)) < share)[pulse]
    load_cloud(db, survey, crs, **part(columns, kept), **options)
