"""Kills the client, a worker or the server at random moments of loads and inventories.

    .venv/bin/python benchmarks/kills.py [--kills N] [--seed N]

After each kill the same command is run again, and every table must then hold what an undisturbed run
leaves. A reader polls all the while, and must see only whole files and whole inventories. The survey
is simulated and small, and the cluster is the benchmark's own. Exits with 1 on any difference.
"""

import argparse
import multiprocessing
import os
import random
import sys
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import cycle, islice, product
from multiprocessing.process import BaseProcess

import numpy as np
import psutil
import psycopg
from database_size import remeasure
from own_server import own_cluster
from table_rows import SERIALS, difference, table_rows

import silvadb.etl.points.load_file  # noqa: F401  Each forked client then starts at once.
from silvadb.analytics.simulation.scanner import Flight, scan
from silvadb.analytics.simulation.stands import mixed_forest
from silvadb.cli.console import say
from silvadb.cli.main import main as silva
from silvadb.cli.output import print_records
from silvadb.demo.survey_files import write_laz, write_survey
from silvadb.schema.wire import WireDatabase, is_lost
from silvadb.server.cluster import Cluster

VICTIMS = ("client", "worker", "backend", "postmaster", "server")
POLL_S = 0.2
RESULTS = ("estimates", "biomass_cells", "stock", "models", "trees", "canopy_cover")
DIGEST = """(SELECT count(*) || ' ' || coalesce(sum(hashtext((to_jsonb(each) - $1::text[])::text)), 0)
             FROM silva_bi.{} each)"""
SHOWN = ", ".join(map(DIGEST.format, RESULTS))
POLL = f"""
    SELECT concat_ws(', ', {SHOWN}) AS results, NOT EXISTS (
        SELECT FROM silva.files WHERE points <> (
            SELECT coalesce(sum(points), 0) FROM silva._all_patches WHERE file_id = files.file_id))
        AND (SELECT sum(points) FROM silva_bi.surveys)
            IS NOT DISTINCT FROM (SELECT sum(points) FROM silva.patches) AS is_whole"""


@dataclass
class Trial:
    """One command, on a new copy of the database `template`."""

    cluster: Cluster
    template: str
    arguments: list[str]

    def __post_init__(self) -> None:
        with WireDatabase(self.cluster.dsn("postgres")) as admin:
            admin.rows("SET client_min_messages = warning")
            admin.rows("DROP DATABASE IF EXISTS trial WITH (FORCE)")
            admin.rows(f"CREATE DATABASE trial TEMPLATE {self.template}")
            # Until then, PostgreSQL's recovery would take the copied sequences back.
            admin.rows("CHECKPOINT")
        self.reader = WireDatabase(self.cluster.dsn("trial"))
        self.seen: Counter[tuple[str, bool]] = Counter()
        self.poll()

    def start(self, retries: bool = True) -> BaseProcess:
        def run() -> None:
            os.dup2(os.open(self.cluster.home / "said", os.O_WRONLY | os.O_CREAT | os.O_TRUNC), 1)
            os.dup2(1, 2)
            os.environ.update(SILVA_DSN=self.reader.dsn, PGAPPNAME="job")
            os.environ["SILVA_RECONNECT_S"] = "60" if retries else "0"
            sys.argv[1:] = self.arguments
            silva()

        client = multiprocessing.get_context("fork").Process(target=run)
        client.start()
        return client

    def watch(self, client: BaseProcess, seconds: float = 900) -> bool:
        """Gives whether the client is still running."""
        deadline = time.monotonic() + seconds
        while client.is_alive() and (left := deadline - time.monotonic()) > 0:
            client.join(min(POLL_S, left))
            self.poll()
        return client.is_alive()

    def poll(self) -> None:
        try:
            if self.reader.connection.closed:
                self.reader.connect()
            found = self.reader.rows(POLL, [*SERIALS, "stale"])[0]
            self.seen[found["results"], found["is_whole"]] += 1
        except psycopg.Error as error:
            if not is_lost(error):
                raise

    def complete(self) -> dict[str, Counter[str]]:
        """Runs the command to its end, and gives the tables."""
        self.watch(client := self.start())
        assert client.exitcode == 0, (self.cluster.home / "said").read_text()
        self.poll()
        with self.reader as db:
            return table_rows(db)

    def kill(self, victim: str, client: BaseProcess, rng: random.Random) -> bool:
        """A load's workers are processes, and an inventory's are sessions. Gives whether it hit."""
        query = "SELECT pid FROM pg_stat_activity WHERE application_name = 'job'"
        backends = [row["pid"] for row in self.reader.rows(query)]
        try:
            workers = psutil.Process(client.pid).children()
            if victim == "client":
                client.kill()
            elif victim == "worker" and workers:
                rng.choice(workers).kill()
            elif victim == "worker":
                return self.reader.value(
                    "SELECT pg_terminate_backend($1::int)", rng.choice(backends)
                )
            elif victim == "backend":
                psutil.Process(rng.choice(backends)).kill()
            else:
                self._kill_server(with_children=victim == "server")
        except (psutil.NoSuchProcess, IndexError):
            return False
        return True

    def _kill_server(self, with_children: bool) -> None:
        server = psutil.Process(int((self.cluster.data / "postmaster.pid").read_text().split()[0]))
        server.suspend()
        for process in (processes := [*server.children(), server] if with_children else [server]):
            with suppress(psutil.NoSuchProcess):
                process.kill()
        psutil.wait_procs(processes, timeout=60)
        self.cluster.start()


