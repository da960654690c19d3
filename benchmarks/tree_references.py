"""The real plots with mapped trees or drawn crowns, and how trees are scored against them."""

import csv
from dataclasses import dataclass, replace

import laspy
import numpy as np
from scipy.optimize import linear_sum_assignment

from silvadb.analytics.area import Area
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.grid import Box
from silvadb.analytics.trees.adaptation import are_mapped
from silvadb.analytics.trees.learned import Learned
from silvadb.analytics.trees.matching import Reference, WithinDistance
from silvadb.etl.field.campaign import read_field_data, store_field_data
from silvadb.etl.points.load import load_points
from silvadb.etl.points.options import LoadOptions
from silvadb.schema.surveys import find_survey
from silvadb.sql.points.reading import read_cloud
from silvadb.sql.studies.mapped_trees import MappedTrees

SURVEYS = {
    "canada": ("*.laz", "local"),
    "chablais": ("*.laz", "EPSG:2154"),
    "vercors": ("elevation/*.laz", "EPSG:2154"),
}
COLUMNS = ("z", "height", "return_number", "gps_time")
LEAST_IOU = 0.4


@dataclass(frozen=True)
class Plot:
    """A site is left out whole, and the plots of one stand are scored together."""

    site: str
    stand: str
    cloud: Cloud
    area: Area

    @property
    def points_m2(self):
        return self.area.contains(self.cloud.x, self.cloud.y).sum() / self.area.area_m2

    def decimated(self, points_m2, seed=0):
        """A random share of the pulses, or of the points where times tell no pulses apart."""
        pulse = np.unique(self.cloud.gps_time, return_inverse=True)[1]
        if pulse.max() < len(pulse) / 10:
            pulse = np.arange(len(pulse))
        lots = np.random.default_rng([seed, round(10 * points_m2)]).random(pulse.max() + 1)
        return replace(self, cloud=self.cloud.take(lots[pulse] < points_m2 / self.points_m2))


@dataclass(frozen=True)
class MappedPlot(Plot):
    reference: Reference
    matcher: WithinDistance

    def labels(self, peaks):
        """Which peaks are trees, and of which that is known."""
        inside = self.area.contains(peaks.points.x, peaks.points.y)
        return are_mapped(peaks, self.reference, self.matcher), inside

    def counts(self, tops):
        """Hits, found trees and mapped trees."""
        tops = tops.take(self.area.contains(tops.x, tops.y))
        trees = self.area.contains(self.reference.x, self.reference.y).nonzero()[0]
        return len(self.matcher.pairs(tops, self.reference.take(trees))[0]), len(tops), len(trees)


@dataclass(frozen=True)
class DrawnPlot(Plot):
    boxes: np.ndarray

    def labels(self, peaks):
        """A box's tree is its most isolated and central peak. Not every tree has a box."""
        places = np.c_[peaks.points.x, peaks.points.y]
        is_tree, is_known = np.zeros((2, len(places)), bool)
        for box in self.boxes[np.argsort(_areas(self.boxes))]:
            out = (abs(2 * places - box[:2] - box[2:]) / (box[2:] - box[:2])).max(axis=1)
            is_known |= out < 1
            if len(free := np.flatnonzero((out < 1) & ~is_tree)):
                is_tree[free[np.argmax(np.log(peaks.isolation_m[free]) - out[free] ** 2)]] = True
        return is_tree, is_known

    def counts(self, segments):
        """Hits, found boxes and drawn boxes, matched for the highest sum of IoU."""
        rings = [area.shells[0] for area in segments.outlines.areas() if not area.is_empty]
        found = np.array([[*ring.min(axis=0), *ring.max(axis=0)] for ring in rings]).reshape(-1, 4)
        low = np.maximum(found[:, None, :2], self.boxes[:, :2])
        shared = (np.minimum(found[:, None, 2:], self.boxes[:, 2:]) - low).clip(0).prod(axis=2)
        iou = shared / (_areas(found)[:, None] + _areas(self.boxes) - shared)
        return (iou[linear_sum_assignment(-iou)] >= LEAST_IOU).sum(), len(found), len(self.boxes)


def _areas(boxes):
    return (boxes[:, 2:] - boxes[:, :2]).prod(axis=1)


def mapped_plots(db, data):
    for name, (pattern, crs) in SURVEYS.items():
        load_points(db, sorted((data / name).glob(pattern)), name, LoadOptions(crs=crs))
        sheets = {path.stem: path for path in (data / name).glob("*.csv")}
        store_field_data(db, name, read_field_data(**sheets), survey=name)
        survey = find_survey(db, name)
        for place in MappedTrees().places(db, survey, name):
            cloud = read_cloud(db, survey, place.area.box.grown(Learned.tile_buffer_m), COLUMNS)
            # A cloud that is cut at its plot's edge has a false top on every cut crown.
            area = _shrunk(place.area, 2) if name == "vercors" else place.area
            stand = place.place_id if name == "canada" else name.title()
            trees, matcher = place.reference.reference, place.reference.matcher
            yield MappedPlot(stand.rstrip("0123456789"), stand, cloud, area, trees, matcher)


def drawn_plots(db, data):
    paths = sorted((data / "crowns" / "clouds").glob("*.laz"))
    load_points(db, paths, "crowns", LoadOptions(crs="EPSG:32617", override_crs=True))
    rows = list(csv.DictReader((data / "crowns" / "boxes.csv").read_text().splitlines()))
    for path in paths:
        with laspy.open(path) as file:
            box = Box(*file.header.mins[:2], *file.header.maxs[:2]).grown(0.01)
        edges = [
            [float(row[edge]) for edge in ("xmin", "ymin", "xmax", "ymax")]
            for row in rows
            if row["plot_id"] == path.stem
        ]
        site, cloud = (
            path.stem.split("_")[0],
            read_cloud(db, find_survey(db, "crowns"), box, COLUMNS),
        )
        yield DrawnPlot(site, site, cloud, Area.from_box(box), np.array(edges).reshape(-1, 4))


def _shrunk(circle, metres):
    ring = circle.shells[0]
    centre = ring[:-1].mean(axis=0)
    return Area((centre + (ring - centre) * (1 - metres / np.hypot(*(ring[0] - centre))),))
