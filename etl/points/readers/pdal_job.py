"""Runs a pipeline under the Python that has PDAL, and so imports nothing of silvadb.

The request comes as JSON on stdin. The arguments are two open files: one for the points, as
NumPy arrays one after another, and one for a report as JSON.
"""

from __future__ import annotations

import json
import logging
import os
import sys
from pathlib import Path
from typing import Any, BinaryIO

# Readers whose header says how many points they must give, unless an option asks for fewer.
COUNTED = {f"readers.{name}" for name in ("las", "copc", "ept", "bpf", "pcd", "ply")}
IN_PART = {"bounds", "count", "ogr", "option_file", "origin", "polygon", "resolution", "start"}


def job_of(stages: list[dict[str, Any]]) -> Any:
    import pdal

    return pdal.Pipeline(json.dumps(stages), loglevel=logging.ERROR)


def probed(reader: dict[str, Any]) -> dict[str, Any]:
    """What a reader states, whichever of its points pass the filters."""
    job = job_of([reader | {"count": 1}, {"type": "filters.decimation", "step": 1}])
    found, kind = job.execute(), job.stages[0].type
    own = job.metadata["metadata"].get(kind, {})
    count = own.get("count")
    if count is None and kind in COUNTED:
        count = job.quickinfo.get(kind, {}).get("num_points")
    is_whole = kind in COUNTED and IN_PART.isdisjoint(reader)
    return {
        "crs": job.srswkt2 or own.get("comp_spatialreference", ""),
        "holds_points": bool(found or count),
        "expected": count if is_whole else None,
    }


def wkt_of(crs: Any) -> str:
    reader = {"type": "readers.faux", "mode": "constant", "override_srs": crs}
    return str(probed(reader)["crs"])


def run(request: dict[str, Any], points: BinaryIO) -> dict[str, Any]:
    import numpy as np

    size, stages, stated = request["chunk_points"], [], {}
    for stage in request["stages"]:
        tag = stage["tag"]
        if "inputs" not in stage:
            stated[tag] = probed(stage)
            counter = {"type": "filters.stats", "dimensions": "X", "inputs": [f"read_{tag}"]}
            stages += [stage | {"tag": f"read_{tag}"}, counter | {"tag": tag}]
            continue
        stages.append(stage)
        if crs := stage.get("out_srs") or stage.get("override_srs"):
            stated[tag] = {"crs": wkt_of(crs)}
    job = job_of(stages)
    if job.streamable:
        job = arrays = job.iterator(chunk_size=size)
    else:
        job.execute()
        arrays = (view[at : at + size] for view in job.arrays for at in range(0, len(view), size))
    counts = []
    for array in arrays:
        np.save(points, array)
        counts.append(len(array))
    counters = job.metadata["metadata"].get("filters.stats", [])
    read = [
        counter["statistic"][0]["count"]
        for counter in (counters if isinstance(counters, list) else [counters])
        if counter.get("statistic")
    ]
    return {"stated": stated, "read": read, "chunks": counts, "log": job.log}


def main() -> None:
    # This file's folder has a pdal.py of its own.
    here = Path(__file__).resolve().parent
    sys.path[:] = [folder for folder in sys.path if Path(folder).resolve() != here]
    # A conda environment sets these only when it is activated.
    for name, folder in {"PROJ_DATA": "share/proj", "GDAL_DATA": "share/gdal"}.items():
        if all(Path(sys.prefix, each).is_dir() for each in ("conda-meta", folder)):
            os.environ[name] = str(Path(sys.prefix, folder))
    with os.fdopen(int(sys.argv[1]), "wb") as points, os.fdopen(int(sys.argv[2]), "w") as report:
        try:
            answer = run(json.load(sys.stdin), points)
        except (ImportError, OSError, RuntimeError, TypeError, ValueError) as error:
            answer = {"error": str(error)}
        json.dump(answer, report)


if __name__ == "__main__":
    main()
