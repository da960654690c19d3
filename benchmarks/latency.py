"""How soon small questions are answered: one plot's metrics, a command's start, and `silva --help`.

.venv/bin/python benchmarks/latency.py [SURVEY]

The survey, by default the one that seven_jobs.py leaves, needs a campaign of plots of its name.
"""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from silvadb.schema.wire import WireDatabase
from silvadb.server.connection import open_database

METRICS = "SELECT * FROM silva.metrics($1::text, silva.circle($2::float8, $3::float8, 11.28))"


def seconds(job: Callable[[], object]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def plots_of(db: WireDatabase, survey: str) -> list[tuple[str, float, float]]:
    rows = db.rows("SELECT x, y FROM silva.campaign_plots($1::text)", survey)
    return [(survey, plot["x"], plot["y"]) for plot in rows]


def warm_plot_seconds(db: WireDatabase, survey: str) -> float:
    plots = plots_of(db, survey)
    return statistics.median(seconds(partial(db.rows, METRICS, *plot)) for plot in plots)


def command_seconds(*arguments: str) -> float:
    command = [Path(__file__).parents[1] / "silva", *arguments]
    run = partial(subprocess.run, command, capture_output=True, check=True)
    return statistics.median(seconds(run) for _ in range(9))


def main(survey: str = "benchmark") -> None:
    with open_database() as db:
        plot = plots_of(db, survey)[0]
        points = db.value("SELECT sum(points) FROM silva.surveys")

        def on_a_new_connection() -> None:
            with WireDatabase(db.dsn) as new:
                new.rows(METRICS, *plot)

        cold = [seconds(on_a_new_connection) for _ in range(5)]
        warm = warm_plot_seconds(db, survey)
    print(f"{points:,} points in the database; medians:")
    print(f"one plot, open connection: {1000 * warm:.1f} ms (target 20)")
    print(f"one plot, new connection: {statistics.median(cold):.2f} s (target 0.25)")
    ready = command_seconds("run", "CALL silva._warm_for_tiles()")
    print(f"./silva run, with sessions ready for tiles and no work: {ready:.2f} s (target 0.75)")
    print(f"./silva --help: {command_seconds('--help'):.2f} s (target 0.3)")


if __name__ == "__main__":
    main(*sys.argv[1:])
