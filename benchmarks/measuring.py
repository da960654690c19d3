"""Wall time and peak memory of a job, and the yardstick that times are quoted in."""

import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import laspy
import psutil

SAMPLE_EVERY_S = 0.2


@dataclass(frozen=True)
class Cost:
    """`peak_gb` is of all processes together, and `largest_gb` of the largest one."""

    seconds: float
    peak_gb: float
    largest_gb: float


def run(*command: object) -> None:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{command} failed:\n{done.stderr}")


silva = partial(run, sys.executable, "-m", "silvadb")


def yardstick_seconds(files: Iterable[Path]) -> float:
    """One thread decoding the files."""
    start = time.perf_counter()
    for path in files:
        laspy.read(path, laz_backend=laspy.LazBackend.Lazrs)
    return time.perf_counter() - start


def cost_of(job: Callable[[], object], server_pid: int | None = None) -> Cost:
    """Counts the memory of the processes that the job starts, and of a server on this machine."""
    server = psutil.Process(server_pid) if server_pid else None
    peaks, done = [0, 0], threading.Event()

    def watch() -> None:
        # The first sample comes early, for jobs that take less than one interval.
        while not done.wait(SAMPLE_EVERY_S if peaks[0] else SAMPLE_EVERY_S / 10):
            private, shared = [0], 0
            for process in psutil.Process().children(True) + (server.children() if server else []):
                with suppress(psutil.Error):
                    memory = process.memory_info()
                    private.append(memory.rss - memory.shared)
                    shared = max(shared, memory.shared)
            # Libraries and the server's buffers are in memory once, however many processes map them.
            peaks[:] = max(peaks[0], sum(private) + shared), max(peaks[1], max(private) + shared)

    watcher = threading.Thread(target=watch)
    watcher.start()
    start = time.perf_counter()
    try:
        job()
        seconds = time.perf_counter() - start
    finally:
        done.set()
        watcher.join()
    return Cost(seconds, peaks[0] / 1e9, peaks[1] / 1e9)
