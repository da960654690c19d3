"""What `silva inventory` costs when it is run again: unchanged, and with one tile sent anew.

    .venv/bin/python benchmarks/nightly.py SMALL_FOLDER [LARGE_FOLDER] [--repeats N] [--keep FOLDER]

Each folder holds LAZ files and plots.csv (plot_id, x, y, radius_m), whose first 60 plots get simulated
values. The tile that changes holds plots, so every model is fitted again; a tile without any is timed
too. With --keep, the surveys stay loaded for the next time. Exits with 1 if a target is missed.
"""

import argparse
import csv
import statistics
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import laspy
import numpy as np
from measuring import silva, yardstick_seconds

from silvadb.cli.output import print_records
from silvadb.schema.wire import WireDatabase
from silvadb.server.connection import open_database

PLOTS = 60
TARGETS = {"unchanged": 0.3, "tile with plots": 1.5, "tile without plots": 1.5}
MOST_GROWTH = 2
MEAN_HEIGHT = """SELECT value FROM silva.metrics($1::text, silva.circle($2::float8, $3::float8, 11.28))
                 WHERE metric = 'zmean'"""


class Estate:
    """A delivery of links to the folder's files, so that one can be replaced."""

    def __init__(
        self, db: WireDatabase, source: Path, home: Path, survey: str, plots: Path | None = None
    ) -> None:
        self.db, self.source, self.home, self.survey = db, source, home / survey, survey
        self.tiles, self.sheet = self.home / "tiles", self.home / "plots.csv"
        self.tiles.mkdir(parents=True, exist_ok=True)
        for file in source.glob("*.laz"):
            if not (self.tiles / file.name).exists():
                (self.tiles / file.name).symlink_to(file.resolve())
        with (plots or source / "plots.csv").open() as sheet:
            self.plots = list(csv.DictReader(sheet))[:PLOTS]

    def prepare(self) -> None:
        if self.sheet.exists():
            return
        self.drop()
        silva("load", self.tiles, "--survey", self.survey)
        rng, lines = np.random.default_rng(0), []
        for plot in self.plots:
            height = max(self.db.value(MEAN_HEIGHT, self.survey, plot["x"], plot["y"]) or 0, 0)
            values = np.array([200 + 40 * height, 3 * height, 18 * height]) * rng.lognormal(
                0, 0.15, 3
            )
            lines.append(",".join([*plot.values(), *(f"{value:.1f}" for value in values)]))
        header = "plot_id,x,y,radius_m,stems_ha,basal_area_m2_ha,agb_mg_ha"
        self.sheet.write_text("\n".join([header, *lines]))

    def drop(self) -> None:
        if self.db.rows("SELECT FROM silva.surveys WHERE name = $1::text", self.survey):
            self.db.rows("CALL silva.drop_survey($1::text)", self.survey)

    def inventory(self, *options: str) -> float:
        self.db.rows("CHECKPOINT")
        start = time.perf_counter()
        places = "--plots", self.sheet, "--out", self.home
        silva("inventory", self.tiles, "--survey", self.survey, *places, *options)
        return time.perf_counter() - start

    def resend(self, with_plots: bool) -> bool:
        """The largest such tile comes back with its canopy 5 cm higher. False if there is none."""
        for path in sorted(self.tiles.iterdir(), key=lambda path: -self._points(path)):
            with laspy.open(path) as reader:
                (west, south, _), (east, north, _) = reader.header.mins, reader.header.maxs
            margin = 0 if with_plots else 30
            if with_plots == any(
                west - margin < float(plot["x"]) < east + margin
                and south - margin < float(plot["y"]) < north + margin
                for plot in self.plots
            ):
                cloud = laspy.read(path)
                cloud.z = np.where(cloud.classification == 2, cloud.z, cloud.z + 0.05)
                path.unlink()
                cloud.write(path)
                return True
        return False

    @staticmethod
    def _points(path: Path) -> int:
        with laspy.open(path) as reader:
            return reader.header.point_count


def measure(small: Estate, large: Estate | None, repeats: int) -> list[dict[str, object]]:
    """A machine's speed drifts, so each round has its own yardstick."""
    ratios = defaultdict(list)
    for _ in range(repeats):
        yardstick = yardstick_seconds(sorted(small.source.glob("*.laz")))
        ratios["unchanged"].append(small.inventory() / yardstick)
        for job, with_plots in (("tile with plots", True), ("tile without plots", False)):
            if not small.resend(with_plots):
                continue
            ratios[job].append(small.inventory() / yardstick)
            if large and large.resend(with_plots) and small.resend(with_plots):
                one, other = (estate.inventory("--skip", "report") for estate in (small, large))
                ratios[f"{job}, large over small"].append(other / one)
                small.inventory()
        ratios["yardstick, s"].append(yardstick)
    return [
        {
            "job": job,
            "median": round(statistics.median(values), 2),
            "range": f"{min(values):.2f} to {max(values):.2f}",
            "target": TARGETS.get(job, MOST_GROWTH if "large" in job else None),
        }
        for job, values in ratios.items()
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("small", type=Path)
    parser.add_argument("large", type=Path, nargs="?")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--keep", type=Path, metavar="FOLDER")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, open_database() as db:
        home = given.keep or Path(scratch)
        small = Estate(db, given.small, home, "nightly")
        large = given.large and Estate(db, given.large, home, "nightly_large")
        for estate in filter(None, (small, large)):
            estate.prepare()
            estate.inventory()
        rows = measure(small, large, given.repeats)
        for estate in () if given.keep else filter(None, (small, large)):
            estate.drop()
    if rows:
        print_records(rows)
    return int(any(row["target"] and row["median"] > row["target"] for row in rows))


if __name__ == "__main__":
    sys.exit(main())
