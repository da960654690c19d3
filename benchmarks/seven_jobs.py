"""Times the main job and the seven jobs through the silva command, beside any lasR, lidR and PDAL.

    .venv/bin/python benchmarks/seven_jobs.py [FOLDER] [--adjoining FOLDER] [--only JOB,...]

FOLDER holds LAZ files with their ground classified, and may hold plots.csv (plot_id, x, y, radius_m).
The adjoining survey is simulated, and also stands in for a missing FOLDER; --adjoining keeps it for the
next time. Loads and the inventory are timed as whole commands. Questions to a loaded survey are timed
on open connections, and again as commands that start their own. Exits with 1 if a target is missed or a
peer's result differs.
lasR is found through LASR_PYTHON, a Python that can import pylasr; lidR and PDAL through the PATH.
"""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

from agreement import agreement, load_agreement
from measuring import Cost, cost_of, run, silva, yardstick_seconds
from nightly import Estate

from silvadb.analytics.simulation.scanner import Flight
from silvadb.analytics.simulation.stands import mixed_forest
from silvadb.cli.output import print_records
from silvadb.demo.survey_files import write_survey
from silvadb.runner import default_jobs, run_procedure
from silvadb.schema.wire import WireDatabase
from silvadb.server.connection import external_dsn, open_database

PEERS = Path(__file__).with_name("peers")
CALLS = {
    "dtm": "CALL silva.build_dtm({survey}, 1)",
    "chm": "CALL silva.build_chm({survey}, 1)",
    "first_echo": "CALL silva.build_chm({survey}, 0.5, 'first_echo', label => 'first_echo')",
    "grid": "CALL silva.build_metrics({survey}, 20)",
    "trees": "CALL silva.build_trees({survey}, silva.region_growing(cell_m => 0.5))",
    "default_trees": "CALL silva.build_trees({survey}, label => 'default')",
    "plots": "CALL silva.build_plot_metrics({survey})",
}
OURS, AS_COMMAND = "silvadb", "silvadb, new command"
# In yardsticks.
TARGETS = {
    **{"inventory": 4.5, "adjoining": 2.2, "load": 1.5, "products": 2.4, "chm": 0.3},
    **{"first_echo": 0.4, "grid": 0.6, "trees": 0.6, "default_trees": 0.6, "plots": 0.1},
}
COMMAND_TARGETS = {"chm": 0.15, "plots": 0.1}
PEER_JOBS = ("products", "chm", "first_echo", "grid", "trees", "plots")
MOST_BYTES_A_POINT = 12
# A build without OpenMP uses one core, whatever it is asked.
LASR_NAME = """import pylasr
print("lasR", pylasr.__version__ + ", one thread" * (pylasr.available_threads() < 2))"""
LIDR_NAME = "library(lidR); cat('lidR', format(packageVersion('lidR')))"
RANDOM_PLOTS = """
    SELECT 'p' || (place).path[1] AS plot_id, ST_X((place).geom), ST_Y((place).geom), 11.28 AS radius_m
    FROM (SELECT ST_Dump(ST_GeneratePoints(ST_Collect(ST_Envelope(envelope)), 200, 1)) AS place
          FROM (SELECT envelope FROM silva.patches WHERE survey_id = (silva._survey($1::text)).survey_id
                AND points > 1000 ORDER BY md5(envelope::text) LIMIT 200) some_patches) places
"""


class Timing(NamedTuple):
    tool: str
    cost: Cost
    share: float | None = None
    """Of a peer's output, the share that is the same as ours."""
    agrees: bool = True
    yardstick: float | None = None
    """Where the job has files of its own."""
    bytes_a_point: float | None = None