def commands(cluster: Cluster) -> Iterator[tuple[str, str, list[str]]]:
    """Each with its name, and the database that it starts from."""
    forest, folder = mixed_forest(stand_m=(130, 24)), cluster.home / "delivery"
    files = write_survey(folder, forest, Flight(points_m2=2), tile_m=130, plots_per_stand=2)
    load = [str(files.tiles), "--survey", "small", "--jobs", "2"]
    yield "load", "silvadb", ["load", *load]
    sheets = [f"--{name}={getattr(files, name)}" for name in ("plots", "trees", "stands")]
    inventory = ["inventory", *load, *sheets, "--crs", files.crs, "--allometry", "jenkins2003"]
    inventory += ["--target", "agb_mg_ha", "--skip", "report", "--skip", "tree_models"]
    yield "first inventory", "silvadb", inventory
    with WireDatabase(cluster.dsn("postgres")) as admin:
        admin.rows("CREATE DATABASE earlier TEMPLATE trial")
    remeasure(files.trees, np.random.default_rng(0))
    tile = min(files.tiles.iterdir())
    corner = replace(forest.box, xmax=forest.box.xmin + 130)
    write_laz(tile, scan(forest, Flight(points_m2=3), corner))
    yield "inventory with a new tile and sheet", "earlier", inventory


def disturb(calm: Trial, ways: Iterable[tuple[bool, str]], rng: random.Random) -> Counter[str]:
    """Tries each way to kill until it hits: a command may end early, or not have such a victim yet."""
    start = time.monotonic()
    expected, seconds = calm.complete(), time.monotonic() - start
    whole = {(results, True) for results, _ in (next(iter(calm.seen)), list(calm.seen)[-1])}
    tally: Counter[str] = Counter()
    for retries, victim in ways:
        is_hit = False
        while not is_hit:
            trial, start = replace(calm), time.monotonic()
            client, moment = trial.start(retries), rng.uniform(0, seconds)
            while trial.watch(client, moment - (time.monotonic() - start)):
                if is_hit := trial.kill(victim, client, rng):
                    break
                moment += POLL_S
            else:
                seconds = time.monotonic() - start
                trial.reader.close()
        assert not trial.watch(client), "the client hangs"
        found = trial.complete()
        differ = [table for table in expected if found[table] != expected[table]]
        partial = sum(count for state, count in trial.seen.items() if state not in whole)
        say(
            f"{victim} at {moment:.1f} s of {seconds:.1f}: exit {client.exitcode}, {partial} partial"
        )
        for table in differ:
            say(f"  {table} {difference(expected[table], found[table])}")
        # The moments must reach the command's end, also on a machine that gets slower.
        seconds *= 1.05
        tally.update(kills=1, finished_unaided=int(client.exitcode == 0))
        tally.update(tables_differ=int(bool(differ)), polls=trial.seen.total(), partial=partial)
    return tally


def main(kills: int, seed: int) -> bool:
    rng, rows = random.Random(seed), []
    ways = cycle(product((True, False), VICTIMS))
    # Killing processes loses nothing that the system has cached, and recovery is quicker without.
    with own_cluster("fsync = off") as cluster:
        for number, (name, template, arguments) in enumerate(commands(cluster)):
            say(name)
            share = islice(ways, len(range(number, kills, 3)))
            rows.append(
                {"command": name, **disturb(Trial(cluster, template, arguments), share, rng)}
            )
    print_records(rows)
    return not any(row.get("tables_differ") or row.get("partial") for row in rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    sys.exit(not main(given.kills, given.seed))
