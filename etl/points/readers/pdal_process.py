"""Finds PDAL, and runs it in a process of its own.

So it may be installed apart from silvadb, its GDAL and PROJ never meet ours, and a file that
crashes it fails alone.
"""

from __future__ import annotations

import importlib.util
import json
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import IO, Any

from silvadb.etl.points.readers.pipeline import Stage
from silvadb.schema.errors import DataError

JOB = Path(__file__).with_name("pdal_job.py")
INSTALL = "micromamba create -p ~/pdal -c conda-forge python-pdal libpdal-pgpointcloud libpdal-e57"


def pdal_python() -> list[str]:
    """Our own Python if it has the binding, or else the one beside the command pdal."""
    found = importlib.util.find_spec("pdal")
    if found and found.origin:
        return [sys.executable]
    if (command := shutil.which("pdal")) and (
        python := shutil.which("python3", path=Path(command).resolve().parent)
    ):
        return [python, "-I"]
    raise DataError(
        "--pipeline needs PDAL and its Python binding",
        f"Run `{INSTALL}`, and add ~/pdal/bin to PATH. LAS, LAZ, COPC and text need neither.",
    )


def run_pdal(stages: list[Stage], chunk_points: int, points: IO[bytes]) -> dict[str, Any]:
    """Writes the points to that file, and gives the report of pdal_job.py."""
    with tempfile.TemporaryFile() as report:
        files = points.fileno(), report.fileno()
        done = subprocess.run(
            [*pdal_python(), str(JOB), *map(str, files)],
            input=json.dumps({"stages": stages, "chunk_points": chunk_points}),
            pass_fds=files,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
        )
        report.seek(0)
        if done.returncode < 0:
            answer = {"error": signal.strsignal(-done.returncode)}
        elif done.returncode:
            answer = {"error": done.stderr.strip().rpartition("\n")[2]}
        else:
            answer = json.load(report)
    if "error" not in answer:
        return answer
    cause = " ".join(str(answer["error"]).split())
    hint = f"Run `{INSTALL}`." if "No module named" in cause else "Check the pipeline and the file."
    raise DataError(f"PDAL stopped: {cause}", hint)
