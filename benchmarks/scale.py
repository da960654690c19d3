"""The main job on a survey and on a much larger one, on this machine's cores and on Dask.

    .venv/bin/python benchmarks/scale.py SMALL_FOLDER LARGE_FOLDER [--dask small|large|none]

The folders are as for nightly.py, and the cluster is the benchmark's own. The small survey is timed
before and after the large one. Dask has two worker processes. Exits with 1 if the time grows a tenth
faster than the points, if the peak of client and server together grows 1.5 times, or if Dask gives other
tables.
"""

import argparse
import io
import os
import statistics
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import psutil
from distributed import LocalCluster
from measuring import cost_of, silva, yardstick_seconds
from nightly import Estate
from own_server import own_cluster

from silvadb.cli.output import print_records
from silvadb.schema.wire import WireDatabase

MOST_MEMORY_GROWTH = 1.5
VIEWS = ("estimates", "totals", "models", "biomass_cells", "cell_metrics", "canopy_cover", "trees")
# They tell only when a row was written.
SERIALS = ["id", "run_id", "fitted_at"]
FACTS = """SELECT (SELECT points FROM silva.surveys WHERE name = $1::text) AS points,
                  pg_database_size(current_database()) AS bytes,
                  (pg_current_wal_lsn() - '0/0')::float8 AS wal"""


@dataclass
class Bench:
    db: WireDatabase
    server: psutil.Process

    def inventory(self, estate: Estate, name: str, *options: str) -> dict[str, object]:
        """From an empty database, so that each run has the same work."""
        for row in self.db.rows("SELECT name FROM silva.surveys"):
            self.db.rows("CALL silva.drop_survey($1::text)", row["name"])
        self.db.rows("DELETE FROM silva.campaigns")
        self.db.rows("VACUUM FULL")
        self.db.rows("CHECKPOINT")
        before, used = self.db.row(FACTS, estate.survey), self.processor_seconds()
        places = "--survey", estate.survey, "--plots", estate.sheet, "--out", estate.home
        cost = cost_of(lambda: silva("inventory", estate.tiles, *places, *options), self.server.pid)
        # A backend's time is counted once it has ended.
        time.sleep(0.5)
        client, server = (b - a for a, b in zip(used, self.processor_seconds(), strict=True))
        after = self.db.row(FACTS, estate.survey)
        points = after["points"]
        return {
            "run": name,
            "million_points": round(points / 1e6, 1),
            "seconds": round(cost.seconds, 1),
            "peak_gb": round(cost.peak_gb, 2),
            "client_us_a_point": round(1e6 * client / points, 2),
            "server_us_a_point": round(1e6 * server / points, 2),
            "bytes_a_point": round((after["bytes"] - before["bytes"]) / points, 1),
            "wal_bytes_a_point": round((after["wal"] - before["wal"]) / points, 1),
        }

    def processor_seconds(self) -> tuple[float, float]:
        """Of the commands with Dask's workers, and of the server."""
        own = psutil.Process()
        client = sum(own.cpu_times()[2:4]) + sum(sum(p.cpu_times()[:2]) for p in own.children(True))
        return client, sum(sum(p.cpu_times()[:4]) for p in (self.server, *self.server.children()))

    def tables(self) -> dict[str, pd.DataFrame]:
        return {view: self._table(view) for view in VIEWS}

    def _table(self, view: str) -> pd.DataFrame:
        query = f"COPY (TABLE silva_bi.{view}) TO STDOUT (FORMAT csv, HEADER)"
        with self.db.connection.cursor().copy(query) as rows:
            table = pd.read_csv(io.BytesIO(b"".join(rows)), low_memory=False)
        table = table.drop(columns=SERIALS, errors="ignore")
        keys = [c for c in table if c in ("x", "y") or table[c].dtype.kind != "f"]
        return table.sort_values(keys, ignore_index=True)


def differing(ours: dict[str, pd.DataFrame], theirs: dict[str, pd.DataFrame]) -> list[str]:
    """A model that is fitted on Dask may differ in its last digits."""
    found = []
    for view in VIEWS:
        try:
            pd.testing.assert_frame_equal(ours[view], theirs[view], rtol=1e-9, atol=1e-9)
        except AssertionError as error:
            found.append(f"{view}: {error}")
    return found


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs=2, type=Path)
    parser.add_argument("--dask", choices=("small", "large", "none"), default="large")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="for the sheets")
    given = parser.parse_args()
    with own_cluster() as cluster, WireDatabase(cluster.dsn()) as db:
        os.environ["SILVA_DSN"] = db.dsn
        pid = int(db.value("SELECT pg_read_file('postmaster.pid')").split()[0])
        bench, estates = Bench(db, psutil.Process(pid)), {}
        for name, folder in zip(("small", "large"), given.folders, strict=True):
            estates[name] = Estate(db, folder, given.keep or cluster.home, name)
            estates[name].prepare()
        yardstick = yardstick_seconds(sorted(given.folders[0].glob("*.laz")))
        rows, tables, differences = [], {}, []
        for name in ("small", "large", "small"):
            rows.append(bench.inventory(estates[name], name))
            tables = bench.tables() if name == given.dask else tables
        if tables:
            options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
            with LocalCluster(n_workers=2, **options) as workers:
                on_dask = f"{given.dask}, on Dask", "--scheduler", workers.scheduler_address
                rows.append(bench.inventory(estates[given.dask], *on_dask))
            differences = differing(tables, bench.tables())
    print_records(rows)
    growth = {
        key: rows[1][key] / statistics.mean([rows[0][key], rows[2][key]])
        for key in ("million_points", "seconds", "peak_gb")
    }
    print(f"\nThe small survey's yardstick is {yardstick:.1f} s. Large over small:")
    print(", ".join(f"{key} {times:.2f}" for key, times in growth.items()))
    if tables:
        compared = sum(map(len, tables.values()))
        print("\n".join(differences) or f"Dask gives the same {compared:,} rows.")
    is_linear = growth["seconds"] <= 1.1 * growth["million_points"]
    return is_linear and growth["peak_gb"] <= MOST_MEMORY_GROWTH and not differences


if __name__ == "__main__":
    sys.exit(not main())
