"""PDAL and QGIS, each under its own Python. Without them their tests skip, or in CI fail."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

from silvadb.etl.points.readers.pdal_process import pdal_python
from silvadb.schema.errors import DataError

SYSTEM_PYTHON = "/usr/bin/python3"
RUN_PDAL = """import os, sys, numpy
if os.path.isdir(proj := sys.prefix + "/share/proj") and os.path.isdir(sys.prefix + "/conda-meta"):
    os.environ["PROJ_DATA"] = proj
import pdal
job = pdal.Pipeline(sys.stdin.read()); job.execute()
numpy.save(sys.argv[1], numpy.concatenate(job.arrays)); print(job.srswkt2)"""


def _missing(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def pdal(tmp_path_factory):
    """Runs stages, and gives their points and the WKT of their CRS."""
    try:
        python = pdal_python()
    except DataError:
        _missing("PDAL is not installed: see docs/pdal.md")
    out = tmp_path_factory.mktemp("pdal") / "points.npy"

    def run(stages):
        command = [*python, "-c", RUN_PDAL, out]
        done = subprocess.run(command, input=json.dumps(stages), capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return np.load(out), done.stdout.strip()

    return run


@pytest.fixture(scope="session")
def qgis(tmp_path_factory):
    """Opens and draws projects, and gives what qgis_reader.py says of each."""
    if not Path("/usr/lib/python3/dist-packages/qgis/core").is_dir():
        _missing("QGIS is not installed: install python3-qgis")
    home = tmp_path_factory.mktemp("qgis")
    own = dict.fromkeys(("HOME", "XDG_RUNTIME_DIR"), str(home)) | {"QT_QPA_PLATFORM": "offscreen"}

    def run(*requests):
        command = [SYSTEM_PYTHON, "-I", Path(__file__).with_name("qgis_reader.py")]
        done = subprocess.run(
            command,
            input=json.dumps(requests),
            env=own,
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return run