class Benchmark:
    def __init__(
        self,
        db: WireDatabase,
        folder: Path,
        scratch: Path,
        survey: str = "benchmark",
        adjoining: Path | None = None,
    ) -> None:
        self.db, self.folder, self.scratch, self.survey = db, folder, scratch, survey
        self.adjoining, self.is_loaded = adjoining, False
        self.server_pid = None
        if not external_dsn():
            self.server_pid = int(db.value("SELECT pg_read_file('postmaster.pid')").split()[0])

    def call(self, job: str) -> str:
        return CALLS[job].format(survey=f"'{self.survey}'")

    def cost(self, job: Callable[[], object]) -> Cost:
        self.db.rows("CHECKPOINT")
        return cost_of(job, self.server_pid)

    def drop(self) -> None:
        if self.db.rows("SELECT FROM silva.surveys WHERE name = $1::text", self.survey):
            self.db.rows("CALL silva.drop_survey($1::text)", self.survey)

    def load(self) -> None:
        silva("load", self.folder, "--survey", self.survey)
        self.is_loaded = True

    def products(self) -> None:
        self.load()
        silva("run", *(self.call(name) for name in ("dtm", "chm", "grid", "trees")))

    def ours(self, job: str) -> Iterator[Timing]:
        if job == "inventory":
            yield self.inventory()
        elif job == "adjoining":
            other = Benchmark(self.db, self.adjoining, self.scratch, "benchmark_adjoining")
            yardstick = yardstick_seconds(sorted(self.adjoining.glob("*.laz")))
            yield other.from_files("load")._replace(yardstick=yardstick)
            other.drop()
        elif job in ("load", "products"):
            yield self.from_files(job)
        else:
            yield from self.question(job)

    def from_files(self, job: str) -> Timing:
        self.drop()
        cost, stored = self.cost(getattr(self, job)), self.stored()
        return Timing(OURS, cost, bytes_a_point=stored["bytes"] / stored["points"])

    def inventory(self) -> Timing:
        """From raw files and a sheet of 60 plots with simulated values, to the report."""
        estate = Estate(self.db, self.folder, self.scratch, "benchmark_inventory", self.plots())
        estate.prepare()
        estate.drop()
        places = "--plots", estate.sheet, "--out", estate.home
        cost = self.cost(
            lambda: silva("inventory", estate.tiles, "--survey", estate.survey, *places)
        )
        estate.drop()
        self.db.rows("CALL silva.drop_campaign($1::text)", estate.survey)
        return Timing(OURS, cost)

    def question(self, job: str) -> Iterator[Timing]:
        if not self.is_loaded:
            self.load()
        if job == "plots":
            self.import_plots()
        as_command = self.cost(lambda: silva("run", self.call(job)))
        with WireDatabase(self.db.dsn) as session:
            run_procedure(session, self.call(job))
            yield Timing(OURS, self.cost(lambda: run_procedure(session, self.call(job))))
        yield Timing(AS_COMMAND, as_command)

    def plots(self) -> Path:
        if (self.folder / "plots.csv").exists():
            return self.folder / "plots.csv"
        if not self.is_loaded:
            self.load()
        rows = (",".join(map(str, row.values())) for row in self.db.rows(RANDOM_PLOTS, self.survey))
        (self.scratch / "plots.csv").write_text("\n".join(["plot_id,x,y,radius_m", *rows]))
        return self.scratch / "plots.csv"

    def import_plots(self) -> None:
        silva("import", "plots", self.plots(), "--campaign", self.survey)

    def theirs(self, job: str) -> Iterator[Timing]:
        """Our results of the job must be stored, to compare with."""
        if job == "load" and shutil.which("pdal"):
            yield self.pdal_load()
        for name, program in installed_peers() if job in PEER_JOBS else ():
            out = self.scratch / name.split()[0]
            out.mkdir(exist_ok=True)
            shutil.copy(self.plots(), out)

            def peer(job: str, folder: Path, program: list[str] = program, out: Path = out) -> None:
                run(*program, job, folder, out, default_jobs())

            if job != "products" and not any(out.glob("heights/*.lax")):
                if not any(out.glob("heights/*.laz")):
                    peer("products", self.folder)
                peer("index", out / "heights")
            source = self.folder if job == "products" else out / "heights"
            try:
                cost = self.cost(partial(peer, job, source))
            except SystemExit as failure:
                print(failure, file=sys.stderr)
                yield Timing(name, Cost(0, 0, 0), share=0, agrees=False)
                continue
            yield Timing(name, cost, *agreement(self.db, self.survey, job, out))

    def pdal_load(self) -> Timing:
        writer = {"type": "writers.pgpointcloud", "connection": self.db.dsn, "table": "pdal_load"}
        # Heights over the nearest ground point: its TIN, hag_delaunay, is far slower.
        stages = [{"type": "filters.hag_nn"}, {"type": "filters.chipper", "capacity": 4000}]

        def one(path: Path) -> None:
            pipeline = self.scratch / f"{path.stem}.json"
            pipeline.write_text(json.dumps([str(path), *stages, writer]))
            run("pdal", "pipeline", pipeline)

        def every() -> None:
            first, *rest = sorted(self.folder.glob("*.laz"))
            one(first)
            with ThreadPoolExecutor(default_jobs()) as pool:
                list(pool.map(one, rest))

        try:
            return Timing(
                "PDAL", self.cost(every), *load_agreement(self.db, self.survey, "pdal_load")
            )
        finally:
            self.db.rows("DROP TABLE IF EXISTS pdal_load")

    def stored(self) -> dict[str, int]:
        query = """SELECT points, pg_total_relation_size('silva.patches_' || survey_id) AS bytes
                   FROM silva.surveys WHERE name = $1::text"""
        return self.db.rows(query, self.survey)[0]


def installed_peers() -> list[tuple[str, list[str]]]:
    """Each by the name that its probe prints."""
    python = os.environ.get("LASR_PYTHON", sys.executable)
    peers = [
        ([python, "-c", LASR_NAME], [python, str(PEERS / "lasr_jobs.py")]),
        (["Rscript", "-e", LIDR_NAME], ["Rscript", str(PEERS / "lidr_jobs.R")]),
    ]
    probed = [
        (subprocess.run(probe, capture_output=True, text=True), program)
        for probe, program in peers
        if shutil.which(probe[0])
    ]
    return [(done.stdout.strip(), program) for done, program in probed if not done.returncode]


def in_rounds(
    timed: Callable[[str], Iterator[Timing]], jobs: Sequence[str], folder: Path, repeats: int
) -> Iterator[dict[str, object]]:
    """A machine's speed drifts, so each round has its own yardstick, taken in parts between jobs."""
    files, rounds = sorted(folder.glob("*.laz")), defaultdict(list)
    for _ in range(repeats):
        yardstick, timings = 0.0, []
        for turn, job in enumerate(jobs):
            yardstick += yardstick_seconds(files[turn :: len(jobs)])
            timings += [(job, timing) for timing in timed(job)]
        for job, timing in timings:
            rounds[job, timing.tool].append((timing, timing.yardstick or yardstick))
    return (summary(job, runs) for (job, _), runs in rounds.items())


def summary(job: str, runs: Sequence[tuple[Timing, float]]) -> dict[str, object]:
    costs = [timing.cost for timing, _ in runs]
    ratios = [timing.cost.seconds / yardstick for timing, yardstick in runs]
    tool, _, share, agrees, *_ = min(
        (timing for timing, _ in runs), key=lambda timing: timing.agrees
    )
    times = {
        "seconds": round(statistics.median(cost.seconds for cost in costs), 2),
        "yardsticks": round(statistics.median(ratios), 2),
        "range": f"{min(ratios):.2f} to {max(ratios):.2f}",
    }
    target = {OURS: TARGETS, AS_COMMAND: COMMAND_TARGETS}.get(tool, {}).get(job)
    size = max(timing.bytes_a_point or 0 for timing, _ in runs)
    is_small = size <= MOST_BYTES_A_POINT or job == "adjoining"
    return {
        "job": job,
        "tool": tool,
        **(times if agrees else dict.fromkeys(times)),
        "target": target,
        "met": target and times["yardsticks"] <= target and is_small,
        "bytes_a_point": round(size, 1) or None,
        "yardstick_s": round(statistics.median(yardstick for _, yardstick in runs), 2),
        "peak_gb": round(max(cost.peak_gb for cost in costs), 2),
        "largest_process_gb": round(max(cost.largest_gb for cost in costs), 2),
        "agrees": share if share is None else f"{share:.1%}" + " (differs)" * (not agrees),
    }


def job_names(text: str) -> list[str]:
    if unknown := set(text.split(",")) - set(TARGETS):
        raise argparse.ArgumentTypeError(f"{unknown.pop()!r} is none of {', '.join(TARGETS)}")
    return [job for job in TARGETS if job in text.split(",")]


def simulated_tiles(folder: Path) -> Path:
    """12 adjoining tiles of open forest."""
    if not any(folder.glob("tiles/*.laz")):
        folder.mkdir(parents=True, exist_ok=True)
        write_survey(folder, mixed_forest(stand_m=(300, 450)), Flight(points_m2=14), tile_m=300)
    return folder / "tiles"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--adjoining", type=Path, metavar="FOLDER")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", type=job_names, default=list(TARGETS), help=", ".join(TARGETS))
    parser.add_argument("--peer-repeats", type=int, metavar="N", help="as --repeats by default")
    parser.add_argument("--no-peers", action="store_const", const=0, dest="peer_repeats")
    given = parser.parse_args()
    peer_repeats = given.repeats if given.peer_repeats is None else given.peer_repeats
    if given.folder and not any(given.folder.glob("*.laz")):
        parser.error(f"there is no .laz file in {given.folder}")
    with tempfile.TemporaryDirectory() as scratch, open_database() as db:
        adjoining = None
        if given.folder is None or "adjoining" in given.only:
            adjoining = simulated_tiles(given.adjoining or Path(scratch, "simulated"))
        folder = given.folder or adjoining
        benchmark = Benchmark(db, folder, Path(scratch), adjoining=adjoining)
        rows = list(in_rounds(benchmark.ours, given.only, folder, given.repeats))
        if installed_peers() or shutil.which("pdal"):
            rows += in_rounds(benchmark.theirs, given.only, folder, peer_repeats)
    print(f"cores: {default_jobs()}; medians of {given.repeats}, and of {peer_repeats} for peers\n")
    print_records(sorted(rows, key=lambda row: given.only.index(row["job"])))
    return int(any(row["seconds"] is None or row["met"] is False for row in rows))


if __name__ == "__main__":
    sys.exit(main())
